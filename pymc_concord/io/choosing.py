"""`include=` and `exclude=`: the rows and columns that the user asks for by name or pattern."""

from collections.abc import Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple

import numpy as np

from pymc_concord.io.headings import name_key
from pymc_concord.io.report import Report, unreadable
from pymc_concord.messages import listing, quote


class Axis(NamedTuple):
    """A table's rows or its columns."""

    noun: str
    names: Sequence
    kept: np.ndarray  # changed in place
    declared: int = 0  # so many annotations after the first must be named in full


def _find(patterns: Sequence[str], axes: Sequence[Axis]) -> tuple[list[np.ndarray], list[str]]:
    """Flag what each pattern means on the first axis that has it. Also list those that fail.

    A name may itself hold brackets or a star, so whole names are tried first.
    """
    keys = [[name_key(name) for name in axis.names] for axis in axes]
    places = [dict[str, list[int]]() for _ in axes]
    for own, lookup in zip(keys, places, strict=True):
        for j, key in enumerate(own):
            lookup.setdefault(key, []).append(j)
    found, unknown = [np.zeros(len(axis.kept), bool) for axis in axes], []
    for given in patterns:
        pattern = name_key(given)
        matches = [lookup.get(pattern, []) for lookup in places]
        if not any(matches):
            matches = [
                [
                    j
                    for j, k in enumerate(own)
                    if not 0 < j <= axis.declared and fnmatchcase(k, pattern)
                ]
                for own, axis in zip(keys, axes, strict=True)
            ]
        if (at := next((a for a, each in enumerate(matches) if each), None)) is None:
            unknown.append(given)
        else:
            found[at][matches[at]] = True
    return found, unknown


def include(patterns: Sequence[str], axes: Sequence[Axis], report: Report) -> bool:
    """Keep only what the patterns match, on the axes where they match. Says if the first is one."""
    found, unknown = _find(patterns, axes)
    if unknown:
        raise unreadable(
            "{include} matches no column with {}. The file has {}.",
            quote(unknown[0]), listing(axes[0].names),
        )  # fmt: skip
    for axis, chosen in zip(axes, found, strict=True):
        if chosen.any() or not patterns:
            left = (axis.names[j] for j in np.flatnonzero(axis.kept & ~chosen).tolist())
            report.add(f"{axis.noun} not included", left)
            axis.kept[~chosen] = False
    return bool(found[0].any()) or not patterns


def exclude(patterns: Sequence[str], axes: Sequence[Axis], report: Report) -> None:
    """Leave out what the patterns match. List the variables' axis first, as that one counts."""
    if not patterns:
        return
    found, unknown = _find(patterns, axes)
    if unknown:
        raise unreadable(
            "{exclude} names no row or column of the file: {}. Check the spelling.",
            listing(unknown),
        )
    for axis, chosen in zip(axes, found, strict=True):
        axis.kept[chosen] = False
    report.add("excluded", patterns)
