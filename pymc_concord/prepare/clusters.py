"""By how much clusters that differ from each other raise the variance of an edge.

A row's influence on a partial correlation is what it adds to the estimate's error. If the clusters
are alike, the influences within one cancel as independent numbers do. If they differ, they add up.
"""

from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from pymc_concord.linalg.blocks import row_blocks, spaced
from pymc_concord.prepare.design import Design, indicators, weighted
from pymc_concord.tables.rows import Rows

_SAMPLED_COLUMNS = 30
_BATCHES = 2000  # More clusters are merged into so many, which are as independent as they were.
_SURE = 3  # standard errors by which a design effect must exceed one


@dataclass(frozen=True)
class Influence:
    """Each cluster's summed influence on some pairs. Alike clusters' squares sum to about one."""

    sums: np.ndarray  # (batches, pairs)
    error: float  # of `design_effect`, if the clusters are alike
    present: np.ndarray  # the codes of the clusters

    @classmethod
    def learn(cls, rows: Rows, design: Design) -> Self | None:
        """`rows` are the residuals that `design` left."""
        if rows.cluster is None or rows.given.by_spread is None:
            return None
        if len(np.unique(batch := rows.cluster % _BATCHES)) < 2:
            return None
        some = rows.given.by_spread[spaced(len(rows.names), _SAMPLED_COLUMNS)]
        errors = _prediction_errors(rows.values[:, some], rows.seen[:, some], rows.weight)
        (n, p), size = errors.shape, np.bincount(batch, rows.weight)
        first, second = np.triu_indices(p, 1)
        link = (errors.T @ errors / n)[first, second]
        sums, squares = np.zeros((2, _BATCHES, len(link)))
        for block in row_blocks(n, len(link)):
            one, other = errors[block, first], errors[block, second]
            each, by_batch = one * other - link * (one**2 + other**2) / 2, indicators(batch[block])
            sums[: by_batch.shape[0]] += by_batch @ each
            squares[: by_batch.shape[0]] += by_batch @ each**2
        total = np.maximum(squares.sum(axis=0), 1e-300)
        size, share = size / n, (squares / total).mean(axis=1)[: len(size)]
        # The influences sum to zero, and what a subject's mean leaves is not quite independent.
        kept = np.maximum(design.freedom(), 0)
        chance = (1 - 2 * size @ share + size @ size) * kept.sum() / (kept @ kept)
        error = (2 * share @ share / len(link)) ** 0.5 / (1 - size @ size)
        return cls(sums / np.sqrt(total * chance * len(link)), error, np.unique(rows.cluster))

    @property
    def design_effect(self) -> float:
        return float(np.vdot(self.sums, self.sums))

    def discount(self, factor: float = 1.0) -> float:
        """The design effect times a factor, or 1 if chance could explain it."""
        found = self.design_effect * factor
        return found if found > 1 + _SURE * self.error else 1.0


def _prediction_errors(z: np.ndarray, seen: np.ndarray, weight: np.ndarray | None) -> np.ndarray:
    """What the other columns leave of each, with a mean square of one. Gaps have no influence."""
    z = weighted(z * seen, weight, 0.5)
    n, p = z.shape
    # The ridge keeps few rows from being made orthogonal, which would hide their likeness.
    errors = z @ np.linalg.inv(z.T @ z / n + p / n * np.eye(p)) * seen
    return errors / np.maximum(np.sqrt(np.mean(errors**2, axis=0)), 1e-300)


def pairing(groups: list[Influence | None], sizes: list[int]) -> tuple[float, float]:
    """Find what clusters that lie in several groups do to two variances, as a factor on each.

    What such a cluster brings to all groups cancels in their differences, which is the first. It
    adds up in the edges that they share, which is the second.
    """
    share, shared = np.array(sizes) / sum(sizes), 0.0
    own = np.array([each.design_effect if each else 1.0 for each in groups])
    for (one, a), (other, b) in combinations(zip(groups, share, strict=True), 2):
        if one and other and len(np.intersect1d(one.present, other.present)):
            shared += 2 * (a * b) ** 0.5 * np.vdot(one.sums, other.sums)
    return float(1 - shared / (own @ (1 - share))), float(1 + shared / (own @ share))
