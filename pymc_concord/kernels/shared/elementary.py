"""exp and log without calls or branches, for vector code."""

import math
from typing import Any

import numpy as np
from numpy import float64, int64

from pymc_concord.kernels.shared import lanes
from pymc_concord.kernels.shared.jit import inline

_LOG_2 = math.log(2)
_LOG_2_HEAD = 0.693359375  # has few bits, so that its multiples are exact
_LOG_2_REST = -2.1219444005469058e-4
# Adding one of these rounds to a whole number, which the last bits then hold.
_WHOLE, _SINGLE_WHOLE = 1.5 * 2.0**52, 1.5 * 2.0**23
_ONE_BITS, _ROOT_HALF_BITS = np.array([1, 0.5**0.5], np.float32).view(np.uint32).tolist()
_EXP_TERMS = tuple(1 / math.factorial(order) for order in range(12, -1, -1))
_SINGLE_EXP_TERMS = _EXP_TERMS[-7:]
_LOG_TERMS = tuple(2 / order for order in range(7, 0, -2))


@inline
def polynomial(terms: tuple[float, ...], x: Any) -> Any:
    """Evaluate a polynomial at a number or at lanes. Its highest term comes first."""
    total = terms[0] * x + terms[1]
    for i in range(2, len(terms)):
        total = total * x + terms[i]
    return total


@inline
def exp(x: float) -> float:
    """The exponential function, to about 1e-15, with its argument clipped to -700 ... 700."""
    x = min(max(x, -700.0), 700.0)
    rounded = float64(x * (1 / _LOG_2) + _WHOLE)
    power = rounded - _WHOLE
    rest = x - power * _LOG_2_HEAD - power * _LOG_2_REST
    return polynomial(_EXP_TERMS, rest) * int64((rounded.view(int64) + 1023) << 52).view(float64)


@inline
def single_exp(x: Any) -> Any:
    """The same for lanes in single precision, to about 3e-7, and clipped to -60 ... 60."""
    x = lanes.minimum(lanes.maximum(x, -60.0), 60.0)
    rounded = x * (1 / _LOG_2) + _SINGLE_WHOLE
    power = rounded - _SINGLE_WHOLE
    rest = x - power * _LOG_2_HEAD - power * _LOG_2_REST
    scale = lanes.from_bits((lanes.to_bits(rounded) << 23) + _ONE_BITS)
    return polynomial(_SINGLE_EXP_TERMS, rest) * scale


@inline
def single_log(x: Any) -> Any:
    """The natural logarithm of such lanes. They must be positive, finite and not subnormal."""
    bits = lanes.to_bits(x) + _ONE_BITS
    power = (bits - _ROOT_HALF_BITS) >> 23  # with its bias of 127
    rest = lanes.from_bits(bits - (power << 23))  # the mantissa, from sqrt(1/2) to sqrt(2)
    ratio = (rest - 1) / (rest + 1)
    return lanes.to_float(power - 127) * _LOG_2 + ratio * polynomial(_LOG_TERMS, ratio * ratio)
