"""The log of a product of many factors, at the price of a multiplication for each."""

import math

from pymc_concord.kernels.shared.jit import inline


@inline
def times(product: float, log: float, factor: float) -> tuple[float, float]:
    """Multiply `product * exp(log)` by a factor, and keep the first part far from overflow."""
    product *= factor
    if 1e-100 < product < 1e100:
        return product, log
    return 1.0, log + math.log(product)
