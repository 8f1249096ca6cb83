"""Signs that the rows are no sample of one population: pooled groups, and repeated rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_concord.checks.measures import NAMED, SAMPLED_COLUMNS, SAMPLED_ROWS, TINY
from pymc_concord.checks.ranking import on_prepared, on_rows
from pymc_concord.checks.views import Fitted, Raw
from pymc_concord.linalg.blocks import spaced
from pymc_concord.linalg.spectrum import noise_edge
from pymc_concord.messages import Cause, Code, Finding, count, listing, say

_FEWEST_COLUMNS, _FEWEST_ROWS = 4, 30
_COLUMNS, _DIRECTIONS, _ANGLES = 60, 3, 12  # that are looked at
_CLIPPED, _SMALLEST_GROUP = 3.5, 20  # in sd; as one in so many rows
# Shares of the variance between two halves, and the margin for chance times the root of the rows.
_GAUSSIAN_SPLIT, _CLEAR_SPLIT, _SPLIT_MARGIN = 2 / np.pi, 0.72, 1.3
_REPEATED_SHARE = 0.02
_UNLIKELY = 3  # A row is no copy by chance if its own chance is below n to the minus this.


@on_prepared
def pooled_groups(fitted: Fitted) -> Iterator[Finding]:
    """Point out a leading direction along which the rows fall into separate clumps."""
    (n, p), rows = fitted.rows.values.shape, fitted.independent_rows
    if p < _FEWEST_COLUMNS or rows < _FEWEST_ROWS:
        return
    z = fitted.rows.values[spaced(n, SAMPLED_ROWS // 2), spaced(p, _COLUMNS)]
    if fitted.rows.options.weighs_rows:  # Far rows would blur the clumps.
        minor = np.linalg.eigh(z.T @ z)[1][:, :-_DIRECTIONS]
        size = np.linalg.norm(z @ minor, axis=1, keepdims=True)
        z = z / np.maximum(1, size / max(np.median(size), TINY))
        z /= np.maximum(z.std(axis=0), TINY)
    z = np.clip(z, -_CLIPPED, _CLIPPED)
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    # One coarse column is clumped too, but makes no strong direction.
    strong = np.flatnonzero(values > max(2, noise_edge(z.shape[1], len(z))))[-_DIRECTIONS:]
    scores = z @ vectors[:, strong] / np.sqrt(values[strong])
    if not len(strong):
        return
    # Three groups or more may overlap along each principal axis, and part between two of them.
    angles = np.linspace(0, np.pi, _ANGLES, endpoint=False)
    turned = scores[:, [-1, len(strong) - 2]] @ [np.cos(angles), np.sin(angles)]
    ordered = np.sort(np.c_[scores, turned] if len(strong) > 1 else scores, axis=0)
    ordered = (ordered - ordered.mean(axis=0)) / ordered.std(axis=0)
    below = np.arange(1, len(z))[:, None]
    between = np.cumsum(ordered[:-1], axis=0) ** 2 / (below * (len(z) - below))
    split = between[len(z) // _SMALLEST_GROUP : -1 - len(z) // _SMALLEST_GROUP].max()
    if split > max(_CLEAR_SPLIT, _GAUSSIAN_SPLIT + _SPLIT_MARGIN / min(rows, len(z)) ** 0.5):
        yield Finding(
            Cause.POOLED_GROUPS,
            "The rows fall into separate groups, whose different means add false edges.",
            say(
                "If you know the groups, give them in {covariates}, or in {by} for a network each; "
                "else use {}.", {"factors": "auto"},
            ),
        )  # fmt: skip


@on_rows
def repeated_rows(raw: Raw) -> Iterator[Finding]:
    """Point out rows that are exact copies, if chance could not have made them so."""
    rows, (n, p) = raw.rows, raw.rows.values.shape
    some = np.nan_to_num(rows.values[:, spaced(p, SAMPLED_COLUMNS)], nan=np.pi)
    weights = np.random.default_rng(0).integers(1, 2**63, some.shape[1], np.uint64)
    keys = (some.view(np.uint64) >> 7) @ weights  # Without the last bits, which are rounding.
    copies = np.flatnonzero(pd.Series(keys).duplicated().to_numpy())
    if len(copies) < max(2, _REPEATED_SHARE * n):
        return
    # Answers often agree in full where they are the usual ones, or all alike.
    shares = [pd.Series(c).groupby(c).transform("size").to_numpy()[copies] / n for c in some.T]
    unlikely = -np.log(shares).sum(axis=0) > _UNLIKELY * np.log(n)
    unlikely &= np.ptp(some[copies], axis=1) > 0
    if (repeated := int(unlikely.sum())) >= max(2, _REPEATED_SHARE * n, len(copies) / 2):
        yield Finding(
            Cause.REPEATED_ROWS,
            f"{count(repeated, 'row')} ({listing(rows.labels[copies[unlikely]], NAMED)}) repeat "
            "earlier ones exactly. They count as evidence twice, which adds false edges.",
            say("No option mends that. Keep one of each with {}.", Code("data.drop_duplicates()")),
        )
