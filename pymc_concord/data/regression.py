"""Takes out what the rows share: covariates and earlier rows."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_concord.data.checks.values import MIN_ROWS
from pymc_concord.data.design import Design, build_design
from pymc_concord.data.rows import Rows
from pymc_concord.messages.findings import refusal
from pymc_concord.messages.phrases import LEAVE_OUT, columns, count

_EXPLAINED = 1e-7  # the share of a column's sd that is left, below which it is rounding


class Residuals(NamedTuple):
    z: np.ndarray  # with a mean square of one
    sd: np.ndarray  # their scale: the root of the sum of squares over `n`
    n: int  # the rows, less the effects that were estimated
    design: Design
    used: np.ndarray | slice  # which rows they belong to
    own_lags: bool


def regress(z: np.ndarray, rows: Rows, lags: int) -> Residuals:
    """Regress covariates and earlier rows out of standardised columns; return the residuals.

    Each column is regressed on the past of all columns if that leaves half of the rows, and else
    on its own past.
    """
    p, used = z.shape[1], np.arange(lags, len(z))
    if rows.covariates is None and not lags:
        return Residuals(z, np.ones(p), len(z), Design.empty(len(z)), slice(None), False)
    time = rows.position + np.cumsum(_starts_of_series(rows))  # A dropped row is a break too.
    used = used[time[used] - time[used - lags] == lags]
    _check_rows_left(len(used), len(z), rows, lags)
    if lags:
        _check_order(rows.labels, used)
    covariates = rows.covariates
    design = Design.empty(len(used)) if covariates is None else build_design(covariates.iloc[used])
    past = [z[used - lag] for lag in range(1, lags + 1)]
    own_lags = lags > 0 and 2 * lags * p > len(used) - design.rank
    if lags and not own_lags:
        design = design.with_slopes(np.hstack(past))
    n = len(used) - design.rank - lags * own_lags
    _check_rows_left(n, len(z), rows, lags)
    left = design.take_out(z[used])
    if own_lags:
        left = _less_own_past(left, np.stack([design.take_out(earlier) for earlier in past]))
    spread = np.sqrt(np.einsum("ij,ij->j", left, left) / len(left))
    if (gone := spread < _EXPLAINED).any():
        raise refusal(
            "constant columns",
            f"{_options(rows, lags)} leaves nothing of {columns(rows.names, gone)}, as happens to "
            "a covariate itself or to what is constant within a subject.",
            f"Leave those out of data {LEAVE_OUT}.",
        )
    return Residuals(left / spread, spread * (len(left) / n) ** 0.5, n, design, used, own_lags)


def _check_order(labels: pd.Index, used: np.ndarray) -> None:
    """Refuse an index of dates that do not rise."""
    if isinstance(labels[0], str) and re.match(r"\d{4}-\d\d-\d\d", labels[0]):
        labels = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
    if not isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        return
    if (back := labels[used] < labels[used - 1]).any():
        raise refusal(
            "rows out of order",
            f"`lags=` takes the rows to be in time order, but {labels[used][back][0]} comes after "
            "a later date.",
            "Sort them from old to new; for several subjects, sort by subject first and give it "
            "in `covariates=`.",
        )


def _starts_of_series(rows: Rows) -> np.ndarray:
    """Flag the rows at which a new subject begins.

    Those are the changes of any category whose levels each fill one run of rows.
    """
    starts = np.zeros(len(rows.position), bool)
    if rows.covariates is not None:
        for codes in rows.covariates.select_dtypes("integer").to_numpy().T:
            if (changes := codes[1:] != codes[:-1]).sum() < len(np.unique(codes)):
                starts[1:] |= changes
    return starts


def _options(rows: Rows, lags: int) -> str:
    return " with ".join(
        ["`covariates=`"] * (rows.covariates is not None) + [f"`lags={lags}`"] * bool(lags)
    )


def _check_rows_left(n: int, given: int, rows: Rows, lags: int) -> None:
    if n < MIN_ROWS:
        raise refusal(
            "too few rows",
            f"{_options(rows, lags)} uses up the {count(given, 'row')}: {max(n, 0)} would be "
            f"left, where {MIN_ROWS} are needed.",
            "Use fewer; each category and each lag takes a row, so a column that identifies the "
            "rows is no covariate.",
        )


def _less_own_past(values: np.ndarray, past: np.ndarray) -> np.ndarray:
    gram = np.einsum("aij,bij->jab", past, past)
    slopes = np.linalg.pinv(gram, hermitian=True) @ np.einsum("aij,ij->ja", past, values)[..., None]
    return values - np.einsum("aij,ja->ij", past, slopes[..., 0])
