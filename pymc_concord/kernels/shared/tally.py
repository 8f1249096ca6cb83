"""Passes over stored sparse draws. Draw d holds entries start[d] ... start[d] + size[d]."""

from typing import NamedTuple

import numpy as np

from pymc_concord.kernels.shared.jit import inline, kernel
from pymc_concord.kernels.shared.lanes import count_bits


class Entries(NamedTuple):
    pair: np.ndarray
    value: np.ndarray
    start: np.ndarray
    size: np.ndarray


@inline
def _span(entries: Entries, draw: int) -> range:
    start = np.uint64(entries.start[draw])
    return range(start, start + np.uint64(entries.size[draw]))


@kernel
def count_above(entries: Entries, floor: float, out: np.ndarray) -> None:
    for draw in range(len(entries.start)):
        for i in _span(entries, draw):
            out[np.uint32(entries.pair[i])] += entries.value[i] > floor


@kernel
def gather(entries: Entries, wanted: np.ndarray, before: np.ndarray, out: np.ndarray) -> None:
    """Copy the pairs in a bit set to out[draw, their rank]. So many lie `before` each word."""
    for draw in range(len(entries.start)):
        for i in _span(entries, draw):
            pair = np.uint32(entries.pair[i])
            word, bit = np.uint64(wanted[pair >> 5]), np.uint64(1) << np.uint64(pair & 31)
            if word & bit:
                rank = before[pair >> 5] + count_bits(word & (bit - np.uint64(1)))
                out[draw, rank] = entries.value[i]


@kernel
def add_scaled(entries: Entries, factor: np.ndarray, row: np.ndarray, out: np.ndarray) -> None:
    """Add value * factor[draw, j] * factor[draw, k] to out[pair], where j = row[pair]."""
    p = factor.shape[1]
    for draw in range(len(entries.start)):
        for i in _span(entries, draw):
            pair = entries.pair[i]
            j = np.int64(row[pair])
            k = pair - j * (2 * p - j - 1) // 2 + j + 1
            out[pair] += entries.value[i] * factor[draw, j] * factor[draw, k]
