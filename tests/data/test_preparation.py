"""prepare on tables of observations: containers, labels, refusals, warnings and transforms."""

import datetime
import decimal
import json
import tracemalloc
import warnings
from statistics import NormalDist

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_concord.data import DataWarning, prepare

pytestmark = pytest.mark.filterwarnings("error", "ignore:Too few rows")
NAMES = ("a", "b/c", "d, é", "e -- f")


def gaussian(n=60, p=4, seed=0):
    return np.random.default_rng(seed).normal(size=(n, p))


def frame(**extra):
    return pd.DataFrame(gaussian(), columns=NAMES).assign(**extra)


def covariance(values):
    return np.cov(values, rowvar=False, bias=True)


CONTAINERS = {
    "pandas": lambda table: table,
    "nullable": lambda table: table.astype("Float64"),
    "object": lambda table: table.astype(object),
    "decimal": lambda table: table.map(decimal.Decimal),
    "polars": pl.from_pandas,
    "lazy polars": lambda table: pl.from_pandas(table).lazy(),
    "arrow": pa.Table.from_pandas,
    "DataArray": xr.DataArray,
    "Dataset": xr.Dataset.from_dataframe,
    "dict": lambda table: table.to_dict("list"),
    "records": lambda table: table.to_records(index=False),
}


@pytest.mark.parametrize("convert", CONTAINERS.values(), ids=CONTAINERS)
def test_containers_keep_values_names_and_gaps(convert):
    table = frame()
    table.iloc[3, 1] = np.nan
    moments = prepare(convert(table), missing="drop")
    assert (moments.names, moments.n) == (NAMES, 59)
    np.testing.assert_allclose(moments.cov, covariance(table.dropna()))


@pytest.mark.parametrize("dtype", ["int8", "uint64", "float16", "float32", ">f8", "bool"])
@pytest.mark.parametrize("order", "CF")
def test_arrays_of_any_dtype_and_order(dtype, order):
    values = np.random.default_rng(0).integers(0, 2, (50, 3)) * 100
    values = values.astype(dtype, order=order)
    with pytest.warns(DataWarning, match="few levels"):
        moments = prepare(values)
    assert moments.names == (0, 1, 2)
    assert moments.cov.flags.c_contiguous
    np.testing.assert_allclose(moments.cov, covariance(values.astype(float)), atol=1e-12)


def test_masked_cells_and_integer_nulls_are_missing():
    values = np.random.default_rng(0).integers(0, 9, (30, 2))
    mask = np.zeros(values.shape, dtype=bool)
    mask[0, 0] = True
    columns = {"a": [None, *values[1:, 0].tolist()], "b": values[:, 1]}
    for data in (np.ma.array(values, mask=mask), pl.DataFrame(columns), pa.table(columns)):
        np.testing.assert_allclose(prepare(data, missing="drop").cov, covariance(values[1:]))


@pytest.mark.parametrize("transform", [None, "log", "nonparanormal"])
@pytest.mark.parametrize("missing", ["drop", "half_min", "em"])
def test_input_is_untouched_and_result_is_well_formed(transform, missing):
    warnings.filterwarnings("ignore", "The data is strongly skewed")  # by the half minimum
    values = gaussian() + 5
    values[2, 1] = np.nan
    before = values.copy()
    for data in (values, pd.DataFrame(values, copy=False)):
        moments = prepare(data, transform=transform, missing=missing)
    np.testing.assert_array_equal(values, before)
    np.testing.assert_array_equal(moments.cov, moments.cov.T)
    record = json.loads(json.dumps(moments.record))
    assert (record["transform"], record["missing"]) == (transform, missing)
    assert (record["cells_missing"], record["n"]) == (1, moments.n)


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(st.lists(st.integers(-12, 12), min_size=4, max_size=4))
def test_units_only_scale_the_covariance(powers):
    units = 10.0 ** np.array(powers)
    result = prepare(gaussian() * units).cov / np.outer(units, units)
    np.testing.assert_allclose(result, covariance(gaussian()), atol=1e-13)


@pytest.mark.parametrize("n", [4, 5000])
def test_huge_offset_costs_no_accuracy(n):
    values = np.round(gaussian(n) * 64) / 64
    np.testing.assert_allclose(prepare(values + 2.0**44).cov, covariance(values), atol=1e-12)


