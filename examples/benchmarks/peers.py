"""Average precision beside BDgraph, huge and scikit-learn. Needs R with BDgraph and huge."""

import numpy as np
from common import GRAPHS, Table, default_fit, options, upper
from peer_runs import bdgraph_data, graphical_lasso, r_peer
from sklearn.metrics import average_precision_score

import pymc_concord as pmc

# It ranks these sparse graphs better than BDgraph's default of 0.2.
PRIOR_DENSITY = 0.05


def precisions(data: np.ndarray, graph: np.ndarray, seed: int, quick: bool) -> list[float]:
    scores = [
        upper(pmc.inclusion_probability(default_fit(data, seed))),
        r_peer("bdgraph", data, 2000 if quick else 30_000, PRIOR_DENSITY)[1],
        r_peer("huge", data, "mb")[1],
        r_peer("huge", data, "glasso")[1],
        graphical_lasso(data)[1],
    ]
    return [average_precision_score(upper(graph), score) for score in scores]


def main() -> None:
    args = options(__doc__, count={"type": int, "default": 2, "help": "data sets in a scenario"})
    p, count = (30, 1) if args.quick else (100, args.count)
    scenarios = [("simulate", graph) for graph in GRAPHS]
    scenarios += [("bdgraph.sim", graph) for graph in ("random", "cluster", "scale-free", "hub")]
    table = Table(
        "generator", "graph", "n", "`fit`", "bdgraph.mpl", "huge mb", "huge glasso",
        "GraphicalLassoCV", "lead",
    )  # fmt: skip
    rows = []
    for generator, graph in scenarios[::5] if args.quick else scenarios:
        for n in (75, 300):
            results = []
            for seed in range(count):
                if generator == "simulate":
                    truth = pmc.simulate(p, n, graph=graph, random_seed=[6, n, seed])
                    data, edges = truth.data, truth.graph
                else:
                    data, edges = bdgraph_data(p, n, graph, n + seed)
                results.append(precisions(data, edges, seed, args.quick))
            mean = np.mean(results, axis=0)
            rows.append([*mean, mean[0] - mean[1:].max()])
            table.add(generator, graph, n, *rows[-1], digits=3)
    table.add("mean", "", "", *np.mean(rows, axis=0), digits=3)


if __name__ == "__main__":
    main()
