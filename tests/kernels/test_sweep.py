"""The tiled sweep against a plain one that is given the same random numbers."""

import pickle

import numpy as np
import pytest
from exact import from_python

import pymc_concord as pmc
from pymc_concord.kernels.horseshoe import tiles as dense_edges
from pymc_concord.kernels.horseshoe.chain import HorseshoePlan
from pymc_concord.kernels.refit.chain import plan_refit
from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.chain import DiagonalPrior, joint_budget, sweep_cost
from pymc_concord.kernels.shared.lanes import ROUNDING_LIMIT
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.shared.pairs import to_matrix, to_vector
from pymc_concord.kernels.shared.state import State
from pymc_concord.kernels.spike_slab import adjacency, effort, swap
from pymc_concord.kernels.spike_slab import chain as spike_slab
from pymc_concord.kernels.spike_slab.chain import SpikeSlabPlan
from pymc_concord.kernels.spike_slab.node_rates import hazards
from pymc_concord.linalg.gram import Gram, to_array, to_correlation

SIZES = [2, 63, 65, 130]

bits, branch, normal, gamma, exponential, seed_lanes, fill_lanes, half_normal = map(
    from_python,
    [random.bits, random.branch, random.normal, random.gamma, random.exponential,
     random.seed_lanes, random.fill_lanes, random.modified_half_normal],
)  # fmt: skip


def likelihood_for(p, calibrated, weight=50.0, units=1.0):
    data = pmc.simulate(p, 100, density=min(1, 4 / p), random_seed=p).data.to_numpy()
    data = data * units ** np.linspace(-1, 1, p)
    return Likelihood(*to_correlation(np.cov(data.T)), weight, calibrated)


def warm_chain(likelihood, q=0.05, threads=1, sweeps=5):
    plan = SpikeSlabPlan(
        DiagonalPrior(0.1, 1, 1), q, None, 5.0, False, None, False, node_rates=q is None
    )
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1), threads)
    chain.sweep(sweeps)
    return chain


