"""Follows `advise` blindly on real tables, counts its alarms on clean ones, and tries offsets."""

import warnings
from pathlib import Path

import numpy as np
from common import GRAPHS, Table, default_fit, fit, options, timed
from known_designs import in_words, judge, shipped_tables, tables_in

import pymc_concord as pmc


def real(folder: Path | None) -> None:
    table = Table("table", "rows x columns", "options", "false facts", "not named", "findings")
    for each in [*shipped_tables(), *(tables_in(folder) if folder else ())]:
        given, false, missed, findings = judge(each)
        shape, found = "{} x {}".format(*each.data.shape), ", ".join(sorted(findings))
        table.add(each.name, shape, in_words(given), len(false), ", ".join(missed), found)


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


def without_a_sum(z: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
    ratios, batch = z - z.mean(axis=1, keepdims=True), rng.integers(3, size=len(z))
    spread = np.array([ratios[batch == each].std(axis=0) for each in range(3)])
    signal = z.mean(axis=1, keepdims=True) + 0.1 * rng.normal(size=(len(z), 1))
    return {
        "log-ratios, one left out": ratios[:, :-1],
        "log-ratios, rescaled in batches": ratios / spread[batch],
        "a noisy global signal regressed out": z - signal * np.linalg.lstsq(signal, z)[0],
        "each row less its median": z - np.median(z, axis=1, keepdims=True),
    }


def offsets(sets: int, p: int = 20, n: int = 400) -> None:
    """The truth is a chain, so the edges of the first diagonal are true and all others false."""
    cov = np.linalg.inv(np.eye(p) - 0.35 * (np.eye(p, k=1) + np.eye(p, k=-1)))
    found: dict[str, list] = {}
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        for name, data in without_a_sum(rng.multivariate_normal(np.zeros(p), cov, n), rng).items():
            plain, mended = (
                pmc.select_graph(fit(data, seed, 300, offsets=o)) for o in (False, True)
            )
            named = "sum taken out" in set(pmc.advise(data)["finding"])
            counts = np.triu(plain, 2).sum(), np.triu(mended, 2).sum(), np.diag(mended, 1).mean()
            found.setdefault(name, []).append((named, *counts))
    table = Table("table", "named", "false edges: plain", "with offsets", "true edges found")
    for name, rows in found.items():
        table.add(name, *np.mean(rows, axis=0))


def main() -> None:
    folder = {"type": Path, "help": "the folder of real tables; else those that packages ship"}
    args = options(__doc__, "real", "clean", "offsets", data=folder)
    warnings.simplefilter("ignore", pmc.DataWarning)
    if "real" in args.parts:
        real(args.data)
    if "clean" in args.parts:
        sizes = [(10, 50), (10, 1000), (20, 500), (100, 100), (100, 2000), (300, 300)]
        clean(*((5, sizes[:1]) if args.quick else (100, sizes)))
    if "offsets" in args.parts:
        offsets(1 if args.quick else 10)


if __name__ == "__main__":
    main()
