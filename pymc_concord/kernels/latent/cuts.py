"""Moves the cuts between an ordinal column's levels, and the cells along with them.

Given the cells, a cut could move only by about 1/n. So each cell keeps its relative place within
its level, which is stretched; the two open levels are shifted.
"""

import math

import numpy as np
from numpy import uint64

from pymc_concord.kernels.latent.column import Column, move_between
from pymc_concord.kernels.latent.noise import Noise
from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.jit import inline, summing

# Sums kept for each level. A cell moves by a times the step of the cut below it, plus b = 1 - a
# times that of the cut above.
_COUNT, _A_ERROR, _B_ERROR, _AA, _AB, _BB, _ZERO, _SLOPE, _STEP, _FIRST, _LAST = range(11)
SUMS = 11
_OPEN_STEPS = 3  # for the first and last level, where one step leaves a cell near its last value


@inline
def first_of_level(level: np.ndarray, wanted: int) -> int:
    """Find where a level begins among an ordinal column's cells, which are sorted by it."""
    low, high = 0, len(level)
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if level[middle] >= wanted else (middle + 1, high)
    return low


@summing
def _sum_level(cells: Column, first: int, last: int, own: np.ndarray) -> None:
    """Sum a level's terms, given its b = zero + slope z."""
    zero, slope = own[_ZERO], own[_SLOPE]
    size, total, error, b_error, b_total, bb = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for c in range(uint64(first), uint64(last)):
        w, z = cells.precision[c] * cells.counted[c], cells.value[c]
        b, gap = zero + slope * z, z - cells.mean[c]
        size += cells.counted[c]
        total, error, b_error = total + w, error + w * gap, b_error + w * b * gap
        b_total, bb = b_total + w * b, bb + w * b * b
    own[_COUNT], own[_A_ERROR], own[_B_ERROR] = size, error - b_error, b_error
    own[_AA], own[_AB], own[_BB] = total - 2 * b_total + bb, b_total - bb, bb


@inline
def move_levels(
    cuts: np.ndarray, start: np.ndarray, cells: Column, level: np.ndarray, sums: np.ndarray,
    noise: Noise, stream: np.ndarray,
) -> None:  # fmt: skip
    """Move the cells within their levels, and then the cuts with the cells."""
    top, first = len(cuts) - 2, first_of_level(level, 0)
    sums[: top + 2, _STEP] = 0.0
    for c in range(top + 1):
        last, slope = first_of_level(level, c + 1), 1 / (cuts[c + 1] - cuts[c])
        for _ in range(1 if 0 < c < top else _OPEN_STEPS):
            move_between(cells, first, last, cuts[c], cuts[c + 1], noise)
        zero = 1.0 if c == 0 else 0.0 if c == top else -cuts[c] * slope
        sums[c, _ZERO], sums[c, _SLOPE], sums[c, _FIRST], sums[c, _LAST] = zero, slope, first, last
        first = last
    if top < 2:  # Moving a single cut is the same as moving the mean.
        return
    for c in range(top + 1):
        _sum_level(cells, int(sums[c, _FIRST]), int(sums[c, _LAST]), sums[c])
    _move_cuts(cuts, start, sums, stream)
    for c in range(top + 1):
        own, widening = sums[c], sums[c + 1, _STEP] - sums[c, _STEP]
        shift, stretch = own[_STEP] + widening * own[_ZERO], widening * own[_SLOPE]
        for cell in range(uint64(own[_FIRST]), uint64(own[_LAST])):
            cells.value[cell] += shift + stretch * cells.value[cell]


@inline
def _move_cuts(cuts: np.ndarray, start: np.ndarray, sums: np.ndarray, stream: np.ndarray) -> None:
    """Propose a step of each cut in turn, and accept it by the Metropolis rule.

    `cuts` runs from -inf to inf, and `start` sizes the steps.

    A priori the cuts are a sorted normal sample of unknown mean and variance.
    """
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
