"""Passes over stored sparse draws. Draw d holds entries start[d] ... start[d] + size[d]."""

from typing import NamedTuple

import numpy as np
from numpy import uint64

from pymc_concord.kernels.shared.jit import inline, kernel
from pymc_concord.kernels.shared.lanes import lowest_bit

_STRIDE = uint64(0x9E3779B1)  # odd, so that a search reaches every slot


class Entries(NamedTuple):
    pair: np.ndarray
    value: np.ndarray
    start: np.ndarray
    size: np.ndarray


@inline
def _span(entries: Entries, draw: int) -> range:
    start = np.uint64(entries.start[draw])
    return range(start, start + np.uint64(entries.size[draw]))


def new_index(pairs: np.ndarray) -> np.ndarray:
    """Make a hash table from which `_slot` finds the position of each of these distinct pairs."""
    index = np.full(2 << len(pairs).bit_length(), -1, np.int32)
    _fill(index, pairs)
    return index


@inline
def _slot(index: np.ndarray, pairs: np.ndarray, pair: int) -> uint64:
    """The slot that holds a pair's position, or the free one that would."""
    # Neighbouring pairs get neighbouring slots, so that dense draws are read in order.
    last, block = uint64(len(index) - 1), uint64(pair) >> uint64(lowest_bit(uint64(len(index))))
    slot = (uint64(pair) + block * _STRIDE) & last
    while index[slot] >= 0 and pairs[uint64(index[slot])] != pair:
        slot = (slot + _STRIDE) & last
    return slot


@kernel
def _fill(index: np.ndarray, pairs: np.ndarray) -> None:
    for place in range(len(pairs)):
        index[_slot(index, pairs, pairs[place])] = place


@kernel
def count_above(entries: Entries, floor: float, out: np.ndarray) -> None:
    for draw in range(len(entries.start)):
        for i in _span(entries, draw):
            out[uint64(entries.pair[i])] += entries.value[i] > floor


@kernel
def list_above(entries: Entries, floor: float, out: np.ndarray) -> int:
    """Copy the pair of every entry above `floor`, and count them."""
    count = 0
    for draw in range(len(entries.start)):
        for i in _span(entries, draw):
            out[count] = entries.pair[i]
            count += entries.value[i] > floor
    return count


@kernel
def count_runs(ordered: np.ndarray, lengths: np.ndarray) -> int:
    """Move the distinct values to the front, note how often each occurred, and count them."""
    count = 0
    for value in ordered:
        if count == 0 or value != ordered[count - 1]:
            ordered[count] = value
            count += 1
        lengths[count - 1] += 1
    return count


@kernel
def gather(entries: Entries, pairs: np.ndarray, index: np.ndarray, out: np.ndarray) -> None:
    """Copy the entries of some sorted pairs to out[draw, their position]."""
    for draw in range(len(entries.start)):
        for i in _span(entries, draw):
            if pairs[0] <= entries.pair[i] <= pairs[-1]:
                place = index[_slot(index, pairs, entries.pair[i])]
                if place >= 0:
                    out[draw, place] = entries.value[i]


@kernel
def add_scaled(
    entries: Entries, pairs: np.ndarray, index: np.ndarray, first: np.ndarray, second: np.ndarray,
    factor: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Add value * factor[draw, j] * factor[draw, k] to out, at the position of the pair (j, k)."""
    for draw in range(len(entries.start)):
        for i in _span(entries, draw):
            place = index[_slot(index, pairs, entries.pair[i])]
            if place >= 0:
                scale = factor[draw, first[place]] * factor[draw, second[place]]
                out[place] += entries.value[i] * scale


@kernel
def list_ranges(
    entries: Entries, groups: int, seen: np.ndarray, bounds: np.ndarray, out: Entries
) -> int:
    """List the pairs whose values differ between the groups, with the largest less the smallest.

    `seen` and `bounds` have a row for every pair. Returns how many entries `out` needs room for.
    """
    count = 0
    for draw in range(len(entries.start)):
        for i in _span(entries, draw):
            pair, value = uint64(entries.pair[i]), entries.value[i]
            bounds[pair, 0] = min(bounds[pair, 0], value) if seen[pair] else value
            bounds[pair, 1] = max(bounds[pair, 1], value) if seen[pair] else value
            seen[pair] += 1
        out.start[draw] = count
        for i in _span(entries, draw):
            pair = uint64(entries.pair[i])
            low, high = bounds[pair, 0], bounds[pair, 1]
            if seen[pair] < groups:
                low, high = min(low, np.float32(0)), max(high, np.float32(0))
            if seen[pair] and low < high:
                if count < len(out.pair):
                    out.pair[count], out.value[count] = pair, high - low
                count += 1
            seen[pair] = 0
        out.size[draw] = count - out.start[draw]
    return count
