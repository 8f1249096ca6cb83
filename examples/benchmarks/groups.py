"""Joint fits of several groups: what they gain, the differences they report, and their time."""

import warnings
from contextlib import redirect_stdout
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Table, default_fit, options, timed, upper
from sklearn.metrics import matthews_corrcoef

import pymc_concord as pmc
from pymc_concord.problem.options import describe_by_name

FDR = 0.05
FLOORS = {"strong": 0.05, "weak": 0.5}
"""The smallest eigenvalue of the precision matrices. The first is the paper's."""
# The sizes, the share of the edges that differ in the last group, and how the rows are observed.
BASIC = {
    "equal, n = 100, 100": ((100, 100), 0, "plain"),
    "equal, n = 1000, 80": ((1000, 80), 0, "plain"),
    "a fifth differ, n = 300, 300": ((300, 300), 0.2, "plain"),
    "unrelated, n = 150, 150": ((150, 150), 1, "plain"),
}
HARDER = {
    "unequal variances, n = 100, 100": ((100, 100), 0, "scaled"),
    "unequal variances, n = 1000, 80": ((1000, 80), 0, "scaled"),
    "unequal thresholds, n = 100, 100": ((100, 100), 0, "ordinal"),
    "unequal thresholds, n = 1000, 80": ((1000, 80), 0, "ordinal"),
    "heavy tails in one group, n = 300, 300": ((300, 300), 0, "tails"),
    "unequal factors, n = 300, 300": ((300, 300), 0, "factors"),
    "unequal factors, n = 1000, 80": ((1000, 80), 0, "factors"),
    "a fifth differ, unequal factors, n = 300, 300": ((300, 300), 0.2, "factors"),
    "a fifth differ in one of 20 groups of 300": ((300,) * 20, 0.2, "plain"),
}
OPTIONS = {"ordinal": {"ordinal": True}, "factors": {"factors": "auto"}}


def networks(
    p: int, groups: int, share: float, floor: float, rng: np.random.Generator
) -> np.ndarray:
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
    return matrices + (floor - np.linalg.eigvalsh(matrices).min()) * np.eye(p)


def simulate(
    p: int, sizes: tuple, share: float, kind: str, seed: int, floor: float = 0.05
) -> tuple[list, np.ndarray]:
    """Return each group's rows, and its true entries above the diagonal."""
    rng = np.random.default_rng(seed)
    matrices, tables = networks(p, len(sizes), share, floor, rng), []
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


def accuracy(p: int, runs: int, designs: dict, floor: float = 0.05) -> None:
    table = Table(
        "design", "MCC alone", "joint", "differences", "found", "by compare", "false",
        "runs with a false one", "P(none differ)", "converged",
    )  # fmt: skip
    for label, (sizes, share, kind) in designs.items():
        rows, compared, settings = [], [], OPTIONS.get(kind, {})
        for seed in range(runs):
            tables, truth = simulate(p, sizes, share, kind, seed, floor)
            joint = joint_fit(tables, seed, **settings)
            alone = default_fit(tables[-1], seed, **settings)
            true, false = true_and_false(pmc.difference_table(joint, FDR), truth, p)
            if share and kind == "plain":
                others = default_fit(np.vstack(tables[:-1]), seed)
                compared.append(true_and_false(pmc.compare(others, alone, fdr=FDR), truth, p)[0])
            rows.append([
                last_mcc(alone, truth), last_mcc(joint, truth, str(len(sizes) - 1)),
                np.sum(np.ptp(truth, axis=0) > 0), true, false, false > 0,
                np.mean(joint.posterior["n_differences"].values == 0), pmc.diagnose(joint).ok,
            ])  # fmt: skip
        means = np.mean(rows, axis=0)
        table.add(label, *means[:4], np.mean(compared) if compared else "", *means[4:])


def lassos(p: int, runs: int, floor: float) -> None:
    """GGLasso chooses its penalties by the extended BIC, on its default grid.

    The fused lasso sets entries equal. The group lasso does not, so there a pair counts as
    different if only one group has it, or if its signs differ.
    """
    from gglasso.problem import glasso_problem

    table = Table("design", "method", "MCC", "true differences found", "false", "seconds")
    for label, (sizes, share, kind) in BASIC.items():
        rows: dict[str, list] = {"joint fit": [], "fused lasso": [], "group lasso": []}
        for seed in range(-1, runs):  # The first run compiles.
            tables, truth = simulate(p, sizes, share, kind, max(seed, 0), floor)
            seconds, joint = timed(joint_fit, tables, max(seed, 0))
            found = true_and_false(pmc.difference_table(joint, FDR), truth, p)
            rows["joint fit"].append([last_mcc(joint, truth, "1"), *found, seconds])
            corrs, real = (
                np.array([np.corrcoef(each.T) for each in tables]),
                np.ptp(truth, axis=0) > 0,
            )
            for name, penalty in (("fused lasso", "FGL"), ("group lasso", "GGL")):
                problem = glasso_problem(corrs, np.array(sizes), reg=penalty)
                with redirect_stdout(None):
                    seconds = timed(problem.model_selection)[0]
                entries = np.array([upper(each) for each in problem.solution.precision_]).round(6)
                differs = np.ptp(entries if penalty == "FGL" else np.sign(entries), axis=0) > 0
                score = matthews_corrcoef(truth[-1] != 0, entries[-1] != 0)
                rows[name].append([score, np.sum(differs & real), np.sum(differs & ~real), seconds])
        for name, found in rows.items():
            table.add(label, name, *np.mean(found[1:], axis=0))


