"""The spike-and-slab chain: edges, diagonal, hyperparameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.chain import Chain, DiagonalPrior, Plan
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.shared.pairs import count_pairs, to_nodes, to_vector
from pymc_concord.kernels.shared.state import State
from pymc_concord.kernels.spike_slab.diagonal import update_diagonal, update_scales
from pymc_concord.kernels.spike_slab.edge_prior import EdgePrior
from pymc_concord.kernels.spike_slab.edges import new_scratch, sweep_edges
from pymc_concord.kernels.spike_slab.focus import Focus, revisit
from pymc_concord.kernels.spike_slab.joint import SQUARE_WORK, redraw_squares, share_edges
from pymc_concord.kernels.spike_slab.rows import build_rows, list_edges, widened
from pymc_concord.kernels.spike_slab.slabs import Slab, student_slab
from pymc_concord.kernels.spike_slab.stretch import stretch_groups
from pymc_concord.kernels.spike_slab.twins import find_twins

SLAB_SHAPE, SLAB_RATE = 2.0, 0.1
"""The Gamma prior of a learned slab precision."""

REQUIRED_START = 1e-100
"""Where a required edge starts: not zero, yet negligible in any units."""


def starting_q(p: int) -> float:
    return min(0.5, 2 / p)


def _odds(q: np.ndarray | float) -> np.ndarray:
    with np.errstate(divide="ignore"):
        return np.divide(q, np.subtract(1, q))


@dataclass(frozen=True)
class SpikeSlabPlan(Plan):
    """The prior in numbers. None marks what is learned."""

    diagonal: DiagonalPrior
    q: float | None
    pair_q: np.ndarray | None  # (p, p), NaN where `q` applies
    slab_precision: float | None
    student: bool  # a precision for each pair from Gamma(r, s), integrated out
    max_edges: int | None
    joint_moves: bool = True

    @cached_property
    def pair_odds(self) -> tuple[np.ndarray, np.ndarray] | None:
        if self.pair_q is None:
            return None
        odds = _odds(self.pair_q)
        return odds, np.where(np.isfinite(odds), odds, 0).max(axis=1)

    @cached_property
    def fixed_pairs(self) -> int:
        """How many pairs have a q of their own."""
        return 0 if self.pair_q is None else int(np.isfinite(to_vector(self.pair_q)).sum())

    def start(self, likelihood: Likelihood) -> State:
        """Only the required edges, at a small value."""
        hyper = {}
        if self.q is None:
            hyper["q"] = np.array(starting_q(likelihood.p))
        if self.slab_precision is None and not self.student:
            hyper["slab_precision"] = np.array(SLAB_SHAPE / SLAB_RATE)
        if self.pair_q is not None:
            required = to_vector(self.pair_q) == 1
        else:
            required = np.ones(count_pairs(likelihood.p) if self.q == 1 else 0, bool)
        pairs = np.flatnonzero(required)
        return State(pairs, np.full(len(pairs), REQUIRED_START), likelihood.start(), hyper)

    def chain(
        self, likelihood: Likelihood, start: State, rng: np.random.Generator, threads: int = 1
    ) -> "SpikeSlabChain":
        return SpikeSlabChain(self, likelihood, start, rng, threads)


class SpikeSlabChain(Chain):
    def __init__(
        self,
        plan: SpikeSlabPlan,
        likelihood: Likelihood,
        start: State,
        rng: np.random.Generator,
        threads: int,
    ) -> None:
        super().__init__(likelihood, start, rng)
        self.plan = plan
        self.rows = build_rows(likelihood.p, start.pairs, start.omega)
        self.scratch = [new_scratch() for _ in range(threads)]
        self.no_pair_odds = np.empty((0, 0)), np.zeros(likelihood.p)
        self.focus, self.square_work = Focus(), np.empty(SQUARE_WORK)
        self.ones = np.ones(likelihood.p)
        self.listed = list_edges(self.rows, self.ones)

    def edges(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self.listed if (factor == 1).all() else list_edges(self.rows, factor)

    def edge_prior(self) -> EdgePrior:
        plan = self.plan
        if plan.student:
            slab = student_slab(plan.diagonal.r, plan.diagonal.s)
        else:
            slab = Slab(float(plan.slab_precision or self.hyper["slab_precision"]))
        odds = float(_odds(self.hyper["q"] if plan.q is None else plan.q))
        room = [] if plan.max_edges is None else [plan.max_edges - self.rows.degree.sum() // 2]
        pair_odds, row_odds = plan.pair_odds or self.no_pair_odds
        return EdgePrior(odds, pair_odds, row_odds, slab, np.array(room, np.int64))

    def sweep(self) -> None:
        likelihood, prior = self.likelihood, self.edge_prior()
        key = random.new_stream(self.rng)
        self.rows = sweep_edges(self.rows, likelihood, self.x, prior, key, self.scratch)
        rate = self.draw_rates(self.plan.diagonal)
        self.update_x(rate)
        twins = likelihood.derived(find_twins) if self.plan.joint_moves else None
        if twins is not None:
            self.move_edges(share_edges, prior, twins.pairs.draw(self.rng))
            self.move_edges(redraw_squares, prior, twins.squares.draw(self.rng), self.square_work)
            self.move_edges(revisit, prior, self.focus.visits)
            self.stretch(prior, rate, twins.groups.draw(self.rng))
        self.listed = list_edges(self.rows, self.ones)
        if twins is not None:
            self.focus.watch(self.listed[0], likelihood.p)
        self._update_hyperparameters()

    def update_x(self, rate: np.ndarray) -> None:
        likelihood = self.likelihood
        rest = likelihood.weight, self.x, rate, self.plan.diagonal.exact, self.stream
        if likelihood.calibrated:
            update_scales(self.rows, likelihood.corr, *rest)
        else:
            update_diagonal(self.rows, likelihood.corr, likelihood.sd, *rest)

    def move_edges(
        self, move: Callable[..., int], prior: EdgePrior, sites: np.ndarray, *work: np.ndarray
    ) -> None:
        """Apply a move at each site, widening the rows whenever it stops for space."""
        terms = self.likelihood.corr, self.x, self.likelihood.weight, prior
        while len(sites := sites[move(self.rows, *terms, sites, self.stream, *work) :]):
            self.rows = widened(self.rows)

    def stretch(self, prior: EdgePrior, rate: np.ndarray, groups: np.ndarray) -> None:
        if self.plan.diagonal.exact:  # The mode shortcut leaves the scales no randomness.
            terms = self.likelihood.corr, self.x, self.likelihood.weight, prior.slab.precision
            inside = np.zeros(len(self.x), bool)
            stretch_groups(self.rows, *terms, rate, groups, inside, self.stream)

    def _update_hyperparameters(self) -> None:
        plan, p = self.plan, len(self.x)
        pairs, omega = self.listed
        if "q" in self.hyper:
            inside = len(pairs)
            if plan.pair_q is not None:
                inside = np.isnan(plan.pair_q[to_nodes(pairs, p)]).sum()
            outside = count_pairs(p) - plan.fixed_pairs - inside
            self.hyper["q"] = np.array(self.rng.beta(1 + inside, 1 + outside))
        if "slab_precision" in self.hyper:
            rate = SLAB_RATE + np.einsum("i,i", omega, omega) / 2
            shape = SLAB_SHAPE + len(omega) / 2
            self.hyper["slab_precision"] = np.array(self.rng.standard_gamma(shape) / rate)
