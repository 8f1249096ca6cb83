"""A sweep that visits every edge, and only a random share of the absent pairs.

Each pair has a flag, which is set if the pair is an edge and else with the pair's visit rate. Given
its flag, a pair has the usual conditional, with the odds of inclusion divided by that rate. So this
is a Gibbs sampler on the flags and the network together, and is exact for any fixed rates.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64

from pymc_concord.kernels.shared import lanes, random
from pymc_concord.kernels.shared.jit import inline
from pymc_concord.kernels.spike_slab import adjacency as sparse
from pymc_concord.kernels.spike_slab import slabs
from pymc_concord.kernels.spike_slab.adjacency import Graph
from pymc_concord.kernels.spike_slab.edge_prior import EdgePrior, admits, book, prior_odds
from pymc_concord.kernels.spike_slab.residuals import (
    RootResiduals,
    add_to,
    inner,
    is_precise,
    prefetch,
)
from pymc_concord.kernels.spike_slab.tiles import Terms


class Rates(NamedTuple):
    """An absent pair is visited with probability 1 - exp(-floor - hazard).

    The pairs j < k that have a hazard are listed by row, in order.
    """

    ends: np.ndarray  # (p + 1,)
    column: np.ndarray
    hazard: np.ndarray
    floor: float


class Thinned(NamedTuple):
    rates: Rates
    residuals: RootResiduals
    flags: np.ndarray  # a bit for each column; all are clear between rows
    visits: np.ndarray  # the flagged columns of one row
    stream: np.ndarray


def new_thinned(rates: Rates, residuals: RootResiduals) -> Thinned:
    p = len(rates.ends) - 1
    flags = np.zeros(-(-p // 64), uint64)
    return Thinned(rates, residuals, flags, np.empty(p, np.int64), np.zeros(8, uint64))


@inline
def _flag(flags: np.ndarray, k: int) -> None:
    flags[uint64(k) >> uint64(6)] |= uint64(1) << (uint64(k) & uint64(63))


@inline
def _choose_visits(rows: Graph, thinned: Thinned, j: int) -> int:
    """Draw the flags of row j, list the set ones, and count them.

    They are listed by column: an order that depended on which are edges would bias the draws.
    """
    (ends, column, hazard, floor), _, flags, visits, stream = thinned
    for slot in range(rows.degree[j]):
        if rows.column[j, slot] > j:
            _flag(flags, rows.column[j, slot])
    wait = random.exponential(stream)
    for entry in range(uint64(ends[j]), uint64(ends[j + 1])):
        wait -= hazard[entry]
        if wait < 0:
            _flag(flags, column[entry])
            wait = random.exponential(stream)
    place = j + 1 + wait / floor
    while place < len(visits):
        _flag(flags, int(place))
        place = int(place) + 1 + random.exponential(stream) / floor
    count = 0
    for word in range(j // 64, len(flags)):
        while flags[word]:
            visits[count] = 64 * word + lanes.lowest_bit(flags[word])
            flags[word] &= flags[word] - uint64(1)
            count += 1
    return count


@inline
def _update_pair(
    rows: Graph, terms: Terms, prior: EdgePrior, thinned: Thinned, j: uint64, k: uint64, rate: float
) -> None:
    residuals, t_j, t_k, m = thinned.residuals, terms.t[j], terms.t[k], terms.m
    if is_precise(residuals, m, j) and is_precise(residuals, m, k):
        root, error, _ = residuals
        b = t_k * inner(error, j, root, k) + t_j * inner(error, k, root, j)
    else:
        b = sparse.linear_term(rows, terms.diagonal, terms.t, terms.exact_corr, j, k)
    old, a0 = sparse.get(rows, j, k), t_j * t_j + t_k * t_k
    if not admits(prior, int(old == 0)):
        return
    u, odds = random.uniform(thinned.stream), prior_odds(prior, j, k) / rate
    new = slabs.update_normal(thinned.stream, u, odds, prior.slab, m, a0, b - old * a0)
    if new != old:
        sparse.put(rows, j, k, old, new)
        add_to(residuals, j, (new - old) * t_k, k)
        add_to(residuals, k, (new - old) * t_j, j)
        book(prior, int(old == 0) - int(new == 0))


@inline
def visit_rows(rows: Graph, terms: Terms, prior: EdgePrior, thinned: Thinned, first: int) -> int:
    """Update the flagged pairs of each row from `first` on.

    Returns the row at which the graph needs more space, or else -1. Each row has its own random
    stream, so that it can be begun again.
    """
    (ends, column, hazard, floor), (root, error, _), _, visits, stream = thinned
    room, at_floor = rows.value.shape[1], -math.expm1(-floor)
    for j in range(first, len(visits) - 1):
        random.branch(stream, terms.key, j)
        count, entry = _choose_visits(rows, thinned, j), ends[j]
        if rows.degree[j] + count > room:
            return j
        for visit in range(count):
            if rows.degree[visits[visit]] == room:
                return j
        for visit in range(count):
            k = visits[visit]
            if visit + 1 < count:
                prefetch(root, visits[visit + 1])
                prefetch(error, visits[visit + 1])
            while entry < ends[j + 1] and column[entry] < k:
                entry += 1
            rate = at_floor
            if entry < ends[j + 1] and column[entry] == k:
                rate = -math.expm1(-floor - hazard[entry])
            _update_pair(rows, terms, prior, thinned, uint64(j), uint64(k), rate)
    return -1
