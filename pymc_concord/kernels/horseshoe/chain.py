"""The horseshoe chain: omega_jk ~ N(0, (local_jk * global)^2), both scales half-Cauchy.

Omega is dense, so each tile's product is a BLAS call and a sweep costs O(p^3).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from numpy import uint64

from pymc_concord.kernels.shared import lanes, random
from pymc_concord.kernels.shared.chain import Chain, DiagonalPrior, Plan
from pymc_concord.kernels.shared.jit import kernel, summing_kernel
from pymc_concord.kernels.shared.lanes import EPSILON, ROUNDING_LIMIT, WIDTH, aligned_zeros
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.shared.pairs import count_pairs
from pymc_concord.kernels.shared.state import State

GLOBAL_START = 0.1


@dataclass(frozen=True)
class HorseshoePlan(Plan):
    diagonal: DiagonalPrior

    def start(self, likelihood: Likelihood) -> State:
        hyper = {"global_scale": np.array(GLOBAL_START)}
        hyper["local_scale"] = np.ones(count_pairs(likelihood.p))
        return State(np.empty(0, int), np.empty(0), likelihood.start(), hyper)

    def chain(
        self, likelihood: Likelihood, start: State, rng: np.random.Generator, threads: int = 1
    ) -> "HorseshoeChain":
        return HorseshoeChain(self, likelihood, start, rng)


class HorseshoeChain(Chain):
    def __init__(
        self, plan: HorseshoePlan, likelihood: Likelihood, start: State, rng: np.random.Generator
    ) -> None:
        super().__init__(likelihood, start, rng)
        self.plan, self.sweeps = plan, 0
        p = likelihood.p
        self.pairs = np.arange(count_pairs(p), dtype=np.int32)
        self.upper = np.triu(np.ones((p, p), bool), 1)
        self.omega = np.zeros(len(self.pairs))
        self.omega[start.pairs] = start.omega
        self.scratch = aligned_zeros((4, WIDTH, WIDTH), np.float64)
        self.dense: dict[type, np.ndarray] = {}
        local = self.hyper.pop("local_scale", None)
        if local is None:
            self.eta = _draw_local_precisions(self.omega, self.tau, rng)
        else:
            self.eta = np.asarray(local, dtype=np.float64) ** -2  # 1 / local^2

    @property
    def tau(self) -> float:
        return float(self.hyper["global_scale"])

    def edges(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if (factor == 1).all():
            return self.pairs, self.omega.copy()
        return self.pairs, self.omega * np.outer(factor, factor)[self.upper]

    def state(self) -> State:
        state = super().state()
        state.hyper["local_scale"] = self.eta**-0.5
        return state

    def sweep(self) -> None:
        omega, cov = self._matrices()
        self._update_edges(omega, cov)
        self._update_x(omega)
        _update_local(self.omega, self.eta, self.tau, self.stream)
        self._update_global()
        # The joint move costs as much as the rest of a sweep, so large problems ration it.
        if self.sweeps % min(1 + len(self.x) // 128, 8) == 0:
            self._rescale_noise()
        self.sweeps += 1

    def _matrices(self) -> tuple[np.ndarray, np.ndarray]:
        """Omega and T, in single precision if that moves no mean by ROUNDING_LIMIT sd."""
        diagonal, t = self.likelihood.roles(self.x)
        size = _largest_row(self.omega, diagonal, t, np.empty(len(t)))
        error = EPSILON * size * math.sqrt(2 * self.likelihood.weight)
        single = error < ROUNDING_LIMIT and t.min() > 1e-6 and t.max() < 1e6
        dtype = np.float32 if single else np.float64
        if dtype not in self.dense:
            self.dense[dtype] = np.empty((2, len(t), len(t)), dtype)
        omega, cov = self.dense[dtype]
        _fill(self.omega, diagonal, t, self.likelihood.corr, omega, cov)
        return omega, cov

    def _update_edges(self, omega: np.ndarray, cov: np.ndarray) -> None:
        likelihood = self.likelihood
        t = likelihood.roles(self.x)[1]
        for j0, k0 in combinations_with_replacement(range(0, len(t), WIDTH), 2):
            rows, columns = slice(j0, j0 + WIDTH), slice(k0, k0 + WIDTH)
            half = omega[rows] @ cov[:, columns]
            other = half.T if j0 == k0 else cov[rows] @ omega[:, columns]
            np.add(half, other, out=self.scratch[0, : half.shape[0], : half.shape[1]])
            _sweep_tile(
                self.omega, self.eta, self.tau, likelihood.corr, t, likelihood.weight,
                j0, k0, omega, self.scratch, self.stream,
            )  # fmt: skip

    def _update_x(self, omega: np.ndarray) -> None:
        likelihood, m = self.likelihood, self.likelihood.weight
        shift = self.draw_rates(self.plan.diagonal)
        if likelihood.calibrated:
            coupling = (omega @ omega.T) * likelihood.corr
        else:
            np.fill_diagonal(omega, 0)
            shift = shift + m * likelihood.sd * ((omega * likelihood.corr) @ likelihood.sd)
            coupling = np.diag(likelihood.sd**2)
        update_dense(coupling, shift, m, self.x, self.plan.diagonal.exact, self.stream)

    def _update_global(self) -> None:
        """The conjugate draw, through the half-Cauchy's inverse-gamma auxiliary."""
        auxiliary = self.rng.standard_exponential() / (1 + self.tau**-2)
        rate = auxiliary + (self.omega * self.eta) @ self.omega / 2
        precision = self.rng.standard_gamma((len(self.omega) + 1) / 2) / rate
        self.hyper["global_scale"] = np.array(precision**-0.5)

    def _rescale_noise(self) -> None:
        """Multiply the global scale, and the entries that the data cannot resolve, by one factor.

        The other entries keep their value and their prior sd. An entry counts as unresolved with
        probability 1/(1 + kappa), kappa being its prior variance over its likelihood variance;
        that choice is an auxiliary variable, so its probability is part of the density.
        """
        m, tau, t = self.likelihood.weight, self.tau, self.likelihood.roles(self.x)[1]
        noise, kappa, variance = np.empty(len(self.eta), bool), *np.empty((2, len(self.eta)))
        count = _split(self.eta, t, m * tau**2, self.stream, noise, kappa, variance)
        kappa, variance = kappa[:count], variance[: len(noise) - count]
        omega, cov = self._matrices()
        part = np.empty_like(omega)
        _fill(self.omega * noise, np.zeros(len(t)), t, self.likelihood.corr, part, cov)
        product = part @ cov
        square = np.einsum("ij,ij->i", product, part).sum(dtype=np.float64)
        cross = np.einsum("ij,ij->i", product, omega).sum(dtype=np.float64) - square

        def log_density(log_c: float) -> float:
            c = math.exp(log_c)
            prior = (1 - len(variance)) * log_c - math.log1p((c * tau) ** 2)
            prior -= np.log1p(kappa * c**2).sum() + np.log1p(variance / c**2).sum()
            return prior - m * c * (c * square / 2 + cross)

        c = math.exp(_slice_from_zero(log_density, 4 / math.sqrt(1 + len(variance)), self.rng))
        _rescale(self.omega, self.eta, noise, c)
        self.hyper["global_scale"] = np.array(c * tau)


