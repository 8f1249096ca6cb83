"""The paper's O(p^3) sweeps, compiled with fastmath: two length-p inner products for each pair."""
# ruff: noqa: NPY002  (these are numba's own generators)

import numba
import numpy as np


@numba.njit(fastmath=True)
def _linear_term(omega: np.ndarray, cov: np.ndarray, j: int, k: int) -> float:
    total = 0.0
    for i in range(len(cov)):
        total += omega[j, i] * cov[k, i] + omega[k, i] * cov[j, i]
    return total - omega[j, k] * (cov[j, j] + cov[k, k])


@numba.njit(fastmath=True)
def _diagonal_modes(omega: np.ndarray, cov: np.ndarray) -> None:
    for j in range(len(cov)):
        b = (omega[j] * cov[j]).sum() - omega[j, j] * cov[j, j]
        omega[j, j] = (np.sqrt(b * b + 4 * cov[j, j]) - b) / (2 * cov[j, j])


@numba.njit(fastmath=True)
def spike_slab_sweep(omega: np.ndarray, cov: np.ndarray, n: float, q: float, slab: float) -> None:
    prior = np.log(q / (1 - q))
    for j in range(len(cov)):
        for k in range(j + 1, len(cov)):
            a, b = cov[j, j] + cov[k, k] + slab / n, _linear_term(omega, cov, j, k)
            log_odds = prior + np.log(slab / (n * a)) / 2 + n * b * b / (2 * a)
            value = 0.0
            if np.random.random() * (1 + np.exp(-log_odds)) < 1:
                value = np.random.standard_normal() / np.sqrt(n * a) - b / a
            omega[j, k] = omega[k, j] = value
    _diagonal_modes(omega, cov)


@numba.njit(fastmath=True)
def horseshoe_sweep(
    omega: np.ndarray, cov: np.ndarray, n: float, local: np.ndarray, tau: float
) -> None:
    """`local` holds the squared local scales. The global one is left fixed, which costs less."""
    for j in range(len(cov)):
        for k in range(j + 1, len(cov)):
            a = cov[j, j] + cov[k, k] + 1 / (n * local[j, k] * tau**2)
            value = np.random.standard_normal() / np.sqrt(n * a)
            omega[j, k] = omega[k, j] = value = value - _linear_term(omega, cov, j, k) / a
            inverse_nu = np.random.standard_exponential() / (1 + 1 / local[j, k])
            rate = inverse_nu + value**2 / (2 * tau**2)
            local[j, k] = rate / np.random.standard_exponential()
    _diagonal_modes(omega, cov)
