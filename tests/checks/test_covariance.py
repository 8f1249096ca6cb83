"""Square input: cov= and align_matrix."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from pymc_concord.data import DataWarning, align_matrix, prepare

pytestmark = pytest.mark.filterwarnings("error", "ignore:Too few rows")
NAMES = ("a", "b", "c")
MATRIX = np.array([[2.0, 0.3, 0.1], [0.3, 1.0, -0.2], [0.1, -0.2, 3.0]])
LABELLED = pd.DataFrame(MATRIX, index=NAMES, columns=NAMES)


def sample_covariance(n, p):
    return np.cov(np.random.default_rng(0).normal(size=(n, p)), rowvar=False)


def test_cov_is_copied_as_given():
    moments = prepare(cov=MATRIX, n=np.int64(20))
    np.testing.assert_array_equal(moments.cov, MATRIX)
    assert not np.shares_memory(moments.cov, MATRIX)
    assert (moments.n, moments.tail_inflation) == (20, None)


def test_cov_rows_are_matched_to_its_columns():
    moments = prepare(cov=LABELLED.iloc[::-1], n=20)
    assert moments.names == NAMES
    np.testing.assert_array_equal(moments.cov, MATRIX)


@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("n", [10, 59, 60, 61])
def test_singular_cov_in_any_units_is_fine(dtype, n):
    units = np.geomspace(1e-12, 1e12, 60)
    cov = (sample_covariance(n, 60) * units * units[:, None]).astype(dtype)
    result = prepare(cov=cov, n=n).cov
    np.testing.assert_allclose(result, cov, rtol=1e-6)
    np.testing.assert_array_equal(result, result.T)


@pytest.mark.parametrize(("rows", "n"), [(100, 10), (10, 100)])
def test_rank_that_n_cannot_give_is_noticed(rows, n):
    with pytest.warns(DataWarning, match=f"rank {min(rows - 1, 30)}"):
        prepare(cov=sample_covariance(rows, 30), n=n)


@pytest.mark.parametrize(
    ("cov", "n", "message"),
    [
        (MATRIX, None, "needs n="),
        *[(MATRIX, n, "whole number") for n in (2, 10.5, "9", True, np.nan, np.inf)],
        (MATRIX[:2], 9, "square"),
        (np.triu(MATRIX) * 1e-20, 9, "not symmetric"),
        ([[1, 2], [2, 1]], 9, "smallest eigenvalue is -1"),
        ([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]], 9, "smallest eigenvalue is -0.8"),
        ([[1, 2], [2, 4]], 9, "linear copy"),
        ([[1, 0], [0, 0]], 9, "zero or negative variance"),
        ([[1, np.nan], [np.nan, 1]], 9, "NaN"),
        (LABELLED.rename(index={"a": "z"}), 9, "unknown 'z'; missing 'a'"),
    ],
)
def test_bad_cov_is_refused(cov, n, message):
    with pytest.raises(ValueError, match=message):
        prepare(cov=cov, n=n)


def test_alignment_by_name_and_by_position():
    shuffled = LABELLED.iloc[[2, 0, 1], [1, 2, 0]]
    unindexed = LABELLED.iloc[::-1, ::-1].reset_index(drop=True)
    for matrix in (MATRIX, MATRIX.tolist(), shuffled, xr.DataArray(shuffled), unindexed):
        np.testing.assert_array_equal(align_matrix(matrix, NAMES, what="q"), MATRIX)
    by_integer = align_matrix(pd.DataFrame(MATRIX), (2, 1, 0), what="q")
    np.testing.assert_array_equal(by_integer, MATRIX[::-1, ::-1])


def test_alignment_keeps_nan_and_reads_booleans():
    gapped = np.where(MATRIX < 0, np.nan, MATRIX)
    np.testing.assert_array_equal(align_matrix(gapped, NAMES, what="q"), gapped)
    graph = align_matrix(LABELLED < 0, NAMES, what="graph")
    assert graph.dtype == np.float64
    np.testing.assert_array_equal(graph, MATRIX < 0)


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        (np.eye(2), r"q must have shape \(3, 3\)"),
        (0.5, "q must be a two-dimensional"),
        (LABELLED.iloc[:2, :2], "missing 'c'"),
        (LABELLED.rename(columns={"a": "z"}), "unknown 'z'"),
        (LABELLED.rename(columns={"a": "b"}), "duplicate names: 'b'"),
        (np.triu(MATRIX), r"q is not symmetric: entry \('a', 'b'\)"),
        (np.where(np.eye(3, k=1), np.nan, MATRIX), "not symmetric"),
    ],
)
def test_bad_matrix_is_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        align_matrix(matrix, NAMES, what="q")
