"""Survey weights in every stage, and what weights, clusters and memory leave the rows worth."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal

import pymc_concord as pmc
from pymc_concord.data import prepare
from pymc_concord.estimator import ConcordCovariance
from pymc_concord.problem.options import describe_by_name

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")
RUN = {"draws": 200, "tune": 100, "sweeps_per_draw": 1, "chains": 1, "random_seed": 0}
RUN |= {"progressbar": False, "compute_convergence_checks": False}
N, P = 300, 5
rng = np.random.default_rng(0)
Z = pmc.simulate(P, N, graph="band", random_seed=1).data.add_prefix("v")
Z /= Z.std()
BESIDE = pd.DataFrame({"age": rng.normal(size=N), "site": rng.choice(list("abc"), N)})
BESIDE["total"] = rng.choice([4000, 9000], N)
TIMES = rng.integers(0, 3, N) + 3 * (Z["v0"] * Z["v4"] > 0).to_numpy()
GAPPY = Z.mask(rng.random((N, P)) < 0.1)
COUNTS = np.exp(Z / 3).mul(BESIDE["total"] / 300, axis=0).apply(rng.poisson)


def correlations(cov):
    return cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))


@pytest.mark.parametrize(
    ("table", "options", "error"),
    [
        (Z, {}, 1e-12),
        (Z.join(BESIDE[["age", "site"]]), {"covariates": ["age", "site"]}, 1e-12),
        (GAPPY, {"missing": "drop"}, 1e-12),
        (Z.round(), {"ordinal": True}, 1e-12),
        # These three depend on the number of rows too, by terms of the order of 1 / N.
        (Z.round(1), {"transform": "nonparanormal"}, 2 / N),
        (GAPPY, {"missing": "em"}, 4 / N),
        (COUNTS.join(BESIDE["total"]), {"depth": "total"}, 2 / N),
    ],
    ids=["plain", "covariates", "drop", "ordinal", "ranks", "em", "depth"],
)
def test_whole_weights_give_the_moments_of_repeated_rows(table, options, error):
    weighted = prepare(table, weights=TIMES / 7, **options)
    repeated = prepare(table.loc[table.index.repeat(TIMES)].reset_index(drop=True), **options)
    np.testing.assert_allclose(correlations(weighted.cov), correlations(repeated.cov), 0, error)
    assert (
        np.abs(correlations(prepare(table, **options).cov) - correlations(repeated.cov)).max() > 0.1
    )
    if not options:
        np.testing.assert_allclose(weighted.cov, repeated.cov)
        assert weighted.tail_inflation == pytest.approx(repeated.tail_inflation)
        assert weighted.n == round(TIMES.sum() ** 2 / (TIMES @ TIMES))


def test_weighted_people_give_the_lags_of_repeated_people():
    who, times = np.arange(N) // 30, np.arange(10) % 3 + 1
    copies = np.repeat(np.arange(10), times)
    repeated = np.vstack([Z[who == each] for each in copies])
    one = describe_by_name(Z, subject=who, lags=1, weights=times[who]).data
    other = describe_by_name(repeated, subject=np.arange(len(repeated)) // 30, lags=1).data
    np.testing.assert_allclose(correlations(one.cov), correlations(other.cov))
    np.testing.assert_allclose(one.lag_effects[0], other.lag_effects[0], atol=1e-3)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.r_[-1, np.ones(N - 1)], r"negative, infinite or no number in 1 row \(0\)"),
        (["heavy"] * N, "no number in 300 rows"),
        (np.r_[np.nan, np.ones(N - 1)], "1 missing value"),
        (np.zeros(N), "worth only 0.0 rows"),
        (np.r_[1e9, np.ones(N - 1)], "worth only 1.0 rows.*cap"),
    ],
)
def test_bad_weights_are_refused(weights, message):
    with pytest.raises(ValueError, match=message):
        prepare(Z, weights=weights)


def test_the_estimator_centres_on_the_weighted_means():
    options = {key: value for key, value in RUN.items() if key != "random_seed"}
    fitted = ConcordCovariance(**options).fit(Z, weights=TIMES)
    np.testing.assert_allclose(fitted.location_, np.average(Z, axis=0, weights=TIMES))


def people(count, rows, spread, seed):
    """Each person's correlations scatter by `spread`. Returns the rows and whose they are."""
    rng = np.random.default_rng(seed)
    mix = np.eye(8) + rng.normal(0, spread / 2**0.5, (count, 8, 8)) * (1 - np.eye(8))
    return np.vstack(rng.normal(size=(count, rows, 8)) @ mix), np.repeat(np.arange(count), rows)


