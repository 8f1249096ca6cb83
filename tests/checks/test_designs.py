"""Facts of a study are asked about; sums that were taken out and filled values are named."""

import numpy as np
import pandas as pd
import pytest
from advice import without_a_sum
from scipy.signal import lfilter

import pymc_concord as pmc
from pymc_concord.data import prepare

RUN = {"chains": 1, "draws": 300, "tune": 200, "sweeps_per_draw": 1, "random_seed": 1}
RUN |= {"progressbar": False, "compute_convergence_checks": False}


def chain(p=20, n=400, seed=0):
    cov = np.linalg.inv(np.eye(p) - 0.35 * (np.eye(p, k=1) + np.eye(p, k=-1)))
    return np.random.default_rng(seed).multivariate_normal(np.zeros(p), cov, n)


def counts(p=20, seed=0, mean=30):
    rng = np.random.default_rng(seed + 100)
    return rng.poisson(mean * np.exp(chain(p, seed=seed) + rng.normal(0, 0.8, (400, 1))))


def finding(cause, data, **options):
    return pmc.advise(data, **options).set_index("finding").loc[cause]


def causes(data, **options):
    return list(pmc.advise(data, **options)["finding"])


def assert_the_chain(idata):
    graph = pmc.select_graph(idata).to_numpy()
    assert np.triu(graph, 2).sum() <= 5  # Clean rows of this chain give 0 to 4 of the 171.
    assert np.diag(graph, 1).mean() > 0.85


SERIES = lfilter([1], [1, -0.6], chain(), axis=0)


def test_rows_that_are_alike_in_order_are_asked_about_with_groups_first():
    found = finding("correlated rows", SERIES)
    assert found["options"] == {}
    lines = 'covariates="group"', 'subject="person"', "lags=1"
    assert sorted(lines, key=found["message"].index) == list(lines)
    drifting = pmc.advise(chain() + np.linspace(0, 3, 400)[:, None])
    assert "drift" in drifting["message"][0]
    assert not any("covariates" in options for options in drifting["options"])


@pytest.mark.parametrize(
    ("index", "stated"),
    [
        (None, {"time": np.arange(400)}),
        (None, {"subject": np.arange(400) // 100}),
        (pd.date_range("2020", periods=400), {}),
        (pd.date_range("2020", periods=400).astype(str), {}),
    ],
)
def test_lags_are_offered_once_the_user_has_stated_the_fact(index, stated):
    found = finding("correlated rows", pd.DataFrame(SERIES, index), **stated)
    assert found["options"] == {"lags": 1}


def test_a_symptom_in_a_few_of_many_columns_has_no_remedy_for_all():
    data = np.random.default_rng(0).normal(size=(200, 1000))
    data[:, :3] = data[:, :3].cumsum(axis=0)
    data[[5, 6, 7], [10, 11, 12]] = 50
    advice = pmc.advise(data, time=np.arange(200))
    assert list(advice["finding"]) == ["correlated rows", "outlying cells"]
    assert "3 columns (0, 1, 2) of 1,000" in advice["message"][0]
    assert not any(advice["options"])


def test_only_many_counts_of_very_different_totals_leave_no_doubt():
    assert finding("varying depth", counts())["options"] == {"compositional": True}
    for doubtful in (counts(5), counts(mean=1e6)):
        found = finding("varying depth", doubtful)
        assert found["options"] == {}
        assert "use compositional=True" in found["message"]
    assert "varying depth" not in causes(np.minimum(counts(), 100))  # sliders


def test_a_slow_remedy_says_so_unless_the_fit_is_slow_already():
    ratings = np.digitize(chain(), [-1, 0, 1])
    assert "many times as long" in finding("few levels", ratings)["message"]
    assert "as long" not in finding("few levels", ratings, tails="student")["message"]
    assert "as long" not in finding("skew", np.exp(chain()))["message"]


def test_shares_that_lack_their_rarest_parts_and_two_compositions():
    def shares(seed):
        amounts = np.exp(chain(16, seed=seed)) * np.r_[np.ones(12), [0.05] * 4]
        return (amounts / amounts.sum(axis=1, keepdims=True))[:, :12]

    rng = np.random.default_rng(0)
    beside = np.c_[rng.random(400), shares(0), rng.normal(size=400)]
    assert finding("composition", beside)["options"] == {"compositional": [*range(1, 13)]}
    assert finding("composition", 100 * shares(0))["options"] == {"compositional": True}
    two = {"compositional": [[*range(12)], [*range(12, 24)]]}
    assert finding("composition", np.c_[shares(0), shares(1)])["options"] == two
    both = np.c_[counts(15), counts(15, seed=1)]
    for options, cause in (({}, "varying depth"), ({"compositional": True}, "composition")):
        assert "from 15 on have a total of their own" in finding(cause, both, **options)["message"]
    assert not causes(both, compositional=[range(15), range(15, 30)])


def test_dummies_complements_and_ids_are_no_parts_of_a_whole():
    rng, z = np.random.default_rng(0), chain(12)
    dummies = np.eye(5)[rng.integers(5, size=400)]
    asleep = 12 + 3 * z[:, :1]
    tables = dummies, dummies[:, :4], np.c_[asleep, 24 - asleep + z[:, 1:2] / 50, np.exp(z) / 100]
    for table in tables:
        assert "composition" not in causes(table)
    survey = np.c_[counts(7), np.digitize(z[:, :4], [-1, 0, 1]), rng.permutation(400)]
    assert not any("compositional" in options for options in pmc.advise(survey)["options"])


def test_exact_shares_among_many_measurements():
    parts = np.exp(chain(6, seed=1))
    table = np.c_[parts / parts.sum(axis=1, keepdims=True), 50 * chain(30)]
    assert finding("composition", table)["options"] == {"compositional": [*range(6)]}


TAKEN_OUT = without_a_sum(chain(), np.random.default_rng(1))


@pytest.mark.parametrize("kind", TAKEN_OUT)
def test_a_sum_that_was_taken_out_is_named(kind):
    assert "offsets=True" in finding("sum taken out", TAKEN_OUT[kind])["message"]
    assert not causes(TAKEN_OUT[kind], offsets=True)


def test_exact_log_ratios_get_offsets_and_no_advice_to_leave_a_column_out():
    z = chain()
    ratios = z - z.mean(axis=1, keepdims=True)
    assert pmc.advise(ratios)["options"].tolist() == [{"offsets": True}]
    beside = np.c_[ratios, chain(4, seed=1)]
    assert pmc.advise(beside)["options"].tolist() == [{"offsets": [*range(20)]}]
    assert causes(z, covariates=z.mean(axis=1)) == ["sum taken out"]


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("kind", TAKEN_OUT)
def test_offsets_give_the_network_back(kind):
    assert_the_chain(pmc.fit(TAKEN_OUT[kind], offsets=True, **RUN))


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("missing", ["impute", "censored"])
def test_offsets_beside_gaps_and_logs(missing):
    rng = np.random.default_rng(0)
    amounts = np.exp(chain() + rng.normal(0, 1, (400, 1)))
    low = amounts < np.quantile(amounts, 0.15, axis=0)
    amounts[low if missing == "censored" else rng.random(low.shape) < 0.15] = np.nan
    idata = pmc.fit(amounts, offsets=True, transform="log", missing=missing, **RUN)
    assert_the_chain(idata)
    assert pmc.settings(idata)["data"]["offsets"] is True
    more = pmc.resume(
        idata, data=amounts, draws=5, progressbar=False, compute_convergence_checks=False
    )
    assert more.posterior.sizes["draw"] == 305


def test_the_rows_offsets_change_nothing_and_match_those_of_a_composition():
    z, shift = chain(8), np.random.default_rng(0).normal(0, 50, (400, 1))
    plain = prepare(z, offsets=[range(4), range(4, 8)]).latent
    moved = prepare(z + shift * (np.arange(8) < 4), offsets=[range(4), range(4, 8)]).latent
    mixed = prepare(np.c_[np.exp(z[:, :4]), z[:, 4:]], compositional=range(4), offsets=True).latent
    assert (plain.student, mixed.student) == (False, True)
    for other in (moved, mixed):
        for field in ("values", "shift", "part", "ends"):
            np.testing.assert_allclose(getattr(other, field), getattr(plain, field), atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"offsets": [0, 1]}, "offsets= needs at least 3 columns"),
        ({"offsets": [0, 1, 2], "ordinal": [2]}, "2 would be in offsets=, and ordinal"),
        ({"offsets": True, "transform": "nonparanormal"}, "ranks would hide"),
        ({"offsets": True, "depth": np.ones(400)}, "depth= cannot be used with offsets=True"),
        ({"offsets": "all"}, "offsets= must be True or False, or lists"),
    ],
)
def test_offsets_that_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        prepare(chain(5), **options)


