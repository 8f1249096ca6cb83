"""Robust measures of columns, and the limits that several checks share."""

from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

from pymc_concord.linalg.blocks import spaced

CHANCE = 0.001
"""The chance of a false alarm, for each check."""

FAR_CELL = 8.0
"""The sd from which a cell is an outlier."""

NAMED = 3  # columns, rows or cells in a message
SAMPLED_ROWS, SAMPLED_COLUMNS = 4000, 200
SEVERAL_COLUMNS = 0.05  # A symptom in a smaller share of the columns calls for no remedy on all.
ROWS_FOR_FACTORS = 20
LARGEST_RATING = 12
TINY = 1e-12  # as good as zero, among standardised values
_FEWEST_FOR_DECILES = 10


def sort_columns(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Make each column a sorted row with its gaps last, and count the cells before them."""
    ordered = np.array(values.T, order="C")
    ordered.sort(axis=1)
    return ordered, np.sum(~np.isnan(ordered), axis=1)


def quantiles(ordered: np.ndarray, seen: np.ndarray, *shares: float) -> np.ndarray:
    """Read these quantiles of each column off the result of `sort_columns`."""
    places = np.rint(np.outer(shares, seen - 1)).astype(int)
    return ordered[np.arange(len(ordered)), places]


def lopsidedness(values: np.ndarray) -> np.ndarray:
    """Measure each column's skew by its deciles, from -1 to 1, which outliers cannot sway."""
    low, centre, high = quantiles(*sort_columns(values), 0.1, 0.5, 0.9)
    return (low + high - 2 * centre) / np.maximum(high - low, 1e-300)


def lower_tail(values: np.ndarray) -> np.ndarray:
    """Compare the range of each column's lowest tenth with that of its next two tenths.

    For Gaussian values the ratio is about 2, and for values that were cut off it is about 1/2.
    """
    least, low, middle = quantiles(*sort_columns(values), 0, 0.1, 0.3)
    return (low - least) / np.maximum(middle - low, 1e-300)


def robust_scores(z: np.ndarray, seen: np.ndarray, coarse: Any = False) -> np.ndarray:
    """Standardise by the median and the outer deciles, which outliers cannot stretch.

    Coarse and short columns keep their scale, and gaps become 0.
    """
    sample = spaced(len(z), SAMPLED_ROWS)
    some = z[sample] if seen.all() else np.where(seen[sample], z[sample], np.nan)
    low, centre, high = quantiles(*sort_columns(some), 0.1, 0.5, 0.9)
    usable = (high - low > TINY) & (seen[sample].sum(axis=0) >= _FEWEST_FOR_DECILES)
    usable &= np.logical_not(coarse)
    scores = z - np.where(usable, centre, 0)
    scores /= np.where(usable, (high - low) / (2 * ndtri(0.9)), 1)
    scores *= seen
    return scores


def far_limit(rows: np.ndarray, cells: int) -> np.ndarray:
    """Find the robust score from which a cell is an outlier, in columns of so many rows."""
    # The deciles give the sd as precisely as about half of the rows would.
    return np.maximum(FAR_CELL, -stdtrit(np.maximum(rows / 2, 1), CHANCE / cells))
