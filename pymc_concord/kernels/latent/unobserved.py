"""Redraws one column's unobserved cells from their regression on the other columns.

Ordinal and censored cells are truncated normals, as in Albert and Chib (1993).
"""

import math

import numpy as np
from numpy import uint64

from pymc_concord.kernels.latent.basis import add_fit, add_multiple, project
from pymc_concord.kernels.latent.column import move_log_rates
from pymc_concord.kernels.latent.cuts import first_of_level, move_levels
from pymc_concord.kernels.latent.table import Filled, Precision, Scratch, span
from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.jit import inline, kernel
from pymc_concord.prepare.latent import Latent

_FEW_ROWS = 4  # Picking single rows pays if at most one in so many is wanted.


@inline
def _conditional_means(
    table: Filled, network: Precision, j: int, rows: np.ndarray,
    effects: np.ndarray, out: np.ndarray, stream: np.ndarray,
) -> None:  # fmt: skip
    """Compute column j's means in these rows, given the other columns.

    The regression's own effects of the covariates are drawn afresh, so no chain holds them.

    `out` has a place for every row of the table.
    """
    basis, u, whole = table.basis, network.u, _FEW_ROWS * len(rows) > len(out)
    for d in range(len(effects)):
        noise = table.doubt[d] * random.normal(stream)
        effects[d] = table.fitted[j, d] + noise / (u[j] * math.sqrt(basis.share[d]))
    if whole:
        out[:] = 0.0
    else:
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
def _follow(table: Filled, j: int, i: int, new: float) -> None:
    """Update Z'Z and the column's coordinates after one cell has changed. Rows are unweighted."""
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
    cells, counts, size = scratch.cells, scratch.counts, uint64(len(rows))
    if unit and min(level) < -1:  # These are counts. A log rate is (cell - ceiling) / unit.
        per_unit = 1 / unit
        for c in range(size):
            i, zero = rows[c], ceiling[c] + offset[rows[c]] * unit
            counts.value[c], counts.mean[c] = (z[i] - zero) * per_unit, (means[i] - zero) * per_unit
            counts.precision[c], counts.observed[c] = weight[i] * (root * unit) ** 2, -2 - level[c]
        move_log_rates(counts, len(rows), scratch.noise)
        for c in range(size):
            if level[c] < -1:
                z[rows[c]] = ceiling[c] + (offset[rows[c]] + counts.value[c]) * unit
    gaps = first_of_level(level, 0) if len(cuts) else len(rows)
    for c in range(uint64(gaps)):
        if level[c] == -1:
            i = rows[c]
            own = root if weight[i] == 1 else root * math.sqrt(weight[i])
            high = (ceiling[c] + offset[i] * unit - means[i]) * own
            z[i] = means[i] + random.normal_between(stream, -math.inf, high) / own
            if len(table.half):
                _follow(table, j, i, z[i])
    if not len(cuts):
        return
    for c in range(uint64(gaps), size):
        i = rows[c]
        cells.value[c], cells.mean[c] = z[i], means[i]
        cells.precision[c], cells.counted[c] = weight[i] * root**2, table.counted[i]
    start = known.cuts[known.cut_ends[j] : known.cut_ends[j + 1]]
    move_levels(cuts, start, cells, level, scratch.levels, scratch.noise, stream)
    for c in range(uint64(gaps), size):
        z[rows[c]] = cells.value[c]


@kernel
def redraw_cells(
    known: Latent, table: Filled, network: Precision, scratch: Scratch, stream: np.ndarray
) -> None:
    """Redraw the unknown cells of independent rows, one column at a time."""
    means = scratch.rows[0]
    random.seed_lanes(scratch.noise.generators, stream)
    for j in range(len(table.z)):
        rows = known.row[known.ends[j] : known.ends[j + 1]]
        if len(rows):
            _conditional_means(table, network, j, rows, scratch.coordinates, means, stream)
            draw_cells(known, table, j, means, table.precision, network.u[j], scratch, stream)
            if not len(table.half):
                project(table.basis, table.z[j], table.fitted[j])
