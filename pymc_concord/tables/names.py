"""The names of variables and rows, in the two kinds that every output can store."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from pymc_concord.messages import listing, quote, warn

# Parts of patterns, which are matched whatever the case.
ID_ENDING = r"(.*[\W_])?id|(?-i:.*[a-z]I[Dd])"
FEATURES = "variable|feature|gene|protein|analyte|metabolite|compound|taxon"

_UNSTORABLE = re.compile("[\0\ud800-\udfff]")


def plain_label(label: Any) -> str | int:
    """Return the label as a Python str or int, the two kinds that every output can store."""
    if _is_integer(label):
        return int(label)
    if isinstance(label, tuple):
        return "_".join(str(part) for part in label)
    return str(label)


def variable_names(labels: Sequence[Any] | None, p: int, what: str) -> tuple[Hashable, ...]:
    """Return unique str or int names for p columns."""
    if labels is None:
        return tuple(range(p))
    names = tuple(plain_label(label) for label in labels)
    check_unique(names, what)
    check_storable(names, what)
    for label, name in zip(labels, names, strict=True):
        if not (isinstance(label, str) or _is_integer(label)):
            warn(
                f"Column labels of {what} that are neither text nor integers were turned into "
                f"text: {quote(label)} is now {quote(name)}. Rename the columns to choose others."
            )
            break
    return names


def check_storable(names: Iterable[Any], what: str) -> None:
    """Refuse names that netCDF cannot hold, before the time for sampling is spent."""
    faulty = [
        name
        for name in names
        if (_UNSTORABLE.search(name) if isinstance(name, str) else not -(2**63) <= name < 2**63)
    ]
    if faulty:
        raise ValueError(
            f"{what} has names that a saved result cannot hold: {listing(faulty)}. Rename them "
            "without null characters, broken Unicode or integers beyond 64 bits."
        )


def check_unique(names: Iterable[Any], what: str) -> None:
    """Refuse repeated names. 1 and "1" count as one, because files cannot tell them apart."""
    repeated = [name for name, times in Counter(map(str, names)).items() if times > 1]
    if repeated:
        raise ValueError(
            f"{what} has duplicate names: {listing(repeated)}. Give each variable its own name."
        )


def _is_integer(label: Any) -> bool:
    return isinstance(label, int | np.integer) and not isinstance(label, bool)
