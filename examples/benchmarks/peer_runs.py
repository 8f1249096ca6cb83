"""Runs the other tools. Each returns its seconds of fitting and a score for every pair."""

import subprocess
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from common import partial_correlations, timed, upper
from sklearn.covariance import GraphicalLassoCV

_SCRIPT = Path(__file__).with_name("peers.R")


def _call(task: str, folder: str, *arguments: Any) -> np.ndarray:
    command = ["Rscript", _SCRIPT, task, folder, *map(str, arguments)]
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return np.loadtxt(Path(folder, "result.txt"))


def bdgraph_data(p: int, n: int, graph: str, seed: int) -> tuple[np.ndarray, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        edges = _call("simulate", folder, p, n, graph, seed)
        return np.loadtxt(Path(folder, "data.txt")), edges != 0


def r_peer(task: str, data: Any, *arguments: Any) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "data.txt"), data)
        scores = _call(task, folder, *arguments)
        return float(Path(folder, "seconds.txt").read_text()), upper(scores)


def graphical_lasso(data: Any) -> tuple[float, np.ndarray]:
    data = np.asarray(data)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        seconds, model = timed(GraphicalLassoCV().fit, (data - data.mean(0)) / data.std(0))
    return seconds, np.abs(upper(partial_correlations(model.precision_)))
