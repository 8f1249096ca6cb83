"""Missing cells: refuse them, drop their rows, or fill them from below."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymc_concord.data.checks import LEAVE_OUT, MIN_ROWS
from pymc_concord.data.messages import columns, count, quote, warn


def refusal(gaps: np.ndarray, names: Sequence[Hashable], rows: pd.Index | None) -> ValueError:
    """The error for missing cells when no treatment was chosen."""
    i, j = divmod(int(gaps.argmax()), gaps.shape[1])
    complete = int(np.sum(~gaps.any(axis=1)))
    return ValueError(
        f"data has {count(int(gaps.sum()), 'missing cell')} (NaN) in "
        f"{columns(names, gaps.any(axis=0))}; the first is in row "
        f"{quote(i if rows is None else rows[i])}, column {quote(names[j])}. Choose "
        'missing="em" (for values missing at random), missing="half_min" (for values below a '
        f'detection limit) or missing="drop" (keeps the complete rows: {complete:,} of '
        f"{len(gaps):,})."
    )


def drop_rows(values: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Keep the complete rows."""
    kept = values[~gaps.any(axis=1)]
    left = f'missing="drop" leaves {count(len(kept), "complete row")} of {len(values):,}'
    remedy = 'Use missing="em" or missing="half_min", or leave out the columns with most gaps.'
    if len(kept) < MIN_ROWS:
        raise ValueError(f"{left}, too few rows: at least {MIN_ROWS} are needed. {remedy}")
    if 2 * len(kept) < len(values):
        warn(f"{left}, so most of the data is unused. {remedy}")
    return kept


def fill_half_minimum(values: np.ndarray, gaps: np.ndarray, names: Sequence[Hashable]) -> None:
    """Set missing cells to half their column's minimum, in place."""
    lowest = np.fmin.reduce(values, axis=0)
    # Half of a minimum that is not positive does not lie below it.
    invalid = (lowest <= 0) & gaps.any(axis=0)
    if invalid.any():
        raise ValueError(
            'missing="half_min" needs positive values, but data has gaps beside zero or negative '
            f"values in {columns(names, invalid)}. Give the raw intensities, with zeros made "
            'missing (missing_values= does that when reading a file), or use missing="em".'
        )
    np.copyto(values, lowest / 2, where=gaps)


def drop_empty_rows(values: np.ndarray, gaps: np.ndarray, names: Sequence[Hashable]) -> np.ndarray:
    """Keep the rows that tell EM anything, refusing columns with too little to go on."""
    scarce = np.sum(~gaps, axis=0) < MIN_ROWS
    if scarce.any():
        raise ValueError(
            f'missing="em" needs at least {MIN_ROWS} values of each variable, but data has fewer '
            f"in {columns(names, scarce)}. Leave those out {LEAVE_OUT}."
        )
    if np.sum(np.sum(~gaps, axis=1) >= 2) < MIN_ROWS:
        raise ValueError(
            f"data has too few rows with two or more values: at least {MIN_ROWS} are needed to "
            "estimate a correlation. Put the values of one observation in one row."
        )
    return values[~gaps.all(axis=1)]
