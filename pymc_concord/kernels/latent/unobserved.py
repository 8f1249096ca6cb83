"""Redraws one column's unobserved cells from their regression on the other columns.

Ordinal and censored cells are truncated normals, as in Albert and Chib (1993).
"""

import math

import numpy as np
from numpy import uint64

from pymc_concord.kernels.latent.basis import add_fit, add_multiple, project
from pymc_concord.kernels.latent.cuts import Column, move_cuts
from pymc_concord.kernels.latent.table import Filled, Precision, Scratch, span
from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.jit import inline, kernel
from pymc_concord.prepare.latent import Latent


@inline
def _conditional_means(
    table: Filled, network: Precision, j: int, rows: np.ndarray,
    effects: np.ndarray, out: np.ndarray, stream: np.ndarray,
) -> None:  # fmt: skip
    """Compute column j's means in these rows, given the other columns.

    The regression's own effects of the covariates are drawn afresh, so no chain holds them.

    `out` has a place for every row of the table.
    """
    basis, u, whole = table.basis, network.u, len(rows) == table.z.shape[1]
    for d in range(len(effects)):
        noise = table.doubt[d] * random.normal(stream)
        effects[d] = table.fitted[j, d] + noise / (u[j] * math.sqrt(basis.share[d]))
    for i in rows:
        out[i] = 0.0
    for entry in span(network.ends, j):
        k = network.column[entry]
        slope, other = network.value[entry] * u[k] / u[j], table.z[k]
        add_multiple(effects, slope, table.fitted[k])
        if whole:
            add_multiple(out, -slope, other)
        else:
            for i in rows:
                out[i] -= slope * other[i]
    for d in range(len(effects)):
        effects[d] *= basis.share[d]
    if whole:
        add_fit(basis, 1.0, effects, out)
        return
    groups = len(basis.height)
    for i in rows:
        out[i] += effects[basis.group[i]] * basis.height[basis.group[i]]
        for d in range(len(basis.slopes)):
            out[i] += effects[groups + d] * basis.slopes[d, i]


@inline
def log_rate(stream: np.ndarray, count: int, mean: float, sd: float) -> float:
    """A draw of x ~ N(mean, sd^2), given a Poisson count of mean exp(x).

    The envelope keeps the more curved factor, and replaces the other by its tangent near the mode.
    """
    variance, top = sd * sd, math.log(count + 0.5)
    x = (mean + variance * (count + 0.5) * top) / (1 + variance * (count + 0.5))
    rate, step = math.exp(x), math.inf
    while abs(step) * (1 + variance * rate) > 0.1 * sd + 1e-12 * (1 + abs(x)):
        step = (variance * (count - rate) + mean - x) / (1 + variance * rate)
        x += step
        rate = math.exp(x)
    if not math.isfinite(rate + sd):  # An overflow must not hang the loop.
        return math.nan
    centre = mean + variance * (count - rate)
    while True:
        if variance * rate < 1:
            new = centre + sd * random.normal(stream)
            loss = rate * (math.expm1(new - x) - (new - x))
        else:
            new = math.log(random.gamma(stream, rate))
            loss = (new - centre) ** 2 / (2 * variance)
        if random.exponential(stream) > loss:
            return new


@inline
def _follow(table: Filled, j: int, i: int, new: float) -> None:
    """Bring Z'Z and the column's coordinates in line with one cell. All weights are one."""
    basis, row = table.basis, table.by_row[i]
    change, g = new - row[j], basis.group[i]
    row[j] += change / 2
    add_multiple(table.half[j], change, row)
    row[j] = new
    table.fitted[j, g] += change * basis.height[g]
    for d in range(len(basis.slopes)):
        table.fitted[j, len(basis.height) + d] += change * basis.slopes[d, i]


@inline
def draw_cells(
    known: Latent, table: Filled, j: int, means: np.ndarray, weight: np.ndarray, root: float,
    scratch: Scratch, stream: np.ndarray,
) -> None:  # fmt: skip
    """Draw column j's unknown cells and its cuts, given what is known of each cell.

    A priori, the cell in row i is normal around means[i], with a precision of weight[i] root^2.
    """
    first, last = known.ends[j], known.ends[j + 1]
    rows, level, ceiling = known.row[first:last], known.level[first:last], known.ceiling[first:last]
    cuts = table.cuts[known.cut_ends[j] : known.cut_ends[j + 1]]
    z, unit, offset = table.z[j], known.shift[j], table.offset[max(known.part[j], 0)]
    for c in range(len(rows)):
        i = rows[c]
        low, high = -math.inf, ceiling[c] + offset[i] * unit
        if level[c] >= 0:
            low, high = cuts[uint64(level[c])], cuts[uint64(level[c] + 1)]
        own = root if weight[i] == 1 else root * math.sqrt(weight[i])
        if level[c] < -1:
            mean, sd = (means[i] - high) / unit, 1 / (own * unit)
            z[i] = high + unit * log_rate(stream, -2 - level[c], mean, sd)
        else:
            step = random.normal_between(stream, (low - means[i]) * own, (high - means[i]) * own)
            z[i] = means[i] + step / own
        if len(table.half):
            _follow(table, j, i, z[i])
    if len(cuts) > 3:  # Moving a single cut is the same as moving the mean.
        start = known.cuts[known.cut_ends[j] : known.cut_ends[j + 1]]
        column = Column(z, rows, level, means, weight, root**2, table.counted)
        move_cuts(cuts, start, column, scratch.levels, stream)


@kernel
def redraw_cells(
    known: Latent, table: Filled, network: Precision, scratch: Scratch, stream: np.ndarray
) -> None:
    """Redraw the unknown cells of independent rows, one column at a time."""
    means = scratch.rows[0]
    for j in range(len(table.z)):
        rows = known.row[known.ends[j] : known.ends[j + 1]]
        if len(rows):
            _conditional_means(table, network, j, rows, scratch.coordinates, means, stream)
            draw_cells(known, table, j, means, table.precision, network.u[j], scratch, stream)
            if not len(table.half):
                project(table.basis, table.z[j], table.fitted[j])
