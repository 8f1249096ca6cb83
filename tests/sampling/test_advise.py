"""Following the advice ends, and ends in a sound fit or in a finding that says why not."""

import numpy as np
import pandas as pd
import pytest

import pymc_concord as pmc

QUIET = {"cores": 1, "random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
RUN = QUIET | {"chains": 1, "tune": 100, "draws": 200, "sweeps_per_draw": 1}
N, P = 500, 20
TRUTH = pmc.simulate(P, N, density=0.1, random_seed=3)


def memory(z, rng):
    for t in range(1, N):
        z[t] += 0.6 * z[t - 1]
    return 0.8 * z


def trend(z, rng):
    return z + np.outer(np.linspace(-1.5, 1.5, N), rng.normal(size=P))


def groups(z, rng):
    return z + rng.normal(size=(2, P))[rng.integers(2, size=N)]


def tails(z, rng):
    return z / np.sqrt(rng.gamma(2, 1 / 2, (N, 1)))


def skew(z, rng):
    return np.exp(z)


def ratings(z, rng):
    return np.digitize(z, [-0.8, 0, 0.6, 1.3]) + 1.0


def counts(z, rng):
    return rng.poisson(30 * np.exp(z + rng.normal(0, 0.8, (N, 1))))


def shares(z, rng):
    return np.exp(z) / np.exp(z).sum(axis=1, keepdims=True)


def gaps(z, rng):
    return np.where(rng.random(z.shape) < 0.1, np.nan, z)


def limits(z, rng):
    return np.where(z < np.quantile(z, 0.2, axis=0), np.nan, z)


def spoiled(*defects):
    z, rng = (TRUTH.data / TRUTH.data.std()).to_numpy().copy(), np.random.default_rng(0)
    for defect in defects:
        z = defect(z, rng)
    return z


def findings(data, **options):
    return list(pmc.advise(data, **options)["finding"])


@pytest.mark.parametrize(
    ("defects", "needed"),
    [
        ((), set()),
        ((limits,), {"missing"}),
        ((memory, limits), {"missing", "lags"}),
        ((memory, ratings, gaps), {"missing", "lags", "ordinal"}),
        ((memory, counts), {"compositional", "lags"}),
        ((trend, skew), {"transform", "covariates"}),
        ((tails, groups), {"tails", "factors"}),
        ((groups, skew, gaps), {"missing", "transform", "factors"}),
        ((shares, gaps), {"missing", "compositional"}),
    ],
    ids=lambda value: "+".join(sorted(getattr(each, "__name__", each) for each in value)),
)
@pytest.mark.slow
@pytest.mark.statistical
def test_the_advice_ends_in_a_sound_fit(defects, needed):
    stated = {"time": np.arange(N)} if {memory, trend} & set(defects) else {}
    data, options = spoiled(*defects), dict(stated)
    for _ in defects:
        options |= pmc.advise(data, **options)["options"][0]
    assert options.keys() - stated.keys() == needed
    assert not findings(data, **options)
    edges = pmc.edge_table(pmc.fit(data, **options, **RUN))
    true = TRUTH.graph.to_numpy()[edges["source"], edges["target"]] > 0
    assert np.sum(~true) <= 3
    assert np.sum(true) >= 0.8 * TRUTH.graph.to_numpy().sum() / 2


def test_no_option_hides_what_it_does_not_mend():
    assert "trend" in findings(spoiled(trend), lags=1)
    assert "varying depth" in findings(spoiled(counts), ordinal=True)
    assert "composition" in findings(spoiled(shares), transform="log")


def test_what_no_option_mends_is_said_so():
    answers = spoiled(ratings)
    totals = answers.sum(axis=1)
    for data, cause in (
        (np.r_[spoiled(), spoiled()[:100]], "repeated rows"),
        (answers[totals >= np.median(totals)], "rows chosen by their total"),
    ):
        found = pmc.advise(data).set_index("finding").loc[cause]
        assert found["options"] == {}
        assert "No option mends" in found["message"]
    assert "coarse series" in findings(spoiled(memory) > 0, ordinal=True, lags=1)


def test_a_measurement_is_taken_out_of_a_composition():
    data = pd.DataFrame(spoiled(counts)).assign(pH=np.random.default_rng(0).normal(7, 0.3, N))
    assert pmc.advise(data, compositional=True)["options"][0] == {"compositional": [*range(P)]}


def test_labels_are_offered_as_covariates():
    data = TRUTH.data.assign(site=np.random.default_rng(0).choice(["north", "south"], N))
    assert pmc.advise(data)["options"].tolist() == [{"covariates": ["site"]}]


def test_subjects_that_take_turns_are_noticed():
    series = spoiled(memory).reshape(10, 50, P).swapaxes(0, 1).reshape(N, P)
    person = (np.arange(N) % 10).astype(str)
    advice = pmc.advise(series, covariates=person, lags=1)
    assert advice["finding"][0] == "interleaved subjects"
    assert (advice["options"][0], "subject=" in advice["message"][0]) == ({}, True)
    assert not findings(series, subject=person, lags=1)


def test_777_is_a_code_among_ratings_but_not_among_counts():
    many, few = spoiled(counts), spoiled(ratings)
    many[:, 0] = np.minimum(many[:, 0], 500)
    many[many.sum(axis=1).argmax(), 0] = few[3, 0] = 777
    assert "missing-value codes" in findings(few)
    assert "missing-value codes" not in findings(many)


def test_an_unknown_option_is_an_error_and_no_finding():
    with pytest.raises((TypeError, ValueError), match="lag"):
        pmc.advise(TRUTH.data, lag=1)
    with pytest.raises(ValueError, match="tails"):
        pmc.advise(TRUTH.data, tails="t")


def test_what_blocks_every_remedy_is_listed_first():
    data = spoiled(gaps)
    data[2:, 0] = np.nan
    data[:2, 0] = 1, 2
    advice = pmc.advise(data)
    assert list(advice["finding"]) == ["seldom seen", "gaps"]
    assert "Leave those out" in advice["message"][0]


@pytest.mark.parametrize("graph", ["random", "scale-free"])
def test_a_strong_sparse_graph_is_not_taken_for_factors(graph):
    data, rng = pmc.simulate(100, 500, graph=graph, random_seed=0).data, np.random.default_rng(0)
    assert not findings(data)
    shifted = data / data.std() + rng.normal(size=(500, 1)) * rng.normal(size=100)
    assert findings(shifted) == ["hidden factors"]
