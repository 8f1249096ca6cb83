"""Moves the cuts between an ordinal column's levels, and the cells along with them.

Given the cells, a cut could move only by about 1/n. So each cell keeps its relative place within
its level, which is stretched; the two open levels are shifted.
"""

import math

import numpy as np
from numpy import uint64

from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.jit import inline

# Sums over a level. A cell follows the cut below it by the share a, and the one above by b.
_COUNT, _A_ERROR, _B_ERROR, _AA, _AB, _BB, _LOW, _STEP = range(8)


@inline
def _shares(sums: np.ndarray, top: int, level: uint64, z: float) -> tuple[float, float]:
    low, high = sums[level, _LOW], sums[level + uint64(1), _LOW]
    b = 1.0 if level == 0 else 0.0 if level == top else (z - low) / (high - low)
    return 1 - b, b


@inline
def move_cuts(
    cuts: np.ndarray, start: np.ndarray, z: np.ndarray, level: np.ndarray, means: np.ndarray,
    weight: np.ndarray, precision: float, sums: np.ndarray, stream: np.ndarray,
) -> None:  # fmt: skip
    """One Metropolis step for each. `cuts` runs from -inf to inf; `start` sizes the steps.

    A priori the cuts are a sorted normal sample of unknown mean and variance.
    """
    top, total, squares = len(cuts) - 2, 0.0, 0.0
    for c in range(top + 2):
        sums[c, :] = 0.0
        sums[c, _LOW] = cuts[c]
        if 0 < c <= top:
            total, squares = total + cuts[c], squares + cuts[c] ** 2
    for i in range(len(z)):
        if level[i] >= 0:
            c, w = uint64(level[i]), precision * weight[i]
            a, b = _shares(sums, top, c, z[i])
            sums[c, _COUNT] += 1
            sums[c, _A_ERROR] += w * a * (z[i] - means[i])
            sums[c, _B_ERROR] += w * b * (z[i] - means[i])
            sums[c, _AA] += w * a * a
            sums[c, _AB] += w * a * b
            sums[c, _BB] += w * b * b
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
    for i in range(len(z)):
        if level[i] >= 0:
            c = uint64(level[i])
            a, b = _shares(sums, top, c, z[i])
            z[i] += a * sums[c, _STEP] + b * sums[c + uint64(1), _STEP]
