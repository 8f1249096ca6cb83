"""One latent table, as a chain completes it again and again."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pymc_concord.kernels.latent.column import Column, LogRates
from pymc_concord.kernels.latent.cuts import SUMS
from pymc_concord.kernels.latent.lagged import redraw_lagged_cells
from pymc_concord.kernels.latent.noise import new_noise
from pymc_concord.kernels.latent.regressors import Regressors
from pymc_concord.kernels.latent.table import Basis, Filled, Precision, Scratch, find_runs
from pymc_concord.kernels.latent.unobserved import redraw_cells
from pymc_concord.kernels.latent.update import finish_update, read_network, refit_columns
from pymc_concord.kernels.shared.lanes import WIDTH
from pymc_concord.messages import Cause, refusal, say
from pymc_concord.prepare.latent import Latent, Moving

DAMPING = 1.0
"""The table is drawn with Omega's off-diagonal times 1 - DAMPING / n.

The likelihood has no determinant, so edges that the data hardly constrain would drift to where K
is singular, and stay there. This makes up for it.
"""

_FEW_CELLS = 1 / 16  # If a smaller share of the cells is redrawn, updating S by cell is faster.


@dataclass(frozen=True)
class TablePlan:
    known: Latent
    n: int  # the rows, less what the covariates use
    moving: Moving = Moving()  # noqa: RUF009

    @property
    def moves(self) -> bool:
        """Whether some regressors change with the table."""
        return self.moving.lags is not None or self.moving.scores is not None

    @property
    def follows_cells(self) -> bool:
        known = self.known
        if known.student or len(known.cuts) or known.shift.any() or len(known.weight) or self.moves:
            return False
        return len(known.row) < _FEW_CELLS * self.n * len(known.values)

    @cached_property
    def _dearer(self) -> int:
        """Model the extra time that gaps and counts take, over ordinal cells."""
        return int(20 * np.sum(self.known.level == -1) + 8 * np.sum(self.known.level < -1))

    def cost(self, edges: float) -> float:
        """Model an update of the table in nanoseconds; benchmarks/costs.py checks it."""
        known, (p, n) = self.known, self.known.values.shape
        cells, terms = len(known.row), 1 + len(known.slopes)
        cost = 80_000 + 6 * p**2 + 20 * edges + cells * (7 + terms / 3 + edges / p)
        cost += self._dearer
        if self.follows_cells:
            return cost + 0.25 * cells * p
        if self.moves:
            lags, scores = self.moving.lags, self.moving.scores
            order = len(lags.past) if lags else 0
            terms += order * (1 if lags and lags.own else p)
            terms += sum(len(each) for each in (scores, self.moving.trimmed) if each is not None)
            cost += 200_000 * (1 + order) + n * (0.15 * terms * (terms + 2 * p))
            cost += order * n * p * (5 + 0.3 * p)
        cost += n * p * (1 + 0.4 * terms + 0.03 * p)
        return cost + known.student * n * (100 + 0.5 * edges + 0.4 * terms * (terms + p))


class Completion:
    """A chain's own copy of the table. It is pickled without its plan."""

    def __init__(
        self, plan: TablePlan, precision: np.ndarray, nu: float, rng: np.random.Generator
    ) -> None:
        self.plan, known, (p, rows), n = plan, plan.known, plan.known.values.shape, len(precision)
        self.regressors = Regressors(known, plan.moving, plan.n, rng) if plan.moves else None
        groups = int(known.group.max()) + 1
        share = self.regressors.share if self.regressors else np.ones(groups + len(known.slopes))
        slopes = np.resize(known.slopes, (len(share) - groups, n))
        by_row = known.values.T.copy() if plan.follows_cells else np.empty((0, 0))
        counted = known.weight if len(known.weight) else np.ones(rows)
        squares, sums = (np.bincount(known.group, counted[:n] ** power) for power in (2, 1))
        doubt = np.sqrt(np.r_[squares / sums, np.full(len(slopes), squares.sum() / n)])
        weight = precision * counted[:n]
        self.table = Filled(
            known.values.copy(),
            known.cuts.copy(),
            np.zeros((max(1, known.part.max() + 1), rows)),
            np.array([nu], np.float64),
            Basis(known.group, weight, np.empty(groups), slopes, share, find_runs(known.group)),
            np.empty((p, len(share))),
            np.ones(p),
            np.empty((p, n) if plan.moving.lags and plan.moving.lags.own else (0, 0)),
            by_row.T @ (by_row / 2),
            by_row,
            precision,
            counted,
            doubt,
        )
        self._refit()

    def _refit(self) -> None:
        if self.regressors:
            self.regressors.follow(self.table)
        else:
            refit_columns(self.table, np.empty(self.table.fitted.shape[1]))

    def start_from(self, other: "Completion") -> None:
        """Start from the cells of another chain, which ran on this table with other row weights."""
        for name in ("z", "cuts", "offset", "sd"):
            getattr(self.table, name)[:] = getattr(other.table, name)
        if self.regressors and other.regressors:
            self.regressors.scores = other.regressors.scores
            self.regressors.corr[:] = other.regressors.corr
        self._refit()

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"plan": None}

    def new_scratch(self) -> Scratch:
        table, levels = self.table, np.diff(self.plan.known.cut_ends).max()
        n, rows = len(table.basis.weight), table.z.shape[1]
        return Scratch(
            np.empty((3, n)),
            np.empty(table.fitted.shape[1]),
            Column(*np.empty((4, rows))),
            LogRates(*np.ones((4, rows + WIDTH), np.float32)),
            new_noise(rows),
            np.empty((levels, SUMS)),
            np.empty((0, 0) if len(table.half) else (len(table.z), n)),
        )

    def update(
        self, pairs: np.ndarray, omega: np.ndarray, x: np.ndarray, corr: np.ndarray,
        stream: np.ndarray, scratch: Scratch,
    ) -> None:  # fmt: skip
        """Redraw the table, given a network. The scales `x` and `corr` are updated in place."""
        p, n, room = len(x), self.plan.n, 2 * len(pairs)
        rows = Precision(
            np.empty(p), np.empty(p + 1, int), np.empty(room, np.uint32), np.empty(room)
        )
        known, table, moving = self.plan.known, self.table, self.regressors
        read_network(known, table, pairs, omega, DAMPING / n, x, rows)
        if moving and moving.lags:
            # The last update only rescaled the ordinal columns, so the basis of lagged values still
            # holds.
            if moving.lags.own or known.shift.any():
                moving.follow(table)
            lagged = moving.draw_effects(table, scratch)
            redraw_lagged_cells(known, table, rows, lagged, scratch, stream)
            moving.follow(table)
        else:
            redraw_cells(known, table, rows, scratch, stream)
        if moving and len(moving.scores):
            moving.draw_scores(table, rows, scratch)
            moving.follow(table)
        collapsed = finish_update(known, table, n, rows, scratch, x, corr, stream)
        if moving and moving.lags:
            moving.corr[:] = corr
        if collapsed >= 0:
            evidence = f"No variance is left in column {collapsed} (counting from 0)."
            remedy = say(
                "If nearly all its cells hold one value, name it in {ordinal}. If many rows are "
                "copies of one, leave those out. If the covariates or other columns decide it, or "
                "it is hardly ever observed, leave it out."
            )
            raise refusal(Cause.UNNAMED, evidence, remedy)
