"""The groups of a joint fit: their labels, and what is said about each."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.data.checks.values import MIN_ROWS
from pymc_concord.data.tables import check_storable
from pymc_concord.messages.findings import Finding, collecting, refusal, warn
from pymc_concord.messages.phrases import count, listing, quote

MAX_GROUPS, MAX_GROUPED_VARIABLES = 100, 5000
"""Every sweep of a joint fit visits all pairs in all groups."""


def read_labels(column: pd.Series, p: int) -> pd.Categorical:
    """Read `by=`. The groups are in the order of their categories, or else sorted."""
    codes, kinds = pd.factorize(column, sort=True)
    labels, sizes, what = [str(kind) for kind in kinds], np.bincount(codes), quote(column.name)
    if len(set(labels)) < len(labels) or "" in labels:
        evidence = f"In `by=`, {what} has labels that are empty or read alike: {listing(kinds)}."
        raise refusal("unclear groups", evidence, "Give each group a text of its own.")
    if len(labels) == 1:
        evidence = f"In `by=`, {what} is {quote(labels[0])} in every row, so there is one group."
        raise refusal("one group", evidence, "Leave `by=` out.", {"by": None})
    if len(labels) > MAX_GROUPS:
        raise refusal(
            "too many groups",
            f"In `by=`, {what} has {len(labels):,} values, above the limit of {MAX_GROUPS} groups.",
            "Merge them into fewer. To adjust one network for it, use `covariates=` or `subject=`.",
        )
    if len(small := np.flatnonzero(sizes < MIN_ROWS)):
        raise refusal(
            "too few rows",
            f"`by=` gives {count(len(small), 'group')} ({listing(labels[g] for g in small)}) with "
            f"too few rows: {sizes.min()}, where a network needs at least {MIN_ROWS}.",
            "Merge small groups with others, or leave their rows out.",
        )
    if p > MAX_GROUPED_VARIABLES:
        raise refusal(
            "too many variables",
            f"`by=` takes up to {MAX_GROUPED_VARIABLES:,} variables, and data has {p:,}.",
            "Keep fewer variables, or fit each group alone and use `pmc.compare`.",
        )
    check_storable(labels, "by=")
    return pd.Categorical.from_codes(codes, pd.Index(labels, dtype=object))


def _led_by(lead: str, finding: Any) -> Any:
    if not isinstance(finding, Finding):
        return f"{lead} {finding}"
    return Finding(finding.cause, f"{lead} {finding.evidence}", finding.remedy, *finding.options)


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
        error.args = (_led_by(lead, error.args[0]), *error.args[1:])
        raise
    for each in said:
        warn(_led_by(lead, each))


def merge_findings(found: Mapping[str, Iterable[str]]) -> tuple[str, ...]:
    """Give each cause once, with the groups that show it and the first one's evidence."""
    by_cause: dict[str, dict[str, str]] = {}
    for label, findings in found.items():
        for finding in findings:
            by_cause.setdefault(getattr(finding, "cause", finding), {}).setdefault(label, finding)
    merged = []
    for groups in by_cause.values():
        (label, first), *_ = groups.items()
        if len(groups) == len(found) and len(set(groups.values())) == 1:
            merged.append(first)
            continue
        others = f" (and likewise in {listing(list(groups)[1:], 4)})" * (len(groups) > 1)
        merged.append(_led_by(f"In group {quote(label)}{others}:", first))
    return tuple(merged)
