"""Missing cells: refuse them, drop their rows, or fill them from below."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymc_concord.data.checks.values import MIN_ROWS, check_variation
from pymc_concord.data.rows import Rows
from pymc_concord.messages.findings import Finding, refusal, warn
from pymc_concord.messages.phrases import LEAVE_OUT, columns, count, quote


def treat_gaps(rows: Rows, missing: str) -> Rows:
    """Refuse, drop or fill the gaps, as far as that is done before the transform."""
    values, names, gaps = rows.values, rows.names, np.isnan(rows.values)
    if missing == "raise":
        raise _refusal(gaps, names, rows.labels)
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


def _refusal(gaps: np.ndarray, names: Sequence[Hashable], rows: pd.Index) -> ValueError:
    i, j = divmod(int(gaps.argmax()), gaps.shape[1])
    complete = int(np.sum(~gaps.any(axis=1)))
    return refusal(
        "gaps",
        f"data has {count(int(gaps.sum()), 'missing cell')} (NaN) in "
        f"{columns(names, gaps.any(axis=0))}; the first is in row {quote(rows[i])}, column "
        f"{quote(names[j])}.",
        "Choose {} (for values missing at random), {} (for values below a detection limit) or {} "
        f"(keeps the complete rows: {complete:,} of {len(gaps):,}). {{}} and {{}} are rougher "
        "forms of the first two.",
        {"missing": "impute"}, {"missing": "censored"}, {"missing": "drop"}, {"missing": "em"},
        {"missing": "half_min"},
    )  # fmt: skip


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
