"""What is known of a table whose cells are not all observed exactly."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_concord.data.checks.values import MIN_ROWS
from pymc_concord.data.composition import log_ratios
from pymc_concord.data.regression import Residuals
from pymc_concord.linalg.blocks import row_blocks
from pymc_concord.messages.findings import refusal
from pymc_concord.messages.phrases import columns

_START_BELOW = 0.3  # sd, under a detection limit
_OUTER_SHARE, _ROWS_FOR_AN_EFFECT = 0.5, 10


class Latent(NamedTuple):
    """The rows that the sampler needs. No result holds them.

    Column j's unknown cells are entries ``ends[j]`` to ``ends[j + 1]`` of `row`, `level` and
    `ceiling`; `cut_ends` divides `cuts` likewise. An ordinal column's are sorted by level.
    """

    values: np.ndarray  # (p, n): where the table starts; each column's residual has sd 1
    ends: np.ndarray
    row: np.ndarray
    # An ordinal cell lies between that cut and the next. A count c has -2 - c, and the rest -1.
    level: np.ndarray
    ceiling: np.ndarray  # at an offset of zero; for a count, the value at which its mean is one
    cut_ends: np.ndarray
    cuts: np.ndarray  # for each ordinal column, from -inf to inf
    shift: np.ndarray  # (p,): how far a unit of offset moves each column
    group: np.ndarray
    slopes: np.ndarray  # (k, n); see `Design`
    student: bool


@dataclass(frozen=True)
class Cells:
    """A table on the model's scale, with a first guess in each unknown cell."""

    values: np.ndarray
    ceiling: np.ndarray  # NaN where a cell is known, and inf where it may be anything
    levels: dict[int, tuple[np.ndarray, np.ndarray]]  # an ordinal column's levels and cuts
    parts: np.ndarray  # the columns of a composition
    counts: np.ndarray  # where those are small and noisy, and else -1

    def latent(self, left: Residuals, sd: np.ndarray, student: bool) -> Latent:
        """Lay the cells out for the sampler, in units of the residuals' `sd`."""
        p, design, mean = len(sd), left.design, self.values.mean(axis=0)
        if np.isnan(self.ceiling).all() and not self.parts.any():
            # No cell moves, and the residuals are free of each column's own past.
            values = left.z * (left.n / len(left.z)) ** 0.5
        else:
            values = (self.values - mean) / sd
        column, row = np.nonzero(~np.isnan(self.ceiling.T))
        ends = np.searchsorted(column, np.arange(p + 1))
        level, cuts = np.full(len(row), -1, np.int32), [np.empty(0)] * p
        if self.parts.any():
            level -= 1 + self.counts[row, column]
        for j, (levels, own) in self.levels.items():
            cells, order = slice(ends[j], ends[j + 1]), np.argsort(levels, kind="stable")
            row[cells], level[cells], cuts[j] = order, levels[order], (own - mean[j]) / sd[j]
        return Latent(
            np.ascontiguousarray(values.T),
            ends,
            row.astype(np.uint32),
            level,
            (self.ceiling[row, column] - mean[column]) / sd[column],
            np.cumsum([0, *map(len, cuts)]),
            np.concatenate(cuts),
            self.parts / sd,
            design.group.astype(np.uint32),
            np.ascontiguousarray(design.slopes.T),
            student,
        )


def read_cells(values: np.ndarray, ordinal: np.ndarray, parts: np.ndarray, censored: bool) -> Cells:
    """Put a first guess into each unknown cell of `values`, and note what is known of it.

    The gaps lie below their column's least observed value if `censored`.
    """
    gaps = np.isnan(values)
    ceiling, counts = np.where(gaps, np.inf, np.nan), np.full(values.shape, -1, np.int8)
    if parts.any():
        values[:, parts], ceiling[:, parts], counts[:, parts] = log_ratios(
            values[:, parts], censored
        )
    for j in np.flatnonzero(gaps.any(axis=0) & ~ordinal & ~parts).tolist():
        seen = values[~gaps[:, j], j]
        values[gaps[:, j], j] = seen.min() - _START_BELOW * seen.std() if censored else seen.mean()
        ceiling[gaps[:, j], j] = seen.min() if censored else np.inf
    levels = {}
    for j in np.flatnonzero(ordinal).tolist():
        column = np.where(gaps[:, j] & censored, -np.inf, values[:, j])
        seen, level = ~np.isnan(column), np.full(len(column), -1)
        _, level[seen], sizes = np.unique(column[seen], return_inverse=True, return_counts=True)
        shares = np.r_[0, np.cumsum(sizes)] / sizes.sum()
        values[:, j] = np.where(seen, ndtri((shares[:-1] + shares[1:]) / 2)[level], 0)
        ceiling[:, j], levels[j] = np.inf, (level, ndtri(shares))
    return Cells(values, ceiling, levels, parts, counts)


def unseen_pairs(observed: np.ndarray) -> list[list[int]]:
    """The ends of the pairs that too few rows hold to give a correlation."""
    # Two columns can miss each other only if one of them lacks about half of the rows.
    scarce = np.flatnonzero(2 * observed.sum(axis=0) < len(observed) + MIN_ROWS)
    seen, found = observed.astype(np.float32), set()
    for block in row_blocks(len(scarce), observed.shape[1]):
        j, k = np.nonzero(seen[:, scarce[block]].T @ seen < MIN_ROWS)
        found |= {
            tuple(sorted(ends)) for ends in zip(scarce[block][j].tolist(), k.tolist(), strict=True)
        }
    return [list(ends) for ends in sorted(found)]


def check_effects(cells: Cells, left: Residuals, names: tuple) -> None:
    """Refuse many covariate effects beside ordinal columns that are mostly in their outer levels.

    Such a cell is bounded on one side only, so it hardly pins an effect down.
    """
    loose = np.zeros(len(names), bool)
    for j, (level, cuts) in cells.levels.items():
        loose[j] = np.isin(level[level >= 0], (0, len(cuts) - 2)).mean() > _OUTER_SHARE
    if loose.any() and _ROWS_FOR_AN_EFFECT * left.design.rank > len(left.z):
        raise refusal(
            "conflicting options",
            f"`ordinal=` cannot be used with so many `covariates=` ({left.design.rank:,} effects "
            f"for {len(left.z):,} rows) on {columns(names, loose)}, whose cells are mostly in the "
            "lowest or highest level: that gives false edges near 1.",
            f"Use fewer effects than one for {_ROWS_FOR_AN_EFFECT} rows, or take those columns as "
            "numbers.",
        )
