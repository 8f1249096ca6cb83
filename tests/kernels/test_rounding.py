"""The tiles' bounds on single precision, against products formed in double precision."""

import numpy as np
import pytest
from exact import from_python

import pymc_concord as pmc
from pymc_concord.kernels.grouped import kinds, tiles
from pymc_concord.kernels.grouped.chain import GroupedPlan
from pymc_concord.kernels.shared.chain import DiagonalPrior
from pymc_concord.kernels.shared.lanes import STRIP, WIDTH
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.shared.pairs import to_nodes, to_pairs
from pymc_concord.kernels.spike_slab.chain import SpikeSlabPlan
from pymc_concord.linalg.gram import to_correlation

P, TWINS, Q, SLAB = 70, np.arange(0, 16, 2), 0.002, 5.0
PRIOR = DiagonalPrior(1e-9, 1, 1), Q, None, SLAB, False, None, False

begin_tiles, screen = map(from_python, [tiles.begin_tiles, tiles._screen])


def likelihood_for(n, gap=None):
    """With a `gap`, each of TWINS has a correlation of 1 - gap with the next column."""
    data = pmc.simulate(P, n, density=0.04, random_seed=0).data.to_numpy().copy()
    data /= data.std(axis=0)
    if gap:
        data[:, TWINS + 1] = data[:, TWINS] + np.sqrt(2 * gap) * data[:, TWINS + 1]
    return Likelihood(*to_correlation(np.cov(data.T)), n / 2, True)


def plain_chain(joint):
    likelihood = likelihood_for(500)
    if joint:
        likelihood = Likelihood.stacked([likelihood, likelihood_for(100)])
    plan = (GroupedPlan if joint else SpikeSlabPlan)(*PRIOR)
    return plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(0))


def twin_chain(gap):
    """A joint fit of unequal groups, at the large scales that its twins would reach in the end."""
    likelihood = Likelihood.stacked([likelihood_for(n, gap) for n in (2000, 200)])
    plan, r = GroupedPlan(*PRIOR), likelihood.corr[:, TWINS, TWINS + 1]
    start = plan.start(likelihood)
    start.pairs, start.omega = np.tile(to_pairs(TWINS, TWINS + 1, P), 2), -r.ravel()
    start.hyper["n_edges"][:] = len(TWINS)
    start.x[:, TWINS] = start.x[:, TWINS + 1] = (1 - r**2) ** -0.5
    return plan.chain(likelihood, start, np.random.default_rng(0))


def omega_of(chain, group):
    (pairs, values), omega = chain.edges_of(group), np.eye(P)
    first, second = to_nodes(pairs, P)
    omega[first, second] = omega[second, first] = values
    return omega


@pytest.mark.parametrize("joint", [False, True])
def test_the_bound_on_rounding_follows_the_changes_of_a_sweep(joint):
    chain = plain_chain(joint)
    for _ in range(3):
        t = chain.x.copy()
        chain.sweep()
        for group in range(2) if joint else [()]:
            size = np.abs(omega_of(chain, group)) @ t[group]
            assert size.max() > 1.5 * t.min()
            assert (chain.work.terms.size[group] > size * (1 - 1e-12)).all()


@pytest.mark.parametrize("joint", [False, True])
def test_no_product_is_trusted_while_a_square_may_underflow(joint):
    chain = plain_chain(joint)
    chain.x[..., 3] = 1e-25
    for trusted in (False, True):  # The first sweep draws an ordinary scale.
        chain.sweep()
        error = chain.work.terms.error if joint else chain.work.terms.rounding[0]
        assert (np.isfinite(error) == trusted).all()


@pytest.mark.parametrize("gap", [1e-3, 1e-9, 2e-12])
def test_the_joint_screen_keeps_every_pair_whose_uniform_is_just_below_its_exact_cap(gap):
    chain = twin_chain(gap)
    chain.sweep(5)
    terms, prior, m, t = chain.work.terms, chain.work.prior, chain.likelihood.weight, chain.x
    begin_tiles(chain.layers, terms, prior)
    prior_kinds = kinds.read_kinds.py_func(SLAB, 0.3, np.ones(2), m, np.zeros(3), np.zeros(2))
    omega = np.array([omega_of(chain, group) for group in range(2)])
    weights, corr = omega * t[:, None], chain.likelihood.corr
    half = weights @ corr * t[:, None]
    b, a0 = half + half.swapaxes(1, 2), t[:, None] ** 2 + t[..., None] ** 2
    own = (weights.astype(np.float32) @ corr.astype(np.float32))[:, :WIDTH, :WIDTH].copy()
    scratch = tiles.new_scratch(2)
    pair, checked = scratch.pair, 0
    for j in range(WIDTH):
        scratch.strip[:, j % STRIP], cap = own[:, :, j], np.zeros(WIDTH)
        for k in range(WIDTH):
            pair.information[:], pair.pull[:] = m * a0[:, j, k], -m * b[:, j, k]
            cap[k] = Q / (1 - Q) * np.exp(kinds.log_cap.py_func(prior_kinds, pair))
        scratch.uniforms[:] = np.minimum(cap, 1 - 2**-24) * 2**24
        possible = int(screen(terms, prior, prior_kinds, scratch, own, j, 0)[1])
        absent = np.flatnonzero(~omega[:, j, :WIDTH].any(axis=0)).tolist()
        assert [k for k in absent if not possible >> k & 1] == []
        checked += len(absent)
    assert checked > 3000