def _slice_from_zero(
    log_density: Callable[[float], float], width: float, rng: np.random.Generator
) -> float:
    """One slice-sampling step from 0, shrinking a randomly placed bracket."""
    level = log_density(0.0) - rng.standard_exponential()
    low = -width * rng.random()
    high = low + width
    while high - low > 1e-12:
        point = rng.uniform(low, high)
        if log_density(point) > level:
            return point
        low, high = (point, high) if point < 0 else (low, point)
    return 0.0


def _draw_local_precisions(omega: np.ndarray, tau: float, rng: np.random.Generator) -> np.ndarray:
    """Draw eta from exp(-mu eta)/(1 + eta) by rejection, to continue a saved chain exactly."""
    eta = np.empty(len(omega))
    left = np.arange(len(omega))
    while len(left):
        mu = np.maximum((omega[left] / tau) ** 2 / 2, 1e-200)
        near_mass, far_mass = np.log1p(1 / mu), math.exp(-1) / (1 + mu)
        near = rng.random(len(mu)) * (near_mass + far_mass) < near_mass
        far_value = (1 + rng.standard_exponential(len(mu))) / mu
        eta[left] = value = np.where(near, np.expm1(near_mass * rng.random(len(mu))), far_value)
        chance = np.where(near, np.exp(-mu * value), (1 + 1 / mu) / (1 + value))
        left = left[rng.random(len(mu)) >= chance]
    return eta


@summing_kernel
def _largest_row(omega: np.ndarray, diagonal: np.ndarray, t: np.ndarray, size: np.ndarray) -> float:
    """max_j sum_k |omega_jk| t_k."""
    p, start, largest = uint64(len(t)), uint64(0), 0.0
    for j in range(p):
        size[j] = diagonal[j] * t[j]
    for j in range(p):
        total, first = size[j], j + uint64(1)
        for i in range(p - first):
            total += abs(omega[start + i]) * t[first + i]
            size[first + i] += abs(omega[start + i]) * t[j]
        start += p - first
        largest = max(largest, total)
    return largest


