"""`covariates=` and `lags=`, against plain least squares."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import pymc_concord as pmc
from pymc_concord.data import prepare

RUN = {"chains": 1, "tune": 200, "draws": 500, "random_seed": 0, "progressbar": False}
RUN |= {"compute_convergence_checks": False}


def residuals(data, *columns):
    design = np.column_stack([np.ones(len(data)), *columns])
    return data - design @ np.linalg.lstsq(design, data)[0]


def assert_moments(moments, left, n):
    assert moments.n == n
    np.testing.assert_allclose(moments.cov, left.T @ left / n, atol=1e-10)


@pytest.fixture
def study():
    rng, index = np.random.default_rng(0), [f"s{i}" for i in range(60)]
    subject = np.arange(60) // 3
    covariates = {
        "subject": subject.astype(str),
        "batch": pd.Categorical(rng.integers(4, size=60)),
        "age": 1e6 + rng.normal(size=60),
        "sex": subject % 2 == 0,  # Constant within a subject, so it costs no row.
    }
    return pd.DataFrame(rng.normal(size=(60, 4)), index), pd.DataFrame(covariates, index)


def test_numbers_and_levels_with_the_right_degrees_of_freedom(study):
    data, covariates = study
    columns = pd.get_dummies(covariates.assign(age=covariates["age"] - 1e6)).to_numpy(float)
    left, n = residuals(data.to_numpy(), columns), 60 - 19 - 3 - 1
    as_polars = pl.DataFrame({k: list(v) for k, v in covariates.astype({"batch": str}).items()})
    for given in (covariates, covariates.iloc[::-1], as_polars):
        assert_moments(prepare(data, covariates=given), left, n)


def test_dropped_rows_take_their_covariates_along(study):
    data, covariates = study
    data.iloc[5, 0] = np.nan
    moments = prepare(data, covariates=covariates["age"], missing="drop")
    age = covariates["age"].drop("s5") - 1e6
    assert_moments(moments, residuals(data.dropna().to_numpy(), age), 58)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.reset_index(drop=True), "only data has 's0'"),
        (lambda c: c.iloc[1:], "only data has 's0'"),
        (lambda c: c["age"].to_numpy()[1:], "59 rows"),
        (lambda c: c.set_axis(["s0"] * 60), "repeat"),
        (lambda c: c.assign(age=c["age"].where(c.index != "s4")), "'age' has 1 missing.*'s4'"),
        (lambda c: c.assign(day=pd.date_range("2020", periods=60)), "number for a trend"),
        (lambda c: c.index.to_series(), "uses up the 60 rows"),
        (lambda c: "age", "a value for each observation"),
    ],
)
def test_covariates_that_do_not_fit_are_refused(study, change, message):
    with pytest.raises(ValueError, match=message):
        prepare(study[0], covariates=change(study[1]))


def test_a_column_that_is_a_covariate_is_named(study):
    data, covariates = study
    with pytest.raises(ValueError, match=r"leaves nothing of 1 column \('sex'\)"):
        prepare(data.assign(sex=covariates["sex"]), covariates=covariates["subject"])


def test_numeric_codes_are_pointed_out(study):
    with pytest.warns(pmc.DataWarning, match="'batch' holds numbers"):
        prepare(study[0], covariates=study[1]["batch"].astype(int))


def test_lags_of_all_columns_and_a_broken_series():
    data = np.random.default_rng(0).normal(size=(80, 4))
    assert_moments(prepare(data, lags=2), residuals(data[2:], data[1:-1], data[:-2]), 78 - 8)
    data[30, 1] = np.nan
    now = np.setdiff1d(np.arange(1, 80), [30, 31])
    assert_moments(prepare(data, lags=1, missing="drop"), residuals(data[now], data[now - 1]), 73)


def test_each_subject_is_a_series_but_a_weekday_breaks_none():
    data, time = np.random.default_rng(0).normal(size=(80, 4)), np.arange(80)
    covariates = pd.DataFrame({"subject": time // 20, "weekday": time % 7}).astype(str)
    now = time[time % 20 > 0]
    left = residuals(data[now], data[now - 1], pd.get_dummies(covariates).to_numpy(float)[now])
    assert_moments(prepare(data, covariates=covariates, lags=1), left, 76 - 3 - 6 - 4)


def test_dates_out_of_order_are_refused(study):
    data = study[0].set_axis(pd.date_range("2030", periods=60))
    assert prepare(data, lags=1).n == 55
    for wrong in (data[::-1], data.sample(frac=1, random_state=0).rename(index=str)):
        with pytest.raises(ValueError, match="time order"):
            prepare(wrong, lags=1)


def test_wide_tables_use_each_columns_own_past_and_say_so():
    data = np.random.default_rng(0).normal(size=(40, 30))
    left = np.column_stack([residuals(column[1:], column[:-1]) for column in data.T])
    assert_moments(prepare(data, lags=1), left, 38)
    assert "only its own past" in " ".join(pmc.diagnose(pmc.fit(data, lags=1, **RUN)).notes)


@pytest.mark.parametrize("more", [{}, {"tails": "student"}, {"factors": "auto"}], ids=str)
@pytest.mark.parametrize("kind", ["subjects", "time"])
def test_only_the_true_edges_are_left(kind, more):
    rng = np.random.default_rng(0)
    data = rng.normal(size=(300, 20))
    data[:, 1] += 0.7 * data[:, 0]
    if kind == "time":
        for t in range(1, 300):
            data[t] += 0.8 * data[t - 1]
        options = {"lags": 1}
    else:
        subject = np.arange(300) // 5
        data += 2 * rng.normal(size=(60, 20))[subject]
        options = {"covariates": pd.Categorical(subject)}
    table = pmc.edge_table(pmc.fit(data, **options, **more, **RUN))
    assert (table.source[0], table.target[0]) == (0, 1)
    assert len(table) <= 2
