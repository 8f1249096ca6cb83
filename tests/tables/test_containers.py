"""Containers that are read with some care, and those that are refused by name."""

from collections import deque

import anndata
import dask.array
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from pymc_concord.data import prepare

VALUES = np.random.default_rng(0).normal(size=(60, 4))


class Bottomless:
    """Each of its items is again one of its kind, so NumPy would descend without end."""

    def __len__(self):
        return 60

    def __getitem__(self, index):
        raise AssertionError("It was descended into.")


class MuData(Bottomless):
    obs = pd.DataFrame({"age": VALUES[:, 0]})

    @property
    def mod(self):
        return {"rna": None, "adt": None}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"data": MuData()}, r"data is of type MuData.*data\['rna'\]"),
        ({"data": MuData(), "covariates": "age"}, "data is of type MuData"),
        (
            {"data": Bottomless()},
            "data is of type Bottomless, which is no table. Pass a NumPy array",
        ),
        ({"data": [Bottomless()] * 3}, "An item of data is of type Bottomless"),
        ({"data": {"a": Bottomless()}}, "An item of data is of type Bottomless"),
        ({"data": VALUES, "covariates": Bottomless()}, "covariates is of type Bottomless"),
        ({"cov": Bottomless(), "n": 50}, "cov is of type Bottomless"),
        ({"data": iter(VALUES)}, "data is of type iterator"),
    ],
)
def test_an_unknown_container_is_refused_by_name(arguments, message):
    with pytest.raises(ValueError, match=message):
        prepare(**arguments)


@pytest.mark.parametrize(
    "convert",
    [deque, list, memoryview, dask.array.from_array, lambda x: [pd.Series(row) for row in x]],
)
def test_other_sequences_and_arrays_are_read(convert):
    np.testing.assert_array_equal(prepare(convert(VALUES)).cov, prepare(VALUES).cov)


def cells():
    obs = pd.DataFrame({"site": pd.Categorical(list("ab") * 30)}, [f"c{i}" for i in range(60)])
    return anndata.AnnData(sparse.csr_matrix(VALUES), obs, pd.DataFrame(index=list("wxyz")))


def assert_read_like_the_original(other):
    found, expected = (prepare(each, covariates="site") for each in (other, cells()))
    assert found.names == expected.names == tuple("wxyz")
    np.testing.assert_array_equal(found.cov, expected.cov)


def test_the_raw_of_an_anndata_object():
    whole = cells()
    whole.raw = whole
    assert_read_like_the_original(whole[:, :2].raw)


@pytest.mark.filterwarnings("ignore:.*zarr")
def test_a_lazy_anndata_object(tmp_path):
    if not hasattr(anndata.experimental, "read_lazy"):
        pytest.skip("this anndata has no read_lazy")
    cells().write_zarr(tmp_path / "cells.zarr")
    assert_read_like_the_original(anndata.experimental.read_lazy(tmp_path / "cells.zarr"))