@kernel
def _fill(
    values: np.ndarray, diagonal: np.ndarray, t: np.ndarray, corr: np.ndarray,
    omega: np.ndarray, cov: np.ndarray,
) -> None:  # fmt: skip
    p, pair = uint64(len(t)), uint64(0)
    for j in range(p):
        omega[j, j] = diagonal[j]
        for k in range(p):
            cov[j, k] = t[j] * t[k] * corr[j, k]
        for k in range(j + uint64(1), p):
            omega[j, k] = omega[k, j] = values[pair]
            pair += uint64(1)


@kernel
def _split(
    eta: np.ndarray, t: np.ndarray, gain: float, stream: np.ndarray,
    noise: np.ndarray, kappa: np.ndarray, variance: np.ndarray,
) -> int:  # fmt: skip
    """Choose the unresolved entries; list their kappa, and the others' local variance."""
    pair = count = uint64(0)
    for j in range(len(t)):
        for k in range(uint64(j + 1), uint64(len(t))):
            # Both lists are written and one advances, as a branch would be unpredictable.
            variance[pair - count] = local = 1 / eta[pair]
            kappa[count] = ratio = gain * (t[j] ** 2 + t[k] ** 2) * local
            noise[pair] = random.uniform(stream) * (1 + ratio) < 1
            count += uint64(noise[pair])
            pair += uint64(1)
    return int(count)


@kernel
def _rescale(omega: np.ndarray, eta: np.ndarray, noise: np.ndarray, c: float) -> None:
    for i in range(len(noise)):
        omega[i] *= c if noise[i] else 1.0
        eta[i] *= 1.0 if noise[i] else c * c


@kernel
def _update_local(omega: np.ndarray, eta: np.ndarray, tau: float, stream: np.ndarray) -> None:
    """The two inverse-gamma updates of each pair, folded into one division."""
    half_precision = 0.5 / (tau * tau)
    for i in range(len(omega)):
        spread = 1 + eta[i]
        rate = random.exponential(stream) + spread * half_precision * omega[i] ** 2
        eta[i] = random.exponential(stream) * spread / rate


@kernel
def _sweep_tile(
    values: np.ndarray, eta: np.ndarray, tau: float, corr: np.ndarray, t: np.ndarray, m: float,
    j0: int, k0: int, omega: np.ndarray, scratch: np.ndarray, stream: np.ndarray,
) -> None:  # fmt: skip
    """On entry scratch[0] holds (Omega T + T Omega)[J, K]."""
    p = len(t)
    height, width = min(WIDTH, p - j0), min(WIDTH, p - k0)
    total, cov, change, work = scratch[0], scratch[1], scratch[2], scratch[3]
    gain, shift = work[0], work[1]
    for lane in range(width):
        for i in range(uint64(width)):
            cov[lane, i] = t[k0 + lane] * t[uint64(k0) + i] * corr[k0 + lane, uint64(k0) + i]
        for i in range(width, WIDTH):
            cov[lane, i] = total[lane, i] = 0.0
    for row in range(height):
        j, first = j0 + row, row + 1 if j0 == k0 else 0
        base = j * (2 * p - j - 1) // 2 - j - 1 + k0
        # Bring in what the earlier rows of the tile have changed.
        running = lanes.load(total, row * WIDTH)
        for earlier in range(row):
            weight = t[j] * t[j0 + earlier] * corr[j, j0 + earlier]
            running = running + lanes.load(change, earlier * WIDTH) * weight
            if j0 == k0:
                running = running + lanes.load(cov, earlier * WIDTH) * change[earlier, row]
        lanes.store(total, row * WIDTH, running)
        # All that does not depend on the previous pair is kept off the serial chain below.
        for lane in range(WIDTH):
            change[row, lane] = 0.0
        for lane in range(uint64(first), uint64(width)):
            shift[lane] = random.normal(stream)
        for lane in range(uint64(first), uint64(width)):
            prior = eta[uint64(base) + lane] / (tau * tau)
            variance = 1 / (m * (t[j] ** 2 + t[uint64(k0) + lane] ** 2) + prior)
            gain[lane] = m * variance
            pull = prior * variance * values[uint64(base) + lane]
            shift[lane] = shift[lane] * math.sqrt(variance) - pull
        # Within a run of eight the sums are scalar, so the whole row is stored once for each run.
        for start in range(first & ~7, width, 8):
            for lane in range(uint64(max(start, first)), uint64(min(start + 8, width))):
                pull = total[row, lane]
                for i in range(uint64(start), lane):
                    pull += cov[lane, i] * change[row, i]
                change[row, lane] = step = shift[lane] - gain[lane] * pull
                running = running + lanes.load(cov, lane * WIDTH) * step
            lanes.store(total, row * WIDTH, running)
        for lane in range(uint64(first), uint64(width)):
            pair, k = uint64(base) + lane, uint64(k0) + lane
            values[pair] += change[row, lane]
            omega[j, k] = omega[k, j] = values[pair]


@summing_kernel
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
        x[j] = random.positive_value(stream, m, m * coupling[j, j], shift[j] + m * pull, exact)
