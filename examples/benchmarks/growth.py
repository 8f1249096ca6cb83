"""Default fits from 1000 to 100,000 variables, and huge's neighbourhood selection beside them."""

import subprocess
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import Table, options
from scale import average_precision, run_job
from scipy import sparse
from scipy.sparse.linalg import eigsh

from pymc_concord.kernels.shared.pairs import count_pairs, to_nodes, to_pairs


def simulate(p: int, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Draw rows as `pmc.simulate` does, with three edges a node, but without a p x p array.

    A polynomial in the sparse precision matrix stands for its inverse root. Returns the rows and
    the true pairs' numbers.
    """
    rng = np.random.default_rng(9)
    edges = np.sort(rng.choice(count_pairs(p), 3 * p // 2, replace=False))
    values = rng.uniform(0.4, 0.6, len(edges)) * rng.choice([-1, 1], len(edges))
    matrix = sparse.csr_array((values, to_nodes(edges, p)), shape=(p, p))
    matrix += matrix.T
    low, high = (eigsh(matrix, 1, which=end, v0=np.linspace(1, 2, p))[0][0] for end in ("SA", "LA"))
    series = np.polynomial.Chebyshev.interpolate(
        lambda x: (x - low + 0.05) ** -0.5, 60, [low, high]
    )
    mapped = (2 * matrix - (low + high) * sparse.eye_array(p)) / (high - low)
    before = rng.normal(size=(p, n))
    term = mapped @ before
    rows = series.coef[0] * before + series.coef[1] * term
    for weight in series.coef[2:]:
        before, term = term, 2 * (mapped @ term) - before
        rows += weight * term
    return np.ascontiguousarray(rows.T), edges


def huge(data: np.ndarray, edges: np.ndarray) -> tuple[float, float, float]:
    """Return its seconds, its peak GB and its average precision."""
    with tempfile.TemporaryDirectory() as folder:
        data.T.tofile(Path(folder, "data.bin"))
        script = Path(__file__).with_name("neighbourhoods.R")
        printed = subprocess.check_output(["Rscript", script, folder, *map(str, data.shape)])
        first, second, score = np.fromfile(Path(folder, "result.bin")).reshape(3, -1)
    pairs = to_pairs(first.astype(int) - 1, second.astype(int) - 1, data.shape[1])
    seconds, kilobytes = map(float, printed.split())
    return seconds, kilobytes * 1024 / 1e9, average_precision(pairs, score, edges)


def plot(sizes: list[int], jobs: list[dict], path: Path) -> None:
    figure, axes = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    for ax, key, label in zip(axes, ("fit", "GB"), ("seconds", "peak memory, GB"), strict=True):
        ax.plot(sizes, [job[key] for job in jobs], marker="o")
        ax.set(xscale="log", xlabel="variables", ylabel=label)
        ax.set_xticks(sizes, [f"{p:,}" for p in sizes])
    axes[0].set_yscale("log")
    axes[1].set_ylim(0)
    figure.savefig(path, dpi=110)


def main() -> None:
    args = options(
        __doc__, "sizes", "peer",
        sizes={"type": int, "nargs": "+", "default": [1000, 3000, 10_000, 30_000, 100_000]},
        plot={"type": Path, "help": "where to save the figure"},
    )  # fmt: skip
    columns = "p", "seconds", "peak GB", "average precision", "converged"

    def fit(data: np.ndarray, edges: np.ndarray) -> tuple[dict, list]:
        job = run_job(data)
        score = average_precision(job.pop("pairs"), job.pop("counts"), edges)
        return job, [data.shape[1], job["fit"], job["GB"], f"{score:.3f}", job["converged"]]

    if "sizes" in args.parts:
        sizes, jobs, table = [100, 200] if args.quick else args.sizes, [], Table(*columns, "sweeps")
        for p in sizes:
            job, cells = fit(*simulate(p, 200))
            table.add(*cells, job["sweeps"], digits=1)
            jobs.append(job)
        if args.plot:
            plot(sizes, jobs, args.plot)
    if "peer" in args.parts:
        table = Table(*columns, "huge: seconds", "peak GB", "average precision")
        for p in [200] if args.quick else [3000, 20_000]:
            *cost, score = huge(*(truth := simulate(p, 500)))
            table.add(*fit(*truth)[1], *cost, f"{score:.3f}", digits=1)


if __name__ == "__main__":
    main()
