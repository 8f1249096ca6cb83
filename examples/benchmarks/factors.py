"""Graph recovery when hidden factors are added to the data, and when none are."""

import numpy as np
from common import Table, fit, mcc, options

import pymc_concord as pmc

# Graph, density, p, n and the number of factors.
DESIGNS = [
    ("random", 0.04, 200, 100, 3),
    ("random", 0.04, 200, 200, 5),
    ("random", 0.04, 60, 500, 3),
    ("random", 0.1, 30, 2000, 2),
    ("random", 0.15, 12, 500, 1),
    ("hub", None, 100, 60, 2),
    ("cluster", None, 100, 300, 4),
]


def scores(design: tuple, seed: int, sweeps: int) -> list[float]:
    graph, density, p, n, count = design
    rng = np.random.default_rng([12, p, n, seed])
    truth = pmc.simulate(p, n, graph=graph, density=density, random_seed=rng)
    clean = truth.data / truth.data.std()
    data = clean + rng.normal(size=(n, count)) @ rng.normal(size=(count, p))
    cases = (clean, None), (clean, "auto"), (data, None), (data, "auto")
    fits = [fit(table, seed, sweeps, factors=factors) for table, factors in cases]
    advised = ["factors=" in " ".join(pmc.diagnose(fits[i]).notes) for i in (0, 2)]
    right = pmc.settings(fits[-1])["factors"] == count
    return [*(mcc(idata, truth.graph) for idata in fits), right, *advised]


def main() -> None:
    args = options(__doc__)
    count, sweeps = (1, 50) if args.quick else (4, 500)
    table = Table(
        "graph", "p", "n", "factors", "none: plain", "auto", "added: plain", "auto",
        "right number", "advised: none", "added",
    )  # fmt: skip
    for design in DESIGNS[4:5] if args.quick else DESIGNS:
        means = np.mean([scores(design, seed, sweeps) for seed in range(count)], axis=0)
        table.add(design[0], *design[2:], *means)


if __name__ == "__main__":
    main()
