"""Rows that are no observations, such as totals, detection limits and blanks.

The file reader sets them aside where they follow the data. Elsewhere they are pointed out.
"""

import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from pymc_concord.linalg.blocks import spaced
from pymc_concord.messages import LEAVE_OUT, Cause, Finding, listing, say

FAR = 4.0
"""The distance at which a row with an odd label is taken for no observation."""

_MAD = 0.6745  # of a normal, in sd
_ANOTHER_SCALE = 100 * _MAD  # the distance at which its label no longer matters
_SAMPLED = 200
_FEWEST_ROWS, _FEWEST_COLUMNS = 5, 3
_NEAR_COLUMNS = 0.4  # the share of a row's cells that may lie nearer than its distance
_FEW_ZEROS = 0.05  # such as a blank's own
_NUMBERED, _RARE_SHAPE = 0.7, 0.1  # shares of the labels


def distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Find how many robust sd each row lies from the others, in most columns; NaN if unknown."""
    across = spaced(rows.shape[1], _SAMPLED)
    rows, others = rows[:, across], others[spaced(len(others), _SAMPLED), across]
    median = np.median if np.isfinite(others).all() else np.nanmedian
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):  # Of empty columns.
        centre = median(others, axis=0)
        spread = median(np.abs(others - centre), axis=0) / _MAD
        sizes = np.abs(rows - centre) / np.where(spread > 0, spread, np.inf)
    sizes.sort(axis=1)
    return sizes[np.arange(len(rows)), (_NEAR_COLUMNS * (~np.isnan(sizes)).sum(axis=1)).astype(int)]


def log_distances(rows: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Do so for the logarithms, if there are any: a blank is few sd below skewed intensities."""
    rows, others = (each[:, spaced(rows.shape[1], _SAMPLED)] for each in (rows, others))
    if np.mean(others <= 0) >= _FEW_ZEROS or (rows < 0).any():
        return np.zeros(len(rows))
    return distances(*(np.log(np.maximum(each, 1e-300)) for each in (rows, others)))


def shape(label: object) -> str:
    """Reduce a label to its pattern of letters, digits and signs: "S12-b" becomes "a0-a"."""
    return re.sub(r"\d+", "0", re.sub(r"[^\W\d_]+", "a", str(label)[:100]))


def are_numbered(shapes: Sequence[str]) -> bool:
    """Tell whether nearly all labels of these shapes hold a number, as those of samples do."""
    return bool(np.mean(["0" in each for each in shapes]) >= _NUMBERED)


def find_odd_rows(values: np.ndarray, labels: Sequence) -> Iterator[Finding]:
    """Point out the rows on another scale, and those whose label and values are both unusual."""
    if len(values) < _FEWEST_ROWS or values.shape[1] < _FEWEST_COLUMNS:
        return
    odd = (plain := distances(values, values)) > _ANOTHER_SCALE
    some = labels[spaced(len(labels), _SAMPLED)]
    if are_numbered(shapes := [shape(each) if isinstance(each, str) else "" for each in some]):
        rare = max(1, _RARE_SHAPE * len(shapes))
        for i in np.flatnonzero(np.fmax(plain, log_distances(values, values)) > FAR).tolist():
            odd[i] |= shapes.count(shape(labels[i])) <= rare
    if odd.any():
        yield Finding(
            Cause.ODD_ROWS,
            "Some rows are on another scale than the rest, as an annotation, a blank or a total "
            f"would be: {listing((labels[i] for i in np.flatnonzero(odd).tolist()), 5)}.",
            say("If they are no observations, leave them out {}.", LEAVE_OUT),
        )
