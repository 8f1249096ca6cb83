"""The off-diagonal of Omega as sparse, unsorted rows. Each edge is held in both of its rows."""

from typing import NamedTuple

import numpy as np
from numpy import int64, uint64

from pymc_concord.kernels.shared import lanes
from pymc_concord.kernels.shared.jit import inline, kernel
from pymc_concord.kernels.shared.lanes import WIDTH
from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.kernels.shared.panels import Entries


class Graph(NamedTuple):
    column: np.ndarray  # (p + 1, capacity); the spare row lets vector loads overrun
    value: np.ndarray  # (p + 1, capacity)
    weight: np.ndarray  # value * t[column] in single precision; up to date during the tiles only
    degree: np.ndarray  # (p,)
    linked: np.ndarray  # (blocks, p): bit i of [K, j] says that j has an edge to K * WIDTH + i


def _allocate(p: int, degree: int) -> list[np.ndarray]:
    # An odd number of cache lines for each row spreads the rows over the cache's sets.
    capacity = (degree * 5 // 4 // WIDTH + 2) * WIDTH + 8
    return [np.zeros((p + 1, capacity), kind) for kind in (np.uint16, np.float64, np.float32)]


def build_graph(p: int, pairs: np.ndarray, values: np.ndarray) -> Graph:
    first, second = to_nodes(pairs, p)
    degree = int(np.bincount(np.concatenate([first, second]), minlength=p).max())
    linked = np.zeros((-(-p // WIDTH), p), uint64)
    column, value, weight = _allocate(p, degree)
    rows = Graph(column, value, weight, np.zeros(p, np.int64), linked)
    _insert(rows, first, second, np.array(values, dtype=np.float64))
    return rows


def widened(rows: Graph) -> Graph:
    """The same rows, with more space for births."""
    capacity = rows.value.shape[1]
    column, value, weight = _allocate(len(rows.degree), capacity - WIDTH)
    for new, old in ((column, rows.column), (value, rows.value), (weight, rows.weight)):
        new[:, :capacity] = old
    return rows._replace(column=column, value=value, weight=weight)


def list_edges(rows: Graph) -> tuple[np.ndarray, np.ndarray]:
    """Each edge's pair number and omega_jk."""
    count = rows.degree.sum() // 2
    pairs, values = np.empty(count + 1, np.int32), np.empty(count + 1)
    _export(rows, np.ones(len(rows.degree)), pairs, values)
    return pairs[:count], values[:count]


@inline
def count_edges(rows: Graph) -> int:
    ends = 0
    for degree in rows.degree:
        ends += degree
    return ends // 2


@inline
def largest_degree(rows: Graph) -> int:
    largest = 0
    for degree in rows.degree:
        largest = max(largest, degree)
    return largest


@inline
def is_linked(rows: Graph, j: int, k: int) -> bool:
    return (rows.linked[uint64(k) >> uint64(6), uint64(j)] >> (uint64(k) & uint64(63))) & uint64(
        1
    ) != 0


@inline
def find(rows: Graph, j: int, k: int) -> uint64:
    """The slot of k in row j, which must hold it. Stale slots come after the live one."""
    start = int64(j) * rows.column.shape[1]
    slot = 0
    while True:
        # Two vectors at a time, so that the loop's exit stays predictable for longer rows.
        near = lanes.equal(lanes.load(rows.column, start + slot), k)
        far = lanes.equal(lanes.load(rows.column, start + slot + WIDTH), k)
        if near | far:
            return uint64(slot + lanes.lowest_bit(near) + (near == 0) * lanes.lowest_bit(far))
        slot += 2 * WIDTH


@inline
def get(rows: Graph, j: int, k: int) -> float:
    return rows.value[uint64(j), find(rows, j, k)] if is_linked(rows, j, k) else 0.0


@inline
def _toggle(rows: Graph, j: uint64, k: uint64) -> None:
    rows.linked[k >> uint64(6), j] ^= uint64(1) << (k & uint64(63))


@inline
def locate(rows: Graph, j: int, k: int) -> tuple[uint64, uint64, float]:
    """The pair's slots in rows j and k, which for a non-edge are the next free ones; its value."""
    if not is_linked(rows, j, k):
        return uint64(rows.degree[uint64(j)]), uint64(rows.degree[uint64(k)]), 0.0
    slot = find(rows, j, k)
    return slot, find(rows, k, j), rows.value[uint64(j), slot]


@inline
def prefetch_value(rows: Graph, j: int, slot: int) -> None:
    """Ask for the cache line of an edge's value.

    The products read only the weights, so the values are seldom in the cache.
    """
    lanes.prefetch_one(rows.value, int64(j) * rows.value.shape[1] + int64(slot))


@inline
def write(
    rows: Graph, j: uint64, k: uint64, slot: uint64, old: float, new: float, weight: float
) -> None:
    """Change omega_jk in row j alone, from `old` to a different value."""
    if new == 0:
        last = uint64(rows.degree[j] - 1)
        rows.column[j, slot], rows.value[j, slot] = rows.column[j, last], rows.value[j, last]
        rows.weight[j, slot], rows.degree[j] = rows.weight[j, last], last
        _toggle(rows, j, k)
        return
    rows.value[j, slot], rows.weight[j, slot] = new, weight
    if old == 0:
        rows.column[j, slot] = k
        rows.degree[j] += 1
        _toggle(rows, j, k)


@inline
def put(rows: Graph, j: int, k: int, old: float, new: float) -> None:
    """Change omega_jk from `old` to a different value."""
    slot_j, slot_k, _ = locate(rows, j, k)
    write(rows, uint64(j), uint64(k), slot_j, old, new, 0.0)
    write(rows, uint64(k), uint64(j), slot_k, old, new, 0.0)


@inline
def exchange(rows: Graph, j: uint64, k: uint64, sign: float) -> None:
    """Give j the edges of k and k those of j, times `sign`. An edge between the two stays."""
    between = get(rows, j, k)
    if between != 0:
        put(rows, j, k, between, 0.0)
    for block in range(len(rows.linked)):
        neighbours = rows.linked[block, j] | rows.linked[block, k]
        while neighbours:
            i = uint64(block * WIDTH + lanes.lowest_bit(neighbours))
            neighbours &= neighbours - uint64(1)
            for slot in range(rows.degree[i]):
                if rows.column[i, slot] == j or rows.column[i, slot] == k:
                    rows.column[i, slot] = j + k - uint64(rows.column[i, slot])
                    rows.value[i, slot] *= sign
                    _toggle(rows, i, j)
                    _toggle(rows, i, k)
    for slot in range(max(rows.degree[j], rows.degree[k])):
        rows.column[j, slot], rows.column[k, slot] = rows.column[k, slot], rows.column[j, slot]
        own, other = rows.value[j, slot], rows.value[k, slot]
        rows.value[j, slot], rows.value[k, slot] = sign * other, sign * own
    rows.degree[j], rows.degree[k] = rows.degree[k], rows.degree[j]
    for block in range(len(rows.linked)):
        rows.linked[block, j], rows.linked[block, k] = rows.linked[block, k], rows.linked[block, j]
    if between != 0:
        put(rows, j, k, 0.0, between)


@inline
def product(rows: Graph, omega_jj: float, t: np.ndarray, corr: Entries, j: int, k: int) -> float:
    """Compute entry (j, k) of Omega diag(t) R."""
    row, column = uint64(j), uint64(k)
    total = omega_jj * t[row] * corr[column, row]
    for slot in range(rows.degree[row]):
        i = rows.column[row, slot]
        total += rows.value[row, slot] * t[i] * corr[column, i]
    return total


@inline
def linear_term(
    rows: Graph, diagonal: np.ndarray, t: np.ndarray, corr: Entries, j: int, k: int
) -> float:
    """Compute entry (j, k) of Omega T + T Omega."""
    own = product(rows, diagonal[uint64(j)], t, corr, j, k) * t[uint64(k)]
    return own + product(rows, diagonal[uint64(k)], t, corr, k, j) * t[uint64(j)]


@kernel
def _insert(rows: Graph, first: np.ndarray, second: np.ndarray, values: np.ndarray) -> None:
    for i in range(len(values)):
        if values[i] != 0:
            put(rows, first[i], second[i], 0.0, values[i])


@kernel
def _export(rows: Graph, factor: np.ndarray, pairs: np.ndarray, values: np.ndarray) -> None:
    write_edges(rows, 1.0, factor, pairs, values)


@inline
def write_edges(
    rows: Graph, sign: float, factor: np.ndarray, pairs: np.ndarray, values: np.ndarray
) -> None:
    """List sign * omega_jk * factor_j * factor_k. One entry past the end is overwritten."""
    p = len(rows.degree)
    count = uint64(0)
    for j in range(p):
        base = j * (2 * p - j - 1) // 2 - j - 1
        for slot in range(rows.degree[j]):
            # Always written, and kept only for k > j: that branch would be unpredictable.
            k = rows.column[j, slot]
            pairs[count] = base + k
            values[count] = rows.value[j, slot] * (sign * factor[j]) * factor[k]
            count += uint64(k > j)
