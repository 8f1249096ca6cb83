"""Exact random draws from a stream: four uint64 words of xoshiro256++.

A NumPy `Generator` costs microseconds to pass to a kernel and cannot be re-keyed for each tile.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy import uint64

from pymc_concord.kernels.shared import lanes
from pymc_concord.kernels.shared.jit import inline
from pymc_concord.kernels.shared.lanes import PART, WIDTH

RANKED = 32
"""The length of `opposite_gamma`'s work space. A longer one lands nearer the opposite quantile."""

_GOLDEN = uint64(0x9E3779B97F4A7C15)


def new_stream(rng: np.random.Generator) -> np.ndarray:
    return rng.integers(1, 2**64, size=4, dtype=uint64)


@inline
def _scramble(x: uint64) -> uint64:
    x = (x ^ (x >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> uint64(27))) * uint64(0x94D049BB133111EB)
    return x ^ (x >> uint64(31))


@inline
def branch(stream: np.ndarray, key: np.ndarray, number: int) -> None:
    """Set `stream` to the numbered sub-stream of `key`."""
    for i in range(4):
        stream[i] = _scramble(key[i] + uint64(number) * _GOLDEN)


@inline
def bits(stream: np.ndarray) -> uint64:
    a, b, c, d = stream[0], stream[1], stream[2], stream[3]
    total = a + d
    result = ((total << uint64(23)) | (total >> uint64(41))) + a
    c ^= a
    d ^= b
    stream[0] = a ^ d
    stream[1] = b ^ c
    stream[2] = c ^ (b << uint64(17))
    stream[3] = (d << uint64(45)) | (d >> uint64(19))
    return result


@inline
def seed_lanes(state: np.ndarray, stream: np.ndarray) -> None:
    """Start `PART` xoshiro128+ generators, held in a flat uint32 array."""
    for i in range(2 * PART):
        word = bits(stream)
        state[2 * i] = word & uint64(0xFFFFFFFF)
        state[2 * i + 1] = word >> uint64(32)


@inline
def fill_lanes(state: np.ndarray, out: np.ndarray) -> None:
    """Write `WIDTH` uniform integers below 2**24."""
    a, b = lanes.load_part(state, 0), lanes.load_part(state, PART)
    c, d = lanes.load_part(state, 2 * PART), lanes.load_part(state, 3 * PART)
    for part in range(0, WIDTH, PART):
        lanes.store(out, part, (a + d) >> 8)
        c, d = c ^ a, d ^ b
        a, b, c, d = a ^ d, b ^ c, c ^ (b << 9), (d << 11) | (d >> 21)
    lanes.store(state, 0, a)
    lanes.store(state, PART, b)
    lanes.store(state, 2 * PART, c)
    lanes.store(state, 3 * PART, d)


@inline
def _fraction(word: uint64) -> float:
    return (np.int64(word >> uint64(12)) + 0.5) * 2.0**-52


@inline
def uniform(stream: np.ndarray) -> float:
    """Draw uniformly from the open interval (0, 1)."""
    return _fraction(bits(stream))


def _ziggurat(
    edge: float, tail: float, density: Callable[[float], float], inverse: Callable[[float], float]
) -> tuple[np.ndarray, np.ndarray]:
    """Widths and heights of 256 layers of equal area under a decreasing density."""
    area = edge * density(edge) + tail
    widths = [area / density(edge), edge]
    while len(widths) < 256:
        widths.append(inverse(density(widths[-1]) + area / widths[-1]))
    widths.append(0.0)
    return np.array(widths), np.array([density(x) for x in widths])


_NORMAL_EDGE = 3.6541528853610088
_NORMAL_X, _NORMAL_Y = _ziggurat(
    _NORMAL_EDGE,
    math.sqrt(math.pi / 2) * math.erfc(_NORMAL_EDGE / math.sqrt(2)),
    lambda x: math.exp(-x * x / 2),
    lambda y: math.sqrt(-2 * math.log(y)),
)
_EXP_EDGE = 7.69711747013105
_EXP_X, _EXP_Y = _ziggurat(
    _EXP_EDGE, math.exp(-_EXP_EDGE), lambda x: math.exp(-x), lambda y: -math.log(y)
)


@inline
def _normal_tail(stream: np.ndarray, edge: float) -> float:
    """How far a standard normal lies beyond `edge` > 0, given that it does."""
    rate = (edge + math.sqrt(edge * edge + 4)) / 2
    while True:
        excess = exponential(stream) / rate
        if 2 * exponential(stream) > (excess - 1 / rate) ** 2:  # As rate - edge = 1 / rate.
            return excess