def matrices(chain):
    omega_diagonal, t = chain.likelihood.roles(chain.x)
    pairs, values = chain.edges()
    vector = np.zeros(len(t) * (len(t) - 1) // 2)
    vector[pairs] = values
    return to_matrix(vector, omega_diagonal), to_array(chain.likelihood.corr) * np.outer(t, t)


def conditional(omega, t, m, precision, j, k):
    """The mean and variance of omega_jk if it is included: two inner products, as in the paper."""
    a0 = t[j, j] + t[k, k]
    b = omega[j] @ t[k] + omega[k] @ t[j] - omega[j, k] * a0
    a = a0 + precision / m
    return -b / a, 1 / (m * a)


def plain_sweep(omega, t, m, hazard, precision, key):
    """Visit every pair, with no screening and in double precision."""
    p, sd = len(t), np.zeros(t.shape)
    stream, lanes, top = np.zeros(4, np.uint64), np.zeros(256, np.uint32), np.zeros(64, np.uint32)
    blocks = -(-p // 64)
    for j0, k0 in 64 * np.transpose(np.triu_indices(blocks)):
        branch(stream, key, (j0 * blocks + k0) // 64)
        seed_lanes(lanes, stream)
        for j in range(j0, min(j0 + 64, p)):
            fill_lanes(lanes, top)
            for k in range(max(k0, j + 1), min(k0 + 64, p)):
                mean, variance = conditional(omega, t, m, precision, j, k)
                odds = np.expm1(hazard[j] + hazard[k])
                log_odds = np.log(odds * np.sqrt(precision * variance)) + mean**2 / variance / 2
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
    chain = warm_chain(likelihood_for(p, calibrated, weight, units), q=None)
    hyper = chain.named(chain.hyper)
    hyper["q"][...], hyper["node_effect"][:] = 0.05, np.random.default_rng(2).normal(0, 1.5, p)
    hazard = hazards(hyper["q"], hyper["node_effect"])
    expected, sd = plain_sweep(*matrices(chain), weight, hazard, 5.0, draw_key(chain.stream.copy()))
    chain.sweep()
    found, expected = to_vector(matrices(chain)[0]), to_vector(expected)
    assert expected.any()
    np.testing.assert_array_equal(found != 0, expected != 0)
    assert np.abs((found - expected) / to_vector(sd)).max() < ROUNDING_LIMIT


@pytest.mark.parametrize(("weight", "gap"), [(50.0, 0.1), (5e3, 1e-4), (1e9, 0.1)])
def test_a_sweep_from_a_root_equals_the_plain_sweep(weight, gap):
    """Close twins have large scales, at which the panels' single precision is not enough."""
    data = pmc.simulate(70, 100, density=0.06, random_seed=0).data.to_numpy().copy()
    data[:, 1] = data[:, 0] + gap * data[:, 1]
    likelihood = Likelihood(*to_correlation(Gram(data.T)), weight, True)
    plan = SpikeSlabPlan(DiagonalPrior(0.1, 1, 1), 0.05, None, 5.0, False, None, False)
    start = State(np.array([0]), np.array([-1.0]), np.r_[1 / gap, 1 / gap, np.ones(68)], {})
    chain = plan.chain(likelihood, start, np.random.default_rng(1))
    chain.sweep(3)
    x, stream, hazard = chain.x.copy(), chain.stream.copy(), np.full(70, -np.log(0.95) / 2)
    expected, sd = plain_sweep(*matrices(chain), weight, hazard, 5.0, draw_key(stream))
    chain.sweep()
    omega = matrices(chain)[0]
    assert np.abs(to_vector(omega - expected) / to_vector(sd)).max() < ROUNDING_LIMIT
    expected = plain_scales(omega, to_array(likelihood.corr), weight, x, stream)
    np.testing.assert_allclose(chain.x, expected, rtol=ROUNDING_LIMIT / np.sqrt(weight))


def draw_key(stream):
    return np.array([bits(stream) for _ in range(4)], np.uint64)


def plain_scales(omega, corr, m, x, stream):
    coupling = omega @ omega * corr
    for j in range(len(x)):
        pull = coupling[j] @ x - coupling[j, j] * x[j]
        x[j] = half_normal(stream, m, m * coupling[j, j], 0.1 + m * pull)
    return x


@pytest.mark.parametrize("q", [1e-3, 0.6])  # one for each way of forming Omega^2
@pytest.mark.parametrize("p", SIZES)
def test_scale_updates_equal_plain_ones(p, q):
    chain = warm_chain(likelihood_for(p, True), q)
    x, stream = chain.x.copy(), chain.stream.copy()
    draw_key(stream)
    chain.sweep()
    expected = plain_scales(matrices(chain)[0], chain.likelihood.corr, 50.0, x, stream)
    np.testing.assert_allclose(chain.x, expected, rtol=1e-10)


@pytest.mark.parametrize("calibrated", [True, False])
@pytest.mark.parametrize(("p", "weight"), [*((p, 50.0) for p in SIZES), (65, 1e9)])
def test_horseshoe_tiles_equal_plain_sweep(p, weight, calibrated):
    likelihood = likelihood_for(p, calibrated, weight)
    plan = HorseshoePlan(DiagonalPrior(0.1, 1, 1))
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1))
    chain.sweep(3)
    omega_diagonal, scale = likelihood.roles(chain.x)
    omega, t = to_matrix(chain.omega, omega_diagonal), likelihood.corr * np.outer(scale, scale)
    precision, sd = to_matrix(chain.eta / chain.hyper[0] ** 2, np.zeros(p)), np.zeros((p, p))
    stream = chain.stream.copy()
    for j, k in sorted(
        zip(*np.triu_indices(p, 1), strict=True), key=lambda e: (e[0] // 64, e[1] // 64)
    ):
        mean, variance = conditional(omega, t, weight, precision[j, k], j, k)
        sd[j, k] = np.sqrt(variance)
        omega[j, k] = omega[k, j] = mean + sd[j, k] * normal(stream)
    x, chain.sweeps[0] = chain.x.copy(), 1
    if p < 128:  # Below that the joint move comes in every sweep, so take the edges' update alone.
        terms = dense_edges.DenseTerms(likelihood.corr, weight, omega_diagonal, scale)
        single = from_python(dense_edges.single_suffices)(chain.omega, terms, np.empty(p))
        assert single == (weight < 1e9)
        dense, tile = chain.work[0 if single else 1], chain.work[2].tile
        from_python(dense_edges.fill)(chain.omega, terms, dense)
        arguments = chain.omega, chain.eta, chain.hyper[0], terms, dense, tile, chain.stream
        from_python(dense_edges.update_edges)(*arguments)
    else:
        chain.sweep()
    assert np.abs((chain.omega - to_vector(omega)) / to_vector(sd)).max() < ROUNDING_LIMIT
    if p >= 128 and calibrated:
        for _ in range(2 * len(chain.omega) + 1):  # The local and global scales come between.
            exponential(stream)
        gamma(stream, (len(chain.omega) + 1) / 2)
        expected = plain_scales(omega, likelihood.corr, weight, x, stream)
        np.testing.assert_allclose(chain.x, expected, rtol=1e-5)


def test_draws_do_not_depend_on_threads_even_when_rows_grow():
    likelihood = likelihood_for(1200, True)
    one, *others = (warm_chain(likelihood, 0.5, threads, sweeps=2) for threads in (1, 2, 3))
    assert (
        one.rows.value.shape[1]
        > adjacency.build_graph(1200, np.arange(0), np.zeros(0)).value.shape[1]
    )
    for chain in others:
        np.testing.assert_array_equal(chain.edges(), one.edges())
        np.testing.assert_array_equal(chain.x, one.x)


def twin_likelihood(p):
    data = pmc.simulate(p, 100, density=0.1, random_seed=0).data.to_numpy().copy()
    data[:, 1::2] = data[:, ::2] + 0.1 * data[:, 1::2]
    return Likelihood(*to_correlation(np.cov(data.T)), 50.0, True)


@pytest.mark.parametrize("kind", ["spike_slab", "horseshoe", "refit"])
def test_draws_do_not_depend_on_how_sweeps_are_split_or_on_pickling(kind):
    likelihood, diagonal = twin_likelihood(12), DiagonalPrior(None, 1, 1)
    plan = {
        "spike_slab": SpikeSlabPlan(diagonal, None, None, None, False, 30, node_rates=True),
        "horseshoe": HorseshoePlan(diagonal),
        "refit": plan_refit(likelihood, np.arange(20)),
    }[kind]
    whole, split = (
        plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1)) for _ in range(2)
    )
    expected, found = whole.advance(450, every=9), []
    for _ in range(50):
        split.sweep(4)
        split = pickle.loads(pickle.dumps(split))
        split.likelihood, split.plan = likelihood, plan
        found.append(split.advance(5, every=5))
    np.testing.assert_array_equal(np.concatenate([b.value for b in found]), expected.value)
    np.testing.assert_array_equal(split.x, whole.x)


