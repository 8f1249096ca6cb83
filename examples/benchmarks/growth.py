"""Default fits from 1000 to 100,000 variables: their time and their memory."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import Table, options
from scale import average_precision, run_job
from scipy import sparse
from scipy.sparse.linalg import eigsh

from pymc_concord.kernels.shared.pairs import count_pairs, to_nodes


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
        __doc__,
        sizes={"type": int, "nargs": "+", "default": [1000, 3000, 10_000, 30_000, 100_000]},
        plot={"type": Path, "help": "where to save the figure"},
    )  # fmt: skip
    sizes, jobs = [100, 200] if args.quick else args.sizes, []
    table = Table("p", "seconds", "peak GB", "average precision", "sweeps", "converged")
    for p in sizes:
        data, edges = simulate(p, 200)
        jobs.append(job := run_job(data))
        score = f"{average_precision(job.pop('pairs'), job.pop('counts'), edges):.3f}"
        table.add(p, job["fit"], job["GB"], score, job["sweeps"], job["converged"], digits=1)
    if args.plot:
        plot(sizes, jobs, args.plot)


if __name__ == "__main__":
    main()
