"""What is known of a table whose cells are not all observed exactly."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pymc_concord.prepare.design import Design
from pymc_concord.prepare.lags import Lags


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
    weight: np.ndarray = np.empty(0)  # by how much each row counts; empty if all count alike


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
