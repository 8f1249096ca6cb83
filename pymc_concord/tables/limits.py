"""Refuses the tables that no option could make a network of."""

from collections.abc import Hashable, Sequence

import numpy as np

from pymc_concord.linalg.blocks import row_blocks
from pymc_concord.messages import (
    LEAVE_OUT,
    Cause,
    Finding,
    Option,
    Text,
    columns,
    count,
    refusal,
    say,
    warn,
)

# With two rows every correlation is 1 or -1.
MIN_ROWS = 3
MAX_VARIABLES = 100_000

# Beyond these, a variance or its reciprocal leaves the range of float64.
_LARGEST, _SMALLEST = 1e140, 1e-140


def check_width(p: int, what: str) -> None:
    """Refuse too few variables, or more than have been tested."""
    if p < 2:
        raise ValueError(f"{what} has {count(p, 'column')}; a network needs at least 2 variables.")
    if p > MAX_VARIABLES:
        evidence = f"{what} has {p:,} variables, above the limit of {MAX_VARIABLES:,}."
        remedy = "Keep fewer variables, or transpose the table if its columns are the observations."
        raise refusal(Cause.TOO_MANY_VARIABLES, evidence, remedy)


def check_shape(values: np.ndarray) -> None:
    """Refuse a table that is too small or too wide, and warn if it seems to be a covariance."""
    n, p = values.shape
    check_width(p, "data")
    if looks_like_covariance(values):
        evidence = "data is square and symmetric, like a covariance or correlation matrix."
        advice = say("Its rows are taken as observations; otherwise pass it as {cov} with {n}.")
        warn(Finding(Cause.A_COVARIANCE, evidence, advice))
    if n < MIN_ROWS:
        evidence = f"data has too few rows: {n}, where at least {MIN_ROWS} observations are needed."
        remedy = "Give the observations in rows, and the variables in columns."
        raise refusal(Cause.TOO_FEW_ROWS, evidence, remedy)


def check_finite(values: np.ndarray, names: Sequence[Hashable]) -> None:
    """Refuse infinities."""
    if (infinite := np.isinf(values)).any():
        where = columns(names, infinite.any(axis=0))
        evidence = f"data has {count(int(infinite.sum()), 'infinite value')} in {where}."
        advice = "Make zeros that lie below a detection limit missing in the raw data"
        remedy = say("{}, and use {}.", advice, {"missing": "censored", "transform": "log"})
        raise refusal(Cause.INFINITE_VALUES, f"{evidence} The log of zero gives -inf.", remedy)


def is_constant(values: np.ndarray) -> np.ndarray:
    """Flag the columns whose observed values are all the same."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    # A few units in the last place are rounding, as between 0.3 and 0.1 + 0.2.
    rounding = 2 * np.finfo(np.float64).eps * np.minimum(np.abs(low), np.abs(high))
    with np.errstate(invalid="ignore"):
        return high / 2 - low / 2 <= rounding


def check_variation(values: np.ndarray, names: Sequence[Hashable], stage: str | Text = "") -> None:
    """Refuse columns that are wholly missing, constant, or in units too extreme to square."""
    low, high = np.fmin.reduce(values, axis=0), np.fmax.reduce(values, axis=0)
    flags = {"is wholly missing (NaN)": np.isnan(low), "is constant": is_constant(values)}
    if faults := [f"{fault} in {columns(names, at)}" for fault, at in flags.items() if at.any()]:
        dropping = say("({} does that when reading a file)", Option("drop_constant", True))
        evidence = say("data{} {}, which gives no correlations.", stage, " and ".join(faults))
        remedy = say("Leave it out {}.", LEAVE_OUT if stage else dropping)
        raise refusal(Cause.CONSTANT_COLUMNS, evidence, remedy)
    size = np.maximum(np.abs(low), np.abs(high))
    if (extreme := (size > _LARGEST) | (high / 2 - low / 2 < _SMALLEST)).any():
        where = columns(names, extreme)
        evidence = say("data{} is too large or too small to square in {}.", stage, where)
        advice = f"Change the units so that the values lie between {_SMALLEST:g} and {_LARGEST:g}."
        raise refusal(Cause.EXTREME_UNITS, evidence, advice)


def looks_like_covariance(values: np.ndarray) -> bool:
    """Whether it is square, with a positive diagonal, and symmetric or just one triangle."""
    n, p = values.shape
    if n != p or p < 2 or not (values.diagonal() > 0).all():
        return False
    if np.isnan(values[0, -1]) != np.isnan(values[-1, 0]):
        gaps = np.isnan(values)
        return bool((gaps ^ gaps.T).sum() == p * (p - 1))
    scale = np.sqrt(values.diagonal())
    with np.errstate(all="ignore"):
        # Relative to the spread, or any square table with a huge offset would pass.
        spread = np.minimum(np.ptp(values[:, 0]) / abs(values[0, 0]), 1.0)
        # The first row settles it for nearly all data.
        for block in (slice(0, 1), *row_blocks(*values.shape)):
            gap = np.abs(values[block] - values[:, block].T)
            if not (gap <= 1e-6 * spread * np.outer(scale[block], scale)).all():
                return False
    return True
