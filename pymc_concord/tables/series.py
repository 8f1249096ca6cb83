"""Puts rows in order by subject and time, and says which rows follow which.

Each row gets an `occasion`, a whole number. Rows that follow each other differ by one, a missed
prompt skips a number, and another subject or another day is too far away to count.
"""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from pymc_concord.arguments import bad_value
from pymc_concord.messages import Cause, Code, count, join, quote, refusal, say
from pymc_concord.tables.containers import holds_numbers

_APART, _LONGEST_STEP = 2**32, 2**12
_DAYS = "%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %b %Y", "%b %d %Y", "%Y %b %d", "%Y%m%d"
_SHORTER = "%d %m %y", "%m %d %y", "%y %m %d", "%d %b %y", "%Y %m", "%m %Y", "%b %Y", "%Y%m"
_CLOCK = r"(?<![\d:])(\d\d?:\d\d.*)"
# A weekday, the end of a month's name, and whatever separates the parts of a date.
_FILLING = r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=[a-z]{3})[a-z]+|[^\da-z_]"


class Series(NamedTuple):
    order: np.ndarray  # which of the given rows comes first, second, ...
    occasion: np.ndarray  # in that order
    elapsed: np.ndarray | None  # since the subject's first row, in the given order; if it is known


def read_series(subject: np.ndarray | None, time: pd.DataFrame | None, labels: pd.Index) -> Series:
    """Order the rows by their subjects' codes and their times. Without times, their order stays."""
    n = len(labels)
    subject = np.zeros(n, int) if subject is None else subject
    if time is None:
        time = pd.DataFrame({"row": pd.Series(subject).groupby(subject).cumcount()})
    if time.shape[1] > 2:
        raise bad_value("time=", "one column or two, such as a day and a prompt", [*time.columns])
    ticks, counted = _to_numbers(last := time.iloc[:, -1])
    if ticks is None:
        held = quote(last.name), quote(last.iloc[0])
        raise refusal(
            Cause.UNREADABLE_TIME,
            say("In {time}, {} holds {}: no number or time.", *held),
            say("Write times as in 2024-01-31 09:30, or use {}.", Code("pd.to_datetime")),
        )
    period = calendar = ticks if time.shape[1] == 1 else _to_numbers(time.iloc[:, 0])[0]
    if time.shape[1] == 1:
        period = np.zeros(n)
    elif period is None:
        period = pd.factorize(time.iloc[:, 0].astype(str), sort=True)[0]
    order = np.lexsort((ticks, period, subject))
    within = (np.diff(subject[order]) == 0) & (np.diff(period[order]) == 0)
    steps = np.diff(ticks[order])
    if len(again := np.flatnonzero(within & (steps == 0))):
        pairs = [f"{quote(labels[order[i]])} and {quote(labels[order[i + 1]])}" for i in again]
        raise refusal(
            Cause.REPEATED_KEYS,
            f"{count(len(again), 'pair')} of rows share a subject and time: {join(pairs, 5)}.",
            say("Keep one row of each, or tell them apart by {subject} or a second {time} column."),
        )
    if not counted and within.any():
        # Missed prompts and nights only lengthen a step, so the usual one is among the shorter.
        steps = np.rint(steps / min(np.quantile(steps[within], [0.25, 0.5]) * [1.2, 1]))
    steps = np.where(within, np.clip(steps, 1, _LONGEST_STEP), _APART).astype(np.int64)
    if calendar is not None:
        calendar = calendar - pd.Series(calendar).groupby(subject).transform("min").to_numpy()
    return Series(order, np.r_[0, np.cumsum(steps)], calendar)