@pytest.mark.parametrize(("count", "rows"), [(3, 100), (40, 20), (300, 2), (2500, 3)])
def test_people_who_are_alike_cost_nothing(count, rows):
    for seed in range(5):
        data, who = people(count, rows, 0, seed)
        data /= np.random.default_rng(seed).chisquare(6, (len(data), 1)) ** 0.5 if rows > 3 else 1
        assert prepare(data, subject=who).n == len(data) - count + 1
        assert prepare(data, cluster=who).n == len(data)


@pytest.mark.parametrize("option", ["subject", "cluster"])
def test_n_gives_the_sampling_variance_where_people_differ(option):
    found = [people(50, 40, 0.2, seed) for seed in range(40)]
    moments = [prepare(data, **{option: who}) for data, who in found]
    assert max(each.n for each in moments) < 1000
    scores = [
        correlations(np.linalg.inv(each.cov))[np.triu_indices(8, 1)]
        * (each.n / each.tail_inflation) ** 0.5
        for each in moments
    ]
    assert np.var(scores) == pytest.approx(1, abs=4.5 * (2 / np.size(scores)) ** 0.5)


def test_repeated_rows_in_a_cluster_count_once():
    found = prepare(np.repeat(Z.to_numpy(), 4, axis=0), cluster=np.repeat(np.arange(N), 4))
    assert found.n == pytest.approx(N, rel=0.01)


def test_memory_within_people_is_not_counted_twice():
    data, who = people(30, 200, 0, 0)
    data = signal.lfilter([1], [1, -0.7], data, axis=0)
    sizes = [prepare(data, subject=who, autocorrelated=flag).n for flag in (False, True)]
    np.testing.assert_allclose(sizes, 6000 * (1 - 0.49) / (1 + 0.49), rtol=0.15)


def test_settings_and_diagnose_give_the_causes():
    data, who = people(50, 40, 0.2, 0)
    idata = pmc.fit(data, cluster=who, weights=1 + who % 2 * 2, **RUN)
    found = pmc.settings(idata)
    assert found["discounts"].keys() == {"unequal weights", "clusters that differ"}
    assert found["discounts"]["unequal weights"] == pytest.approx(1.25)
    assert (
        found["effective_n"] == found["n"] == round(2000 / np.prod([*found["discounts"].values()]))
    )
    assert f"2,000 rows count as {found['n']} independent ones" in str(pmc.diagnose(idata))
    plain = pmc.settings(pmc.fit(Z, **RUN))
    assert (plain["effective_n"], plain["discounts"]) == (N, {})


def test_what_people_bring_to_both_groups_cancels_in_their_difference():
    data, who = people(40, 80, 0.2, 0)
    by = np.arange(len(data)) % 2
    paired = pmc.fit(data, subject=who, by=by, **RUN)
    apart = pmc.fit(data, subject=who + 40 * by, by=by, **RUN)
    assert pmc.settings(paired, name="0")["n"] > 0.9 * 1560 > 2 * pmc.settings(apart, name="0")["n"]
    assert not pmc.difference_table(paired, 0.05)["differs"].any()
    assert "fit that group alone" in str(pmc.diagnose(paired))
    assert "fit that group alone" not in str(pmc.diagnose(apart))


def panel(count, waves, spread, rng):
    """Series of four items, whose cross-lagged effects scatter between the people."""
    mean = 0.3 * np.eye(4) + 0.2 * np.eye(4, k=1)
    effects = mean + rng.normal(0, spread, (count, 4, 4)) * np.eye(4, k=-2)
    rows = rng.normal(size=(count, 20 + waves, 4))
    for t in range(1, 20 + waves):
        rows[:, t] += np.einsum("ij,ijk->ik", rows[:, t - 1], effects)
    return np.vstack(rows[:, 20:] + rng.normal(size=(count, 1, 4))), mean


