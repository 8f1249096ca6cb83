"""The summary of a table that the models use, and the arithmetic behind it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_concord.data.blocks import row_blocks
from pymc_concord.data.gram import Matrix, sum_of_squares, to_array

if TYPE_CHECKING:
    from pymc_concord.data.latent import Latent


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

    cov: Matrix
    n: int
    names: tuple[Hashable, ...]
    tail_inflation: float | None
    record: dict[str, Any]
    loadings: np.ndarray | None = None
    misfits: tuple[str, ...] = ()
    fingerprint: dict[str, str] | None = None
    latent: "Latent | None" = None

    def expanded(self) -> "Moments":
        """With `cov` as an array, where a wide table's was held by its root."""
        return replace(self, cov=to_array(self.cov))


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


def tail_inflation(z: np.ndarray, observed: np.ndarray, correlation: Matrix) -> float:
    """Compare the fourth moments of standardised columns' observed cells with Gaussian ones."""
    p = z.shape[1]
    products = 0.0
    for block in row_blocks(*z.shape):
        squares = z[block] ** 2 * observed[block]
        # The sum over j != k of a_j a_k is (sum a)^2 - sum a^2.
        products += np.sum(squares.sum(axis=1) ** 2) - np.vdot(squares, squares)
    per_row = observed.sum(axis=1, dtype=np.float64)
    mean_square = (sum_of_squares(correlation) - p) / (p * (p - 1))
    return float(products / (per_row @ (per_row - 1)) / (1 + 2 * mean_square))


def has_heavy_tails(inflation: float | None, n: int) -> bool:
    return inflation is not None and inflation > 1.2 + 4 / n**0.5