@pytest.mark.parametrize("days", [100, 240])
def test_a_filled_value_is_named_and_gets_no_remedy_that_fails(days):
    returns = pd.DataFrame(chain(12))
    returns.iloc[:days, 1::2] = 0
    advice = pmc.advise(returns)
    assert advice["finding"][0] == "filled values"
    assert f"column 1 is 0 in {days / 400:.0%} of its cells" in advice["message"][0]
    assert not any(advice["options"])
    mended = returns.apply(lambda c: c.mask(c == c.mode()[0]) if c.name % 2 else c)
    assert not causes(mended, missing="impute")


@pytest.mark.parametrize("copies", [12, 140, 350])
@pytest.mark.parametrize("fill", ["mean", "zero"])
def test_copies_of_one_row_are_named_however_many_they_are(copies, fill):
    data = chain(8)
    data[np.random.default_rng(0).permutation(400)[:copies]] = data.mean(axis=0) * (fill == "mean")
    assert f"{copies - 1} rows" in finding("repeated rows", data)["message"]
    assert {"tails": "student"} not in list(pmc.advise(data)["options"])


@pytest.mark.parametrize("times", [2, 50])
def test_a_repeated_table_is_named_however_often(times):
    assert causes(np.tile(chain(8, 60), (times, 1))) == ["repeated rows"]


def test_zeros_that_the_depth_does_not_explain():
    deep = counts(mean=60)
    dropped = deep * (np.random.default_rng(0).random(deep.shape) > 0.25)
    for options in ({"compositional": True}, {"depth": 2 * deep.sum(axis=1)}):
        assert "data.mask(data == 0)" in finding("extra zeros", dropped, **options)["message"]
    assert not causes(np.where(dropped, dropped, np.nan), compositional=True, missing="impute")
    assert "extra zeros" not in causes(counts(mean=0.7), compositional=True)


def test_rows_that_were_smoothed_over_their_neighbours():
    z = chain(25, 600)
    nearest = np.argsort((z**2).sum(axis=1) - 2 * z @ z.T, axis=1)[:, :10]
    assert causes(z[nearest].mean(axis=1)) == ["close rows"]
    assert "close rows" not in causes(np.exp(z))
