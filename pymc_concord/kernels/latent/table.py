"""The arrays of a latent table. Its cells are held column by column, in about unit variance."""

from typing import NamedTuple

import numpy as np

from pymc_concord.kernels.latent.column import Column, LogRates
from pymc_concord.kernels.latent.noise import Noise
from pymc_concord.kernels.shared.jit import inline, kernel

_SHORTEST_RUN = 8  # rows, on average


class Basis(NamedTuple):
    """A basis of the covariates that is orthonormal under the rows' weights."""

    group: np.ndarray  # (n,)
    weight: np.ndarray  # (n,): each row's precision, times how much it counts
    height: np.ndarray  # (groups,): the value that gives each group's indicator a norm of one
    slopes: np.ndarray  # (k, n)
    share: np.ndarray  # (groups + k,): how much of each coordinate is taken out; usually 1
    runs: np.ndarray  # see `find_runs`


def find_runs(group: np.ndarray) -> np.ndarray:
    """Find where runs of rows of one group end. Gives none if they are too short to save time."""
    ends = np.r_[0, 1 + np.flatnonzero(np.diff(group)), len(group)].astype(np.uint64)
    return ends if len(ends) <= 2 + len(group) / _SHORTEST_RUN else ends[:0]


class Filled(NamedTuple):
    """The table with its unknown cells filled in, as a chain carries it between updates."""

    z: np.ndarray  # (p, rows); beyond the first n, rows serve only as the past of others
    cuts: np.ndarray
    offset: np.ndarray  # (compositions, rows), or one row of zeros
    nu: np.ndarray  # (1,)
    basis: Basis
    fitted: np.ndarray  # (p, groups + k): each column's coordinates in the basis
    sd: np.ndarray  # of each column's residual
    own: np.ndarray  # (p, n): what each column's own past explains; or empty
    # If few cells are redrawn, Z'Z = half + half' is updated cell by cell. Otherwise these two
    # arrays are empty.
    half: np.ndarray
    by_row: np.ndarray  # z, transposed
    precision: np.ndarray  # (n,): of each row; below 1 in the tails of a Student t
    # Survey or bootstrap weights. They enter the estimates, but not the law of a row's own cells.
    counted: np.ndarray  # (rows,)
    doubt: np.ndarray  # (groups + k,): the factor by which they change each coordinate's sd


class Precision(NamedTuple):
    """K = U Omega U. Row j of Omega's off-diagonal is `ends[j]` to `ends[j + 1]`."""

    u: np.ndarray
    ends: np.ndarray
    column: np.ndarray
    value: np.ndarray


class Scratch(NamedTuple):
    rows: np.ndarray  # (3, n)
    coordinates: np.ndarray  # (groups + k,)
    cells: Column  # room for a column
    counts: LogRates
    noise: Noise
    levels: np.ndarray  # sums for each cut of a column
    residual: np.ndarray  # (p, n), unless few cells move


@inline
def span(ends: np.ndarray, j: int) -> range:
    return range(np.uint64(ends[j]), np.uint64(ends[j + 1]))


@inline
def list_neighbours(
    pairs: np.ndarray, omega: np.ndarray, factor: float, network: Precision
) -> None:
    """Fill the rows of `network` with `factor` times these entries."""
    p, ends = len(network.u), network.ends
    ends[:] = 0
    for placing in range(2):
        for i in range(len(pairs)):
            j = int(2 * p - 1 - np.sqrt((2.0 * p - 1) ** 2 - 8.0 * pairs[i])) // 2
            k = pairs[i] - j * (2 * p - j - 1) // 2 + j + 1
            for own, other in ((j, k), (k, j)):
                if placing:
                    ends[own] -= 1
                    network.column[ends[own]], network.value[ends[own]] = other, factor * omega[i]
                else:
                    ends[own] += 1
        if not placing:
            for j in range(p):
                ends[j + 1] += ends[j]


@kernel
def apply_precision(network: Precision, vectors: np.ndarray, out: np.ndarray) -> None:
    """Write K times each of the vectors, at no cost for their zeros."""
    u = network.u
    for i in range(len(vectors)):
        out[i, :] = 0.0
        for j in range(len(u)):
            weight = u[j] * vectors[i, j]
            if weight:
                out[i, j] += u[j] * weight
                for entry in span(network.ends, j):
                    k = network.column[entry]
                    out[i, k] += u[k] * network.value[entry] * weight
