"""What the benchmarks share: options, quiet fits, scores and Markdown tables."""

import argparse
import logging
import time
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import pymc_concord as pmc

GRAPHS = ("random", "hub", "band", "cluster", "scale-free")
QUIET = {"progressbar": False, "compute_convergence_checks": False, "cores": 1}

logging.getLogger("pymc").setLevel(logging.ERROR)


def options(
    description: str | None, /, *choices: str, **more: dict[str, Any]
) -> argparse.Namespace:
    """`--quick`, a choice of `--parts`, and further arguments given by name."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    if choices:
        parser.add_argument("--parts", nargs="+", choices=choices, default=choices)
    for name, settings in more.items():
        parser.add_argument(f"--{name}", **settings)
    return parser.parse_args()


def fit(data: Any, seed: int, sweeps: int = 1000, **settings: Any) -> Any:
    """One chain on one core, with `sweeps` for tuning and as many kept."""
    run = {"chains": 1, "draws": sweeps, "tune": sweeps, "sweeps_per_draw": 1, "random_seed": seed}
    return pmc.fit(data, **QUIET | run | settings)


def default_fit(data: Any, seed: int, **settings: Any) -> Any:
    return pmc.fit(data, **QUIET | {"cores": None, "random_seed": seed} | settings)


def mcc(idata: Any, graph: Any) -> float:
    return float(pmc.score_graph(idata, graph)["estimate"]["mcc"])


def refit(idata: Any, seed: int, **settings: Any) -> Any:
    return pmc.refit(idata, **QUIET | {"chains": 1, "random_seed": seed} | settings)


def upper(matrix: Any) -> np.ndarray:
    matrix = np.asarray(matrix)
    return matrix[np.triu_indices(len(matrix), 1)]


def partial_correlations(precision: Any) -> np.ndarray:
    root = np.sqrt(np.diag(precision))
    return -np.asarray(precision) / np.outer(root, root)


def relative_error(estimate: Any, truth: Any) -> float:
    return float(np.linalg.norm(estimate - truth) / np.linalg.norm(truth))


def covered(table: pd.DataFrame, truth: Any) -> np.ndarray:
    """For each row of an edge table, whether its interval holds the true value."""
    values = np.asarray(truth)[table["source"], table["target"]]
    return ((table["hdi_low"] <= values) & (values <= table["hdi_high"])).to_numpy()


def timed(function: Callable[..., Any], *args: Any, **kwargs: Any) -> tuple[float, Any]:
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


class Table:
    """Prints each row as it comes, so that a long run can be watched or cut short."""

    def __init__(self, *columns: str) -> None:
        print()
        self.add(*columns)
        print("|" + "---|" * len(columns))

    def add(self, *cells: Any, digits: int = 2) -> None:
        texts = (f"{cell:.{digits}f}" if isinstance(cell, float) else str(cell) for cell in cells)
        print("| " + " | ".join(texts) + " |", flush=True)
