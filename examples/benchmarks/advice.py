"""Follows `advise` to its end on tables with one to three defects, and counts the false edges."""

import warnings
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd
from common import GRAPHS, Table, default_fit, fit, options, timed

import pymc_concord as pmc

# One defect at most is drawn from each line.
DEFECTS = [
    ("memory", "trend", "groups"), ("heavy tails",), ("skew", "ratings", "counts", "proportions"),
    ("gaps", "limits"), ("repeated rows",),
]  # fmt: skip


def spoil(z: np.ndarray, defects: Collection[str], rng: np.random.Generator) -> np.ndarray:
    z, (n, p) = z / z.std(axis=0), z.shape
    if "heavy tails" in defects:
        z /= np.sqrt(rng.gamma(2, 1 / 2, (n, 1)))
    if "memory" in defects:
        for t in range(1, n):
            z[t] += 0.6 * z[t - 1]
    if "trend" in defects:
        z += np.outer(np.linspace(-1.5, 1.5, n), rng.normal(size=p))
    if "groups" in defects:
        z += rng.normal(size=(2, p))[rng.integers(2, size=n)]
    z /= z.std(axis=0)
    low = z < np.quantile(z, 0.2, axis=0)
    if "ratings" in defects:
        z = np.digitize(z, [-0.8, 0, 0.6, 1.3]) + 1.0
    if {"skew", "counts", "proportions"} & set(defects):
        z = np.exp(np.clip(z, -8, 8))
    if "counts" in defects:
        z = rng.poisson(z * 30 * np.exp(rng.normal(0, 0.8, (n, 1)))) * 1.0
    if "proportions" in defects:
        z /= z.sum(axis=1, keepdims=True)
    if "gaps" in defects or "limits" in defects:
        z[low if "limits" in defects else rng.random(z.shape) < 0.1] = np.nan
    return np.r_[z, z[: n // 3]] if "repeated rows" in defects else z


def draw_defects(rng: np.random.Generator) -> list[str]:
    lines = np.sort(rng.choice(len(DEFECTS), rng.integers(1, 4), replace=False))
    defects = [str(rng.choice(DEFECTS[line])) for line in lines]
    if {"counts", "proportions", "ratings"} & set(defects):  # These have no detection limit.
        return [defect for defect in defects if defect != "limits"]
    return defects


def follow(data: Any, **given: Any) -> tuple[dict[str, Any], int, list[str]]:
    """Add the first remedy until none is left. Return the options, the steps and what remains."""
    for steps in range(10):
        advice = pmc.advise(data, **given)
        if not (remedies := [each for each in advice["options"] if each]):
            return given, steps, list(advice["finding"])
        given = given | remedies[0]
    raise RuntimeError(f"The advice does not end: {in_words(given)}")


def in_words(given: dict[str, Any]) -> str:
    def short(value: Any) -> str:
        if isinstance(value, list):
            return f"{len(value)} columns"
        return "a column" if isinstance(value, pd.Series | pd.DataFrame) else str(value)

    return ", ".join(f"{name}={short(value)}" for name, value in given.items() if value)


def false_edges(idata: Any, graph: pd.DataFrame) -> int:
    edges = pmc.edge_table(idata)
    return int(np.sum(graph.to_numpy()[edges["source"], edges["target"]] == 0))


def loops(sets: int) -> None:
    table = Table("defects", "options", "steps", "remains", "false edges", "on the clean table")
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        truth, defects = pmc.simulate(20, 500, density=0.1, random_seed=rng), draw_defects(rng)
        data = spoil(truth.data.to_numpy(), defects, rng)
        given, steps, remains = follow(data)
        fits = fit(data, seed, 300, **given), fit(truth.data.to_numpy(), seed, 300)
        false = (false_edges(each, truth.graph) for each in fits)
        table.add(", ".join(defects), in_words(given), steps, ", ".join(remains), *false)


def clean(sets: int, sizes: list) -> None:
    table = Table("p x n", "tables", "with a finding", "which", "share of a fit's time")
    for p, n in sizes:
        found, seconds = [], []
        for seed in range(sets):
            data = pmc.simulate(p, n, graph=GRAPHS[seed % len(GRAPHS)], random_seed=seed).data
            took, advice = timed(pmc.advise, data)
            found.append(set(advice["finding"]))
            seconds.append(took)
        share = np.median(seconds) / timed(default_fit, data, 0)[0]
        which = ", ".join(sorted(set().union(*found)))
        table.add(f"{p} x {n}", sets, sum(map(bool, found)), which, share, digits=3)


def main() -> None:
    args = options(__doc__, "loops", "clean", sets={"type": int, "default": 60})
    warnings.simplefilter("ignore", pmc.DataWarning)
    if "loops" in args.parts:
        loops(3 if args.quick else args.sets)
    if "clean" in args.parts:
        sizes = [(10, 50), (20, 500), (100, 100), (100, 2000), (300, 300)]
        clean(*((5, sizes[:1]) if args.quick else (100, sizes)))


if __name__ == "__main__":
    main()
