"""The phrases that messages share: names, lists and counts."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pymc_concord.messages.text import say

LEAVE_OUT = say("({exclude} does that when reading a file)")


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


def duration(seconds: float) -> str:
    if seconds < 100:
        return "under a second" if seconds < 1 else f"about {seconds:.0f} s"
    minutes = seconds / 60
    return f"about {minutes:.0f} min" if minutes < 100 else f"about {minutes / 60:.1f} h"
