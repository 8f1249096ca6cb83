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

_PASS, _ROW, _NEXT, _END = range(4)
_BATCH = 4096
_LATER_FLOOR = 1 / 8  # The further passes are for the pairs in doubt, which are listed.


class Rates(NamedTuple):
    """Which pairs a sweep visits, and how often. It takes the variables in a fixed order.

    A pair belongs to the row of its earlier variable. An absent one is visited with probability
    1 - exp(-floor - hazard). Rows and columns are numbered by their place in the order.
    """

    order: np.ndarray  # the variable at each place
    place: np.ndarray  # the place of each variable
    passes: np.ndarray  # a sweep passes over so many first rows, and then over so many, and so on
    ends: np.ndarray  # (p + 1,): where each row's pairs that have a hazard are listed
    column: np.ndarray  # sorted within a row
    summed: np.ndarray  # the hazards of a row, up to and including this pair
    floor: float


class Thinned(NamedTuple):
    """Visits are listed in batches, so that each can fetch from memory what the next will read."""

    rates: Rates
    residuals: RootResiduals
    first: np.ndarray
    second: np.ndarray  # equal to `first` where that variable's scale is due
    rate: np.ndarray
    cursor: np.ndarray  # the pass, the next row to list, the next visit, and the list's length


def new_thinned(rates: Rates, residuals: RootResiduals) -> Thinned:
    room = _BATCH + 2 + len(rates.ends)
    first, second = np.zeros((2, room), np.uint32)
    return Thinned(rates, residuals, first, second, np.empty(room), np.zeros(4, np.int64))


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
def _first_above(values: np.ndarray, low: int, high: int, limit: float) -> int:
    """Bisect the sorted values[low:high]. Returns `high` if none exceeds the limit."""
    while low < high:
        middle = (low + high) >> 1
        low, high = (low, middle) if values[uint64(middle)] > limit else (middle + 1, high)
    return low


@inline
def _list_row(rows: Graph, thinned: Thinned, row: int, start: int, stream: np.ndarray) -> int:
    """Draw a row's flags, and list the set ones and then its scale. Returns the list's end.

    They are listed by column: an order that depended on which are edges would bias the draws.
    """
    (order, place, _, ends, column, summed, floor), _, first, second, rate, cursor = thinned
    if cursor[_PASS]:
        floor *= _LATER_FLOOR
    j, low, high = order[row], np.int64(ends[row]), np.int64(ends[row + 1])
    end, entry = start, _first_above(summed, low, high, random.exponential(stream))
    while entry < high:
        second[end], end = column[entry], end + 1
        entry = _first_above(summed, entry + 1, high, summed[entry] + random.exponential(stream))
    point = row + 1 + random.exponential(stream) / floor
    while point < len(order):
        end = _flag(second, start, end, int(point))
        point = int(point) + 1 + random.exponential(stream) / floor
    for slot in range(rows.degree[j]):
        if place[rows.column[j, slot]] > row:
            end = _flag(second, start, end, place[rows.column[j, slot]])
    entry, at_floor = low, -math.expm1(-floor)
    for visit in range(start, end):
        entry = _first_above(column, entry, high, second[visit])
        rate[visit] = at_floor
        if entry > low and column[entry - 1] == second[visit]:
            before = np.float64(summed[entry - 2]) if entry - 1 > low else 0.0
            rate[visit] = -math.expm1(before - summed[entry - 1] - floor)
        first[visit], second[visit] = j, order[second[visit]]
    first[end] = second[end] = j
    return end + 1


@inline
def _update_pair(
    rows: Graph, terms: Terms, prior: EdgePrior, thinned: Thinned, visit: int, stream: np.ndarray
) -> None:
    j, k = uint64(thinned.first[visit]), uint64(thinned.second[visit])
    residuals, t_j, t_k, m = thinned.residuals, terms.t[j], terms.t[k], terms.m
    needed = thinned.second[visit + 1]
    if needed == j:  # That is the scale, which fetches its own rows.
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
    cursor, passes = thinned.cursor, thinned.rates.passes
    while cursor[_NEXT] < cursor[_END] or cursor[_PASS] < len(passes):
        if cursor[_NEXT] == cursor[_END]:
            cursor[_NEXT] = cursor[_END] = 0
            # A flag depends on its own pair alone, so those of one pass may be drawn ahead.
            while cursor[_END] < _BATCH and cursor[_ROW] < passes[cursor[_PASS]]:
                cursor[_END] = _list_row(rows, thinned, cursor[_ROW], cursor[_END], stream)
                cursor[_ROW] += 1
            if cursor[_ROW] == passes[cursor[_PASS]]:
                cursor[_PASS], cursor[_ROW] = cursor[_PASS] + 1, 0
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
