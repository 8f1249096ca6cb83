"""Default fits beside another release, and beside huge. Run it on an idle Linux machine."""

import json
import pickle
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Table, options, upper
from scale import average_precision, huge, simulate_sparse
from studies import esm_fried

import pymc_concord as pmc
from pymc_concord.kernels.shared.pairs import to_pairs

# Each fit has a process of its own, for its peak memory. It uses only what every release has.
JOB = """
import json, logging, pickle, re, sys, time, warnings
import numpy, pymc_concord as pmc
from scipy import sparse
data, settings, rounds, is_scored = pickle.load(open(path := sys.argv[1], "rb"))
warnings.simplefilter("ignore")
logging.getLogger("pymc").setLevel("ERROR")
brief = {"tune": 2, "draws": 4, "chains": 1, "progressbar": False, "random_seed": 0}
if data.shape[1] < 2000:  # These fits load the kernels. Run a design twice to compile them all.
    pmc.fit(data, **brief, **settings)
else:
    for joint in {False, bool(settings)}:
        part = numpy.array(data)[:100, :6000]
        pmc.fit(part, joint_moves=joint, compute_convergence_checks=False, **brief)
seconds, converged = [], 0
for seed in range(rounds):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", pmc.ConvergenceWarning)
        idata, start = None, time.perf_counter()
        idata = pmc.fit(data, random_seed=seed, progressbar=False, **settings)
    seconds, converged = [*seconds, time.perf_counter() - start], converged + (not caught)
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) * 1024 / 1e9
run, start = pmc.settings(idata), time.perf_counter()
sweeps = run["tune"] + run["draws"] * run["sweeps_per_draw"] // run.get("draws_per_sweep", 1)
if is_scored:
    found = sparse.triu(pmc.inclusion_probability(idata, sparse=True))
    pickle.dump((found.row, found.col, found.data), open(path + ".scores", "wb"))
print(json.dumps([seconds, converged, sweeps, peak, time.perf_counter() - start]))
"""
Design = tuple[Any, dict[str, Any], np.ndarray | None]  # the table, its options and its true edges


def simulated(p: int, n: int, degree: float, _: Path) -> Design:
    if p > 5000:
        data, edges = simulate_sparse(p, n)
        return data, {}, edges
    truth = pmc.simulate(p, n, density=degree / (p - 1), random_seed=7)
    return truth.data.to_numpy(), {}, np.flatnonzero(upper(truth.graph))


def real(file: str, index: int | None, settings: dict[str, Any], folder: Path) -> Design:
    return pd.read_csv(folder / file, index_col=index), settings, None


def diary(folder: Path) -> Design:
    data, keys, _ = esm_fried(folder / "studies")
    return data, keys | {"lags": 1} | RATINGS, None


RATINGS, FACTORS = {"ordinal": True, "missing": "impute"}, {"factors": "auto"}
# How each design is made, and its seeds.
DESIGNS: dict[str, tuple[Callable[[Path], Design], int]] = {
    "11": (partial(simulated, 11, 400, 4), 15),
    "100": (partial(simulated, 100, 200, 4), 7),
    "1000": (partial(simulated, 1000, 500, 4), 3),
    "dense": (partial(simulated, 1000, 500, 40), 1),
    "3000": (partial(simulated, 3000, 500, 3), 2),
    "tall": (partial(simulated, 3000, 20_000, 3), 1),
    "20000": (partial(simulated, 20_000, 500, 3), 1),
    "100000": (partial(simulated, 100_000, 200, 3), 1),
    "leukaemia": (partial(real, "studies/wide_all.csv.gz", 0, FACTORS), 1),
    "bsubtilis": (partial(real, "bsubtilis.csv.gz", None, FACTORS), 1),
    "bfi": (partial(real, "bfi25.csv", None, RATINGS), 3),
    "oaks": (partial(real, "studies/microbiome_oaks.csv", 0, {"compositional": True}), 5),
    "diary": (diary, 7),
}
BESIDE_HUGE = "1000", "3000"


def measure(python: str, design: Design, rounds: int) -> list[Any]:
    data, settings, edges = design
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "job")
        path.write_bytes(pickle.dumps((data, settings, rounds, edges is not None)))
        # Under -E, a PYTHONPATH cannot give both sides the same code.
        printed = subprocess.check_output([python, "-E", "-c", JOB, path], cwd=folder)
        (seconds, converged, sweeps, peak, reading), score = json.loads(printed), ""
        if edges is not None:
            first, second, values = pickle.loads(path.with_suffix(".scores").read_bytes())
            pairs = to_pairs(first.astype(int), second.astype(int), data.shape[1])
            score = f"{average_precision(pairs, values, edges):.4f}"
    spread = f"{min(seconds):.3g} to {max(seconds):.3g}"
    return [np.median(seconds), spread, sweeps, peak, f"{converged} of {rounds}", score, reading]


def main() -> None:
    args = options(
        __doc__, *DESIGNS,
        against={"default": sys.executable, "help": "the Python that has the other release"},
        data={"type": Path, "help": "the folder of the real tables"},
    )  # fmt: skip
    table = Table(
        "design", "code", "seconds", "range", "sweeps", "GB", "converged", "average precision",
        "seconds for the probabilities",
    )  # fmt: skip
    for name in ["11"] if args.quick else args.parts:
        make, rounds = DESIGNS[name]
        if not args.data and getattr(make, "func", None) is not simulated:
            continue
        data, _, edges = design = make(args.data)
        for side, python in (("this", sys.executable), ("other", args.against)):
            table.add(name, side, *measure(python, design, 1 if args.quick else rounds))
        if name in BESIDE_HUGE and shutil.which("Rscript"):
            seconds, peak, score = huge(data, edges)
            table.add(name, "huge", seconds, "", "", peak, "", f"{score:.4f}", "")


if __name__ == "__main__":
    main()