def _to_numbers(column: pd.Series) -> tuple[np.ndarray | None, bool]:
    """Read times as numbers if that can be done, and say whether those count occasions."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        if column.dtype.ordered:
            return column.cat.codes.to_numpy(float), True
        column = pd.Series(column.to_numpy())
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.array.asi8.astype(float), True
    if holds_numbers(column):
        values = column.to_numpy(float)
        return (values, not (values % 1).any()) if np.isfinite(values).all() else (None, False)
    if column.dtype.kind not in "mM":
        text = column.astype(str)
        text = text.str.replace(r"^(\d):", r"0\1:", regex=True)
        text = text.str.replace(r"^(?=\d\d:)", "2000-01-01 ", regex=True)
        given, column = column, pd.to_datetime(text, format="ISO8601", errors="coerce", utc=True)
        if column.isna().any():
            found = _readings(given)  # 01/02/2024 has two, unless other days rule one out.
            return found[0] if len(found) == 1 else None, False
    return (column - column.min()).dt.total_seconds().to_numpy(), False


def _readings(labels: pd.Series) -> list[np.ndarray]:
    """List the different ways in which all labels can be read as local dates, in seconds."""
    text, found = labels.astype(str).astype(object).str.lower(), list[np.ndarray]()
    days = text.str.replace(f"{_CLOCK}|{_FILLING}", " ", regex=True).str.split().str.join(" ")
    for style in _DAYS + _SHORTER:
        dates = pd.to_datetime(days, format=style, errors="coerce")
        if dates.dt.year.between(1800, 2100).all():
            clock = "2000-01-01 " + text.str.extract(_CLOCK)[0].fillna("0:00")
            clock = pd.to_datetime(clock, format="mixed", errors="coerce", utc=True)
            seconds = (dates - dates.min()).dt.total_seconds() + (clock - clock.min()).dt.seconds
            found += [seconds.to_numpy()] * (not any((seconds == each).all() for each in found))
    return [each for each in found if np.isfinite(each).all()]


def runs_backwards(dates: pd.Index, later: np.ndarray) -> bool:
    """Whether the `later` rows are mostly older than the row before, however the dates are read."""
    keys, text = [dates.to_numpy()], pd.Series(dates.astype(str), dtype=object)
    if dates.dtype.kind != "f":
        if not re.search(r"\d{4}|\d\W\w+\W\d", text[0]):
            return False
        # A month's name in another language tells nothing, but the years and the days do.
        parts = text.str.extract(r"^(\d\d?)\W+[^\W\d]{2}\D+(\d{4})\b").to_numpy(float)
        keys = _readings(text) or [parts @ [1, 32]]
    steps = [key[later] - key[later - 1] for key in keys]
    return all(np.sum(each < 0) > 3 * np.sum(each > 0) for each in steps)


def check_order(labels: pd.Index, used: np.ndarray) -> None:
    """Refuse an index of dates that do not rise."""
    if isinstance(labels[0], str) and re.match(r"\d{4}-\d\d-\d\d", labels[0]):
        labels = pd.to_datetime(labels, format="ISO8601", errors="coerce", utc=True)
    fault = ""
    if isinstance(labels, pd.DatetimeIndex | pd.PeriodIndex):
        if (back := labels[used] < labels[used - 1]).any():
            fault = f"{labels[used][back][0]} comes after a later date"
    elif isinstance(labels[0], str | date) and runs_backwards(labels, used):
        fault = "their dates run from new to old"
    if fault:
        raise refusal(
            Cause.ROWS_OUT_OF_ORDER,
            say("{lags} takes the rows to be in time order, but {}.", fault),
            say("Sort them from old to new, or give {subject} and {time}."),
        )


def break_at_runs(occasion: np.ndarray, covariates: pd.DataFrame) -> np.ndarray:
    """Start a new series wherever a category changes whose levels each fill one run of rows."""
    starts = np.zeros(len(occasion), bool)
    for codes in covariates.select_dtypes("integer").to_numpy().T:
        if (changes := codes[1:] != codes[:-1]).sum() < len(np.unique(codes)):
            starts[1:] |= changes
    return occasion + _APART * np.cumsum(starts)


def pairs_apart(occasion: np.ndarray, lag: int) -> tuple[np.ndarray, np.ndarray]:
    """Find the rows that have one `lag` occasions before them, and those earlier rows."""
    earlier = np.searchsorted(occasion, occasion - lag)
    later = np.flatnonzero(occasion[earlier] == occasion - lag)
    return later, earlier[later]


def with_past(occasion: np.ndarray, lags: int) -> np.ndarray:
    """List the rows that have all their `lags` earlier ones, which stand directly before them."""
    rows = np.arange(lags, len(occasion))
    return rows[occasion[rows] - occasion[rows - lags] == lags]


def has_dates(labels: pd.Index) -> bool:
    """Whether the labels are dates, or read as ISO dates, months or quarters."""
    written = re.match(r"(19|20)\d\d(-[01]\d(-[0-3]\d|$)|Q[1-4]$)", str(labels[0]))
    return bool(written) or isinstance(labels[0], date | pd.Period)