def test_joint_moves_carry_on_where_they_stopped_for_space(monkeypatch):
    likelihood, stages = twin_likelihood(300), set()
    plan = SpikeSlabPlan(DiagonalPrior(0.1, 1, 1), 0.97, None, 5.0, False, None)

    def wider(old, extra):
        return old._replace(
            column=np.pad(old.column, [(0, 0), (0, extra)]),
            value=np.pad(old.value, [(0, 0), (0, extra)]),
            weight=np.pad(old.weight, [(0, 0), (0, extra)]),
        )

    def grudgingly(old):
        stages.add(tuple(chain.work.work.place > [1, 0]))
        return wider(old, 1)

    monkeypatch.setattr(spike_slab, "widened", grudgingly)
    edges = []
    for extra in (0, 600):
        chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1))
        chain.rows = wider(chain.rows, extra)
        chain.sweep(3)
        edges.append(chain.edges())
    assert (True, True) in stages  # past the tiles, and past a move's first site
    np.testing.assert_array_equal(*edges)


@pytest.mark.parametrize(("p", "revisited"), [(12, False), (200, True)])
def test_pairs_in_doubt_are_revisited_only_while_they_are_few(p, revisited):
    likelihood = twin_likelihood(p)
    plan = SpikeSlabPlan(DiagonalPrior(0.1, 1, 1), 4 / p, None, 5.0, False, None)
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1))
    chain.sweep(100)
    assert (len(chain.focus.visits) > 0) == revisited


