"""The correlations of the residuals."""

from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from pymc_concord.linalg.blocks import gram, row_blocks
from pymc_concord.linalg.gram import Matrix, from_root, rescale
from pymc_concord.prepare import em
from pymc_concord.tables.limits import MIN_ROWS
from pymc_concord.tables.rows import Rows


@dataclass(frozen=True)
class Correlation:
    """Where cells are `redrawn`, it is that of their first guesses. EM fills any other gaps."""

    matrix: Matrix
    sd: np.ndarray | float = 1.0  # of the columns, once EM has filled them
    em: dict[str, Any] = field(default_factory=dict)
    unseen: list[list[int]] | None = None  # the pairs that too few rows hold, under "impute"

    @classmethod
    def learn(cls, rows: Rows, redrawn: bool) -> Self:
        z, complete = rows.values, rows.seen.all()
        if not (complete or redrawn):
            cov, record = em.estimate(z, rows.seen)
            rescale(cov, 1 / (sd := np.sqrt(cov.diagonal())))
            return cls(cov, sd, record)
        matrix: Matrix = (gram if redrawn else from_root)(z.T)
        rescale(matrix, np.full(z.shape[1], len(z) ** -0.5))
        imputed = rows.options.missing == "impute" and not complete
        return cls(matrix, unseen=_unseen_pairs(rows.seen) if imputed else None)


def _unseen_pairs(observed: np.ndarray) -> list[list[int]]:
    """The ends of the pairs that too few rows hold to give a correlation."""
    # Two columns can miss each other only if one of them lacks about half of the rows.
    scarce = np.flatnonzero(2 * observed.sum(axis=0) < len(observed) + MIN_ROWS)
    seen, found = observed.astype(np.float32), set()
    for block in row_blocks(len(scarce), observed.shape[1]):
        j, k = np.nonzero(seen[:, scarce[block]].T @ seen < MIN_ROWS)
        found |= {
            tuple(sorted(ends)) for ends in zip(scarce[block][j].tolist(), k.tolist(), strict=True)
        }
    return [list(ends) for ends in sorted(found)]