def real_tables(folder: Path) -> dict[str, tuple[pd.DataFrame, dict]]:
    bfi = pd.read_csv(folder / "bfi25.csv").dropna()
    boredom = pd.read_csv(folder / "studies" / "groups_boredom.csv").drop(columns="language")
    alzheimer = pd.read_csv(folder / "studies" / "groups_alzheimer_metabolites.csv").drop(
        columns="group"
    )
    hilic = pmc.read_table(folder / "wild" / "HILIC_Positive.txt", variables="rows")
    hilic = hilic.loc[:, hilic.nunique() > len(hilic) / 10]  # Rare drugs are constant in a part.
    sachs = pd.read_csv(folder / "sachs.csv").select_dtypes("number")
    ihmp = pd.read_csv(folder / "ihmp_female_ibd_log.csv").select_dtypes("number")
    return {
        "bfi": (bfi, {}),
        "bfi, ordinal": (bfi, {"ordinal": True}),
        "boredom": (boredom, {}),
        "boredom, ordinal": (boredom, {"ordinal": True}),
        "Sachs, as measured": (sachs, {}),
        "Alzheimer metabolites, as measured": (alzheimer, {}),
        "Alzheimer metabolites, logs": (alzheimer, {"transform": "log"}),
        "Alzheimer metabolites, logs and factors": (
            alzheimer,
            {"transform": "log", "factors": "auto"},
        ),
        "iHMP metabolites, logs": (ihmp, {}),
        "HILIC metabolites, logs": (hilic, {"transform": "log", "missing": "half_min"}),
        "HILIC metabolites, ranks": (hilic, {"transform": "nonparanormal", "missing": "half_min"}),
        "HILIC metabolites, logs, less the first row that the warning names": (
            hilic.drop("SM-B58G1"),
            {"transform": "log", "missing": "half_min"},
        ),
    }


def splits(tables: dict, runs: int) -> None:
    """Split real rows at random, by turns into halves and one to three.

    Some of these tables do not converge in a minute, so all get two short chains.
    """
    table = Table(
        "table", "rows x columns", "splits with a difference", "most in one", "P(none differ)"
    )
    run = {"chains": 2, "tune": 300, "draws": 500, "sweeps_per_draw": 1}
    for label, (data, settings) in tables.items():
        found, none = [], []
        for seed in range(runs):
            by = np.random.default_rng(seed).permutation(len(data)) < len(data) / (2 + seed % 2 * 2)
            idata = default_fit(data, seed, by=by, **settings, **run)
            found.append(pmc.difference_table(idata, FDR)["differs"].sum())
            none.append(np.mean(idata.posterior["n_differences"].values == 0))
        shape, share = "{} x {}".format(*data.shape), f"{np.count_nonzero(found)} of {runs}"
        table.add(label, shape, share, max(found), np.mean(none))


def sweeps(sizes: list[int], rounds: int) -> None:
    """Time kept sweeps by turns, on one core. A fifth of the last group's edges differ."""
    table = Table("p", "one network, ms", "2 groups", "ratio", "20 groups", "ratio to 2")
    for p in sizes:
        chains = []
        for groups in (1, 2, 20):
            tables = simulate(p, (500,) * groups, 0.2, "plain", 0)[0]
            by = np.repeat(np.arange(groups), 500) if groups > 1 else None
            description = describe_by_name(np.vstack(tables), by=by)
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
        __doc__, "basic", "harder", "splits", "time", "lassos",
        runs={"type": int, "default": 10},
        data={"type": Path, "help": "the folder of the real tables"},
    )  # fmt: skip
    warnings.simplefilter("ignore", pmc.DataWarning)
    p, runs = (15, 1) if args.quick else (50, args.runs)
    for floor in list(FLOORS.values())[: 1 if args.quick else None] * ("basic" in args.parts):
        accuracy(p, runs, BASIC, floor)
    if "harder" in args.parts and not args.quick:
        accuracy(p, runs, HARDER)
    if "splits" in args.parts and args.data:
        splits(real_tables(args.data), 2 * runs)
    if "lassos" in args.parts and find_spec("gglasso"):
        lassos(p, runs, FLOORS["strong"])
    if "time" in args.parts:
        sweeps(*(([100], 1) if args.quick else ([100, 1000], 15)))


if __name__ == "__main__":
    main()
