"""The joint update of several groups, against the enumerated posterior."""

import copy
from functools import cache

import exact
import numba
import numpy as np
import pytest
from scipy import special

import pymc_concord as pmc
from pymc_concord.kernels.grouped import kinds
from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.pairs import count_pairs, to_pairs
from pymc_concord.problem.options import describe_by_name

pytestmark = [pytest.mark.slow, pytest.mark.statistical]
pytestmark += [pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")]
TWO = np.array(
    [[[1, 0.45, 0.35], [0.45, 1, 0], [0.35, 0, 1]], [[1, 0.4, -0.3], [0.4, 1, 0.2], [-0.3, 0.2, 1]]]
)
# Here each change moves the conditionals of the other two pairs a long way.
TIGHT = np.array([[[1, 0.7, r], [0.7, 1, 0.75], [r, 0.75, 1]] for r in (0.7, 0.45)])
THREE = np.array([[[1, r], [r, 1]] for r in (0.45, 0.3, -0.15)])
SIZES = 60, 40, 50


def chain_for(corrs, prior, rate=0.5):
    """A chain on groups that have exactly these correlations."""
    rng, (groups, p, _) = np.random.default_rng(0), corrs.shape
    by = np.repeat(np.arange(groups), SIZES[:groups])
    given = {"data": rng.normal(size=(len(by), p)), "by": by}
    description = describe_by_name(**given | {"prior": prior})
    likelihood = description.likelihood()
    likelihood.corr[:], likelihood.weight[:] = corrs, np.multiply(SIZES[:groups], rate)
    plan = description.plan(likelihood)
    return plan.chain(likelihood, plan.start(likelihood), rng)


def record(chain, count, nodes):
    """Read the pairs of these nodes from the draws that a run keeps."""
    chain.sweep(200)
    batch, (groups, p) = chain.advance(count), chain.x.shape
    pairs = to_pairs(*np.array(nodes)[np.array(np.triu_indices(len(nodes), 1))], p)
    omega = np.zeros((count * groups, len(pairs)))
    owner = np.repeat(np.arange(count * groups), batch.traces["n_edges"].ravel().astype(int))
    omega[owner, np.searchsorted(pairs, batch.pair)] = -batch.value
    omega = omega.reshape(count, groups, -1).swapaxes(1, 2)
    differs = np.ptp(omega, axis=2) > 0
    assert np.array_equal(differs.sum(axis=1), batch.traces["n_differences"])
    return {
        "inclusion": omega != 0,
        "omega": omega,
        "log_x": np.log(np.sqrt(batch.traces["diagonal"]) * chain.likelihood.sd)[..., nodes],
        "differs": differs,
        "rate": batch.traces["difference_rate"],
        "slab": batch.traces.get("slab_precision", np.full(count, 10.0)),
    }


def check(truth, draws):
    for name, values in draws.items():
        slack = 2e-3 * max(1, np.abs(truth[name]).max())  # of the quadrature
        exact.assert_mean(values.reshape(len(values), -1), truth[name], slack=slack)
    # An update from stale neighbours would leave the means right, and only these wrong.
    centred = draws["omega"].reshape(len(draws["omega"]), -1) - truth["omega"]
    exact.assert_mean(centred[:, None] * centred[..., None], truth["covariance"], slack=2e-4)


@cache
def truth_for(q, cap=np.inf):
    prior = exact.node_rates(np.full(3, np.nan)) if q == "nodes" else exact.bernoulli(q, cap)
    return exact.exact_groups(TWO, np.divide(SIZES[:2], 2), prior)


@pytest.mark.parametrize(
    ("q", "exact_q", "cap"),
    [(0.3, 0.3, None), ("learn", np.nan, None), ("nodes", "nodes", None), (0.5, 0.5, 1),
     (1, 1, None)],
)  # fmt: skip
def test_two_groups(q, exact_q, cap):
    chain = chain_for(TWO, pmc.SpikeSlab(q=q, slab_precision=10, max_edges=cap))
    check(truth_for(exact_q, *[cap] * bool(cap)), record(chain, 200_000, [0, 1, 2]))


def test_three_groups_with_a_learned_slab():
    slabs = exact.gamma_grid(2, 0.1, -2, 5.6, 0.4)
    truth = exact.exact_groups(THREE, np.divide(SIZES, 2), exact.bernoulli(0.4), slabs)
    check(truth, record(chain_for(THREE, pmc.SpikeSlab(q=0.4)), 300_000, [0, 1]))


@cache
def tight_truth():
    return exact.exact_groups(TIGHT, np.divide(SIZES[:2], 2), exact.bernoulli(0.3))


@pytest.mark.parametrize("nodes", [[2, 3, 66], [3, 65, 66], [64, 65, 67]])
def test_the_same_three_variables_across_tiles(nodes):
    p, among = 68, np.ix_(nodes, nodes)
    corrs, q = np.array([np.eye(p)] * 2), np.zeros((p, p))
    corrs[:, *among], q[among] = TIGHT, 0.3
    chain = chain_for(corrs, pmc.SpikeSlab(q=q, slab_precision=10))
    check(tight_truth(), record(chain, 30_000, nodes))


@numba.njit
def one_pair(prior, pair, odds, stream, count):
    found, kind = np.zeros((count, len(pair.old))), 0.0
    for i in range(count):
        kind = kinds.redraw(prior, pair, kind, odds, random.uniform(stream), stream)
        found[i] = pair.old[:] = pair.new * (kind != 0)
    return found


@pytest.mark.parametrize("level", [0.0, -5.0], ids=["plain", "capped"])
def test_one_pair_in_five_groups_whatever_the_cap(level):
    slab, rate, odds, by_size = 12.0, 0.6, 0.3, np.array([0.3, 0.05, 0.1, 0.15, 0.4])
    pair = kinds.new_conditional(5)
    pair.information[:], pair.pull[:] = [30, 200, 60, 10, 90], [9, 30, 0, -4, 15]
    logs, summaries = [], []
    for kind in exact.group_kinds(5):
        cov = exact.group_covariance(kind, 5) / slab
        mean = np.linalg.solve(system := np.eye(5) + cov * pair.information, cov @ pair.pull)
        chance = 1 if kind is None else odds * (1 - rate)
        if isinstance(kind, tuple):
            chance = odds * rate * by_size[len(kind) - 1] / special.comb(5, len(kind))
        logs.append(np.log(chance) + (pair.pull @ mean - np.linalg.slogdet(system)[1]) / 2)
        summaries.append(np.r_[np.diag(cov) > 0, mean, isinstance(kind, tuple)])
    subset = np.r_[0, rate * by_size / special.comb(5, np.arange(1, 6))]
    prior = kinds.Kinds(slab, 1 - rate, subset, level, level, np.full(5, 3.0), 0.0)
    draws = one_pair(prior, pair, odds, random.new_stream(np.random.default_rng(0)), 1_000_000)
    found = np.c_[draws != 0, draws, np.ptp(draws, axis=1) > 0]
    exact.assert_mean(found, special.softmax(logs) @ summaries, within=0.01)


def test_the_path_does_not_depend_on_the_calls_or_on_the_space():
    """A hub outgrows its row, and the first draws outgrow their buffer."""
    rng, p = np.random.default_rng(1), 150
    rows = [rng.normal(size=(500, p)) for _ in range(2)]
    for each in rows:
        each[:, 70] += each.sum(axis=1) / 4
    corrs = np.array([np.corrcoef(each.T) for each in rows])
    whole, split = (chain_for(corrs, pmc.SpikeSlab(), rate=5) for _ in range(2))
    room, batch, values = whole.layers.value.shape[2], whole.advance(12), []
    for _ in range(12):
        shared, split = (split.likelihood, split.plan), copy.deepcopy(split)
        split.likelihood, split.plan = shared
        values.append(split.advance(1).value)
    assert whole.layers.value.shape[2] > room
    assert batch.pair.max() < count_pairs(p)
    assert np.array_equal(batch.value, np.concatenate(values))
