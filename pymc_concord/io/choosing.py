"""`include=` and `exclude=`: the rows and columns that the user asks for by name or pattern."""

from collections import defaultdict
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
    found, unknown = [np.zeros(len(axis.kept), bool) for axis in axes], []
    places = [defaultdict[str, list[int]](list) for _ in axes]
    for axis, lookup in zip(axes, places, strict=True):
        for j, name in enumerate(axis.names):
            lookup[name_key(name)].append(j)
    for given in patterns:
        matches = [lookup.get(name_key(given), []) for lookup in places]
        if not any(matches):
            matches = [_matching(name_key(given), *each) for each in zip(places, axes, strict=True)]
        if (at := next((a for a, each in enumerate(matches) if each), None)) is None:
            unknown.append(given)
        else:
            found[at][matches[at]] = True
    return found, unknown


def _matching(pattern: str, places: dict[str, list[int]], axis: Axis) -> list[int]:
    keys = [key for key in places if fnmatchcase(key, pattern)]
    return [j for key in keys for j in places[key] if not 0 < j <= axis.declared]


def include(patterns: Sequence[str], axes: Sequence[Axis], report: Report) -> bool:
    """Keep only what the patterns match, on the axes where they match. Says if the first is one."""
    found, unknown = _find(patterns, axes)
    if unknown:
        said = "{include} matches no column with {}. The file has {}."
        raise unreadable(said, quote(unknown[0]), listing(axes[0].names))
    for axis, chosen in zip(axes, found, strict=True):
        if chosen.any() or not patterns:
            left = (axis.names[j] for j in np.flatnonzero(axis.kept & ~chosen).tolist())
            report.add(f"{axis.noun} not included", left)
            axis.kept[~chosen] = False
    return bool(found[0].any()) or not patterns


def exclude(patterns: Sequence[str], axes: Sequence[Axis], report: Report) -> None:
    """Leave out what the patterns match. List the variables' axis first, as that one counts."""
    found, unknown = _find(patterns, axes if patterns else [])
    if unknown:
        said = "{exclude} names no row or column of the file: {}. Check the spelling."
        raise unreadable(said, listing(unknown))
    for axis, chosen in zip(axes, found, strict=False):
        axis.kept[chosen] = False
    report.add("excluded", patterns)
