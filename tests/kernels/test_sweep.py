"""The tiled sweep against a plain one that is given the same random numbers."""

import numba
import numpy as np
import pytest

import pymc_concord as pmc
from pymc_concord.kernels.horseshoe.chain import HorseshoePlan
from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.chain import DiagonalPrior
from pymc_concord.kernels.shared.likelihood import Likelihood, standardise
from pymc_concord.kernels.shared.pairs import to_matrix, to_vector
from pymc_concord.kernels.spike_slab import diagonal, edges, rows
from pymc_concord.kernels.spike_slab.chain import SpikeSlabPlan
from pymc_concord.kernels.spike_slab.schedule import build_schedule

SIZES = [2, 63, 65, 130]


def callable_from_python(function):
    return numba.njit(lambda *args: function(*args))


branch, uniform, normal, seed_lanes, fill_lanes, half_normal = map(
    callable_from_python,
    [random.branch, random.uniform, random.normal, random.seed_lanes, random.fill_lanes,
     random.modified_half_normal],
)  # fmt: skip


def likelihood_for(p, calibrated, weight=50.0, units=1.0):
    data = pmc.simulate(p, 100, density=min(1, 4 / p), random_seed=p).data.to_numpy()
    data = data * units ** np.linspace(-1, 1, p)
    return Likelihood(*standardise(np.cov(data.T)), weight, calibrated)


def warm_chain(likelihood, q=0.05, threads=1, sweeps=5):
    plan = SpikeSlabPlan(DiagonalPrior(0.1, 1, 1), q, None, 5.0, False, None, joint_moves=False)
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1), threads)
    for _ in range(sweeps):
        chain.sweep()
    return chain


def matrices(chain):
    omega_diagonal, t = chain.likelihood.roles(chain.x)
    pairs, values = rows.list_edges(chain.rows, np.ones(len(t)))
    vector = np.zeros(len(t) * (len(t) - 1) // 2)
    vector[pairs] = values
    return to_matrix(vector, omega_diagonal), chain.likelihood.corr * np.outer(t, t)


def conditional(omega, t, m, precision, j, k):
    """The mean and variance of omega_jk if it is included: two inner products, as in the paper."""
    a0 = t[j, j] + t[k, k]
    b = omega[j] @ t[k] + omega[k] @ t[j] - omega[j, k] * a0
    a = a0 + precision / m
    return -b / a, 1 / (m * a)


def plain_sweep(omega, t, m, q, precision, key):
    """Visit every pair, with no screening and in double precision."""
    p, sd = len(t), np.zeros(t.shape)
    stream, lanes, top = np.zeros(4, np.uint64), np.zeros(256, np.uint32), np.zeros(64, np.uint32)
    for number, (j0, k0) in enumerate(64 * build_schedule(-(-p // 64)).tiles[:, :2]):
        branch(stream, key, number)
        seed_lanes(lanes, stream)
        for j in range(j0, min(j0 + 64, p)):
            fill_lanes(lanes, top)
            for k in range(max(k0, j + 1), min(k0 + 64, p)):
                mean, variance = conditional(omega, t, m, precision, j, k)
                log_odds = (
                    np.log(q / (1 - q) * np.sqrt(precision * variance)) + mean**2 / variance / 2
                )
                value, sd[j, k] = 0.0, np.sqrt(variance)
                if (top[k - k0] + 0.5) / 2**24 < 1 / (1 + np.exp(-log_odds)):
                    value = mean + sd[j, k] * normal(stream)
                omega[j, k] = omega[k, j] = value
    return omega, sd


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize(
    ("p", "weight", "units"),
    [*((p, 50.0, 1.0) for p in SIZES), (65, 1e9, 1.0), (65, 50.0, 1e4), (65, 50.0, 1e14)],
)
def test_tiled_sweep_equals_plain_sweep(p, weight, units, calibrated):
    """Large weights and spreads of units are where single precision would not be enough."""
    chain = warm_chain(likelihood_for(p, calibrated, weight, units))
    key = random.new_stream(np.random.default_rng(2))
    expected, sd = plain_sweep(*matrices(chain), weight, 0.05, 5.0, key)
    chain.rows = edges.sweep_edges(
        chain.rows, chain.likelihood, chain.x, chain.edge_prior(), key, chain.scratch
    )
    found, expected = to_vector(matrices(chain)[0]), to_vector(expected)
    assert expected.any()
    np.testing.assert_array_equal(found != 0, expected != 0)
    assert np.abs((found - expected) / to_vector(sd)).max() < edges.ROUNDING_LIMIT


@pytest.mark.parametrize("q", [1e-3, 0.6])  # one for each way of forming Omega^2
@pytest.mark.parametrize("p", SIZES)
def test_scale_updates_equal_plain_ones(p, q):
    chain = warm_chain(likelihood_for(p, True), q)
    omega, corr, m = matrices(chain)[0], chain.likelihood.corr, 50.0
    coupling, x, stream = omega @ omega * corr, chain.x.copy(), chain.stream.copy()
    for j in range(p):
        pull = coupling[j] @ x - coupling[j, j] * x[j]
        x[j] = half_normal(stream, m, m * coupling[j, j], 0.1 + m * pull)
    diagonal.update_scales(chain.rows, corr, m, chain.x, np.full(p, 0.1), True, chain.stream)
    np.testing.assert_allclose(chain.x, x, rtol=1e-10)


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize(("p", "weight"), [*((p, 50.0) for p in SIZES), (65, 1e9)])
def test_horseshoe_tiles_equal_plain_sweep(p, weight, calibrated):
    likelihood = likelihood_for(p, calibrated, weight)
    plan = HorseshoePlan(DiagonalPrior(0.1, 1, 1))
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1))
    for _ in range(3):
        chain.sweep()
    omega_diagonal, scale = likelihood.roles(chain.x)
    omega, t = to_matrix(chain.omega, omega_diagonal), likelihood.corr * np.outer(scale, scale)
    precision, sd = to_matrix(chain.eta / chain.tau**2, np.zeros(p)), np.zeros((p, p))
    stream = chain.stream.copy()
    for j, k in sorted(
        zip(*np.triu_indices(p, 1), strict=True), key=lambda e: (e[0] // 64, e[1] // 64)
    ):
        mean, variance = conditional(omega, t, weight, precision[j, k], j, k)
        sd[j, k] = np.sqrt(variance)
        omega[j, k] = omega[k, j] = mean + sd[j, k] * normal(stream)
    chain._update_edges(*chain._matrices())
    assert np.abs((chain.omega - to_vector(omega)) / to_vector(sd)).max() < edges.ROUNDING_LIMIT


def test_draws_do_not_depend_on_threads_even_when_rows_grow():
    likelihood = likelihood_for(1200, True)
    one, *others = (warm_chain(likelihood, 0.5, threads, sweeps=2) for threads in (1, 2, 3))
    assert one.rows.value.shape[1] > rows.build_rows(1200, np.arange(0), np.zeros(0)).value.shape[1]
    for chain in others:
        np.testing.assert_array_equal(chain.listed, one.listed)
        np.testing.assert_array_equal(chain.x, one.x)


@pytest.mark.parametrize("blocks", [1, 2, 5, 16, 47])
def test_schedule_has_each_tile_once(blocks):
    tiles = build_schedule(blocks).tiles[:, :2]
    assert sorted(tiles.tolist()) == np.transpose(np.triu_indices(blocks)).tolist()
