"""A calibrated spike-and-slab or horseshoe chain, with a table that is redrawn between its sweeps.

This is data augmentation (Tanner and Wong, 1987), with each column drawn from its own regression.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymc_concord.data.latent import Latent, Moving
from pymc_concord.kernels.latent.cuts import SUMS
from pymc_concord.kernels.latent.lagged import redraw_lagged_cells
from pymc_concord.kernels.latent.regressors import Regressors
from pymc_concord.kernels.latent.row_effects import NU_RATE, NU_SHAPE
from pymc_concord.kernels.latent.table import Basis, Filled, Precision, Scratch
from pymc_concord.kernels.latent.unobserved import redraw_cells
from pymc_concord.kernels.latent.update import finish_update, read_network, refit_columns
from pymc_concord.kernels.shared.buffer import DRAWS, EVERY, LEFT, WAIT, Buffer
from pymc_concord.kernels.shared.chain import Chain, Plan
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.shared.state import State
from pymc_concord.messages.findings import refusal

NU_START = NU_SHAPE / NU_RATE

DAMPING = 1.0
"""The table is drawn with Omega's off-diagonal times 1 - DAMPING / n.

The likelihood has no determinant, so edges that the data hardly constrain would drift to where K
is singular, and stay there. This makes up for it.
"""

_FEW_CELLS = 1 / 16  # Below this share, following each cell beats a matrix product.
_MOST_SWEEPS = 16  # of the network for one update; a judgement that benchmarks/latent.py times
_COLLAPSED = 1e-10


@dataclass(frozen=True)
class LatentPlan(Plan):
    network: Plan
    known: Latent
    n: int  # the rows, less what the covariates use
    moving: Moving = Moving()  # noqa: RUF009

    @property
    def diagonal(self) -> object:  # type: ignore[override]
        return self.network.diagonal

    @property
    def moves(self) -> bool:
        """Whether some regressors change with the table."""
        return self.moving.lags is not None or self.moving.scores is not None

    @property
    def follows_cells(self) -> bool:
        known = self.known
        if known.student or len(known.cuts) or known.shift.any() or self.moves:
            return False
        return len(known.row) < _FEW_CELLS * self.n * len(known.values)

    @cached_property
    def _counts(self) -> int:
        return int(np.count_nonzero(self.known.level < -1))

    def _update_cost(self, edges: float) -> float:
        """Model an update of the table in nanoseconds; benchmarks/costs.py checks it."""
        known, (p, n) = self.known, self.known.values.shape
        cells, terms = len(known.row), 1 + len(known.slopes)
        cost = 80_000 + 6 * p**2 + 20 * edges + cells * (40 + terms + edges / p)
        cost += 70 * self._counts
        if self.follows_cells:
            return cost + 0.25 * cells * p
        if self.moves:
            lags, scores = self.moving.lags, self.moving.scores
            order = len(lags.past) if lags else 0
            terms += order * (1 if lags and lags.own else p)
            terms += sum(len(each) for each in (scores, self.moving.trimmed) if each is not None)
            cost += 300_000 * (1 + order) + n * (0.6 * terms * (terms + 2 * p))
            cost += order * n * p * (40 + 0.7 * p)
        cost += n * p * (1 + 0.6 * terms + 0.03 * p)
        return cost + known.student * n * (100 + 0.5 * edges + 0.4 * terms * (terms + p))

    def sweeps(self, likelihood: Likelihood) -> int:
        """Choose how many sweeps of the network follow each update of the table.

        Next to a long table they are nearly free.
        """
        edges = 4 * likelihood.p
        share = self._update_cost(edges) / self.network.cost(likelihood, edges) / 4
        return int(np.clip(share, 1, _MOST_SWEEPS))

    def cost(self, likelihood: Likelihood, edges: float) -> float:
        sweeps = self.sweeps(likelihood)
        return self._update_cost(edges) + sweeps * self.network.cost(likelihood, edges)

    def adapts(self, likelihood: Likelihood) -> bool:
        return self.network.adapts(likelihood)

    def start(self, likelihood: Likelihood) -> State:
        start = self.network.start(likelihood)
        start.hyper["spread"] = np.ones(likelihood.p)
        if self.known.student:
            start.hyper |= {"nu": np.array(NU_START), "row_weight": np.ones(len(self.known.group))}
        return start

    def chain(self, *arguments: Any) -> "LatentChain":
        return LatentChain(self, *arguments)


class _TableWork(NamedTuple):
    likelihood: Likelihood
    scratch: Scratch
    sweeps: int


class LatentChain(Chain):
    """A chain on a network, together with its own copy of the latent table.

    Its scales refer to the sd of the shared likelihood; `network` sees the table's own.
    """

    plan: LatentPlan

    def _begin(self, start: State, rng: np.random.Generator) -> None:
        plan, likelihood = self.plan, self.likelihood
        self.network = plan.network.chain(likelihood, start, rng, self.threads)
        known, (p, rows), n = plan.known, plan.known.values.shape, len(plan.known.group)
        self.hyper = np.zeros(len(self.network.hyper) + p + known.student * (1 + n))
        self.regressors = Regressors(known, plan.moving, rng) if plan.moves else None
        groups = int(known.group.max()) + 1
        share = self.regressors.share if self.regressors else np.ones(groups + len(known.slopes))
        weight = np.array(start.hyper.get("row_weight", np.ones(n)), np.float64)
        slopes = np.resize(known.slopes, (len(share) - groups, n))
        by_row = known.values.T.copy() if plan.follows_cells else np.empty((0, 0))
        self.table = Filled(
            known.values.copy(),
            known.cuts.copy(),
            np.zeros((max(1, known.part.max() + 1), rows)),
            np.array([start.hyper.get("nu", NU_START)], np.float64),
            Basis(known.group, weight, np.empty(groups), slopes, share),
            np.empty((p, len(share))),
            np.ones(p),
            np.empty((p, n) if plan.moving.lags and plan.moving.lags.own else (0, 0)),
            by_row.T @ (by_row / 2),
            by_row,
        )
        if self.regressors:
            self.regressors.follow(self.table)
        else:
            refit_columns(self.table, np.empty(len(share)))

    def named(self, hyper: np.ndarray) -> dict[str, np.ndarray]:
        own = len(self.network.hyper)
        rows = own + len(self.x)
        found = self.network.named(hyper[..., :own]) | {"spread": hyper[..., own:rows]}
        if self.plan.known.student:
            found |= {"nu": hyper[..., rows], "row_weight": hyper[..., rows + 1 :]}
        return found

    def _hyper(self) -> np.ndarray:
        rows = (self.table.nu, self.table.basis.weight) * self.plan.known.student
        return np.concatenate([self.network.hyper, self.table.sd, *rows])

    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        return self.network.edges()

    def entries(self) -> int:
        return self.network.entries()

    def state(self) -> State:
        self.network.plan = self.plan.network
        state = self.network.state()
        return replace(
            state, x=state.x / self.table.sd, hyper=state.hyper | self.named(self._hyper())
        )

    def _prepare(self) -> _TableWork:
        table, levels = self.table, np.diff(self.plan.known.cut_ends).max()
        n = len(table.basis.weight)
        scratch = Scratch(
            np.empty((3, n)),
            np.empty(table.fitted.shape[1]),
            np.empty((levels, SUMS)),
            np.empty((0, 0) if len(table.half) else (len(table.z), n)),
        )
        return _TableWork(self.likelihood.moving_copy(), scratch, self.plan.sweeps(self.likelihood))

    def update(self) -> None:
        """Redraw the table, given the network."""
        pairs, omega = self.network.edges()
        p, n, room = len(self.x), self.plan.n, 2 * len(pairs)
        rows = Precision(
            np.empty(p), np.empty(p + 1, int), np.empty(room, np.uint32), np.empty(room)
        )
        known, table, scratch, moving = (
            self.plan.known,
            self.table,
            self.work.scratch,
            self.regressors,
        )
        read_network(known, table, pairs, omega, DAMPING / n, self.network.x, rows)
        if moving and moving.lags:
            moving.follow(table)  # The last update changed the weights and the units.
            lagged = moving.draw_effects(table, scratch)
            redraw_lagged_cells(known, table, rows, lagged, scratch, self.stream)
            moving.follow(table)
        else:
            redraw_cells(known, table, rows, scratch, self.stream)
        if moving and len(moving.scores):
            moving.draw_scores(table, rows, scratch)
            moving.follow(table)
        corr = self.work.likelihood.corr
        finish_update(known, table, n, rows, scratch, self.network.x, corr, self.stream)
        # The sd beside the column's unit and its effects. Any NaN is the least.
        sd = self.table.sd / (1 + np.abs(self.table.fitted).max(axis=1) / n**0.5)
        if not sd.min() > _COLLAPSED:
            raise refusal(
                "collapsed column",
                f"The sampler found no variance left in column {sd.argmin()} (counting from 0).",
                "If nearly all its cells hold one value, name it in `ordinal=`; if the covariates "
                "or other columns decide it, or it is hardly ever observed, leave it out.",
            )
        self.network.reread()

    def _run(self, buffer: Buffer) -> Buffer:
        self.work = self.work or self._prepare()
        network, sweeps, counters = self.network, self.work.sweeps, buffer.counters
        network.likelihood, network.plan = self.work.likelihood, self.plan.network
        left, wait, every = counters[[LEFT, WAIT, EVERY]].tolist()
        if not left:
            return network._run(buffer)
        for _ in range(left):
            self.update()
            wait -= 1
            counters[LEFT], counters[WAIT] = sweeps, sweeps + (wait > 0)
            buffer = network._run(buffer)
            if not wait:
                buffer.x[counters[DRAWS] - 1] /= self.table.sd
                buffer.hyper[counters[DRAWS] - 1], wait = self._hyper(), every
        return buffer
