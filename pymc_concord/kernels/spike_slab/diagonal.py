"""Updates of the p positive values x: the scales (calibrated) or Omega's diagonal (original).

Each has the conditional density x^m exp(-a x^2/2 - b x).
"""

import numpy as np
from numpy import uint64

from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.jit import kernel, summing_kernel
from pymc_concord.kernels.spike_slab.rows import Rows, product


@kernel
def update_diagonal(
    rows: Rows, corr: np.ndarray, sd: np.ndarray, m: float,
    x: np.ndarray, rate: np.ndarray, exact: bool, stream: np.ndarray,
) -> None:  # fmt: skip
    for j in range(len(x)):
        pull = product(rows, 0.0, sd, corr, j, j)
        x[j] = random.positive_value(stream, m, m * sd[j] ** 2, rate[j] + m * sd[j] * pull, exact)


def update_scales(
    rows: Rows, corr: np.ndarray, m: float,
    x: np.ndarray, rate: np.ndarray, exact: bool, stream: np.ndarray,
) -> None:  # fmt: skip
    """Here a = m (Omega^2)_jj and b = rate + m pull_j, with pull_j = sum (Omega^2)_jk R_jk x_k.

    Both kernels make the same draws. Which is faster depends on how full Omega^2 is.
    """
    p, degree = len(x), rows.degree
    if 4 * (degree @ degree) < p * p:
        _scales_by_lookup(rows, corr, m, x, rate, exact, stream)
        return
    ends = np.cumsum(degree + 1)
    ordered = np.empty(ends[-1], np.uint16), np.empty(ends[-1]), ends - degree - 1, ends
    _sort_rows(rows, *ordered[:3])
    ordered[2][:] = ends - degree - 1
    _scales_by_rows(*ordered, corr, m, x, rate, exact, stream, np.zeros((2, p)))


@kernel
def _scales_by_lookup(
    rows: Rows, corr: np.ndarray, m: float,
    x: np.ndarray, rate: np.ndarray, exact: bool, stream: np.ndarray,
) -> None:  # fmt: skip
    for j in range(len(x)):
        x[j] = 0.0  # This leaves k = j out of the sum.
        square, pull = 1.0, 0.0
        for slot in range(rows.degree[j]):
            i, omega = rows.column[j, slot], rows.value[j, slot]
            square += omega * omega
            pull += omega * product(rows, 2.0, x, corr, i, j)
        x[j] = random.positive_value(stream, m, m * square, rate[j] + m * pull, exact)


@kernel
def _sort_rows(rows: Rows, column: np.ndarray, value: np.ndarray, cursor: np.ndarray) -> None:
    """Omega with its unit diagonal. It is symmetric, so transposing it sorts it."""
    for j in range(len(cursor)):
        column[cursor[j]], value[cursor[j]] = j, 1.0
        cursor[j] += 1
        for slot in range(rows.degree[j]):
            k = rows.column[j, slot]
            place = uint64(cursor[k])
            column[place], value[place] = j, rows.value[j, slot]
            cursor[k] += 1


@summing_kernel
def _scales_by_rows(
    column: np.ndarray, value: np.ndarray, cursor: np.ndarray, ends: np.ndarray, corr: np.ndarray,
    m: float, x: np.ndarray, rate: np.ndarray, exact: bool, stream: np.ndarray, work: np.ndarray,
) -> None:  # fmt: skip
    """Form each row of Omega^2 to the right of the diagonal only, and use it for both ends."""
    row, earlier, p = work[0], work[1], uint64(len(x))
    for j in range(p):
        square = 0.0
        for entry in range(uint64(ends[j - uint64(1)] if j else 0), uint64(ends[j])):
            i, omega = column[entry], value[entry]
            square += omega * omega
            cursor[i] += 1  # Past column j.
            for far in range(uint64(cursor[i]), uint64(ends[i])):
                row[column[far]] += omega * value[far]
        pull = earlier[j]
        for k in range(j + uint64(1), p):
            row[k] *= corr[j, k]
            pull += row[k] * x[k]
        x[j] = scale = random.positive_value(stream, m, m * square, rate[j] + m * pull, exact)
        for k in range(j + uint64(1), p):
            earlier[k] += row[k] * scale
            row[k] = 0.0