@inline
def normal(stream: np.ndarray) -> float:
    while True:
        word = bits(stream)
        layer = word & uint64(255)
        x = (2 * _fraction(word) - 1) * _NORMAL_X[layer]
        above = layer + uint64(1)
        if abs(x) < _NORMAL_X[above]:
            return x
        if layer == 0:
            return math.copysign(_NORMAL_EDGE + _normal_tail(stream, _NORMAL_EDGE), x)
        height = _NORMAL_Y[layer] + uniform(stream) * (_NORMAL_Y[above] - _NORMAL_Y[layer])
        if height < math.exp(-x * x / 2):
            return x


@inline
def exponential(stream: np.ndarray) -> float:
    while True:
        word = bits(stream)
        layer = word & uint64(255)
        x = _fraction(word) * _EXP_X[layer]
        above = layer + uint64(1)
        if x < _EXP_X[above]:
            return x
        if layer == 0:
            return _EXP_EDGE - math.log(uniform(stream))
        if _EXP_Y[layer] + uniform(stream) * (_EXP_Y[above] - _EXP_Y[layer]) < math.exp(-x):
            return x


@inline
def gamma(stream: np.ndarray, shape: float) -> float:
    """Draw from a gamma law of unit rate, by the method of Marsaglia and Tsang (2000)."""
    boost = 1.0
    if shape < 1:
        boost = math.exp(-exponential(stream) / shape)
        shape += 1
    d = shape - 1 / 3
    c = 1 / math.sqrt(9 * d)
    while True:
        x = normal(stream)
        v = (1 + c * x) ** 3
        if v > 0:
            u = uniform(stream)
            if u < 1 - 0.0331 * x**4 or math.log(u) < x * x / 2 + d * (1 - v + math.log(v)):
                return d * v * boost


@inline
def opposite_gamma(stream: np.ndarray, shape: float, old: float, ranked: np.ndarray) -> float:
    """Move a gamma variable of unit rate to about the opposite quantile.

    This is ordered overrelaxation (Neal, 1998): among some fresh draws and itself, it takes the
    value whose rank is the mirror image of its own. That is reversible. `ranked` is work space.
    """
    ranked[0], below = old, 0
    for count in range(1, len(ranked)):
        new, place = gamma(stream, shape), count
        while place and ranked[place - 1] > new:
            ranked[place], place = ranked[place - 1], place - 1
        ranked[place], below = new, below + (new < old)
    return ranked[len(ranked) - 1 - below]


@inline
def positive_normal(stream: np.ndarray, mean: float, sd: float) -> float:
    """A normal truncated to x > 0."""
    if mean < 0:
        return sd * _normal_tail(stream, -mean / sd)
    while True:
        x = mean + sd * normal(stream)
        if x > 0:
            return x


@inline
def normal_between(stream: np.ndarray, low: float, high: float) -> float:
    """A standard normal truncated to an interval. A third or more of the proposals are accepted."""
    sign = 1.0
    if -low > high:
        sign, low, high = -1.0, -high, -low
    if not low < min(high, 1e100):  # Rounding or an overflow must not hang a loop.
        return sign * low
    near = max(low, 0.0)
    if low < 0.3 and high - low > 2:
        while True:
            x = normal(stream)
            if low < x < high:
                return sign * x
    if low < 0.3 or (high - low) * (high + low) < 4:
        while True:
            x = low + (high - low) * uniform(stream)
            if 2 * exponential(stream) > (x - near) * (x + near):
                return sign * x
    while True:
        excess = _normal_tail(stream, low)
        if excess < high - low:
            return sign * (low + excess)


@inline
def half_normal_mode(m: float, a: float, b: float) -> float:
    """The mode of x^m exp(-a x^2/2 - b x), written so that neither sign of b cancels."""
    root = math.sqrt(b * b + 4 * a * m)
    return 2 * m / (b + root) if b > 0 else (root - b) / (2 * a)


@inline
def modified_half_normal(stream: np.ndarray, m: float, a: float, b: float) -> float:
    """Draw from x^m exp(-a x^2/2 - b x) on x > 0.

    The envelope keeps the more curved factor and replaces the other by its tangent at the mode,
    so about 70% of proposals or more are accepted.
    """
    mode = half_normal_mode(m, a, b)
    if not 0 < mode < math.inf:  # A state that has overflowed must not hang the loop.
        return math.nan
    while True:
        if a * mode * mode > m:
            step = normal(stream) / (math.sqrt(a) * mode)
            if step > -1 and exponential(stream) > m * (step - math.log1p(step)):
                return mode * (1 + step)
        else:
            x = gamma(stream, m + 1) * mode / m
            if exponential(stream) > a * (x - mode) ** 2 / 2:
                return x


@inline
def positive_value(stream: np.ndarray, m: float, a: float, b: float, exact: bool) -> float:
    """A draw from x^m exp(-a x^2/2 - b x) or, as the paper's shortcut, its mode."""
    return modified_half_normal(stream, m, a, b) if exact else half_normal_mode(m, a, b)
