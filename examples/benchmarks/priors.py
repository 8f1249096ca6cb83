"""The default prior beside one shared inclusion rate, on graphs with and without hubs."""

from typing import Any

import numpy as np
from common import GRAPHS, Table, fit, mcc, options
from peer_runs import bdgraph_data

import pymc_concord as pmc


def simulated(graph: str, p: int, n: int, seed: int, **more: Any) -> tuple[Any, Any]:
    truth = pmc.simulate(p, n, graph=graph, random_seed=[11, n, seed], **more)
    return truth.data, truth.graph


def main() -> None:
    args = options(__doc__, "simulate", "bdgraph")
    count, sweeps = (1, 50) if args.quick else (5, 1000)
    designs = {}
    if "bdgraph" in args.parts and not args.quick:  # This needs R.
        designs["`bdgraph.sim`: five hubs joined to all"] = lambda n, s: bdgraph_data(
            100, n, "hub", 500 + s
        )
    if "simulate" in args.parts:
        designs |= {graph: lambda n, s, g=graph: simulated(g, 100, n, s) for graph in GRAPHS}
        designs["random, p = 20, density 0.25"] = lambda n, s: simulated(
            "random", 20, n, s, density=0.25
        )
    table = Table("graph", 'n = 75: `q="learn"`', "default", 'n = 300: `q="learn"`', "default")
    for label, draw in designs.items():
        cells = []
        for n in (75, 300):
            sets = [draw(n, seed) for seed in range(count)]
            for prior in (pmc.SpikeSlab(q="learn"), None):
                scores = [mcc(fit(data, 0, sweeps, prior=prior), graph) for data, graph in sets]
                cells.append(float(np.mean(scores)))
        table.add(label, *cells)


if __name__ == "__main__":
    main()
