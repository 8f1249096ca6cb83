"""The summary of a table that the models use, and the arithmetic behind it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr

from pymc_concord.linalg.blocks import row_blocks
from pymc_concord.linalg.gram import Matrix, sum_of_squares

_PAIRED_COLUMNS, _REFERENCE_ROWS = 100, 4000  # enough to know the inflation to about 2%


@dataclass(frozen=True)
class Moments:
    """What a model needs to know about the data.

    Attributes
    ----------
    cov : ndarray of shape (p, p)
        Y'Y / n of the centred columns, or a copy of the matrix given. Exactly symmetric.
    n : int
        The sample size. Under ``missing="em"`` it is an effective size, below the row count.
    names : tuple of str or int
        The variables' unique names.
    tail_inflation : float or None
        The mean over pairs of E[z_j^2 z_k^2], over its value for Gaussian data with the same
        correlations. Heavy tails raise it above 1. None when only a covariance was given.
    record : dict
        What was done to the data, in types that JSON can hold.
    loadings : ndarray of shape (p, k), optional
        If hidden factors were taken out: `cov` plus ``loadings @ loadings.T`` is the data's own.
    misfits : tuple of str
        How the table departs from the model, and what to do about it; the worst first.
    fingerprint : dict, optional
        Hashes of the data and the covariates.
    latent : optional
        The rows, if the sampler is to redraw some of them. `cov` is then only where it starts.
    """

    cov: np.ndarray
    n: int
    names: tuple[Hashable, ...]
    tail_inflation: float | None
    record: dict[str, Any]
    loadings: np.ndarray | None = None
    misfits: tuple[str, ...] = ()
    fingerprint: dict[str, str] | None = None
    latent: Any = None


def standardize(values: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """Centre and scale each column's observed cells in place, and return the scales.

    Missing cells become 0. `observed` is a boolean array of the same shape.
    """
    complete = bool(observed.all())
    counts = len(values) if complete else observed.sum(axis=0)
    if not complete:
        values[~observed] = 0.0
    # The second pass removes the rounding error of the first, which a huge offset makes large.
    for _ in range(2):
        values -= values.sum(axis=0) / counts
        if not complete:
            values *= observed
    scale = np.sqrt(np.einsum("ij,ij->j", values, values) / counts)
    values /= scale
    return scale


def tail_inflation(z: np.ndarray, correlation: Matrix) -> float:
    """Compare the fourth moments of a complete, standardised table with those of Gaussian rows."""
    (n, p), products = z.shape, 0.0
    for block in row_blocks(n, p):
        squares = z[block] ** 2
        # The sum over j != k of a_j a_k is (sum a)^2 - sum a^2.
        products += np.sum(squares.sum(axis=1) ** 2) - np.vdot(squares, squares)
    return float(products / n / (p * (p - 1) + 2 * (sum_of_squares(correlation) - p)))


def tail_inflation_of_part(
    z: np.ndarray, observed: np.ndarray, correlation: Matrix, exact: np.ndarray, censored: bool
) -> float:
    """Find `tail_inflation` from the observed cells of the `exact` columns alone.

    A filled gap or an ordinal score says nothing of the tails. What is left above a limit is not
    Gaussian, so it is compared with Gaussian rows that were cut off in the same way.
    """
    some = np.flatnonzero(exact)[:: -(-len(exact) // _PAIRED_COLUMNS)]
    found = _pairwise_inflation(z[:, some], observed[:, some])
    if not censored or len(some) < 2:
        return found
    values, vectors = np.linalg.eigh(correlation[np.ix_(some, some)])
    rows = np.random.default_rng(0).normal(size=(_REFERENCE_ROWS, len(some)))
    rows = rows * np.abs(values) ** 0.5 @ vectors.T
    return found / _pairwise_inflation(rows, ndtr(-rows) < observed[:, some].mean(axis=0))


def _pairwise_inflation(z: np.ndarray, observed: np.ndarray) -> float:
    """Pool the pairs' central fourth moments, each from the rows that hold both of its columns."""
    powers = [z**a * observed for a in range(3)]
    n = powers[0].T @ powers[0]
    m = {(a, b): powers[a].T @ powers[b] / np.maximum(n, 1) for a, b in np.ndindex(3, 3)}
    x, y = m[1, 0], m[0, 1]
    fourth = m[2, 2] - 2 * (y * m[2, 1] + x * m[1, 2]) + y**2 * m[2, 0] + x**2 * m[0, 2]
    fourth += x * y * (4 * m[1, 1] - 3 * x * y)
    gaussian = (m[2, 0] - x**2) * (m[0, 2] - y**2) + 2 * (m[1, 1] - x * y) ** 2
    np.fill_diagonal(n, 0)
    return float(np.vdot(n, fourth) / total) if (total := np.vdot(n, gaussian)) > 0 else 1.0


def has_heavy_tails(inflation: float | None, n: int) -> bool:
    return inflation is not None and inflation > 1.2 + 4 / n**0.5
