"""The likelihood by its residuals, for a table with far more columns than rows.

With Y a root of R, so that R = Y Y', variable j has the residual E_j = sum_i omega_ji t_i Y_i. All
that an update needs is then a few inner products of short rows, and no p x p array.
"""

from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from pymc_concord.kernels.shared import lanes, random
from pymc_concord.kernels.shared.jit import inline, kernel, summing
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.shared.panels import Entries
from pymc_concord.kernels.spike_slab.adjacency import Graph, product
from pymc_concord.linalg.gram import Gram


class RootResiduals(NamedTuple):
    root: np.ndarray  # Y in single precision, padded with zeros to whole vectors
    error: np.ndarray  # E, likewise
    size: np.ndarray  # the sum of squares of the weights that went into each row of E


def _single_root(likelihood: Likelihood) -> np.ndarray:
    assert isinstance(likelihood.corr, Gram)
    p, width = likelihood.corr.root.shape
    root = lanes.aligned_zeros((p, -(-width // lanes.PART) * lanes.PART), float32)
    root[:, :width] = likelihood.corr.root
    return root


def new_residuals(likelihood: Likelihood) -> RootResiduals:
    root = likelihood.derived(_single_root)
    return RootResiduals(root, lanes.aligned_zeros(root.shape, float32), np.empty(len(root)))


@inline
def prefetch(rows: np.ndarray, j: int) -> None:
    for offset in range(0, rows.shape[1], lanes.WIDTH):
        lanes.prefetch(rows, np.int64(j) * rows.shape[1] + offset)


@summing
def inner(left: np.ndarray, j: uint64, right: np.ndarray, k: uint64) -> float:
    total = float32(0)
    for i in range(uint64(left.shape[1])):
        total += left[j, i] * right[k, i]
    return np.float64(total)


@inline
def add_to(residuals: RootResiduals, j: uint64, weight: float, k: uint64) -> None:
    """Add weight * Y_k to E_j."""
    root, error, size = residuals
    to, of = np.int64(j) * root.shape[1], np.int64(k) * root.shape[1]
    for i in range(0, root.shape[1], lanes.PART):
        moved = lanes.load_part(root, of + i) * weight
        lanes.store(error, to + i, lanes.load_part(error, to + i) + moved)
    size[j] += weight * weight


@inline
def is_precise(residuals: RootResiduals, m: float, j: uint64) -> bool:
    """Whether E_j is free of the large terms that cancel among near-duplicate columns."""
    return m * residuals.size[j] * lanes.EPSILON**2 <= lanes.ROUNDING_LIMIT**2


@inline
def form(rows: Graph, t: np.ndarray, residuals: RootResiduals) -> None:
    """Form E afresh, so that no error builds up and no chain has to carry it."""
    root, error, size = residuals
    for j in range(uint64(len(t))):
        if j + 1 < len(t):
            for slot in range(min(rows.degree[j + uint64(1)], 8)):
                prefetch(root, rows.column[j + uint64(1), slot])
        for i in range(uint64(root.shape[1])):
            error[j, i] = float32(t[j]) * root[j, i]
        size[j] = t[j] ** 2
        for slot in range(rows.degree[j]):
            k = uint64(rows.column[j, slot])
            add_to(residuals, j, rows.value[j, slot] * t[k], k)


@kernel
def form_residuals(rows: Graph, t: np.ndarray, residuals: RootResiduals) -> None:
    form(rows, t, residuals)


@inline
def update_scales(
    rows: Graph, corr: Entries, m: float, residuals: RootResiduals,
    x: np.ndarray, rate: np.ndarray, exact: bool, stream: np.ndarray,
) -> None:  # fmt: skip
    """Make the draws of `diagonal.update_scales`, and keep the residuals in step."""
    root, error, _ = residuals
    for j in range(uint64(len(x))):
        if j + 1 < len(x):
            for slot in range(min(rows.degree[j + uint64(1)], 8)):
                prefetch(error, rows.column[j + uint64(1), slot])
        old, square, pull = x[j], 0.0, 0.0
        for slot in range(-1, rows.degree[j]):
            i = j if slot < 0 else uint64(rows.column[j, slot])
            omega = 1.0 if slot < 0 else rows.value[j, slot]
            square += omega * omega
            if is_precise(residuals, m, i):
                pull += omega * inner(error, i, root, j)
            else:
                pull += omega * product(rows, 1.0, x, corr, i, j)
        pull -= square * old
        x[j] = random.positive_value(stream, m, m * square, rate[j] + m * pull, exact)
        add_to(residuals, j, x[j] - old, j)
        for slot in range(rows.degree[j]):
            add_to(residuals, uint64(rows.column[j, slot]), rows.value[j, slot] * (x[j] - old), j)
