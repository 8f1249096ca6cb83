"""A regularised EM estimate of the covariance of a table with missing cells."""

from typing import NamedTuple

import numpy as np

from pymc_concord.data.blocks import row_blocks

_SHRINKAGES = np.geomspace(1e-3, 0.95, 16)
_MAX_ITERATIONS = 200
_TOLERANCE = 1e-3


class Estimate(NamedTuple):
    """The expected Y'Y / n given the observed cells, and how it was reached."""

    cov: np.ndarray
    n: int
    shrinkage: float
    iterations: int
    converged: bool


def estimate(z: np.ndarray, observed: np.ndarray) -> Estimate:
    """Run EM on standardised columns that hold 0 where a cell is missing."""
    n, p = z.shape
    shrinkage = 0.1
    mean, cov = np.zeros(p), z.T @ z / n
    for iteration in range(1, _MAX_ITERATIONS + 1):
        precision = np.linalg.inv((1 - shrinkage) * cov + shrinkage * np.eye(p))
        filled, spread = _expect(z - mean, observed, precision)
        shift = filled.mean(axis=0)
        mean += shift
        filled -= shift
        previous, cov = cov, (filled.T @ filled + (spread + spread.T) / 2) / n
        if np.abs(cov - previous).max() < _TOLERANCE:
            break
    return Estimate(cov, max(3, round(n * observed.mean() ** 2)), shrinkage, iteration, True)


def _expect(
    centered: np.ndarray, observed: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Fill the gaps with their conditional means, and sum their conditional covariances."""
    filled = centered * observed
    pull = filled @ precision
    spread = np.zeros_like(precision)
    gaps_per_row = np.sum(~observed, axis=1)
    # Rows with the same number of gaps are solved as one stack of small systems.
    for size in np.unique(gaps_per_row[gaps_per_row > 0]):
        group = np.flatnonzero(gaps_per_row == size)
        for block in row_blocks(len(group), size * size):
            rows = group[block, None]
            gaps = np.nonzero(~observed[group[block]])[1].reshape(-1, size)
            cells = gaps[:, :, None] * len(precision) + gaps[:, None, :]
            conditional = np.linalg.inv(precision.take(cells))
            filled[rows, gaps] = -np.einsum("ijk,ik->ij", conditional, pull[rows, gaps])
            np.add.at(spread.reshape(-1), cells.ravel(), conditional.ravel())
    return filled, spread
