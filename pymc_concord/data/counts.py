"""Turns sparse counts of known depth into residuals that can be taken as measured values.

Each count is negative binomial, with a mean of its row's depth times a rate for its column and
categories, and with one dispersion for each column. The network is that of the Pearson residuals,
clipped, as in Hafemeister and Satija (2019).
"""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.data.design import indicators
from pymc_concord.data.tables import holds_numbers
from pymc_concord.linalg.blocks import row_blocks
from pymc_concord.messages.findings import refusal
from pymc_concord.messages.phrases import columns, count, listing

_SEED = 0x5EEDC0DE  # A small one might be that of simulated data, which the noise would then copy.
_ROUNDS = 5  # of proportional fitting, where there are several categories
# Both limit what one row can add to a correlation; benchmarks/sparse_counts.py shows the result.
_LARGEST_SCORE = 8.0
_KURTOSIS = 5, 0.3  # at most the larger of the first, and the second times the root of the rows


def read_depth(
    column: pd.Series, values: np.ndarray, counted: np.ndarray, names: Sequence, labels: pd.Index
) -> np.ndarray:
    """Check that the `counted` columns hold counts, and that each depth can be their total."""
    counts = np.nan_to_num(values[:, counted])
    if (wrong := ((counts < 0) | (counts % 1 != 0)).any(axis=0)).any():
        raise refusal(
            "not counts",
            "`depth=` takes raw counts, but data has negative or fractional values in "
            f"{columns(list(compress(names, counted)), wrong)}.",
            "Pass the counts as they were before any scaling, and measurements as `covariates=`.",
        )
    depth = column.to_numpy(float) if holds_numbers(column) else np.zeros(len(column))
    if len(low := np.flatnonzero(~(depth >= np.maximum(counts.sum(axis=1), 1)) | np.isinf(depth))):
        raise refusal(
            "not a depth",
            f"`depth=` is no positive number, or less than the row's own counts, in "
            f"{count(len(low), 'row')} ({listing(labels[low])}).",
            "Give each row's total over everything that was measured, and leave empty rows out.",
        )
    return depth


def count_scores(counts: np.ndarray, depth: np.ndarray, covariates: Any) -> np.ndarray:
    """Replace counts by their scores, in place. Gaps stay gaps."""
    categories = list(covariates.select_dtypes("integer").to_numpy().T) or [
        np.zeros(len(depth), int)
    ]
    levels = [indicators(pd.factorize(codes)[0]) for codes in categories]
    rng, allowed = np.random.default_rng(_SEED), max(_KURTOSIS[0], _KURTOSIS[1] * len(depth) ** 0.5)
    for block in row_blocks(counts.shape[1], len(counts)):
        seen, y = ~np.isnan(counts[:, block]), np.nan_to_num(counts[:, block])
        mean = depth[:, None] * seen * (y.sum(axis=0) / (depth @ seen))
        for level in levels * (_ROUNDS if len(levels) > 1 else 1):
            # Half a count keeps a level in which a column is never seen from ruling it out.
            mean *= level.T @ ((level @ y + 0.5) / (level @ mean + 0.5))
        excess = ((y - mean) ** 2 - y).sum(axis=0) / np.square(mean).sum(axis=0)
        variance = np.maximum(mean + np.maximum(excess, 0) * mean**2, 1e-300)
        scores = np.clip((y - mean) / np.sqrt(variance), -_LARGEST_SCORE, _LARGEST_SCORE)
        squares = np.square(scores).sum(axis=0) / seen.sum(axis=0)
        kurtosis = np.square(np.square(scores)).sum(axis=0) / seen.sum(axis=0) / squares**2
        # Two columns that are seen in a few rows each would be joined by one shared row. Noise
        # dilutes such a column until its correlations are about normal under independence.
        noise = np.sqrt(squares * np.maximum(np.sqrt(kurtosis / allowed) - 1, 0))
        counts[:, block] = np.where(seen, scores + noise * rng.standard_normal(y.shape), np.nan)
    return counts
