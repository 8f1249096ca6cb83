"""Signs that the rows are no sample of one population: pooled groups, and repeated rows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_concord.data.checks.views import NAMED, SAMPLED_COLUMNS, SAMPLED_ROWS, Fitted, spaced
from pymc_concord.data.rows import Rows
from pymc_concord.linalg.spectrum import noise_edge
from pymc_concord.messages.findings import Finding
from pymc_concord.messages.phrases import count, listing

_DIRECTIONS = 3
_GAUSSIAN_SPLIT, _CLEAR_SPLIT = 2 / np.pi, 0.72  # shares of variance between two halves
_REPEATED_SHARE = 0.02


def find_groups(fitted: Fitted) -> Iterator[Finding]:
    """Point out a leading direction along which the rows fall into separate clumps."""
    (n, p), rows = fitted.left.z.shape, fitted.independent_rows
    if p < 4 or rows < 30:
        return
    z = fitted.left.z[spaced(n, SAMPLED_ROWS // 2), spaced(p, 60)]
    if fitted.rows.options.weighs_rows:  # Far rows would blur the clumps.
        minor = np.linalg.eigh(z.T @ z)[1][:, :-_DIRECTIONS]
        size = np.linalg.norm(z @ minor, axis=1, keepdims=True)
        z = z / np.maximum(1, size / max(np.median(size), 1e-12))
        z /= np.maximum(z.std(axis=0), 1e-12)
    z = np.clip(z, -3.5, 3.5)
    values, vectors = np.linalg.eigh(z.T @ z / len(z))
    # One coarse column is clumped too, but makes no strong direction.
    strong = np.flatnonzero(values > max(2, noise_edge(z.shape[1], len(z))))[-_DIRECTIONS:]
    scores = z @ vectors[:, strong] / np.sqrt(values[strong])
    if not len(strong):
        return
    # Three groups or more may overlap along each principal axis, and part between two of them.
    angles = np.linspace(0, np.pi, 12, endpoint=False)
    turned = np.outer(scores[:, -1], np.cos(angles)) + np.outer(
        scores[:, len(strong) - 2], np.sin(angles)
    )
    ordered = np.sort(np.c_[scores, turned] if len(strong) > 1 else scores, axis=0)
    ordered = (ordered - ordered.mean(axis=0)) / ordered.std(axis=0)
    below = np.arange(1, len(z))[:, None]
    between = np.cumsum(ordered[:-1], axis=0) ** 2 / (below * (len(z) - below))
    split = between[len(z) // 20 : -1 - len(z) // 20].max()
    if split > max(_CLEAR_SPLIT, _GAUSSIAN_SPLIT + 1.3 / min(rows, len(z)) ** 0.5):
        yield Finding(
            "pooled groups",
            "The rows fall into separate groups, whose different means add false edges.",
            "If you know the groups, give them in `covariates=`, or in `by=` for a network each; "
            "else use {}.",
            {"factors": "auto"},
        )


def find_repeats(rows: Rows) -> Iterator[Finding]:
    """Point out rows that are exact copies, if chance could not have made them so."""
    (n, p), values = rows.values.shape, rows.values
    some = np.nan_to_num(values[:, spaced(p, SAMPLED_COLUMNS)], nan=np.pi)
    keys = (some.view(np.uint64) >> 7) @ np.random.default_rng(0).integers(
        1, 2**63, some.shape[1], np.uint64
    )
    copies = np.flatnonzero(pd.Series(keys).duplicated().to_numpy())
    if len(copies) < max(2, _REPEATED_SHARE * n):
        return
    # Answers often agree in full where they are the usual ones, or all alike.
    shares = [pd.Series(c).groupby(c).transform("size").to_numpy()[copies] / n for c in some.T]
    unlikely = (-np.log(shares).sum(axis=0) > 3 * np.log(n)) & (np.ptp(some[copies], axis=1) > 0)
    if (repeated := int(unlikely.sum())) >= max(2, _REPEATED_SHARE * n, len(copies) / 2):
        yield Finding(
            "repeated rows",
            f"{count(repeated, 'row')} ({listing(rows.labels[copies[unlikely]], NAMED)}) repeat "
            "earlier ones exactly. They count as evidence twice, which adds false edges.",
            "No option mends that. Keep one of each, as `data.drop_duplicates()` does.",
        )
