"""Collects draws as they arrive, thinning to stay within a memory budget."""

import math
from array import array

import numpy as np

from pymc_concord.kernels.shared.pairs import count_pairs
from pymc_concord.kernels.shared.state import Batch
from pymc_concord.results.posterior import VECTORS, Draws, Posterior
from pymc_concord.system.interrupts import NO_DRAWS

LISTED_EDGES = 2000
"""How many edges a result's posterior group lists densely."""

_FEWEST_KEPT = 8


class ChainStore:
    """Keeps every `thin`-th draw of one chain, and doubles `thin` when the budget is reached.

    What is kept depends on this chain's draws alone, not on the batches that they arrive in.
    """

    def __init__(self, budget: float, thin: int = 1) -> None:
        self.budget, self.thin, self.seen = budget, thin, 0
        self._clear()

    def _clear(self) -> None:
        # These grow in place, where a list of arrays would be held twice when joined.
        self.pair, self.value, self.size = array("i"), array("f"), array("q")
        self.traces: dict[str, tuple[array, tuple[int, ...]]] = {}

    def __len__(self) -> int:
        return len(self.size)

    def extend(self, batch: Batch) -> None:
        cells = {name: math.prod(values.shape[1:]) for name, values in batch.traces.items()}
        p = batch.traces["diagonal"].shape[-1]
        listed = min(LISTED_EDGES, count_pairs(p) * cells["diagonal"] // p)
        per_draw = 8 * (cells["diagonal"] + listed) + 4 * sum(cells.get(key, 0) for key in VECTORS)
        while len(batch.size):
            skip = -self.seen % self.thin
            sizes = batch.size[skip :: self.thin]
            lengths = len(self) + np.arange(1, len(sizes) + 1)
            entries = len(self.pair) + np.cumsum(sizes)
            used = (4 + batch.pair.itemsize) * entries + per_draw * lengths
            over = np.flatnonzero((used > self.budget) & (lengths >= 2 * _FEWEST_KEPT))
            taken = skip + int(over[0]) * self.thin + 1 if len(over) else len(batch.size)
            self.seen += taken
            self._append(batch.part(slice(skip, taken, self.thin)))
            if not len(over):
                return
            self.keep(2, len(self))
            batch = batch.part(slice(taken, None))

    def _append(self, batch: Batch) -> None:
        if batch.pair.itemsize > self.pair.itemsize:
            self.pair = array("q", self.pair)
        _push(self.pair, batch.pair)
        _push(self.value, batch.value)
        for name, values in batch.traces.items():
            empty = array("f" if name in VECTORS else "d"), values.shape[1:]
            _push(self.traces.setdefault(name, empty)[0], values)
        # Last, so that a batch cut short by Ctrl-C does not count.
        _push(self.size, batch.size)

    def _batch(self) -> Batch:
        """The stored draws, not copied."""
        size = np.asarray(self.size)
        shaped = {key: np.reshape(flat, (-1, *shape)) for key, (flat, shape) in self.traces.items()}
        traces = {name: values[: len(size)] for name, values in shaped.items()}
        entries = slice(size.sum())
        return Batch(np.asarray(self.pair)[entries], np.asarray(self.value)[entries], size, traces)

    def keep(self, every: int, count: int) -> None:
        """Keep only every so many of the stored draws, and at most `count`."""
        kept = ChainStore(self.budget, self.thin * every)
        kept.seen = self.seen
        kept._append(self._batch().part(slice(0, every * (count - 1) + 1, every)))
        vars(self).update(vars(kept))  # In one step, so that Ctrl-C cannot lose draws.

    def halve(self) -> None:
        """Count only every second draw, as the chain goes on at twice the sweeps for each."""
        if self.thin == 1:
            self.keep(2, -(-len(self) // 2))
        self.thin, self.seen = self.thin // 2, -(-self.seen // 2)

    @classmethod
    def continuing(cls, posterior: Posterior, chain: int, budget: float, seen: int) -> "ChainStore":
        store = cls(budget, posterior.draws.thin)
        for i in range(len(posterior.draws.sweep)):
            store._append(Batch.of(posterior.draw(chain, i)))
        store.seen = seen
        return store


def _push(store: array, values: np.ndarray) -> None:
    store.frombytes(np.ascontiguousarray(values, store.typecode).reshape(-1).view(np.uint8).data)


def longest_rectangle(stores: list[ChainStore]) -> list[ChainStore]:
    """Choose the interrupted chains that give the most draws when cut to one length."""
    lengths = sorted(store.seen for store in stores if len(store))
    if not lengths:
        return []
    best = lengths[int(np.argmax(np.array(lengths) * np.arange(len(lengths), 0, -1)))]
    return [store for store in stores if store.seen >= best and len(store)]


def draws_done(stores: list[ChainStore]) -> int:
    """Count the draws that all these chains have made. Only Ctrl-C leaves no chain."""
    if not stores:
        raise KeyboardInterrupt(NO_DRAWS)
    return min(min(store.seen, len(store) * store.thin) for store in stores)


def join(stores: list[ChainStore], draws: int | None = None) -> Draws:
    """Bring chains to one length and one thinning, and move their draws into one record."""
    thin = max(store.thin for store in stores)
    count = min(-(-len(store) * store.thin // thin) for store in stores)
    count = count if draws is None else min(count, -(-draws // thin))
    pair, value, sizes, rows = array("i"), array("f"), [], []
    for store in stores:
        if store.thin < thin or len(store) > count or len(store.pair) != sum(store.size):
            store.keep(thin // store.thin, count)
        if pair:
            pair += store.pair
            value += store.value
        else:
            pair, value = store.pair, store.value
        sizes.append(store.size)
        rows.append(store._batch().traces)
        store._clear()
    size = np.array(sizes, np.int64)
    slots = max(1, int(size.max(initial=0)))
    traces = {name: np.stack([row.pop(name) for row in rows]) for name in list(rows[0])}
    pairs, values = (_spaced(entries, size.ravel(), slots) for entries in (pair, value))
    start, sweep = np.arange(size.size).reshape(size.shape) * slots, np.arange(count) * thin
    return Draws(pairs, values, start, size, traces.pop("diagonal"), traces, sweep, thin)


def _spaced(entries: array, size: np.ndarray, slots: int) -> np.ndarray:
    """Give each draw the same number of slots, in place. The spare ones hold zeros."""
    ends = np.cumsum(size).tolist()
    entries.frombytes(bytes(entries.itemsize * (len(size) * slots - len(entries))))
    flat = np.asarray(entries)
    for draw, count in reversed(list(enumerate(size.tolist()))):
        first = draw * slots
        flat[first : first + count] = flat[ends[draw] - count : ends[draw]]
        flat[first + count : first + slots] = 0
    return flat
