"""The groups of a joint fit: their labels, and what is said about each."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np
import pandas as pd

from pymc_concord.messages import (
    Cause,
    Code,
    Finding,
    collecting,
    count,
    finding_of,
    listing,
    quote,
    refusal,
    say,
    use,
    warn,
)
from pymc_concord.tables.limits import MIN_ROWS
from pymc_concord.tables.names import check_storable

MAX_GROUPS, MAX_GROUPED_VARIABLES = 100, 5000
"""Every sweep of a joint fit visits all pairs in all groups."""


def read_labels(column: pd.Series, p: int) -> pd.Categorical:
    """Read `by=`. The groups are in the order of their categories, or else sorted."""
    codes, kinds = pd.factorize(column, sort=True)
    labels, sizes = [str(kind) for kind in kinds], np.bincount(codes)
    where = say("In {by}, {}", quote(column.name))
    if len(set(labels)) < len(labels) or "" in labels:
        evidence = where + f" has labels that are empty or read alike: {listing(kinds)}."
        raise refusal(Cause.UNCLEAR_GROUPS, evidence, "Give each group a text of its own.")
    if len(labels) == 1:
        evidence = where + f" is {quote(labels[0])} in every row, so there is one group."
        raise refusal(Cause.ONE_GROUP, evidence, use(by=None))
    if len(labels) > MAX_GROUPS:
        evidence = where + f" has {len(labels):,} values, above the limit of {MAX_GROUPS} groups."
        remedy = say("Merge them. To adjust one network for it, use {covariates} or {subject}.")
        raise refusal(Cause.TOO_MANY_GROUPS, evidence, remedy)
    if len(small := np.flatnonzero(sizes < MIN_ROWS)):
        which = f"{count(len(small), 'group')} ({listing(labels[g] for g in small)})"
        evidence = say("{by} gives {} with too few rows: {}, ", which, sizes.min())
        evidence += f"where a network needs at least {MIN_ROWS}."
        raise refusal(Cause.TOO_FEW_ROWS, evidence, "Merge small groups, or leave their rows out.")
    if p > MAX_GROUPED_VARIABLES:
        raise refusal(
            Cause.TOO_MANY_VARIABLES,
            say("{by} takes up to {:,} variables, and data has {:,}.", MAX_GROUPED_VARIABLES, p),
            say("Keep fewer variables, or fit each group alone and use {}.", Code("pmc.compare")),
        )
    check_storable(labels, "by=")
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))


@contextmanager
def within(label: str | None) -> Iterator[None]:
    """Name the group, if there is one, in the warnings and refusals that are given inside."""
    if label is None:
        yield
        return
    lead = f"In group {quote(label)}:"
    try:
        with collecting() as said:
            yield
    except ValueError as error:
        raise finding_of(error).led_by(lead).as_error() from None
    for each in said:
        warn(each.led_by(lead))


def merge_findings(found: Mapping[str, Iterable[Finding]]) -> list[Finding]:
    """Give each cause once, with the groups that show it and the first one's evidence."""
    by_cause: dict[Cause, dict[str, Finding]] = {}
    for label, findings in found.items():
        for finding in findings:
            by_cause.setdefault(finding.cause, {}).setdefault(label, finding)
    merged = []
    for groups in by_cause.values():
        label, *rest = groups
        first, others = groups[label], f" (and likewise in {listing(rest, 4)})" if rest else ""
        alike = len(groups) == len(found) and len({*map(str, groups.values())}) == 1
        merged.append(first if alike else first.led_by(f"In group {quote(label)}{others}:"))
    return merged
