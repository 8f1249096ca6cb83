"""Redraws the unknown cells of rows that are also the past of later rows.

A cell then appears in its own row's residual and in those of the next rows, which ties the cells of
a column together. An auxiliary normal variable for each tie cancels it (the Gaussian integral
trick; Martens and Sutskever, 2010), so that cells and cuts are drawn as those of independent rows.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from pymc_concord.kernels.latent.basis import (
    add_combination,
    add_fit,
    add_multiple,
    project,
    sum_of_squares,
)
from pymc_concord.kernels.latent.noise import Noise, normals
from pymc_concord.kernels.latent.table import Basis, Filled, Precision, Scratch, apply_precision
from pymc_concord.kernels.latent.unobserved import draw_cells
from pymc_concord.kernels.shared import lanes, random
from pymc_concord.kernels.shared.jit import inline, kernel
from pymc_concord.prepare.latent import Latent


class Lagged(NamedTuple):
    """The table's residuals under given lagged effects, and work space to keep them up to date."""

    error: np.ndarray  # (p, rows), in single precision
    slopes: np.ndarray  # (lags, source, target)
    past: np.ndarray  # (lags, n)
    first: np.ndarray  # (p,): shrinks a cell that has no past to the size of a residual
    vectors: np.ndarray  # (2, 1 + lags, p)
    ties: np.ndarray  # (1 + lags, 1 + lags)
    rows: np.ndarray  # (4 + lags, rows)
    single: np.ndarray  # (n + WIDTH,), in single precision


@kernel
def form_errors(
    table: Filled, effects: np.ndarray, everywhere: Basis, room: np.ndarray, first: np.ndarray,
    error: np.ndarray,
) -> None:  # fmt: skip
    """Fill `Lagged.error` and `Lagged.first`, given each column's coordinates in the basis.

    The error of a row that has no past is what the covariates alone leave, shrunk.
    """
    n, left, coordinates = len(table.precision), room[0], room[1, : len(everywhere.share)]
    for j in range(len(error)):
        z = table.z[j]
        for i in range(len(z)):
            left[i] = z[i]
        project(everywhere, z, coordinates)
        add_fit(everywhere, -1.0, coordinates, left)
        first[j] = min(1.0, table.sd[j] * math.sqrt(len(z) / sum_of_squares(left)))
        for i in range(len(z)):
            left[i] = z[i] if i < n else left[i] * first[j]
        if len(table.own):
            add_multiple(left[:n], -1.0, table.own[j])
        add_fit(table.basis, -1.0, effects[j], left[:n])
        for i in range(len(z)):
            error[j, i] = left[i]


@inline
def _independent_priors(
    table: Filled, network: Precision, lagged: Lagged, j: int, noise: Noise
) -> None:
    """Write a mean and a precision for each cell of column j into the first two `rows`."""
    error, slopes, past, first, vectors, ties, rows, auxiliary = lagged
    (order, n), weight, z = past.shape, table.precision, table.z[j]
    # A unit step of a cell moves the residual `lag` rows later by direction[lag].
    direction, pulled, gradient = vectors[0], vectors[1], rows[3:]
    for lag in range(order + 1):
        for k in range(len(error)):
            direction[lag, k] = -slopes[lag - 1, j, k] if lag else 1.0 * (k == j)
    apply_precision(network, direction, pulled)
    for lag in range(order + 1):
        gradient[lag, :] = 0.0
        add_combination(gradient[lag], 1.0, pulled[lag], error)
        for other in range(lag + 1):
            ties[lag, other] = 0.0
            for k in range(len(error)):
                ties[lag, other] += pulled[lag, k] * direction[other, k]
        ties[lag, lag] = max(ties[lag, lag], 0.0)  # K need not be positive definite.
    for lag in range(order + 1):
        for other in range(lag):
            size, sign = abs(ties[lag, other]), np.sign(ties[lag, other])
            ties[lag, lag] += size
            ties[other, other] += size
            for t in range(n):
                auxiliary[t] = np.float32(size) / np.float32(weight[t])
            for at in range(0, n, lanes.WIDTH):
                lanes.store(auxiliary, at, lanes.sqrt(lanes.load(auxiliary, at)) * normals(noise))
            add_multiple(gradient[lag, :n], -1.0, auxiliary)
            add_multiple(gradient[other, :n], sign, auxiliary)
    mean, precision = rows[0], rows[1]
    for i in range(n):
        mean[i], precision[i] = gradient[0, i] * weight[i], ties[0, 0] * weight[i]
    for i in range(uint64(n), uint64(len(z))):
        mean[i], precision[i] = gradient[0, i] * first[j], (first[j] * network.u[j]) ** 2
    for lag in range(1, order + 1):
        for t in range(n):
            earlier = uint64(past[lag - 1, t])
            mean[earlier] += weight[t] * gradient[lag, t]
            precision[earlier] += weight[t] * ties[lag, lag]
    for i in range(len(z)):
        mean[i] = z[i] - mean[i] / precision[i]


@kernel
def redraw_lagged_cells(
    known: Latent, table: Filled, network: Precision, lagged: Lagged, scratch: Scratch,
    stream: np.ndarray,
) -> None:  # fmt: skip
    """Redraw each column's unknown cells, and keep the residuals in step with them."""
    error, slopes, past, first, _, _, rows, earlier = lagged
    (order, n), change = past.shape, rows[2]
    random.seed_lanes(scratch.noise.generators, stream)
    for j in range(len(error)):
        if known.ends[j] == known.ends[j + 1]:
            continue
        z = table.z[j]
        _independent_priors(table, network, lagged, j, scratch.noise)
        for i in range(len(z)):
            change[i] = z[i]
        draw_cells(known, table, j, rows[0], rows[1], 1.0, scratch, stream)
        for i in range(len(z)):
            change[i] = z[i] - change[i]
            error[j, i] += change[i] if i < n else first[j] * change[i]
        for lag in range(order):
            for t in range(n):
                earlier[t] = change[uint64(past[lag, t])]
            for k in range(len(error)):
                if slopes[lag, j, k]:
                    add_multiple(error[k, :n], np.float32(-slopes[lag, j, k]), earlier)
