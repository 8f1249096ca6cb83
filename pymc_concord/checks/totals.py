"""What the rows' totals give away: compositions, varying depth, and rows chosen by a cut-off."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.checks.measures import (
    LARGEST_RATING,
    NAMED,
    SAMPLED_COLUMNS,
    lopsidedness,
    lower_tail,
)
from pymc_concord.checks.ranking import on_rows
from pymc_concord.checks.views import Raw
from pymc_concord.linalg.blocks import spaced
from pymc_concord.messages import Cause, Finding, Option, columns, count, say, use
from pymc_concord.tables.rows import Rows

_FEWEST_ROWS, _FEWEST_COMPLETE, _FEWEST_PARTS = 5, 10, 3
_MOST_MEASUREMENTS = 20  # that are looked for among the parts of a composition
_LEAST_GAIN = 0.3 / _MOST_MEASUREMENTS  # of the total's variance, by leaving one of those out
# Of the parts' variance: percentages are often rounded, and signed columns cancel when they are
# merely well correlated.
_ROUNDED, _SIGNED, _EXACT = 5e-3, 1e-4, 1e-6
_VARYING_TOTAL, _VARYING_DEPTH = 0.15, 0.2  # a coefficient of variation, and the sd of a log
_STEADY_SLOPE, _ROWS_FOR_A_SLOPE = 0.25, 30  # on the depth, of a column that is no count
_SKEWED, _MOSTLY_ZERO = 0.1, 0.5
_TOGETHER, _TOGETHER_ERRORS = 0.1, 3  # a count's correlation with the rest
_SLOW_COMPOSITION = 500_000  # cells, from which on `depth=` is advised
_CUT_OFF, _ROWS_FOR_A_CUT_OFF, _ROOM = 0.65, 200, 1.5  # a `lower_tail`; rows; sd of the total


@on_rows
def row_totals(raw: Raw) -> Iterator[Finding]:
    """Judge the raw values, whatever they are later taken for."""
    rows, values = raw.rows, raw.sample
    if len(values) < _FEWEST_ROWS or values.shape[1] < _FEWEST_PARTS or rows.depth is not None:
        return
    complete, found = values[~np.isnan(values).any(axis=1)], None
    if len(complete) < len(values):
        # Shares sum to a constant in the rows without gaps, or else with their gaps as zeros.
        found = _compositions(complete, rows) if len(complete) >= _FEWEST_COMPLETE else None
        values = np.nan_to_num(values)
    found = found or _compositions(values, rows) or _measurements_among_counts(values, rows)
    if found := found or _depth(values, raw) or _cut_off(complete, rows):
        yield found


def _is_constant(total: np.ndarray, variance: Any, signed: bool) -> np.ndarray:
    return total.var(axis=0) < (_SIGNED if signed else _ROUNDED) * variance


def _constant_sums(values: np.ndarray) -> list[np.ndarray]:
    """Find runs of columns that sum to a constant, with a few other columns among them."""
    centred = values - values.mean(axis=0)
    variance, inside = np.square(centred).mean(axis=0), np.ones(values.shape[1], bool)
    total = centred.sum(axis=1)
    for _ in range(_MOST_MEASUREMENTS):
        # A measurement is the column without which the total varies most less.
        gain = (2 * total @ centred / len(total) - variance) * inside
        if gain.max() < _LEAST_GAIN * total.var() or inside.sum() <= _FEWEST_PARTS:
            break
        if _is_constant(total, variance @ inside * _EXACT, False):
            break
        inside[gain.argmax()] = False
        total = centred @ inside
    places, signed = np.flatnonzero(inside), bool(values[:, inside].min() < 0)
    if not _is_constant(total, variance @ inside, signed):
        return []
    sums, before = np.cumsum(centred[:, places], axis=1), np.cumsum(variance[places])
    spread = np.minimum(before, before[-1] - before)
    ends = np.flatnonzero(_is_constant(sums, spread, signed)[2:-3]) + 3
    return [run for run in np.split(places, ends) if len(run) > 2]


def _compositions(values: np.ndarray, rows: Rows) -> Finding | None:
    runs = _constant_sums(values / np.abs(values).max())
    part = rows.part
    if all(np.array_equal(run, np.flatnonzero(part == max(part[run[0]], 0))) for run in runs):
        return None
    sums = ", ".join(f"{round(values[:, run].sum(axis=1).mean(), 6) + 0:.3g}" for run in runs)
    whole, lists = len(runs[0]) == len(part), [[rows.names[j] for j in run] for run in runs]
    where = "" if whole else " in " + " and in ".join(count(len(run), "column") for run in runs)
    evidence = f"The rows sum to a constant ({sums}){where}, as proportions do."
    if rows.options.compositional:
        evidence += " That is not the composition that was declared, which adds false edges."
    else:
        evidence += " That ties those columns together."
    options = _as_composition(rows, whole or (lists if len(lists) > 1 else lists[0]))
    if values[:, np.concatenate(runs)].min() < 0:
        remedy = say("Pass the raw table with {}.", Option("compositional", True))
        return Finding(Cause.COMPOSITION, evidence, remedy)
    return Finding(Cause.COMPOSITION, evidence, use(**options))


def _as_composition(rows: Rows, parts: Any) -> dict[str, Any]:
    """Declare a composition, and withdraw the options that it replaces."""
    options: dict[str, Any] = {"compositional": parts}
    if rows.options.ordinal:
        inside = rows.names if parts is True else np.hstack([np.array(p, object) for p in parts])
        options["ordinal"] = [j for j in rows.options.ordinal if j not in list(inside)] or None
    if parts is True and rows.options.transform == "nonparanormal":
        options["transform"] = None
    return options


def _count_columns(values: np.ndarray) -> np.ndarray:
    return ((values >= 0) & (values == np.rint(values))).all(axis=0)


def _log_depth(counts: np.ndarray) -> np.ndarray:
    """Estimate each row's depth, up to a factor, so that no few columns can decide it."""
    return np.log(np.sqrt(counts + 1e-9).mean(axis=1) ** 2)


