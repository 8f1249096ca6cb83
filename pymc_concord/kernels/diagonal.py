"""Updates of the p positive values x: the scales (calibrated) or Omega's diagonal (original).

Each has the conditional density x^m exp(-a x^2/2 - b x).
"""

import numpy as np

from pymc_concord.kernels import random
from pymc_concord.kernels.jit import inline, kernel
from pymc_concord.kernels.rows import Rows, product


@inline
def _draw(stream: np.ndarray, m: float, a: float, b: float, exact: bool) -> float:
    if exact:
        return random.modified_half_normal(stream, m, a, b)
    return random.half_normal_mode(m, a, b)


@kernel
def update_diagonal(
    rows: Rows, corr: np.ndarray, sd: np.ndarray, m: float,
    x: np.ndarray, rate: np.ndarray, exact: bool, stream: np.ndarray,
) -> None:  # fmt: skip
    for j in range(len(x)):
        pull = product(rows, x, sd, corr, j, j) - x[j] * sd[j]
        x[j] = _draw(stream, m, m * sd[j] ** 2, rate[j] + m * sd[j] * pull, exact)


@kernel
def update_scales(
    rows: Rows, corr: np.ndarray, m: float,
    x: np.ndarray, rate: np.ndarray, exact: bool, stream: np.ndarray,
) -> None:  # fmt: skip
    for j in range(len(x)):
        # square = (Omega^2)_jj and pull = sum_k (Omega^2)_jk R_jk x_k, with x_j left out.
        x[j] = 0.0
        square, pull = 1.0, 0.0
        for slot in range(rows.degree[j]):
            i, omega = rows.column[j, slot], rows.value[j, slot]
            inner = 2 * x[i] * corr[j, i]
            for far in range(rows.degree[i]):
                k = rows.column[i, far]
                inner += rows.value[i, far] * x[k] * corr[j, k]
            square += omega * omega
            pull += omega * inner
        x[j] = _draw(stream, m, m * square, rate[j] + m * pull, exact)


@kernel
def update_dense(
    coupling: np.ndarray, shift: np.ndarray, m: float,
    x: np.ndarray, exact: bool, stream: np.ndarray,
) -> None:  # fmt: skip
    """Update x under prod x_j^m exp(-m x' coupling x/2 - shift' x)."""
    for j in range(len(x)):
        x[j] = 0.0
        pull = 0.0
        for k in range(len(x)):
            pull += coupling[j, k] * x[k]
        x[j] = _draw(stream, m, m * coupling[j, j], shift[j] + m * pull, exact)
