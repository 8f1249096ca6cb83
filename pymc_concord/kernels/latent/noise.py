"""Random numbers for many cells at once, in single precision.

They are made `WIDTH` at a time, so an array that is filled needs so many places to spare.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from pymc_concord.kernels.shared import lanes, random
from pymc_concord.kernels.shared.elementary import polynomial, single_log
from pymc_concord.kernels.shared.jit import inline
from pymc_concord.kernels.shared.lanes import WIDTH

_SINE_TERMS = tuple((-1) ** (order // 2) / math.factorial(order) for order in range(11, 0, -2))


class Noise(NamedTuple):
    generators: np.ndarray  # to be started by `random.seed_lanes`
    words: np.ndarray
    first: np.ndarray  # room for a number for each cell of a column
    second: np.ndarray


def new_noise(cells: int) -> Noise:
    return Noise(*np.empty((2, WIDTH), np.uint32), *np.empty((2, cells + WIDTH), np.float32))


@inline
def uniforms(noise: Noise) -> Any:
    """Draw lanes from the open interval (0, 1)."""
    random.fill_lanes(noise.generators, noise.words)
    return lanes.to_float(lanes.load(noise.words, 0) | 1) * 2.0**-24


@inline
def exponentials(noise: Noise) -> Any:
    return 0 - single_log(uniforms(noise))


@inline
def normals(noise: Noise) -> Any:
    """Draw lanes of standard normals, by the method of Box and Muller."""
    angle = (uniforms(noise) - 0.5) * math.pi
    return lanes.sqrt(2 * exponentials(noise)) * angle * polynomial(_SINE_TERMS, angle * angle)
