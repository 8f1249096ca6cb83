"""Joint fits of several groups: what they gain, the differences they report, and their time."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Table, default_fit, options, timed, upper
from sklearn.metrics import matthews_corrcoef

import pymc_concord as pmc
from pymc_concord.spec.options import describe

FDR = 0.05
# The sizes, the share of the edges that differ in the last group, and how the rows are observed.
DESIGNS = {
    "equal, n = 100, 100": ((100, 100), 0, "plain"),
    "equal, n = 1000, 80": ((1000, 80), 0, "plain"),
    "equal, unequal variances, n = 100, 100": ((100, 100), 0, "scaled"),
    "equal, unequal variances, n = 1000, 80": ((1000, 80), 0, "scaled"),
    "equal, ordinal with unequal thresholds, n = 100, 100": ((100, 100), 0, "ordinal"),
    "equal, ordinal with unequal thresholds, n = 1000, 80": ((1000, 80), 0, "ordinal"),
    "equal, heavy tails in the last group, n = 300, 300": ((300, 300), 0, "tails"),
    "equal, factors of unequal strength, n = 300, 300": ((300, 300), 0, "factors"),
    "equal, factors of unequal strength, n = 1000, 80": ((1000, 80), 0, "factors"),
    "a fifth differ, n = 300, 300": ((300, 300), 0.2, "plain"),
    "a fifth differ, factors, n = 300, 300": ((300, 300), 0.2, "factors"),
    "a fifth differ, n = 1000, 80": ((1000, 80), 0.2, "plain"),
    "a fifth differ in one of 6 groups of 300": ((300,) * 6, 0.2, "plain"),
    "a fifth differ in one of 20 groups of 300": ((300,) * 20, 0.2, "plain"),
    "unrelated, n = 150, 150": ((150, 150), 1, "plain"),
}
OPTIONS = {"ordinal": {"ordinal": True}, "factors": {"factors": "auto"}}


def networks(p: int, groups: int, share: float, rng: np.random.Generator) -> np.ndarray:
    """Make precision matrices with 2.5 edges a node, as `pmc.simulate` does, and one diagonal.

    The last group's differences are in equal parts lost edges, new ones, and changes of sign.
    """
    first, second = np.triu_indices(p, 1)
    order, edges = rng.permutation(len(first)), round(1.25 * p)
    values = rng.uniform(0.4, 0.6, (2, len(first))) * rng.choice([-1, 1], (2, len(first)))
    entries, third = np.zeros((groups, len(first))), round(share * edges / 3)
    entries[:, order[:edges]] = values[0, order[:edges]]
    if share == 1:
        entries[-1], new = 0, rng.choice(len(first), edges, replace=False)
    else:
        entries[-1, order[: 2 * third]] *= np.repeat([0, -1], third)
        new = order[edges : edges + third]
    entries[-1, new] = values[1, new]
    matrices = np.zeros((groups, p, p))
    matrices[:, first, second] = matrices[:, second, first] = entries
    return matrices + (0.05 - np.linalg.eigvalsh(matrices).min()) * np.eye(p)


def simulate(p: int, sizes: tuple, share: float, kind: str, seed: int) -> tuple[list, np.ndarray]:
    """Return each group's rows, and its true entries above the diagonal."""
    rng = np.random.default_rng(seed)
    matrices, tables = networks(p, len(sizes), share, rng), []
    loadings = rng.normal(0, 0.5, (3, p))
    for group, (n, matrix) in enumerate(zip(sizes, matrices, strict=True)):
        cov = np.linalg.inv(matrix)
        rows = rng.multivariate_normal(np.zeros(p), cov, n) / np.sqrt(cov.diagonal())
        if kind == "scaled":
            rows = rows * rng.lognormal(0, 1, p) + rng.normal(0, 3, p)
        elif kind == "ordinal":
            cuts = np.array([-1.2, -0.4, 0.4, 1.2]) + rng.normal(0, 0.5, (p, 1))
            rows = (rows[..., None] > cuts).sum(axis=2)
        elif kind == "tails" and group:
            rows /= np.sqrt(rng.chisquare(5, (n, 1)))
        elif kind == "factors":  # Each group lacks one that the other has.
            rows += rng.normal(size=(n, 3)) * ([2, 0, 1] if group else [1, 1, 0]) @ loadings
        tables.append(rows)
    return tables, np.array([upper(matrix) for matrix in matrices])


def joint_fit(tables: list, seed: int, **settings: Any) -> Any:
    by = np.repeat(np.arange(len(tables)), [len(each) for each in tables])
    return default_fit(np.vstack(tables), seed, by=by, **settings)


def last_mcc(idata: Any, truth: np.ndarray, name: str | None = None) -> float:
    return matthews_corrcoef(truth[-1] != 0, upper(pmc.select_graph(idata, name=name)))


def true_and_false(table: pd.DataFrame, truth: np.ndarray, p: int) -> tuple[int, int]:
    differs, found = np.zeros((p, p), bool), table[table["differs"]]
    differs[np.triu_indices(p, 1)] = np.ptp(truth, axis=0) > 0
    true = differs[found["source"], found["target"]].sum()
    return true, len(found) - true


