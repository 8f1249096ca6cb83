"""The spike-and-slab prior as one sweep sees it."""

import math
from typing import NamedTuple

import numpy as np

from pymc_concord.kernels.shared.jit import inline
from pymc_concord.kernels.spike_slab.slabs import Slab


class EdgePrior(NamedTuple):
    odds: float  # of every pair that `pair_odds` leaves open
    pair_odds: np.ndarray  # (p, p) with NaN for the default, or (0, 0)
    row_odds: np.ndarray  # (p,): each row's largest finite entry of `pair_odds`, or 0
    slab: Slab
    room: np.ndarray  # (1,): births left under the cap; or (0,) without one


@inline
def prior_odds(prior: EdgePrior, j: int, k: int) -> float:
    if len(prior.pair_odds) and not math.isnan(prior.pair_odds[j, k]):
        return prior.pair_odds[j, k]
    return prior.odds


@inline
def admits(prior: EdgePrior, births: int) -> bool:
    """Whether the cap allows so many more edges."""
    return len(prior.room) == 0 or births <= prior.room[0]


@inline
def book(prior: EdgePrior, births: int) -> None:
    if len(prior.room):
        prior.room[0] -= births
