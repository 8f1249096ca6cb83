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
from pymc_concord.kernels.shared.chain import Positives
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
    update_scale,
)
from pymc_concord.kernels.spike_slab.tiles import Terms

_ROW, _NEXT, _END = range(3)
_BATCH = 4096


class Rates(NamedTuple):
    """An absent pair is visited with probability 1 - exp(-floor - hazard).

    The pairs j < k that have a hazard are listed by row, in order.
    """

    ends: np.ndarray  # (p + 1,)
    column: np.ndarray
    hazard: np.ndarray
    floor: float


class Thinned(NamedTuple):
    """Visits are listed in batches, so that each can fetch from memory what the next will read."""

    rates: Rates
    residuals: RootResiduals
    first: np.ndarray
    second: np.ndarray  # equal to `first` where that variable's scale is due
    rate: np.ndarray
    cursor: np.ndarray  # the next row to list, the next visit to make, and the list's length


def new_thinned(rates: Rates, residuals: RootResiduals) -> Thinned:
    room = _BATCH + 2 + len(rates.ends)
    first, second = np.zeros((2, room), np.uint32)
    return Thinned(rates, residuals, first, second, np.empty(room), np.zeros(3, np.int64))


@inline
def _flag(flagged: np.ndarray, start: int, end: int, k: int) -> int:
    """Put k among the sorted flagged[start:end], unless it is there. Returns their new end."""
    place = end
    while place > start and flagged[place - 1] > k:
        place -= 1
    if place > start and flagged[place - 1] == k:
        return end
    for moved in range(end, place, -1):
        flagged[moved] = flagged[moved - 1]
    flagged[place] = k
    return end + 1


@inline
def _list_row(rows: Graph, thinned: Thinned, j: int, start: int, stream: np.ndarray) -> int:
    """Draw the flags of row j, and list the set ones and then its scale. Returns the list's end.

    They are listed by column: an order that depended on which are edges would bias the draws.
    """
    (ends, column, hazard, floor), _, first, second, rate, _ = thinned
    end, wait = start, random.exponential(stream)
    for entry in range(uint64(ends[j]), uint64(ends[j + 1])):
        wait -= hazard[entry]
        if wait < 0:
            second[end] = column[entry]
            end, wait = end + 1, random.exponential(stream)
    place = j + 1 + wait / floor
    while place < len(rows.degree):
        end = _flag(second, start, end, int(place))
        place = int(place) + 1 + random.exponential(stream) / floor
    for slot in range(rows.degree[j]):
        if rows.column[j, slot] > j:
            end = _flag(second, start, end, rows.column[j, slot])
    listed, at_floor = np.int64(ends[j]), -math.expm1(-floor)
    for visit in range(start, end):
        while listed < ends[j + 1] and column[listed] < second[visit]:
            listed += 1
        first[visit], rate[visit] = j, at_floor
        if listed < ends[j + 1] and column[listed] == second[visit]:
            rate[visit] = -math.expm1(-floor - hazard[listed])
    first[end] = second[end] = j
    return end + 1


@inline
def _update_pair(
    rows: Graph, terms: Terms, prior: EdgePrior, thinned: Thinned, visit: int, stream: np.ndarray
) -> None:
    j, k = uint64(thinned.first[visit]), uint64(thinned.second[visit])
    residuals, t_j, t_k, m = thinned.residuals, terms.t[j], terms.t[k], terms.m
    needed = thinned.second[visit + 1]
    if needed == j:  # The scale finds its own rows.
        needed = thinned.second[visit + 2]
    lanes.prefetch_one(rows.column, needed * rows.column.shape[1])
    sparse.prefetch_value(rows, needed, 0)
    if is_precise(residuals, m, j) and is_precise(residuals, m, k):
        b = t_k * inner(residuals, j, k, residuals.root, needed)
        b += t_j * inner(residuals, k, j, residuals.error, needed)
    else:
        b = sparse.linear_term(rows, terms.diagonal, terms.t, terms.exact_corr, j, k)
    old, a0 = sparse.get(rows, j, k), t_j * t_j + t_k * t_k
    if not admits(prior, int(old == 0)):
        return
    u, odds = random.uniform(stream), prior_odds(prior, j, k) / thinned.rate[visit]
    new = slabs.update_normal(stream, u, odds, prior.slab, m, a0, b - old * a0)
    if new != old:
        sparse.put(rows, j, k, old, new)
        add_to(residuals, j, (new - old) * t_k, k, k)
        add_to(residuals, k, (new - old) * t_j, j, j)
        book(prior, int(old == 0) - int(new == 0))


@inline
def visit_rows(
    rows: Graph, terms: Terms, prior: EdgePrior, positives: Positives, thinned: Thinned,
    stream: np.ndarray,
) -> bool:  # fmt: skip
    """Update each row's flagged pairs, and then its scale, while its neighbours are in the cache.

    Returns False if the graph needs more space; the next call then carries on.
    """
    cursor, p = thinned.cursor, len(rows.degree)
    while cursor[_NEXT] < cursor[_END] or cursor[_ROW] < p:
        if cursor[_NEXT] == cursor[_END]:
            cursor[_NEXT] = cursor[_END] = 0
            # A flag depends on its own pair alone, so it may be drawn ahead of the earlier visits.
            while cursor[_END] < _BATCH and cursor[_ROW] < p:
                cursor[_END] = _list_row(rows, thinned, cursor[_ROW], cursor[_END], stream)
                cursor[_ROW] += 1
        for visit in range(cursor[_NEXT], cursor[_END]):
            j, k = uint64(thinned.first[visit]), uint64(thinned.second[visit])
            if j == k:
                update_scale(rows, terms.corr, terms.m, thinned.residuals, positives, j, stream)
            elif max(rows.degree[j], rows.degree[k]) < rows.value.shape[1]:
                _update_pair(rows, terms, prior, thinned, visit, stream)
            else:
                cursor[_NEXT] = visit
                return False
        cursor[_NEXT] = cursor[_END]
    cursor[:] = 0
    return True