def accuracy(p: int, runs: int, designs: dict) -> None:
    table = Table(
        "design", "MCC alone", "joint", "true differences", "found", "by compare", "false",
        "runs with a false one", "P(none differ)", "converged",
    )  # fmt: skip
    for label, (sizes, share, kind) in designs.items():
        rows, settings = [], OPTIONS.get(kind, {})
        for seed in range(runs):
            tables, truth = simulate(p, sizes, share, kind, seed)
            joint, alone = (
                joint_fit(tables, seed, **settings),
                default_fit(tables[-1], seed, **settings),
            )
            true, false = true_and_false(pmc.difference_table(joint, FDR), truth, p)
            compared = np.nan
            if share and kind == "plain":
                others = default_fit(np.vstack(tables[:-1]), seed)
                compared = true_and_false(pmc.compare(others, alone, fdr=FDR), truth, p)[0]
            rows.append([
                last_mcc(alone, truth), last_mcc(joint, truth, str(len(sizes) - 1)),
                np.sum(np.ptp(truth, axis=0) > 0), true, compared, false, false > 0,
                np.mean(joint.posterior["n_differences"].values == 0), pmc.diagnose(joint).ok,
            ])  # fmt: skip
        table.add(label, *np.mean(rows, axis=0))


def real_tables(folder: Path) -> dict[str, tuple[pd.DataFrame, dict]]:
    bfi = pd.read_csv(folder / "bfi25.csv").dropna()
    boredom = pd.read_csv(folder / "studies" / "groups_boredom.csv").drop(columns="language")
    alzheimer = pd.read_csv(folder / "studies" / "groups_alzheimer_metabolites.csv").drop(
        columns="group"
    )
    ihmp = pd.read_csv(folder / "ihmp_female_ibd_log.csv").select_dtypes("number")
    return {
        "bfi": (bfi, {}),
        "bfi, ordinal": (bfi, {"ordinal": True}),
        "boredom": (boredom, {}),
        "boredom, ordinal": (boredom, {"ordinal": True}),
        "Sachs, as measured": (pd.read_csv(folder / "sachs.csv").select_dtypes("number"), {}),
        "Alzheimer metabolites, as measured": (alzheimer, {}),
        "Alzheimer metabolites, logs": (alzheimer, {"transform": "log"}),
        "Alzheimer metabolites, logs and factors": (
            alzheimer,
            {"transform": "log", "factors": "auto"},
        ),
        "iHMP metabolites, logs": (ihmp, {}),
    }


def splits(tables: dict, runs: int, **run: Any) -> None:
    """Split real rows at random, by turns into halves and one to three."""
    table = Table(
        "table", "splits with a difference", "most in one", "P(none differ)", "converged", "seconds"
    )
    for label, (data, settings) in tables.items():
        rows = []
        for seed in range(runs):
            by = np.random.default_rng(seed).permutation(len(data)) < len(data) / (2 + seed % 2 * 2)
            seconds, idata = timed(default_fit, data, seed, by=by, **settings, **run)
            none = np.mean(idata.posterior["n_differences"].values == 0)
            rows.append(
                [
                    pmc.difference_table(idata, FDR)["differs"].sum(),
                    none,
                    pmc.diagnose(idata).ok,
                    seconds,
                ]
            )
        found, *rest = np.transpose(rows)
        table.add(label, f"{np.sum(found > 0)} of {runs}", int(found.max()), *np.mean(rest, axis=1))


def sweeps(sizes: list[int], rounds: int) -> None:
    """Time kept sweeps by turns, on one core. A fifth of the last group's edges differ."""
    table = Table("p", "one network, ms", "2 groups", "ratio", "20 groups", "ratio to 2")
    for p in sizes:
        chains = []
        for groups in (1, 2, 20):
            tables = simulate(p, (500,) * groups, 0.2, "plain", 0)[0]
            by = np.repeat(np.arange(groups), 500) if groups > 1 else None
            description = describe({"data": np.vstack(tables), "cov": None, "n": None, "by": by})
            plan = description.with_sampler(joint_moves=False).plan(
                likelihood := description.likelihood()
            )
            chains.append(plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(0)))
            chains[-1].sweep(30)
        count = max(3, 10**6 // p**2)
        times = np.array(
            [[timed(each.advance, count)[0] for each in chains] for _ in range(rounds)]
        )
        one, two, many = np.median(times, axis=0) * 1e3 / count
        first, second = np.median(times[:, 1:] / times[:, :-1], axis=0)
        table.add(p, one, two, first, many, second)


def main() -> None:
    args = options(
        __doc__, "accuracy", "splits", "time",
        runs={"type": int, "default": 10},
        data={"type": Path, "help": "the folder of the real tables"},
    )  # fmt: skip
    warnings.simplefilter("ignore", pmc.DataWarning)
    if "accuracy" in args.parts:
        some = dict(list(DESIGNS.items())[::9])
        accuracy(*((10, 1, some) if args.quick else (50, args.runs, DESIGNS)))
    if "splits" in args.parts and args.data:
        splits(real_tables(args.data), args.runs)
    if "time" in args.parts:
        sweeps(*(([100], 1) if args.quick else ([100, 1000], 15)))


if __name__ == "__main__":
    main()