@pytest.mark.parametrize(
    ("count", "waves", "spread"), [(600, 3, 0), (300, 4, 0), (40, 60, 0.25), (4, 200, 0)]
)
def test_the_intervals_of_lagged_effects_cover(count, waves, spread):
    inside = []
    for seed in range(25):
        data, truth = panel(count, waves, spread, np.random.default_rng(seed))
        run = RUN | {"draws": 1, "tune": 0}
        table = pmc.lag_table(pmc.fit(data, subject=np.arange(len(data)) // waves, lags=1, **run))
        table = table.query("source - target == 2") if spread else table
        true = truth[table["source"], table["target"]]
        inside += list((table["hdi_low"] < true) & (true < table["hdi_high"]))
    assert np.mean(inside) == pytest.approx(0.95, abs=3.5 * (0.05 * 0.95 / len(inside)) ** 0.5)


def test_too_few_rows_of_a_subject_are_refused_with_the_call_that_works():
    table = Z.assign(id=np.arange(N) // 2, wave=np.arange(N) % 2)
    with pytest.raises(ValueError, match=r"two waves.*use time=\['id', 'wave'\]"):
        prepare(table, subject="id", time="wave", lags=1)
    assert prepare(table, time=["id", "wave"], lags=1).n == N / 2 - P
    with pytest.raises(ValueError, match=r'only one row.*use cluster="id"'):
        describe_by_name(table, subject="id", by="wave")
    assert describe_by_name(table, cluster="id", by="wave").data.n == N


def test_weights_that_fall_on_the_extreme_rows_cost_more_than_kishs_formula():
    scores, sizes = [], []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        data = rng.normal(size=(2000, 2))
        chance = np.where(np.abs(data.prod(axis=1)) > 1, 0.15, 0.6)
        kept = rng.random(2000) < chance
        found = prepare(data[kept], weights=1 / chance[kept])
        scores.append(correlations(found.cov)[0, 1] * found.n**0.5)
        sizes.append(found.n * np.sum(chance[kept] ** -2) / np.sum(1 / chance[kept]) ** 2)
    assert np.mean(sizes) < 0.6
    assert np.var(scores) == pytest.approx(1, abs=3.5 * (2 / 150) ** 0.5)


def test_each_group_needs_weight_and_a_row_without_any_may_have_gaps():
    with pytest.raises(ValueError, match=r"In group '1'.*worth only 1\.0 rows"):
        describe_by_name(Z, by=np.arange(N) // 150, weights=np.r_[np.ones(151), np.full(149, 1e-6)])
    assert prepare(GAPPY, weights=GAPPY.notna().all(axis=1) * 1.0).n == len(GAPPY.dropna())


def test_a_group_of_other_people_gains_nothing_from_a_pairing():
    data, who = people(60, 60, 0.2, 0)
    by = np.where(who < 30, np.arange(len(who)) % 2, 2)
    third = describe_by_name(data, subject=who, by=by).data.groups["2"]
    assert third.n == pytest.approx(prepare(data[by == 2], subject=who[by == 2]).n, abs=1)
    assert third.record.shared_inflation is None


def test_clusters_silence_only_the_likeness_that_lies_within_them():
    series = signal.lfilter([1], [1, -0.9], Z, axis=0)
    for cluster in (np.zeros(N), np.arange(N), np.arange(N) % 10, np.arange(N) // 2):
        assert "correlated rows" in list(pmc.advise(series, cluster=cluster)["finding"])
    schools = np.random.default_rng(0).normal(size=(2, N, P))
    schools = schools[0] + np.repeat(schools[1, :60], 5, axis=0)
    assert "correlated rows" in list(pmc.advise(schools)["finding"])
    assert pmc.advise(schools, cluster=np.arange(N) // 5).empty


def test_subjects_of_unequal_sizes_hardly_widen_the_lags():
    tables = np.random.default_rng(0).normal(size=(30, 200, 4))
    found = [describe_by_name(t, subject=np.arange(200) < 185, lags=1).data for t in tables]
    # A regression on the 14 rows of the small subject has 1.3 times the asymptotic sd.
    assert 1 < np.mean([each.lag_effects[1] for each in found]) * 200**0.5 < 1.5
