"""Collects draws as they arrive, thinning to stay within a memory budget."""

from array import array
from collections.abc import Iterator

import numpy as np

from pymc_concord.kernels.shared.state import Draw
from pymc_concord.results.posterior import Draws, Posterior

LISTED_EDGES = 2000
"""How many edges a result's posterior group lists densely."""

_FEWEST_KEPT = 8


class ChainStore:
    """Keeps every `thin`-th draw of one chain, and doubles `thin` when the budget is reached.

    What is kept depends on this chain alone, not on the order in which chains run.
    """

    def __init__(self, budget: float) -> None:
        self.budget, self.thin, self.seen = budget, 1, 0
        self._clear()

    def _clear(self) -> None:
        # These grow in place, where a list of arrays would be held twice when joined.
        self.pair, self.value, self.diagonal = array("i"), array("f"), array("d")
        self.size: list[int] = []
        self.scalars: list[dict[str, float]] = []

    def __len__(self) -> int:
        return len(self.size)

    def add(self, draw: Draw) -> None:
        self.seen += 1
        if (self.seen - 1) % self.thin:
            return
        self._append(draw)
        p = len(draw.diagonal)
        listed = min(LISTED_EDGES, p * (p - 1) // 2)
        used = 8 * (len(self.pair) + len(self.diagonal) + listed * len(self))
        if used > self.budget and len(self) >= 2 * _FEWEST_KEPT:
            self.keep(2, len(self))

    def _append(self, draw: Draw) -> None:
        self.pair.frombytes(draw.pairs.astype(np.int32, copy=False).data.cast("B"))
        self.value.frombytes(draw.partial_correlation.data.cast("B"))
        self.diagonal.frombytes(draw.diagonal.tobytes())
        self.scalars.append(draw.scalars)
        # Last, so that a draw cut short by Ctrl-C does not count.
        self.size.append(len(draw.pairs))

    def _each(self, p: int) -> Iterator[Draw]:
        pair, value = np.asarray(self.pair), np.asarray(self.value)
        diagonal, ends = np.asarray(self.diagonal), np.cumsum(self.size)
        return (
            Draw(
                pair[end - size : end],
                value[end - size : end],
                diagonal[i * p : i * p + p],
                scalars,
            )
            for i, (end, size, scalars) in enumerate(
                zip(ends, self.size, self.scalars, strict=False)
            )
        )

    def keep(self, every: int, count: int) -> None:
        """Keep only every so many of the stored draws, and at most `count`."""
        kept = ChainStore(self.budget)
        kept.thin, kept.seen = self.thin * every, self.seen
        for draw in list(self._each(len(self.diagonal) // len(self)))[::every][:count]:
            kept._append(draw)
        vars(self).update(vars(kept))  # In one step, so that Ctrl-C cannot lose draws.

    @classmethod
    def continuing(cls, posterior: Posterior, chain: int, budget: float) -> "ChainStore":
        draws, store = posterior.draws, cls(budget)
        for i in range(len(draws.sweep)):
            store._append(posterior.draw(chain, i))
        store.thin, store.seen = draws.thin, draws.thin * (len(store) - 1) + 1
        return store


def longest_rectangle(stores: list[ChainStore]) -> list[ChainStore]:
    """After an interrupt: the chains that give the most draws when cut to one length."""
    lengths = sorted(store.seen for store in stores if len(store))
    if not lengths:
        return []
    best = lengths[int(np.argmax(np.array(lengths) * np.arange(len(lengths), 0, -1)))]
    return [store for store in stores if store.seen >= best and len(store)]


def join(stores: list[ChainStore], p: int, sweeps: int | None = None) -> Draws:
    """Bring chains to one length and one thinning, and move their draws into one record."""
    thin = max(store.thin for store in stores)
    count = min(-(-len(store) * store.thin // thin) for store in stores)
    count = count if sweeps is None else min(count, -(-sweeps // thin))
    pair, value, sizes, diagonals, scalars = array("i"), array("f"), [], [], []
    for store in stores:
        del store.diagonal[len(store) * p :]
        if store.thin < thin or len(store) > count or len(store.pair) != sum(store.size):
            store.keep(thin // store.thin, count)
        if pair:
            pair += store.pair
            value += store.value
        else:
            pair, value = store.pair, store.value
        sizes.append(store.size)
        diagonals.append(np.asarray(store.diagonal).reshape(count, p))
        scalars.append(store.scalars)
        store._clear()
    size = np.array(sizes, np.int64)
    return Draws(
        np.asarray(pair),
        np.asarray(value),
        np.cumsum(size).reshape(size.shape) - size,
        size,
        np.stack(diagonals),
        {name: np.array([[s[name] for s in chain] for chain in scalars]) for name in scalars[0][0]},
        np.arange(count) * thin,
        thin,
    )
