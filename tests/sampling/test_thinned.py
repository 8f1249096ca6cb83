"""A table of few rows is fitted by a sweep that visits few of the absent pairs."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.special import expit

import pymc_concord as pmc
from pymc_concord.kernels.shared.pairs import to_vector
from pymc_concord.kernels.spike_slab import conditional_odds, scan
from pymc_concord.kernels.spike_slab.adjacency import widened
from pymc_concord.kernels.spike_slab.slabs import Slab
from pymc_concord.linalg import gram
from pymc_concord.spec.options import describe

QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
SHORT = QUIET | {"chains": 2, "tune": 60, "draws": 40, "sweeps_per_draw": 1}
P, N = 700, 60
TRUTH = pmc.simulate(P, N, graph="band", random_seed=0)


@pytest.fixture(autouse=True)
def by_root(monkeypatch):
    monkeypatch.setattr(gram, "WIDE", 100)


def start_chain(data, seed=0):
    description = describe({"data": data, "cov": None, "n": None})
    plan = description.plan(likelihood := description.likelihood())
    assert plan.thins(likelihood)
    return plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(seed))


def hidden_edges():
    """In each triple, the first two are uncorrelated, and joined only given their sum."""
    rng = np.random.default_rng(0)
    data = rng.normal(size=(N, P))
    data[:, 2:30:3] = data[:, 0:30:3] + data[:, 1:30:3] + 0.3 * data[:, 2:30:3]
    return data


def test_it_gives_the_network_of_the_full_sweep(monkeypatch):
    run = QUIET | {"chains": 2, "tune": 200, "draws": 600, "sweeps_per_draw": 1}
    thinned = pmc.fit(TRUTH.data, **run)
    monkeypatch.setattr(gram, "THIN", P)
    full, again = (pmc.fit(TRUTH.data, **run | {"random_seed": seed}) for seed in (2, 3))
    ours, theirs, repeated = (
        pmc.inclusion_probability(each).to_numpy() for each in (thinned, full, again)
    )
    likely = np.maximum(ours, theirs) > 0.2
    # Beside the Monte Carlo error of two full runs.
    assert np.abs(ours - theirs)[likely].mean() < 2 * np.abs(repeated - theirs)[likely].mean()
    assert ours.sum() == pytest.approx(theirs.sum(), rel=0.05)


@pytest.mark.parametrize("most", [100, 1], ids=["all", "too many"])
def test_a_scan_finds_the_conditional_odds_of_the_likeliest_pairs(most, monkeypatch):
    chain = start_chain(TRUTH.data)
    chain.sweep(10)
    chain.hyper[-5] = 4  # a hub
    likelihood, rows, t, slab, odds = chain.conditionals()
    (first, second), logs = np.triu_indices(P, 1), np.empty(P * (P - 1) // 2)
    conditional_odds.conditional_log_factors(
        rows, gram.to_array(likelihood.corr), likelihood.weight, np.ones(P), t, Slab(slab),
        first, second, np.empty((0, 0)), logs,
    )  # fmt: skip
    exact = expit(logs + np.log((1 + odds[first]) * (1 + odds[second]) - 1))
    monkeypatch.setattr(scan, "_LISTED_PER_NODE", most)
    found = to_vector(scan.likely_pairs(*chain.conditionals(), 0.02).toarray())
    assert np.count_nonzero(found) == pytest.approx(
        min(most * P, np.sum(exact > 0.02 / 1.02)), abs=2
    )
    np.testing.assert_allclose(found[found > 0], exact[found > 0], rtol=1e-3)
    assert exact[found == 0].max() < 1.001 * found[found > 0].min()


def test_edges_that_show_only_given_their_neighbours_are_found():
    idata = pmc.fit(hidden_edges(), **SHORT)
    assert pmc.select_graph(idata).to_numpy()[range(0, 30, 3), range(1, 30, 3)].all()
    assert not any("seldom visited" in text for text in pmc.diagnose(idata).problems)


def test_likely_pairs_that_were_not_visited_are_pointed_out(monkeypatch):
    monkeypatch.setattr(scan, "SCANS", (0,))
    with pytest.warns(pmc.ConvergenceWarning, match="seldom visited"):
        idata = pmc.fit(hidden_edges(), **SHORT | {"compute_convergence_checks": True})
    assert not pmc.diagnose(idata).ok


def test_the_rates_are_fixed_before_a_draw_is_kept(monkeypatch):
    scans, learn = [], scan.Schedule.scan
    monkeypatch.setattr(scan, "_LITTLE", -1)  # No scan is enough.
    monkeypatch.setattr(scan.Schedule, "scan", lambda s, *a: (scans.append(s.sweeps), learn(s, *a)))
    idata = pmc.fit(TRUTH.data, draws=20, chains=1, **QUIET)
    assert max(scans) == scan.SCANS[-1] == pmc.settings(idata)["tune"]


def test_the_draws_do_not_depend_on_who_makes_them():
    expected = pmc.fit(hidden_edges(), cores=1, **SHORT)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        others = (
            pmc.fit(hidden_edges(), cores=4, **SHORT),
            pmc.fit(hidden_edges(), executor=executor, **SHORT),
        )
    for other in others:
        np.testing.assert_array_equal(other.posterior["diagonal"], expected.posterior["diagonal"])
    longer = pmc.resume(expected, draws=10, progressbar=False, compute_convergence_checks=False)
    assert pmc.select_graph(longer).to_numpy()[range(0, 30, 3), range(1, 30, 3)].all()


def test_a_hub_outgrows_its_row_without_a_change_in_the_draws():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(N, P))
    data[:, 1:300] += 1.2 * data[:, :1]
    narrow, roomy = start_chain(data), start_chain(data)
    room = narrow.rows.value.shape[1]
    for _ in range(6):
        roomy.rows = widened(roomy.rows)
    narrow.sweep(30)
    for _ in range(10):
        roomy.sweep(3)
    assert narrow.rows.value.shape[1] > room
    np.testing.assert_array_equal(narrow.x, roomy.x)


def test_near_duplicates_are_redone_in_double_precision(monkeypatch):
    data = TRUTH.data.to_numpy().copy()
    data[:, 1] = data[:, 0] + 1e-5 * np.random.default_rng(0).normal(size=N)
    run = SHORT | {"tune": 400, "draws": 200}
    ours = pmc.fit(data, **run).posterior["diagonal"][..., 0]
    monkeypatch.setattr(gram, "THIN", P)
    theirs = pmc.fit(data, **run).posterior["diagonal"][..., 0]
    assert abs(np.log(ours).mean() - np.log(theirs).mean()) < np.log(theirs).std()


@pytest.mark.parametrize(
    "reader", [pmc.inclusion_probability, pmc.partial_correlation, pmc.select_graph]
)
def test_a_sparse_matrix_holds_what_the_dense_one_does(reader):
    idata = pmc.fit(hidden_edges(), **SHORT)
    found, expected = reader(idata, sparse=True), reader(idata).to_numpy()
    assert (type(found), found.dtype) == (csr_array, expected.dtype)
    np.testing.assert_allclose(found.toarray(), expected, atol=1e-12)
