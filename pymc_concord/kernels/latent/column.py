"""Moves many cells of one column at once: those of an ordinal level, or counts.

These moves have no loop of rejections, so they can be vectorised. Each leaves a cell's conditional
law unchanged, and gives a value that hardly depends on the last one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64

from pymc_concord.kernels.latent.noise import Noise, exponentials, uniforms
from pymc_concord.kernels.shared import lanes
from pymc_concord.kernels.shared.elementary import single_exp, single_log
from pymc_concord.kernels.shared.jit import inline
from pymc_concord.kernels.shared.lanes import WIDTH

_PROPOSAL_SCALE = 0.85  # of the Student t, over the sd at the mode; four in five are then accepted


class Column(NamedTuple):
    """Cells of one column. A priori each is normal, with its own mean and precision."""

    value: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    counted: np.ndarray  # its row's survey or bootstrap weight


class LogRates(NamedTuple):
    """The log rates of such cells, in single precision and with `WIDTH` places to spare."""

    value: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    observed: np.ndarray  # the count


@inline
def move_between(
    cells: Column, first: int, last: int, low: float, high: float, noise: Noise
) -> None:
    """Make a slice sampler's step in a truncated normal (Damien and Walker, 2001)."""
    (value, mean, precision, _), depth, place = cells, noise.first, noise.second
    for at in range(first, last, WIDTH):
        lanes.store(depth, at, 2 * exponentials(noise))
        lanes.store(place, at, uniforms(noise))
    for c in range(uint64(first), uint64(last)):
        error = min(max(value[c], low), high) - mean[c]
        reach = math.sqrt(error * error + depth[c] / precision[c])
        left, right = max(low, mean[c] - reach), min(high, mean[c] + reach)
        value[c] = left + (right - left) * place[c]


@inline
def _log_wright_omega(y: Any) -> tuple[Any, Any]:
    """Solve w + log w = y for log w, and roughly for w.

    This is Winitzki's approximation, and then one of Newton's steps.
    """
    w = lanes.maximum(single_log(1 + single_exp(y)), lanes.maximum(y, 1e-6))
    w = w * (1 - single_log(1 + w) / (2 + w))
    log = single_log(w)
    return log - (w + log - y) / (1 + w), w


@inline
def move_log_rates(cells: LogRates, size: int, noise: Noise) -> None:
    """Move the first so many values x, each given a Poisson count of mean exp(x).

    These are two Metropolis steps, which propose from a Student t of two degrees of freedom around
    the mode.
    """
    for at in range(0, size, WIDTH):
        old, mean = lanes.load(cells.value, at), lanes.load(cells.mean, at)
        precision, count = lanes.load(cells.precision, at), lanes.load(cells.observed, at)
        log_precision = single_log(precision)
        log_drop, drop = _log_wright_omega(mean + count / precision - log_precision)
        mode, scale = log_drop + log_precision, _PROPOSAL_SCALE / lanes.sqrt(precision * (1 + drop))
        rate = single_exp(old)
        for _ in range(2):
            u, back = uniforms(noise), (old - mode) / scale
            step = (2 * u - 1) / lanes.sqrt(2 * u * (1 - u))
            new = mode + scale * step
            new_rate, slope = single_exp(new), count - precision * ((new + old) * 0.5 - mean)
            tails = (2 + step * step) / (2 + back * back)
            odds = single_exp(slope * (new - old) - (new_rate - rate)) * tails * lanes.sqrt(tails)
            u = uniforms(noise)
            old = lanes.where_below(u, odds, new, old)
            rate = lanes.where_below(u, odds, new_rate, rate)
        lanes.store(cells.value, at, old)
