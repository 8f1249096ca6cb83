"""The data layer's warning, and the wording that its messages share."""

import inspect
import os
import warnings
from collections.abc import Iterable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class DataWarning(UserWarning):
    """The data can be used, but something about it, or done to it, needs your attention."""


def warn(message: str) -> None:
    """Issue a DataWarning at the first caller outside the package, however deep we are."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def quote(value: Any) -> str:
    """Show a label or a cell, cut short so that a garbled file cannot flood the terminal."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 70 else text[:66] + "..." + text[-1]


def join(parts: Sequence[str], limit: int = 8, total: int = 0) -> str:
    """Join the first few parts and count the rest, of `total` if `parts` are not all."""
    rest = (total or len(parts)) - limit
    return ", ".join(parts[:limit]) + (f" and {rest:,} more" if rest > 0 else "")


def listing(labels: Iterable[Any], limit: int = 8) -> str:
    """Quote the first few labels and count the rest."""
    return join([quote(label) for label in labels], limit)


def count(number: int, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def columns(names: Sequence[Any], chosen: ArrayLike, limit: int = 8) -> str:
    """Count and name the columns where `chosen` is true."""
    picked = [names[j] for j in np.flatnonzero(chosen).tolist()]
    return f"{count(len(picked), 'column')} ({listing(picked, limit)})"


def check_choice(option: str, value: Any, choices: Sequence[str | None]) -> None:
    """Refuse a value that is not one of an option's choices."""
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise ValueError(f"{option}= must be one of {listing(choices)}; got {quote(value)}.")


def is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least
