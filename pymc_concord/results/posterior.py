"""One network's draws, whichever way they were sampled and stored."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_concord.arguments import check_choice
from pymc_concord.kernels.shared import tally
from pymc_concord.kernels.shared.pairs import count_pairs, to_nodes
from pymc_concord.kernels.shared.state import Draw
from pymc_concord.spec.description import Description
from pymc_concord.spec.samplers import Sampler

QUANTITIES = ("partial_correlation", "precision")
VECTORS = {"node_effect": "variable", "spread": "variable", "row_weight": "row"}
"""The hyperparameters that have a dimension. They are stored in single precision."""

_CELLS_AT_ONCE = 2**23


@dataclass(frozen=True)
class Draws:
    """Sparse draws: (chain, draw) holds `size` entries of `pair` and `value`, from `start` on."""

    pair: np.ndarray
    value: np.ndarray  # partial correlations
    start: np.ndarray
    size: np.ndarray
    diagonal: np.ndarray  # (chain, draw, p), of the precision matrix in the data's units
    hyper: dict[str, np.ndarray]  # the scalars, and the `VECTORS`
    sweep: np.ndarray  # (draw,): each stored draw's number
    thin: int

    @property
    def scalars(self) -> dict[str, np.ndarray]:
        return {name: values for name, values in self.hyper.items() if values.ndim == 2}


@dataclass(frozen=True)
class Posterior:
    description: Description
    draws: Draws

    @property
    def sampler(self) -> Sampler:
        return self.description.sampler

    @cached_property
    def names(self) -> list:
        return self.description.names

    @property
    def p(self) -> int:
        return self.description.p

    @property
    def total(self) -> int:
        """The number of stored draws over all chains."""
        return self.draws.start.size

    def variances(self) -> np.ndarray:
        """Give the variances of the columns that the network sees, by draw if the table moves."""
        variances = self.description.data.cov.diagonal()[None]
        if (spread := self.draws.hyper.get("spread")) is None:
            return variances
        return variances * spread.reshape(self.total, self.p).astype(float) ** 2

    def draw(self, chain: int, index: int) -> Draw:
        draws, at = self.draws, (chain, index)
        span = slice(draws.start[at], draws.start[at] + draws.size[at])
        hyper = {name: values[at] for name, values in draws.hyper.items()}
        return Draw(draws.pair[span], draws.value[span], draws.diagonal[at], hyper)

    def spread(self, count: int) -> list[tuple[int, int]]:
        """Up to `count` (chain, draw) positions, evenly spaced."""
        count = min(count, self.total)
        flat = (2 * np.arange(count) + 1) * self.total // (2 * count)
        return [divmod(int(i), len(self.draws.sweep)) for i in flat]

    @cached_property
    def _entries(self) -> tally.Entries:
        draws = self.draws
        return tally.Entries(draws.pair, draws.value, draws.start.ravel(), draws.size.ravel())

    def count_above(self, floor: float) -> np.ndarray:
        """For each pair, the draws in which it is non-zero and exceeds `floor`."""
        counts = np.zeros(count_pairs(self.p), np.int32)
        tally.count_above(self._entries, floor, counts)
        return counts

    @cached_property
    def counts(self) -> np.ndarray:
        """For each pair, the draws that include it."""
        return self.count_above(-np.inf)

    def _factors(self, quantity: str) -> tuple[float, np.ndarray]:
        """The sign and the (draws, p) factors that turn partial correlations into `quantity`."""
        if quantity == "precision":
            return -1.0, np.sqrt(self.draws.diagonal).reshape(self.total, self.p)
        return 1.0, np.ones((self.total, self.p))

    def mean(self, quantity: str = "partial_correlation") -> np.ndarray:
        """The posterior mean of every pair."""
        sign, factor = self._factors(quantity)
        rows = np.repeat(np.arange(self.p, dtype=np.uint16), np.arange(self.p)[::-1])
        total = np.zeros(len(rows))
        tally.add_scaled(self._entries, factor, rows, total)
        total *= sign / self.total
        return np.add(total, 0.0, out=total)  # No negative zeros in printed tables.

    def sparse_mean(self) -> tuple[np.ndarray, np.ndarray]:
        """List the pairs that some draw holds, and their mean partial correlations."""
        pairs, draws = np.flatnonzero(self.counts), self.draws
        total = np.zeros(len(pairs))
        for start, size in zip(draws.start.ravel(), draws.size.ravel(), strict=True):
            span = slice(start, start + size)
            total[np.searchsorted(pairs, draws.pair[span])] += draws.value[span]
        return pairs, total / self.total

    def mean_of(self, pairs: np.ndarray) -> np.ndarray:
        """Compute `mean()[pairs]`, without a number for every other pair."""
        means, seen = np.zeros(len(pairs)), np.flatnonzero(self.counts[pairs])
        for part, draws in self.in_chunks(pairs[seen]):
            means[seen[part]] = draws.mean(axis=(0, 1))
        return means

    def gather(self, pairs: np.ndarray, quantity: str = "partial_correlation") -> np.ndarray:
        """Dense (chain, draw, pair) draws of some pairs."""
        check_choice("quantity", quantity, QUANTITIES)
        unique, order = np.unique(pairs, return_inverse=True)
        wanted = np.zeros(count_pairs(self.p) // 32 + 1, np.uint32)
        np.bitwise_or.at(wanted, unique >> 5, (1 << (unique & 31)).astype(np.uint32))
        words, firsts = np.unique(unique >> 5, return_index=True)
        before = np.zeros(len(wanted), np.int32)
        before[words] = firsts
        values = np.zeros((self.total, len(unique)))
        tally.gather(self._entries, wanted, before, values)
        if not np.array_equal(unique, pairs):
            values = values.take(order, axis=1)
        if quantity == "precision":
            factor = self._factors(quantity)[1]
            first, second = to_nodes(pairs, self.p)
            values = 0.0 - values * factor[:, first] * factor[:, second]
        return values.reshape(*self.draws.start.shape, len(pairs))

    def in_chunks(
        self, pairs: np.ndarray, quantity: str = "partial_correlation"
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """Gather any number of pairs in bounded memory, yielding positions and draws by turns."""
        step = max(1, _CELLS_AT_ONCE // self.total)
        for start in range(0, len(pairs), step):
            part = slice(start, start + step)
            yield part, self.gather(pairs[part], quantity)
