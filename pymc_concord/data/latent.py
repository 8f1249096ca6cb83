"""What is known of a table whose cells are not all observed exactly."""

from dataclasses import dataclass, replace
from itertools import compress
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymc_concord.data.checks.values import MIN_ROWS
from pymc_concord.data.composition import log_ratios
from pymc_concord.data.design import Design, build_design
from pymc_concord.data.lags import Lags
from pymc_concord.data.regression import Residuals, in_outer_levels
from pymc_concord.data.rows import Rows
from pymc_concord.linalg.blocks import row_blocks
from pymc_concord.messages.findings import refusal
from pymc_concord.messages.phrases import columns

_START_BELOW = 0.3  # sd, under a detection limit
_ROWS_OF_A_BATCH = 20
_ROWS_FOR_AN_EFFECT = 10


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
    part: np.ndarray = np.empty(0, int)  # (p,): each column's composition, or -1


@dataclass(frozen=True)
class Moving:
    """The regressors that are themselves latent: earlier rows, and the scores of hidden factors.

    With lags, the table's first rows are those that have a past. The rest serve only as a past,
    and `everywhere` is the design of the covariates over all rows.
    """

    lags: Lags | None = None
    everywhere: Design | None = None
    scores: np.ndarray | None = None  # (clear, n): where they start
    trimmed: np.ndarray | None = None  # (k, n): fixed directions among the rows
    share: np.ndarray | None = None  # (k,): of the variance along each, what is taken out


@dataclass(frozen=True)
class Cells:
    """A table on the model's scale, with a first guess in each unknown cell."""

    values: np.ndarray
    ceiling: np.ndarray  # NaN where a cell is known, and inf where it may be anything
    levels: dict[int, tuple[np.ndarray, np.ndarray]]  # an ordinal column's levels and cuts
    counts: np.ndarray  # where those are small and noisy, and else -1

    def latent(self, rows: Rows, left: Residuals, sd: np.ndarray) -> tuple[Latent, Moving]:
        """Lay the cells out for the sampler, in units of the residuals' `sd`."""
        p, design, mean = len(sd), left.design, self.values.mean(axis=0)
        kept, moving, lags = left.used, Moving(), left.lags
        if np.isnan(self.ceiling).all() and rows.part.max() < 0:
            # No cell moves, so the lags can be taken out once.
            values = left.z * (left.n / len(left.z)) ** 0.5
            if lags and not lags.own:
                design = design.with_slopes(np.hstack(lags.regressors(self.values)))
        else:
            if lags:
                kept = np.r_[kept, np.setdiff1d(lags.past, kept)]
                place = np.zeros(len(self.values), int)
                place[kept] = np.arange(len(kept))
                lags = replace(lags, used=place[lags.used], past=place[lags.past], scale=sd)
                moving = Moving(lags, build_design(rows.covariates, kept))
            values = (self.values[kept] - mean) / sd
        ceiling = self.ceiling[kept]
        column, row = np.nonzero(~np.isnan(ceiling.T))
        ends = np.searchsorted(column, np.arange(p + 1))
        level, cuts = -2 - self.counts[kept][row, column].astype(np.int32), [np.empty(0)] * p
        for j, (levels, own) in self.levels.items():
            levels, own = _without_empty_levels(levels[kept], own)
            cells, order = slice(ends[j], ends[j + 1]), np.argsort(levels, kind="stable")
            row[cells], level[cells], cuts[j] = order, levels[order], (own - mean[j]) / sd[j]
        table = Latent(
            np.ascontiguousarray(values.T),
            ends,
            row.astype(np.uint32),
            level,
            (ceiling[row, column] - mean[column]) / sd[column],
            np.cumsum([0, *map(len, cuts)]),
            np.concatenate(cuts),
            (rows.part >= 0) / sd,
            design.group.astype(np.uint32),
            np.ascontiguousarray(design.slopes.T),
            rows.options.weighs_rows,
            rows.part,
        )
        return table, moving