def _unlike_counts(values: np.ndarray, among: np.ndarray) -> np.ndarray:
    """Flag the columns `among` these that are fractions beside counts, or ignore the depth."""
    counted = _count_columns(values) & among
    if counted.sum() < max(_FEWEST_PARTS, among.sum() / 2):
        return np.zeros(len(among), bool)
    depth = _log_depth(values[:, counted])
    depth -= np.median(depth)
    # A count whose log is defined throughout varies at least as much as the depth does.
    judged = counted & (values > 0).all(axis=0)
    logs = np.log(values[:, judged])
    slopes = depth @ (logs - logs.mean(axis=0)) / max(depth @ depth, 1e-300)
    steady = np.zeros(len(among), bool)
    if len(values) >= _ROWS_FOR_A_SLOPE and depth.std() > _VARYING_DEPTH:
        steady[judged] = (logs.var(axis=0) < depth.var()) & (slopes < _STEADY_SLOPE)
    return among & (~counted | steady)


def _measurements_among_counts(values: np.ndarray, rows: Rows) -> Finding | None:
    if rows.part.max() != 0 or not (odd := _unlike_counts(values, rows.part == 0)).any():
        return None
    return Finding(
        Cause.MEASUREMENT_IN_A_COMPOSITION,
        f"The composition holds {columns(rows.names, odd, NAMED)} that seem to be no counts like "
        "the rest. As parts they would be divided by each row's depth, which adds false edges.",
        use(compositional=list(compress(rows.names, (rows.part == 0) & ~odd))),
    )


def _depth(values: np.ndarray, raw: Raw) -> Finding | None:
    """Point out counts that rise and fall together."""
    rows, outside = raw.rows, raw.rows.part < 0
    parts = _count_columns(values) & outside
    if parts.sum() < max(_FEWEST_PARTS, outside.sum() / 2):
        return None
    if values.max(axis=0)[parts].max() <= LARGEST_RATING:
        return None
    parts &= ~_unlike_counts(values, outside)
    roots = np.sqrt(values[:, parts][:, spaced(parts.sum(), 5 * SAMPLED_COLUMNS)])
    totals = values[:, parts].sum(axis=1)
    # Scores on a scale from 0 to 100 are whole numbers too, but have no long upper tail.
    skewed = np.median(lopsidedness(roots**2)) > _SKEWED or np.mean(roots == 0) > _MOSTLY_ZERO
    if parts.sum() < _FEWEST_PARTS or not skewed or totals.std() < _VARYING_TOTAL * totals.mean():
        return None
    roots -= roots.mean(axis=0)
    roots /= np.maximum(np.linalg.norm(roots, axis=0), 1e-300)
    others = roots.sum(axis=1, keepdims=True) - roots
    typical = np.median(np.einsum("ij,ij->j", roots, others) / np.linalg.norm(others, axis=0))
    if not typical > max(_TOGETHER, _TOGETHER_ERRORS / len(values) ** 0.5):
        return None
    evidence = (
        f"The counts rise and fall with their row's total (median correlation {typical:.2f}), as "
        "with varying depth, which joins every pair."
    )
    table = raw.table
    if parts.all() and table.values.size > _SLOW_COMPOSITION:
        depth = table.values.sum(axis=1, where=table.seen)[np.argsort(table.position)]
        if depth.all():
            option: dict = {"depth": pd.Series(depth, rows.given.index, name="row totals")}
            option |= dict.fromkeys(rows.options.given.keys() & {"ordinal", "transform"})
            remedy = say("Use {}, or better the totals over everything that was measured.", option)
            return Finding(Cause.VARYING_DEPTH, evidence, remedy)
    declared = [[*compress(rows.names, rows.part == c)] for c in range(rows.part.max() + 1)]
    own = list(compress(rows.names, parts))
    option = _as_composition(rows, bool(parts.all()) or ([*declared, own] if declared else own))
    remedy = say("Use {}; or, for sparse counts whose totals are known, {depth}.", option)
    return Finding(Cause.VARYING_DEPTH, evidence, remedy)


def _cut_off(values: np.ndarray, rows: Rows) -> Finding | None:
    """Point out totals that stop sharply where the columns' own bounds would let them go on."""
    if len(values) < _ROWS_FOR_A_CUT_OFF or rows.options.compositional:
        return None
    for sign, side in ((1, "below"), (-1, "above")):
        totals = sign * values.sum(axis=1, keepdims=True)
        room = totals.min() - (sign * values).min(axis=0).sum()
        if room > _ROOM * totals.std() and lower_tail(totals)[0] < _CUT_OFF:
            return Finding(
                Cause.ROWS_CHOSEN_BY_THEIR_TOTAL,
                f"The rows' totals stop sharply at {sign * totals.min():.4g}, as if those {side} "
                "it had been left out. Such a choice joins most pairs by false negative edges.",
                "No option mends that. Fit all the rows, or choose them by something else.",
            )
    return None
