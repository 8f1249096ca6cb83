"""Missing cells: refuse them, drop their rows, or fill them from below."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymc_concord.data.checks import LEAVE_OUT, MIN_ROWS, check_variation
from pymc_concord.data.messages import columns, count, quote, warn
from pymc_concord.data.rows import Rows


def treat_gaps(rows: Rows, missing: str) -> Rows:
    """Whatever is done before the transform."""
    values, names, gaps = rows.values, rows.names, np.isnan(rows.values)
    if missing == "raise":
        raise _refusal(gaps, names, rows.labels)
    if missing == "drop":
        rows = rows.only(_complete_rows(gaps))
        check_variation(rows.values, names, ' after missing="drop"')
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
    return ValueError(
        f"data has {count(int(gaps.sum()), 'missing cell')} (NaN) in "
        f"{columns(names, gaps.any(axis=0))}; the first is in row "
        f"{quote(rows[i])}, column {quote(names[j])}. Choose "
        'missing="impute" (for values missing at random), missing="censored" (for values below a '
        f'detection limit) or missing="drop" (keeps the complete rows: {complete:,} of '
        f'{len(gaps):,}). missing="em" and missing="half_min" are rougher forms of the first two.'
    )


def _complete_rows(gaps: np.ndarray) -> np.ndarray:
    complete = ~gaps.any(axis=1)
    kept = int(complete.sum())
    left = f'missing="drop" leaves {count(kept, "complete row")} of {len(gaps):,}'
    remedy = 'Use missing="impute" or missing="censored", or leave out the columns with most gaps.'
    if kept < MIN_ROWS:
        raise ValueError(f"{left}, too few rows: at least {MIN_ROWS} are needed. {remedy}")
    if 2 * kept < len(gaps):
        warn(f"{left}, so most of the data is unused. {remedy}")
    return complete


def _fill_half_minimum(values: np.ndarray, gaps: np.ndarray, names: Sequence[Hashable]) -> None:
    """Set missing cells to half their column's minimum, in place."""
    lowest = np.fmin.reduce(values, axis=0)
    # Half of a minimum that is not positive does not lie below it.
    invalid = (lowest <= 0) & gaps.any(axis=0)
    if invalid.any():
        raise ValueError(
            'missing="half_min" needs positive values, but data has gaps beside zero or negative '
            f"values in {columns(names, invalid)}. Give the raw intensities, with zeros made "
            'missing (missing_values= does that when reading a file), or use missing="censored".'
        )
    np.copyto(values, lowest / 2, where=gaps)


def _check_enough(gaps: np.ndarray, names: Sequence[Hashable], missing: str) -> None:
    scarce = np.sum(~gaps, axis=0) < MIN_ROWS
    if scarce.any():
        raise ValueError(
            f'missing="{missing}" needs at least {MIN_ROWS} values of each variable, but data has '
            f"fewer in {columns(names, scarce)}. Leave those out {LEAVE_OUT}."
        )
    if np.sum(np.sum(~gaps, axis=1) >= 2) < MIN_ROWS:
        raise ValueError(
            f"data has too few rows with two or more values: at least {MIN_ROWS} are needed to "
            "estimate a correlation. Put the values of one observation in one row."
        )
