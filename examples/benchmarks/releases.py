"""Default fits and single sweeps beside another release. Run it on an idle machine."""

import json
import subprocess
import sys
import tempfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from common import Table, options, upper

import pymc_concord as pmc

DESIGNS = [
    (11, 400, 0.4), (100, 200, 0.04), (300, 300, 0.04), (1000, 500, 0.004), (1000, 500, 0.04),
    (3000, 500, 0.001), (3000, 500, 0.005),
]  # fmt: skip
# Each side answers requests in a process of its own, so that their turns can alternate.
SERVER = """
import inspect, json, sys, time, warnings
import numpy as np, pymc_concord as pmc
from sklearn.metrics import average_precision_score
warnings.simplefilter("ignore")
run = {"progressbar": False, "chains": 1, "cores": 1, "compute_convergence_checks": False}
if "sweeps_per_draw" in inspect.signature(pmc.fit).parameters:
    run["sweeps_per_draw"] = 1
def timed(**settings):
    start, idata = time.perf_counter(), pmc.fit(data, random_seed=seed, **settings)
    return time.perf_counter() - start, idata
pmc.fit(pmc.simulate(30, random_seed=0).data, progressbar=False, random_seed=0)  # Compiles.
for line in sys.stdin:
    task, path, seed = json.loads(line)
    data, graph = np.load(path).values()
    if task == "fit":
        seconds, idata = timed(progressbar=False)
        scores = pmc.inclusion_probability(idata).to_numpy()[np.triu_indices(data.shape[1], 1)]
        answer = seconds, average_precision_score(graph, scores), pmc.diagnose(idata).ok
    else:
        extra = min(max(10**8 // data.shape[1] ** 2, 40), 20_000)
        short, long = (timed(tune=tune, draws=4, **run)[0] for tune in (20, 20 + extra))
        answer = (long - short) / extra
    print(json.dumps(answer), flush=True)
"""


def ask(server: subprocess.Popen, *request: Any) -> Any:
    print(json.dumps(request), file=server.stdin, flush=True)
    return json.loads(server.stdout.readline())


def main() -> None:
    args = options(
        __doc__,
        against={
            "default": sys.executable,
            "help": "the Python that has the other release",
        },
        rounds={"type": int, "default": 2},
    )
    table = Table(
        "design", "other, s", "this, s", "ratio", "other, AP", "this, AP", "converged",
        "ratio for a sweep",
    )  # fmt: skip
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": folder}
        # Under -E, a PYTHONPATH cannot give both sides the same code.
        commands = [args.against, "-E", "-c", SERVER], [sys.executable, "-c", SERVER]
        sides = [partial(ask, stack.enter_context(subprocess.Popen(c, **pipes))) for c in commands]
        path = str(Path(folder, "table.npz"))
        for p, n, density in [(200, 100, 0.01)] if args.quick else DESIGNS:
            truth = pmc.simulate(p, n, density=density, random_seed=7)
            np.savez(path, truth.data, upper(truth.graph))
            turns = [[side("sweep", path, i) for side in sides] for i in range(2 * args.rounds + 1)]
            sweep = np.median([other / this for other, this in turns])
            fits = np.array([[side("fit", path, i) for side in sides] for i in range(args.rounds)])
            seconds, precision, _ = np.median(fits, axis=0).T
            table.add(
                f"p = {p}, n = {n}, density {density:.1%}", *seconds, seconds[0] / seconds[1],
                *(f"{value:.4f}" for value in precision), "yes" if fits[:, 1, 2].all() else "no",
                sweep,
            )  # fmt: skip


if __name__ == "__main__":
    main()