def test_labels_are_plain_and_conversions_are_announced():
    names = prepare(pd.DataFrame(gaussian(p=2), columns=np.array([7, 3]))).names
    assert names == (7, 3) and type(names[0]) is int
    levels = pd.MultiIndex.from_tuples([("x", 1), ("x", 2)])
    with pytest.warns(DataWarning, match="turned into text"):
        assert prepare(pd.DataFrame(gaussian(p=2), columns=levels)).names == ("x_1", "x_2")


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (frame(bad="x"), "not real numbers: 'bad'"),
        (frame(bad=["1.5"] * 59 + ["<LOD"]), "'bad' .holds '<LOD'"),
        (frame(bad=pd.date_range("2020", periods=60)), "not real numbers: 'bad'"),
        (frame(bad=pd.Categorical([1, 2] * 30)), "not real numbers: 'bad'"),
        (pl.DataFrame({"a": [1.0], "bad": [datetime.date(2020, 1, 1)]}), "numbers: 'bad'"),
        (gaussian().astype(complex), "real numbers"),
        (frame().set_axis(["a", "a", "b", "c"], axis=1), "duplicate names: 'a'"),
        (frame().set_axis([1, "1", "b", "c"], axis=1), "duplicate names: '1'"),
        (pa.table([[1.0], [2.0]], names=["a", "a"]), "duplicate names: 'a'"),
        (frame(bad=0.1), "constant in 1 column .'bad'"),
        (frame(bad=[0.3, 0.1 + 0.2] * 30), "constant in 1 column .'bad'"),
        (frame(bad=np.nan), "wholly missing .* 1 column .'bad'"),
        (frame(bad=[-np.inf] + [1.0] * 59), "infinite.*'bad'.*log of zero"),
        (frame(bad=lambda t: 32 - 1.8 * t.a), "linear copy.*'bad' of 'a'"),
        (frame(bad=lambda t: t.a.astype("float32")), "linear copy.*'bad' of 'a'"),
        (frame(bad=gaussian(seed=1)[:, 0] * 1e200), "too large or too small.*'bad'"),
        (frame(bad=[np.nan, *range(59)]), '1 missing cell.*row 0, column .bad.*missing="em"'),
        (gaussian(n=2), "too few rows"),
        (gaussian(n=0), "too few rows"),
        (gaussian(p=1), "at least 2 variables"),
        (np.zeros((3, 100_001)), "limit of 100,000"),
        (np.arange(5.0), "two-dimensional"),
        (pl.Series([1.0, 2.0]), "two-dimensional"),
        ([[1, 2], [3]], "one length"),
        ("table.csv", "read_table"),
    ],
)
def test_refusals_name_the_cause(data, message):
    with pytest.raises(ValueError, match=message):
        prepare(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Pass data"),
        ({"data": gaussian(), "cov": np.eye(4)}, "not both"),
        ({"data": gaussian(), "n": 60}, "n= goes with cov="),
        ({"data": gaussian(), "transform": "sqrt"}, "transform= must be one of"),
        ({"data": gaussian(), "missing": None}, "missing= must be one of"),
        ({"cov": np.eye(4), "n": 9, "transform": "log"}, "transform= .* cov="),
        ({"cov": np.eye(4), "n": 9, "missing": "em"}, "missing= .* cov="),
        ({"data": gaussian(), "transform": "log"}, "needs positive values"),
    ],
)
def test_options_are_checked(options, message):
    with pytest.raises(ValueError, match=message):
        prepare(**options)


@pytest.mark.parametrize("shape", [(3, 2), (8, 2), (10, 200), (40, 40), (41, 40), (200, 30)])
@pytest.mark.parametrize("shared", [0, 70])
def test_healthy_data_is_quiet_even_at_correlation_0_9998(shape, shared):
    for seed in range(10):
        values = gaussian(*shape, seed) + shared * gaussian(shape[0], 1, seed + 100)
        np.testing.assert_allclose(prepare(values).cov, covariance(values), atol=1e-10)


def test_total_column_is_named_at_the_callers_line():
    with pytest.warns(DataWarning, match="rank 4.*'a', 'b/c', 'total' are linearly") as caught:
        prepare(frame(total=lambda t: t["a"] + t["b/c"]))
    assert [warning.filename for warning in caught] == [__file__]


def test_rounded_proportions_and_repeated_rows_are_found():
    parts = gaussian(200) + 10
    with pytest.warns(DataWarning, match=r"sum to a constant.*even if one is left out"):
        prepare(np.round(parts / parts.sum(axis=1, keepdims=True), 6))
    with pytest.warns(DataWarning, match="rank 9.*rows repeat"):
        prepare(np.tile(gaussian(10, 50), (2, 1)))


def test_covariance_passed_as_data_is_noticed():
    with pytest.warns(DataWarning, match="pass it as cov="):
        prepare(covariance(gaussian()))


def test_skewed_data_gets_one_warning_until_transformed():
    values = np.exp(gaussian(300, 6))
    with pytest.warns(DataWarning, match='transform="log"') as caught:
        prepare(values)
    assert len(caught) == 1
    np.testing.assert_allclose(prepare(values, transform="log").cov, covariance(gaussian(300, 6)))


def test_normal_scores_share_tied_ranks():
    ranks = np.array([[1, 4], [2.5, 1], [2.5, 3], [4, 2]])
    scores = np.vectorize(NormalDist().inv_cdf)(ranks / 5)
    moments = prepare([[0, 900], [5, -1], [5, 8], [70, 2]], transform="nonparanormal")
    np.testing.assert_allclose(moments.cov, covariance(scores))


def test_tail_inflation_follows_its_definition():
    values = gaussian(500, 5) + gaussian(500, 1, seed=1)
    z = (values - values.mean(axis=0)) / values.std(axis=0)
    pairs = ~np.eye(5, dtype=bool)
    expected = (z.T**2 @ z**2 / 500)[pairs].mean() / (1 + 2 * covariance(z)[pairs] ** 2).mean()
    assert prepare(values).tail_inflation == pytest.approx(expected)
    assert expected == pytest.approx(1, abs=0.15)


def test_wide_data_needs_no_second_square_matrix():
    values = gaussian(20, 2000)
    prepare(values[:, :5])  # Loads SciPy, which would otherwise be counted.
    tracemalloc.start()
    try:
        size = prepare(values).cov.nbytes
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 1.5 * size


def test_a_product_in_blocks_is_the_whole_product(monkeypatch):
    monkeypatch.setattr("pymc_concord.linalg.blocks._GRAM_ROWS", 4)
    values = gaussian(30, 11)
    cov = prepare(values).cov
    np.testing.assert_allclose(cov, covariance(values), atol=1e-12)
    np.testing.assert_array_equal(cov, cov.T)
