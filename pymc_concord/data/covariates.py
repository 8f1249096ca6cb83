"""Reads a table of covariates, and lines it up with the data."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.data.tables import holds_numbers, plain_label
from pymc_concord.messages.findings import Finding, refusal, warn
from pymc_concord.messages.phrases import count, listing, quote

_CODES = re.compile(
    r"(.*[\W_])?(id|subject|patient|participant|donor|batch|plate|site|group)([\W_]?(id|no))?", re.I
)


def read_covariates(covariates: Any, rows: pd.Index | None, n: int) -> pd.DataFrame:
    """Read the covariates into the order of the data's rows, as floats or category codes."""
    frame, labelled = _to_frame(covariates)
    if labelled and rows is not None and not frame.index.equals(rows):
        frame = frame.iloc[_positions(frame.index, rows)]
    if len(frame) != n or not frame.shape[1]:
        raise ValueError(
            f"covariates has {count(len(frame), 'row')} and {count(frame.shape[1], 'column')}, but "
            f"data has {n:,} rows. Give one row for each observation."
        )
    read = [_read_column(label, column) for label, column in frame.items()]
    result = pd.DataFrame(dict(enumerate(read)))
    result.columns = pd.Index([plain_label(label) for label in frame.columns], dtype=object)
    return result


def _to_frame(covariates: Any) -> tuple[pd.DataFrame, bool]:
    """The table, and whether its rows have labels."""
    if isinstance(covariates, pd.DataFrame | pd.Series):
        return pd.DataFrame(covariates), True
    if hasattr(covariates, "indexes") and hasattr(covariates, "to_pandas"):  # xarray
        labelled = next(iter(covariates.dims)) in covariates.indexes
        return pd.DataFrame(covariates.to_pandas()), labelled
    names = covariates if isinstance(covariates, list | tuple) else [covariates]
    if isinstance(covariates, str) or not len(names):
        raise ValueError(
            f"covariates must hold a value for each observation, not {quote(covariates)}. For "
            'columns of a table, use fit(table.drop(columns=["age"]), covariates=table[["age"]]).'
        )
    if isinstance(covariates, Mapping):
        series = any(isinstance(column, pd.Series) for column in covariates.values())
        return pd.DataFrame(dict(covariates)), series
    import narwhals as nw

    other = nw.from_native(covariates, pass_through=True, allow_series=True)
    if isinstance(other, nw.Series):
        other = other.to_frame()
    if isinstance(other, nw.LazyFrame):
        other = other.collect()
    try:
        if isinstance(other, nw.DataFrame):
            kinds = (nw.Categorical, nw.Enum)
            columns = {
                c.name: pd.Series(c.to_list(), dtype="category" if c.dtype in kinds else None)
                for c in other.iter_columns()
            }
            return pd.DataFrame(columns), False
        return pd.DataFrame(covariates), False
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"covariates must be a table or a series with one row for each observation: {error}"
        ) from error


def _positions(given: pd.Index, rows: pd.Index) -> np.ndarray:
    remedy = "pass covariates.set_axis(data.index) if the rows are already in the same order."
    if not (given.is_unique and rows.is_unique):
        raise ValueError(
            "covariates cannot be aligned with data: their indexes differ and repeat. Give both an "
            f"index without repeats, or {remedy}"
        )
    sides = {"data": rows[~rows.isin(given)], "covariates": given[~given.isin(rows)]}
    if faults := [f"only {side} has {listing(only)}" for side, only in sides.items() if len(only)]:
        raise ValueError(
            f"The index of covariates does not match that of data: {'; '.join(faults)}. Give both "
            f"the same labels, as in covariates.loc[data.index], or {remedy}"
        )
    return given.get_indexer(rows)


def _read_column(label: Any, column: pd.Series) -> np.ndarray:
    if gaps := int(column.isna().sum()):
        raise refusal(
            "gaps in covariates",
            f"The covariate {quote(label)} has {count(gaps, 'missing value')}, the first in row "
            f"{quote(column.index[column.isna().argmax()])}.",
            "Fill them in, make them a category of their own, or leave those rows out.",
        )
    if column.dtype.kind in "mMc":
        raise ValueError(
            f"The covariate {quote(label)} is of type {column.dtype}. Make it a number for a "
            "trend, or text for a level on each date."
        )
    if not holds_numbers(column):
        return pd.factorize(column)[0]
    values = column.to_numpy(dtype=np.float64)
    if np.isinf(values).any():
        raise ValueError(f"The covariate {quote(label)} has infinite values. Correct them.")
    if _CODES.fullmatch(str(label)) and not (values % 1).any() and len(np.unique(values)) > 2:
        evidence = f"The covariate {quote(label)} holds numbers, so it gets one slope."
        remedy = "If they are codes, give each a level with {}."
        warn(Finding("numeric codes", evidence, remedy, {"groups": [label]}))
    return values
