"""How often `compare` reports a difference that is not there, and finds one that is."""

from typing import Any

import numpy as np
from common import Table, fit, options

import pymc_concord as pmc

# The graph, p, and the two sample sizes.
DESIGNS = [
    ("weak chain", 20, 3000, 100),
    ("weak chain", 20, 300, 300),
    ("random", 30, 300, 300),
    ("random", 100, 60, 60),
    ("band", 80, 500, 50),
    ("hub", 100, 40, 80),
    ("cluster", 50, 100, 1000),
]


def population(graph: str, p: int, rng: np.random.Generator) -> np.ndarray:
    if graph == "weak chain":
        return np.eye(p) - 0.15 * (np.eye(p, k=1) + np.eye(p, k=-1))
    return np.asarray(pmc.simulate(p, 10, graph=graph, random_seed=rng).precision)


def fit_sample(precision: np.ndarray, n: int, rng: np.random.Generator) -> Any:
    data = rng.multivariate_normal(np.zeros(len(precision)), np.linalg.inv(precision), n)
    return fit(data, int(rng.integers(2**31)), 400, tune=200)


def false_alarms(runs: int, seed: int) -> None:
    table = Table(
        "graph", "p", "sizes", "rows a run", "rows that differ", "runs with any, `fdr=0.05`"
    )
    for graph, p, *sizes in DESIGNS[: 1 if runs < 5 else None]:
        rng, found = np.random.default_rng(seed), []
        for _ in range(runs):
            precision = population(graph, p, rng)
            fits = [fit_sample(precision, n, rng) for n in sizes]
            differs = pmc.compare(*fits)["differs"]
            found.append(
                [len(differs), differs.sum(), pmc.compare(*fits, fdr=0.05)["differs"].any()]
            )
        rows, differ, any_ = np.mean(found, axis=0)
        table.add(
            graph, p, "{}, {}".format(*sizes), round(rows), f"{differ / rows:.1%}", f"{any_:.0%}"
        )


def power(runs: int, seed: int) -> None:
    table = Table("partial correlations", "p", "found", "with `fdr=0.05`")
    for before, after, p in [(0, 0.3, 20), (0, 0.3, 100), (0.2, 0.5, 20), (-0.15, 0.15, 20)]:
        rng, found = np.random.default_rng(seed), []
        for _ in range(runs):
            fits = []
            for value in (before, after):
                precision = np.eye(p) - 0.25 * (np.eye(p, k=1) + np.eye(p, k=-1))
                precision[4, 5] = precision[5, 4] = -value
                fits.append(fit_sample(precision, 300, rng))
            tables = (pmc.compare(*fits, fdr=fdr) for fdr in (None, 0.05))
            found.append([t.query("source == 4 and target == 5")["differs"].any() for t in tables])
        table.add(f"{before}, {after}", p, *(f"{share:.0%}" for share in np.mean(found, axis=0)))


if __name__ == "__main__":
    args = options(__doc__, seed={"type": int, "default": 100}, runs={"type": int, "default": 100})
    for part in (false_alarms, power):
        part(1 if args.quick else args.runs, args.seed)
