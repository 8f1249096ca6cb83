"""Missing cells: refuse them, drop their rows, or fill them from below."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymc_concord.data.checks.values import MIN_ROWS, check_variation
from pymc_concord.data.checks.views import SAMPLED_ROWS, lower_tail, quantiles, sort_columns, spaced
from pymc_concord.data.rows import Rows
from pymc_concord.messages.findings import Finding, refusal, warn
from pymc_concord.messages.phrases import LEAVE_OUT, columns, count, quote


def treat_gaps(rows: Rows, missing: str) -> Rows:
    """Refuse, drop or fill the gaps, as far as that is done before the transform."""
    values, names, gaps = rows.values, rows.names, np.isnan(rows.values)
    if missing == "raise":
        raise _refusal(gaps, rows)
    if missing == "drop":
        rows = rows.only(_complete_rows(gaps))
        check_variation(rows.values, names, ' after `missing="drop"`')
    elif missing == "half_min":
        _fill_half_minimum(values, gaps, names)
    else:
        _check_enough(gaps, names, missing)
        if missing != "censored":  # There an empty row says that all of it is low.
            rows = rows.only(~gaps.all(axis=1))
    return rows


def looks_censored(rows: Rows) -> bool:
    """Tell whether the gaps seem to be the lowest values.

    Either the observed values stop sharply, or the columns with the lowest values have most gaps.
    """
    values = rows.values[spaced(len(rows.values), SAMPLED_ROWS)][:, rows.plain]
    share = np.isnan(values).mean(axis=0)
    judged = (share > 0.08) & ((1 - share) * len(values) >= 50)
    if not judged.any():
        return False
    positive = np.nanmin(values) > 0
    values = np.log(values) if positive else values
    ordered, seen = sort_columns(values[:, judged])
    if np.median(np.sum(np.diff(ordered) > 0, axis=1) / seen) < 0.5:  # Ratings stop sharply anyway.
        return False
    if np.median(lower_tail(values[:, judged])) < 1 - 0.4 / judged.sum() ** 0.5:
        return True
    if not positive or len(share) < 30 or np.ptp(share) == 0:
        return False
    level = quantiles(*sort_columns(values), 0.5)[0]
    return bool(pd.Series(level).corr(pd.Series(share), "spearman") < -0.25 - 2 / len(share) ** 0.5)


def _refusal(gaps: np.ndarray, rows: Rows) -> ValueError:
    i, j = divmod(int(gaps.argmax()), gaps.shape[1])
    kinds = {"impute": "missing at random", "censored": "below a detection limit"}
    first, second = sorted(kinds, reverse=not looks_censored(rows))
    return refusal(
        "gaps",
        f"data has {count(int(gaps.sum()), 'missing cell')} (NaN) in "
        f"{columns(rows.names, gaps.any(axis=0))}; the first is in row {quote(rows.labels[i])}, "
        f"column {quote(rows.names[j])}.",
        f"Choose {{}} (for values {kinds[first]}), {{}} (for values {kinds[second]}) or {{}} "
        f"(keeps the complete rows: {np.sum(~gaps.any(axis=1)):,} of {len(gaps):,}). "
        '`missing="em"` and `missing="half_min"` are rougher forms of the first two.',
        *({"missing": kind} for kind in (first, second, "drop")),
    )


def _complete_rows(gaps: np.ndarray) -> np.ndarray:
    complete = ~gaps.any(axis=1)
    kept = int(complete.sum())
    left = f'`missing="drop"` leaves {count(kept, "complete row")} of {len(gaps):,}'
    remedy = "Use {} or {}, or leave out the columns with most gaps."
    others = {"missing": "impute"}, {"missing": "censored"}
    if kept < MIN_ROWS:
        evidence = f"{left}, too few rows: at least {MIN_ROWS} are needed."
        raise refusal("too few rows", evidence, remedy, *others)
    if 2 * kept < len(gaps):
        warn(Finding("dropped rows", f"{left}, so most of the data is unused.", remedy, *others))
    return complete


def _fill_half_minimum(values: np.ndarray, gaps: np.ndarray, names: Sequence[Hashable]) -> None:
    """Set missing cells to half their column's minimum, in place."""
    lowest = np.fmin.reduce(values, axis=0)
    # Half of a minimum that is not positive does not lie below it.
    invalid = (lowest <= 0) & gaps.any(axis=0)
    if invalid.any():
        raise refusal(
            "not positive",
            '`missing="half_min"` needs positive values, but data has gaps beside zero or '
            f"negative values in {columns(names, invalid)}.",
            "Give the raw intensities, with zeros made missing (`missing_values=` does that when "
            "reading a file), or use {}.",
            {"missing": "censored"},
        )
    np.copyto(values, lowest / 2, where=gaps)


def _check_enough(gaps: np.ndarray, names: Sequence[Hashable], missing: str) -> None:
    scarce = np.sum(~gaps, axis=0) < MIN_ROWS
    if scarce.any():
        raise refusal(
            "seldom seen",
            f'`missing="{missing}"` needs at least {MIN_ROWS} values of each variable, but data '
            f"has fewer in {columns(names, scarce)}.",
            f"Leave those out {LEAVE_OUT}.",
        )
    if np.sum(np.sum(~gaps, axis=1) >= 2) < MIN_ROWS:
        raise refusal(
            "too few rows",
            f"data has too few rows with two or more values: at least {MIN_ROWS} are needed to "
            "estimate a correlation.",
            "Put the values of one observation in one row.",
        )