def _without_empty_levels(level: np.ndarray, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge a level whose rows were all left out into the one below. Its cut would be unbounded."""
    seen = np.unique(level[level >= 0])
    renumbered = np.where(level < 0, -1, np.searchsorted(seen, level))
    return renumbered, np.r_[-np.inf, cuts[seen[1:]], np.inf]


def read_cells(rows: Rows) -> Cells:
    """Put a first guess into each unknown cell of the rows, and note what is known of it."""
    values, censored = rows.values, rows.options.missing == "censored"
    gaps = np.isnan(values)
    ceiling, counts = np.where(gaps, np.inf, np.nan), np.full(values.shape, -1, np.int8)
    for number in range(rows.part.max() + 1):
        parts = rows.part == number
        values[:, parts], ceiling[:, parts], counts[:, parts] = log_ratios(
            values[:, parts], censored
        )
    plain = np.flatnonzero(gaps.any(axis=0) & ~rows.ordinal & (rows.part < 0))
    limits = detection_limits(values[:, plain], rows.covariates) if censored else None
    for i, j in enumerate(plain.tolist()):
        seen, limit = values[~gaps[:, j], j], np.inf if limits is None else limits[gaps[:, j], i]
        values[gaps[:, j], j] = limit - _START_BELOW * seen.std() if censored else seen.mean()
        ceiling[gaps[:, j], j] = limit
    levels = {}
    for j in np.flatnonzero(rows.ordinal).tolist():
        column = np.where(gaps[:, j] & censored, -np.inf, values[:, j])
        seen, level = ~np.isnan(column), np.full(len(column), -1)
        _, level[seen], sizes = np.unique(column[seen], return_inverse=True, return_counts=True)
        shares = np.r_[0, np.cumsum(sizes)] / sizes.sum()
        values[:, j] = np.where(seen, ndtri((shares[:-1] + shares[1:]) / 2)[level], 0)
        ceiling[:, j], levels[j] = np.inf, (level, ndtri(shares))
    return Cells(values, ceiling, levels, counts)


def detection_limits(values: np.ndarray, covariates: pd.DataFrame | None) -> np.ndarray:
    """Give each cell the least value that was observed in its column, or in its batch of it.

    A batch is a level of a category, or of a covariate with two values, that has enough rows for
    its least value to lie near its limit. Where several apply, the one that sets the limit has the
    highest least value.
    """
    limits = np.tile(np.fmin.reduce(values, axis=0), (len(values), 1))
    for _, column in () if covariates is None else covariates.items():
        codes, kinds = pd.factorize(column)
        if column.dtype.kind != "f" or len(kinds) == 2:
            least = pd.DataFrame(values).groupby(codes).min().to_numpy()
            large = np.bincount(codes)[:, None] >= _ROWS_OF_A_BATCH
            np.fmax(limits, np.where(large, least, np.nan)[codes], out=limits)
    return limits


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


def loose_items(values: np.ndarray, chosen: np.ndarray, effects: int, rows: int) -> np.ndarray:
    """Flag the `chosen` columns that could not be ordinal beside so many effects of covariates."""
    return in_outer_levels(values, chosen & (_ROWS_FOR_AN_EFFECT * effects > rows))


def check_effects(rows: Rows, left: Residuals) -> None:
    """Refuse ordinal columns that say too little to estimate the covariates' effects."""
    effects, n = left.design.rank, len(left.z)
    if (loose := loose_items(rows.values, rows.ordinal, effects, n)).any():
        raise refusal(
            "conflicting options",
            f"`ordinal=` cannot be used with so many `covariates=` or subjects ({effects:,} "
            f"effects for {n:,} rows) on {columns(rows.names, loose)}, whose cells are mostly in "
            "the lowest or highest level: that gives false edges near 1.",
            f"Use fewer effects than one for {_ROWS_FOR_AN_EFFECT} rows, or take those columns as "
            "numbers with {}.",
            {"ordinal": list(compress(rows.names, rows.ordinal & ~loose)) or None},
        )
