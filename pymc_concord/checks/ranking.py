"""Runs the checks, and ranks what they find.

A check is one function under `@on_rows` or `@on_prepared`, in any file of this folder, with its
thresholds named beside it. Its rank is the place of its cause in `Cause`. A finding must be both
beyond chance for Gaussian rows and large enough to matter.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

from pymc_concord.messages import Cause, Finding, warn


class CheckList(list[Callable[[Any], Iterable[Finding]]]):
    """As a decorator, it enters a check."""

    def __call__(self, check: Callable) -> Callable:
        self.append(check)
        return check

    def run(self, view: Any) -> list[Finding]:
        return [finding for check in self for finding in check(view)]


on_rows, on_prepared = CheckList(), CheckList()
"""The checks that take a `Raw`, and those that take a `Fitted`."""

_SYMPTOMS = {
    Cause.DEPENDENT_COLUMNS: Cause.LOW_RANK,
    Cause.TREND: Cause.POOLED_GROUPS,
    Cause.INTERLEAVED_SUBJECTS: Cause.POOLED_GROUPS,
}


def worst_first(found: Sequence[Finding]) -> tuple[Finding, ...]:
    """Keep the first finding of each cause, unless another cause explains it."""
    first = {finding.cause: finding for finding in reversed(found)}
    causes = first.keys() - set(map(_SYMPTOMS.get, first))
    return tuple(first[cause] for cause in Cause if cause in causes)


def announce(misfits: Sequence[Finding]) -> None:
    """Give one warning that lists all the findings."""
    if len(misfits) > 1:
        numbered = (part for i, each in enumerate(misfits, 1) for part in (f"({i})", each))
        warn("The model may not fit this table.", *numbered)
    elif misfits:
        warn(*misfits)
