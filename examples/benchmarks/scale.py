"""Time and peak memory of large jobs, each in a fresh process. Needs psutil (and Linux for PSS)."""

import json
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import pandas as pd
import psutil
from common import Table, options

import pymc_concord as pmc

JOB = """
import json, pickle, sys, time, warnings
import pymc_concord as pmc
warnings.simplefilter("ignore")
data, settings, steps = pickle.load(open(sys.argv[1], "rb"))
report, clock = {}, time.perf_counter()
def lap(name):
    global clock
    report[name], clock = time.perf_counter() - clock, time.perf_counter()
idata = pmc.fit(data, random_seed=0, progressbar=False, **settings); lap("fit")
if "edge_table" in steps:
    table = pmc.edge_table(idata); lap("edge_table")
    table.to_pickle(sys.argv[1] + ".table")
    report |= {"edges": len(table), "ess": table["ess"].median()}
if "refit" in steps:
    pmc.edge_table(pmc.refit(idata, random_seed=0, progressbar=False)); lap("refit")
if "netcdf" in steps:
    idata.to_netcdf(sys.argv[1] + ".nc"); lap("netcdf")
report |= {key: float(idata.posterior.attrs[key]) for key in ("sampling_time", "thin")}
run, verdict = pmc.settings(idata), pmc.diagnose(idata) if "diagnose" in steps else None
report["sweeps"] = run["tune"] + run["draws"] * run["sweeps_per_draw"]
if verdict:
    print(verdict, f"{run['factors']} factors", sep="\\n", file=sys.stderr)
print(json.dumps(report))
"""
# The paper's seconds for a sweep, and its GB.
PAPER = {
    150: (0.006, 0.001),
    300: (0.035, 0.22),
    500: (0.112, 0.24),
    1000: (0.675, 0.32),
    3000: (43.122, 1.39),
}


def run_job(data: Any, steps: tuple[str, ...] = (), **settings: Any) -> dict[str, Any]:
    """Memory is the proportional set size, summed over the job's processes, ten times a second."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "job")
        path.write_bytes(pickle.dumps((data, settings, steps)))
        job, peak = psutil.Popen([sys.executable, "-c", JOB, path], stdout=subprocess.PIPE), 0
        while job.poll() is None:
            try:
                usage = [process.memory_full_info() for process in [job, *job.children(True)]]
                peak = max(peak, sum(getattr(part, "pss", part.rss) for part in usage))
            except psutil.NoSuchProcess:
                pass
            time.sleep(0.1)
        report = json.loads(job.stdout.read()) | {"GB": peak / 1e9}
        if "edge_table" in steps:
            report["table"] = pickle.loads(path.with_suffix(".table").read_bytes())
        return report


def paper_table(quick: bool) -> None:
    table = Table("p", "paper: ms a sweep", "ours", "paper: GB", "ours")
    for p, (seconds, memory) in list(PAPER.items())[: 1 if quick else None]:
        sweeps = 30 if p == 3000 else 500
        data = pmc.simulate(p, p // 2, random_seed=9).data
        job = run_job(
            data, method="original", chains=1, cores=1, tune=sweeps, draws=sweeps, sweeps_per_draw=1
        )
        table.add(
            p, f"{1e3 * seconds:.0f}", 500 * job["sampling_time"] / sweeps, str(memory), job["GB"]
        )


def add_job(table: Table, label: str, data: Any, *steps: str, **settings: Any) -> dict[str, Any]:
    job = run_job(data, ("edge_table", *steps), **settings)
    times = " + ".join(f"{job[step]:.0f}" for step in ("fit", "edge_table", *steps) if step in job)
    chains = settings.get("chains", 4)
    per_sweep = job["sampling_time"] / job["sweeps"] / -(-chains // psutil.cpu_count())
    table.add(
        label, f"{chains} x {job['sweeps']}", times, f"{1e3 * per_sweep:.1f}", job["GB"],
        int(job["thin"]), job["edges"], job["ess"] / job["fit"],
    )  # fmt: skip
    return job


def enrichment(edges: Any, known: Any, names: Any) -> None:
    """How many top edges join a regulator and its target, or two targets of one regulator."""
    known = known[known["to"].isin(names)]
    direct = {
        frozenset(pair) for pair in known[known["from"].isin(names)][["from", "to"]].to_numpy()
    }
    targets = known.groupby("from")["to"].unique()
    shared = {frozenset((a, b)) for genes in targets for a in genes for b in genes}
    every = len(names) * (len(names) - 1) / 2
    table = Table("top edges", "regulator and target", "fold", "common regulator", "fold")
    for top in (100, 1000, len(edges)):
        pairs, cells = (
            [frozenset(pair) for pair in edges[["source", "target"]].to_numpy()[:top]],
            [],
        )
        for reference in (direct, shared):
            share = sum(pair in reference for pair in pairs) / len(pairs)
            chance = sum(len(pair) == 2 for pair in reference) / every
            cells += [f"{share:.1%}", f"{share / chance:.0f}"]
        table.add(len(pairs), *cells)


def main() -> None:
    args = options(
        __doc__, "paper", "1000", "3000", "10000", "bsubtilis",
        data={"type": Path, "help": "folder of bsubtilis.csv.gz and bsubtilis_edges.csv"},
    )  # fmt: skip
    if "paper" in args.parts:
        paper_table(args.quick)
    table = Table(
        "job",
        "chains x sweeps",
        "seconds",
        "ms a sweep",
        "peak GB",
        "thin",
        "edges",
        "median edge ESS/s",
    )
    simulated = {
        1000: (500, 0.04, {}),
        3000: (1500, 0.04, {"chains": 2, "tune": 20, "draws": 240}),
        10_000: (1000, 0.0003, {"chains": 1, "tune": 40, "draws": 60}),
    }
    for p, (n, density, settings) in simulated.items():
        if str(p) in args.parts:
            size = p // 20 if args.quick else p
            data = pmc.simulate(size, n, density=density, random_seed=9).data
            add_job(
                table,
                f"p = {size}, density {density:.2%}, n = {n} {settings or ''}",
                data,
                **settings,
            )
    if args.data and "bsubtilis" in args.parts:
        data = pd.read_csv(args.data / "bsubtilis.csv.gz")
        job = add_job(table, "B. subtilis", data, "refit", "netcdf", "diagnose", factors="auto")
        enrichment(job["table"], pd.read_csv(args.data / "bsubtilis_edges.csv"), data.columns)


if __name__ == "__main__":
    main()
