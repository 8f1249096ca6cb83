"""Rows around the data that are no observations: totals, statistics, limits of detection."""

import warnings

import numpy as np

from pymc_concord.checks.odd_rows import FAR, are_numbered, distances, log_distances, shape
from pymc_concord.io import headings
from pymc_concord.io.cells import NUMBER, TEXT, Body
from pymc_concord.io.report import Report
from pymc_concord.linalg.blocks import spaced

_MOST_ROWS, _MOST_AMONG_WORDS, _SAMPLED = 12, 4, 200
_STATISTICS = np.nansum, np.nanmean, np.nanmedian, np.nanmin, np.nanmax
_ROUNDING = 0.03  # of a column's sd


def drop_footers(body: Body, in_rows: bool, report: Report) -> None:
    """Set aside the last rows if their labels stand apart, and their values or words confirm it."""
    labels = {i: _label(body, i) for i in np.flatnonzero(body.rows)[1:][-_MOST_ROWS:].tolist()}
    # Variables have scales of their own, and one may be called Total in its own right.
    begin_at = _are_totals if in_rows else _are_footers
    start = next((i for i in labels if begin_at(body, labels, i)), len(body.rows))
    body.rows[start:] = False
    report.add("summary rows", (label for i, label in labels.items() if i >= start))


def drop_limits(body: Body, report: Report) -> None:
    """Set aside the first rows if they are labelled as limits of detection."""
    for i in np.flatnonzero(body.rows & (body.kinds == NUMBER).any(axis=1))[:_MOST_ROWS].tolist():
        if not headings.LIMIT_WORD.fullmatch(label := _label(body, i)):
            break
        body.rows[i] = False
        report.add("annotation rows", [label])


def _label(body: Body, i: int) -> str:
    texts = np.flatnonzero(body.kinds[i] == TEXT)
    return body.text(i, int(texts[0])) if len(texts) else ""


def _are_totals(body: Body, labels: dict[int, str], start: int) -> bool:
    if not all(headings.SUMMARY_WORD.fullmatch(labels[i]) for i in labels if i >= start):
        return False
    above = body.values[:start, body.columns]
    sums = above.sum(axis=0, where=np.isfinite(above))
    return np.allclose(sums, body.values[start, body.columns], rtol=1e-4, atol=0, equal_nan=True)


def _are_footers(body: Body, labels: dict[int, str], start: int) -> bool:
    own = [label for i, label in labels.items() if i >= start]
    others = [label for label in own if not headings.SUMMARY_WORD.fullmatch(label)]
    if len(others) < len(own) and all(map(headings.STATISTIC_WORD.fullmatch, others)):
        return True
    above = np.flatnonzero(body.rows[:start])
    if len(above) < max(3, len(own)) or not all(own):
        return False
    some = np.r_[above[spaced(len(above), _SAMPLED)], above[-_MOST_ROWS:]]
    some = some[(body.kinds[np.ix_(some, body.columns)] == NUMBER).any(axis=1)]
    shapes, own_shapes = [shape(_label(body, i)) for i in some.tolist()], list(map(shape, own))
    if not shapes or any("0" in x and (shapes + own_shapes).count(x) > 1 for x in own_shapes):
        return False  # No data stands above, or they are numbered like samples.
    apart = body.lines[start] > body.lines[start - 1] + 1 or some[-1] < above[-1]
    numbered = are_numbered(shapes)
    # Where the labels are words, a word is no sign, and a longer block is another group of rows.
    if not (numbered or (apart and len(own) <= _MOST_AMONG_WORDS)):
        return False
    measured = np.flatnonzero(body.columns & (body.kinds[some] == NUMBER).any(axis=0))[:_SAMPLED]
    if len(measured) < 2:
        return False
    values = body.values[[i for i in labels if i >= start]][:, measured]
    odd = _are_no_observations(values, body.values[np.ix_(above, measured)])
    if not apart:
        return bool(odd.all())
    return bool(odd.any() if numbered else odd.mean() >= 0.5)


def _are_no_observations(values: np.ndarray, above: np.ndarray) -> np.ndarray:
    """Flag the rows that lie far from those above, or that hold a statistic of them."""
    odd = np.fmax(distances(values, above), log_distances(values, above)) > FAR
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # Of empty columns.
        sd = np.nanstd(above, axis=0, ddof=1)
        for statistic in (sd, *(each(above, axis=0) for each in _STATISTICS)):
            odd |= (np.abs(values - statistic) <= _ROUNDING * sd).all(axis=1)
    return odd