@pytest.mark.parametrize(("p", "q"), [(400, 0.02), (200, 0.6)])
def test_joint_moves_get_their_share_of_the_work_and_then_keep_it(p, q):
    likelihood = twin_likelihood(p)
    plan = SpikeSlabPlan(DiagonalPrior(0.1, 1, 1), q, None, 5.0, False, None)
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1))
    chain.sweep(400)
    costs = effort.move_costs(chain.rows, plan.twins(likelihood), chain.focus.visits)
    allowed, settled = joint_budget(sweep_cost(p, len(chain.edges()[0]))), chain.focus.effort
    assert costs.sum() > allowed
    assert costs @ settled == pytest.approx(allowed)
    assert 0 < min(settled) <= max(settled) <= 1
    chain.sweep(400)
    assert chain.focus.effort == settled


def test_small_tables_keep_all_their_joint_moves():
    likelihood = twin_likelihood(30)
    plan = SpikeSlabPlan(DiagonalPrior(0.1, 1, 1), 0.4, None, 5.0, False, None)
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1))
    chain.sweep(400)
    assert min(chain.focus.effort) == 1


def test_moves_with_no_effort_change_nothing():
    likelihood, ends = twin_likelihood(12), []
    for joint in (True, False):
        plan = SpikeSlabPlan(DiagonalPrior(0.1, 1, 1), 0.3, None, 5.0, False, None, joint)
        chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(1))
        chain.focus.effort, chain.focus.visits = (0.0,) * 5, np.array([[0, 1], [0, 2]])
        chain.sweep()
        ends.append(np.r_[chain.edges()[1], chain.x])
    np.testing.assert_allclose(*ends)


@pytest.mark.parametrize(("j", "k"), [(3, 4), (5, 129), (70, 2)])
def test_exchanging_two_nodes_permutes_the_sparse_rows(j, k):
    chain = warm_chain(likelihood_for(130, True), q=0.6)
    order, signs = np.arange(130), np.ones(130)
    order[[j, k]], signs[[j, k]] = (k, j), -1
    expected = matrices(chain)[0][np.ix_(order, order)] * np.outer(signs, signs)
    from_python(adjacency.exchange)(chain.rows, np.uint64(j), np.uint64(k), -1.0)
    np.testing.assert_array_equal(matrices(chain)[0], expected)
    rebuilt = adjacency.build_graph(130, *chain.edges())
    np.testing.assert_array_equal(chain.rows.linked, rebuilt.linked)
    np.testing.assert_array_equal(chain.rows.degree, rebuilt.degree)


@pytest.mark.parametrize(("j", "k"), [(0, 1), (2, 9), (3, 4), (11, 5)])
def test_a_swap_costs_the_fall_in_the_plain_density(j, k):
    chain, rate = warm_chain(twin_likelihood(12), q=0.6), np.arange(12.0)
    corr, nodes = chain.likelihood.corr, np.array([j, k], np.uint64)

    def log_density():
        omega, t = matrices(chain)
        return -50 / 2 * np.trace(omega @ omega @ t) - rate @ chain.x

    cost = from_python(swap.swap_cost)(chain.rows, corr, chain.x, 50.0, rate, *nodes)
    before = log_density()
    from_python(adjacency.exchange)(chain.rows, *nodes, np.sign(corr[j, k]))
    chain.x[[j, k]] = chain.x[[k, j]]
    assert cost == pytest.approx(before - log_density())
