"""Moves the cuts between an ordinal column's levels, and the cells along with them.

Given the cells, a cut could move only by about 1/n. So each cell keeps its relative place within
its level, which is stretched; the two open levels are shifted.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.jit import inline

# For each level. A cell follows the cut below it by the share a, and the one above by b = 1 - a.
_COUNT, _A_ERROR, _B_ERROR, _AA, _AB, _BB, _ZERO, _SLOPE, _STEP = range(9)
SUMS = 9


class Column(NamedTuple):
    z: np.ndarray
    rows: np.ndarray  # all of them, sorted by `level`
    level: np.ndarray
    means: np.ndarray
    weight: np.ndarray
    precision: float
    counted: np.ndarray  # the power on each row's density


@inline
def _sum_levels(cuts: np.ndarray, column: Column, sums: np.ndarray) -> uint64:
    """Sum each level's terms, note its b = zero + slope z, and count the gaps that come first."""
    z, rows, level, means, weight, precision, counted = column
    top, cell = len(cuts) - 2, uint64(0)
    while level[cell] < 0:
        cell += uint64(1)
    gaps = cell
    sums[top + 1, _STEP] = 0.0
    for c in range(top + 1):
        slope = 1 / (cuts[c + 1] - cuts[c])
        zero = 1.0 if c == 0 else 0.0 if c == top else -cuts[c] * slope
        size, total, error, b_error, b_total, bb = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        while cell < len(rows) and level[cell] == c:
            i, cell = rows[cell], cell + uint64(1)
            w, b, gap = precision * weight[i] * counted[i], zero + slope * z[i], z[i] - means[i]
            size += counted[i]
            total, error, b_error = total + w, error + w * gap, b_error + w * b * gap
            b_total, bb = b_total + w * b, bb + w * b * b
        own = sums[c]
        own[_COUNT], own[_A_ERROR], own[_B_ERROR] = size, error - b_error, b_error
        own[_AA], own[_AB], own[_BB] = total - 2 * b_total + bb, b_total - bb, bb
        own[_ZERO], own[_SLOPE], own[_STEP] = zero, slope, 0.0
    return gaps


@inline
def move_cuts(
    cuts: np.ndarray, start: np.ndarray, column: Column, sums: np.ndarray, stream: np.ndarray
) -> None:
    """Propose a step of each cut in turn, and accept it by the Metropolis rule.

    `cuts` runs from -inf to inf, and `start` sizes the steps.

    A priori the cuts are a sorted normal sample of unknown mean and variance.
    """
    gaps = _sum_levels(cuts, column, sums)
    top, total, squares = len(cuts) - 2, 0.0, 0.0
    for c in range(1, top + 1):
        total, squares = total + cuts[c], squares + cuts[c] ** 2
    for c in range(1, top + 1):
        below, above = sums[c - 1], sums[c]
        slope = below[_B_ERROR] + below[_STEP] * below[_AB] + above[_A_ERROR]
        curve = below[_BB] + above[_AA]
        stiffness = below[_COUNT] / (start[c] - start[c - 1]) ** 2
        stiffness += above[_COUNT] / (start[c + 1] - start[c]) ** 2
        step = 2 * random.normal(stream) / math.sqrt(curve + stiffness)
        if not cuts[c - 1] < cuts[c] + step < cuts[c + 1]:
            continue
        moved = total + step, squares + step * (2 * cuts[c] + step)
        spread = (moved[1] - moved[0] ** 2 / top) / (squares - total**2 / top)
        gain = -step * (slope + step * curve / 2) - (top - 1) / 2 * math.log(spread)
        gain += below[_COUNT] * math.log1p(step / (cuts[c] - cuts[c - 1]))
        gain += above[_COUNT] * math.log1p(-step / (cuts[c + 1] - cuts[c]))
        if random.exponential(stream) > -gain:
            cuts[c] += step
            above[_STEP] = step
            total, squares = moved
    for cell in range(gaps, uint64(len(column.rows))):
        i, own = column.rows[cell], uint64(column.level[cell])
        b = sums[own, _ZERO] + sums[own, _SLOPE] * column.z[i]
        column.z[i] += (1 - b) * sums[own, _STEP] + b * sums[own + uint64(1), _STEP]
