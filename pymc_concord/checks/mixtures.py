"""Signs that the rows are no sample of one population, but of several groups."""

from collections.abc import Iterator

import numpy as np

from pymc_concord.checks.measures import SAMPLED_ROWS, TINY
from pymc_concord.checks.ranking import on_prepared
from pymc_concord.checks.views import Fitted
from pymc_concord.linalg.blocks import spaced
from pymc_concord.linalg.spectrum import noise_edge
from pymc_concord.messages import Cause, Finding, say

_FEWEST_COLUMNS, _FEWEST_ROWS = 4, 30
_COLUMNS, _DIRECTIONS, _ANGLES = 60, 3, 12  # that are looked at
_CLIPPED, _SMALLEST_GROUP = 3.5, 20  # in sd; as one in so many rows
# Shares of the variance between two halves, and the margin for chance times the root of the rows.
_GAUSSIAN_SPLIT, _CLEAR_SPLIT, _SPLIT_MARGIN = 2 / np.pi, 0.72, 1.3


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
