"""A regularised EM estimate of the covariance of a table with missing cells."""

from typing import NamedTuple

import numpy as np

from pymc_concord.data.blocks import row_blocks
from pymc_concord.data.checks import MIN_ROWS

_SHRINKAGES = np.geomspace(1e-3, 0.95, 16)
_MAX_ITERATIONS = 200
_TOLERANCE = 1e-3
_TUNING_ROUNDS = 3
_TUNING_ROWS = 1000


class Estimate(NamedTuple):
    """The expected Y'Y / n given the observed cells, and how it was reached."""

    cov: np.ndarray
    n: int
    shrinkage: float
    iterations: int
    converged: bool


def estimate(z: np.ndarray, observed: np.ndarray) -> Estimate:
    """Run EM on standardised columns that hold 0 where a cell is missing.

    Gaps are filled under the covariance shrunk towards the identity, which keeps every step
    defined when p > n. The result itself is not shrunk: it is the expected Y'Y / n under that
    model, a sum of positive semi-definite terms.
    """
    n, p = z.shape
    mean, filled = np.zeros(p), z
    cov = z.T @ z / n
    np.fill_diagonal(cov, 1.0)
    iteration, change = 0, np.inf
    while change > _TOLERANCE and iteration < _MAX_ITERATIONS:
        # Fixed after the first rounds, so that the iteration has one target to settle on.
        if iteration < _TUNING_ROUNDS:
            shrinkage = _choose_shrinkage(filled, observed, cov)
        model = (1 - shrinkage) * cov
        model[np.diag_indices(p)] += shrinkage
        filled, spread = _expect(z - mean, observed, np.linalg.inv(model))
        shift = filled.mean(axis=0)
        mean += shift
        filled -= shift
        previous, cov = cov, (filled.T @ filled + (spread + spread.T) / 2) / n
        iteration, change = iteration + 1, float(np.abs(cov - previous).max())
    return Estimate(cov, _effective_size(observed), shrinkage, iteration, change <= _TOLERANCE)


def _effective_size(observed: np.ndarray) -> int:
    """The mean number of rows in which both variables of a pair are observed."""
    p = observed.shape[1]
    per_row = observed.sum(axis=1, dtype=np.float64)
    return max(MIN_ROWS, round(float(per_row @ (per_row - 1)) / (p * (p - 1))))


def _choose_shrinkage(filled: np.ndarray, observed: np.ndarray, cov: np.ndarray) -> float:
    """Pick the weight that best predicts each observed cell from a model without its row."""
    n = len(filled)
    sample = slice(None, None, max(1, n // _TUNING_ROWS))
    eigenvalues, vectors = np.linalg.eigh(cov)
    rotated, squares = filled[sample] @ vectors, vectors**2
    errors = []
    for shrinkage in _SHRINKAGES:
        inverse = 1 / ((1 - shrinkage) * eigenvalues + shrinkage)
        weight = (1 - shrinkage) / n
        pull = (rotated * inverse) @ vectors.T
        # Sherman-Morrison takes a row out of the precision matrix without a new inverse.
        kept = 1 - weight * (rotated**2 @ inverse)
        residuals = pull / (np.outer(kept, squares @ inverse) + weight * pull**2)
        errors.append(np.sum(residuals[observed[sample]] ** 2))
    return float(_SHRINKAGES[np.argmin(errors)])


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
