"""A network's model as plain, typed values: enough to sample it, and what a result records."""

from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Any, Literal

import numpy as np

from pymc_concord.data import Moments
from pymc_concord.data.gram import Gram, to_array
from pymc_concord.kernels.horseshoe.chain import HorseshoePlan
from pymc_concord.kernels.latent.chain import LatentPlan
from pymc_concord.kernels.refit.chain import plan_refit
from pymc_concord.kernels.shared.chain import DiagonalPrior, Plan
from pymc_concord.kernels.shared.likelihood import Likelihood, standardise
from pymc_concord.kernels.shared.pairs import count_pairs, to_matrix, to_nodes
from pymc_concord.kernels.spike_slab.chain import SpikeSlabPlan

FORMAT_VERSION = 2

Sampler = Literal["spike_slab", "horseshoe", "refit"]

_FLAT, _WIDE_SLAB = DiagonalPrior(0.01, 1, 1), 1.0  # for partial correlations, next to no shrinkage


class Rule(StrEnum):
    """Where a hyperparameter comes from, if it is not a fixed number."""

    LEARN = "learn"
    NODES = "nodes"  # a learned q, with a rate for each node
    STUDENT = "student"  # a slab precision for each pair, integrated out
    EXPRESSION = "expression"  # of the user's model


@dataclass(frozen=True)
class Binding:
    """How a network sits in a PyMC model."""

    input: Literal["table", "pm.Data", "expression"]
    traced: tuple[str, ...]  # the roles of the inputs that vary from draw to draw


@dataclass(frozen=True)
class RunRecord:
    """How `fit`, `refit` or `resume` made a result."""

    tune: int
    draws: int
    chains: int
    random_seed: int | list[int]
    storage_budget: float
    # Format 1 had none of the rest.
    sweeps_per_draw: int = 1
    chosen: tuple[str, ...] = ()  # the names of the run's settings that were left to `fit`
    max_sweeps: int | None = None  # the limit on that choice
    limit_reached: bool = False


@dataclass(frozen=True)
class Description:
    data: Moments
    sampler: Sampler
    calibrated: bool
    learning_rate: float
    joint_moves: bool
    diagonal: DiagonalPrior | None = None  # a refit's is flat
    # The spike and slab.
    q: float | Rule | None = None
    pair_q: np.ndarray | None = None  # (p, p), NaN where `q` applies
    slab_precision: float | Rule | None = None
    max_edges: int | None = None
    # The refit.
    graph: np.ndarray | None = None  # pair numbers, sorted
    robust: bool = False

    binding: Binding | None = None
    run: RunRecord | None = None
    format_version: int = FORMAT_VERSION

    @property
    def names(self) -> list:
        return list(self.data.names)

    @property
    def p(self) -> int:
        return len(self.data.names)

    @property
    def traced(self) -> tuple[str, ...]:
        return self.binding.traced if self.binding else ()

    @property
    def x_name(self) -> str:
        """The variable that holds the p positive unknowns."""
        if self.sampler == "refit":
            return "omega_diagonal"
        return "scale" if self.calibrated else "diagonal"

    @property
    def power(self) -> float:
        """Of the generalized likelihood."""
        # Under elliptical tails the sandwich covariance is the plain one times the inflation.
        inflation = self.data.tail_inflation if self.robust else None
        return self.learning_rate / max(1.0, inflation or 1.0)

    @property
    def latent(self) -> list[str]:
        """The options under which the table is redrawn. If there are any, S is no statistic."""
        return self.data.record.get("latent", [])

    @property
    def row_labels(self) -> list | None:
        """Where the rows have weights."""
        return self.data.record.get("row_labels")

    @property
    def root(self) -> int:
        """The width of the root that stands for R in the sampler, or 0 if it needs all of R."""
        takes = self.calibrated and self.sampler != "horseshoe"
        return self.data.cov.root.shape[1] if takes and isinstance(self.data.cov, Gram) else 0

    def with_data(self, **changes: Any) -> "Description":
        return replace(self, data=replace(self.data, **changes))

    def likelihood(self) -> Likelihood:
        weight = float(self.power * self.data.n)
        corr, sd = standardise(self.data.cov)
        return Likelihood(corr if self.root else to_array(corr), sd, weight, self.calibrated)

    def plan(self, likelihood: Likelihood) -> Plan:
        self.check()
        if not self.latent:
            return self._network_plan(likelihood)
        if (table := self.data.latent) is None:
            raise ValueError(
                f"A network with {self.latent[0]} needs its rows, which were lost when the model "
                "was copied or saved. Build the model again."
            )
        return LatentPlan(self._network_plan(likelihood), table, self.data.n)

    def _network_plan(self, likelihood: Likelihood) -> Plan:
        if self.graph is not None and self.latent:
            # The refit's own sampler is built for one S. This one learns the scales as S changes.
            required = np.zeros(count_pairs(self.p))
            required[self.graph] = 1
            pair_q = to_matrix(required, np.zeros(self.p))
            return SpikeSlabPlan(_FLAT, 0.0, pair_q, _WIDE_SLAB, False, None, self.joint_moves)
        if self.graph is not None:
            return plan_refit(likelihood, self.graph, self.joint_moves)
        assert self.diagonal is not None
        if self.sampler == "horseshoe":
            return HorseshoePlan(self.diagonal)
        return SpikeSlabPlan(
            self.diagonal,
            q=0.0 if self.q is Rule.EXPRESSION else fixed(self.q),
            pair_q=self.pair_q,
            slab_precision=fixed(self.slab_precision),
            student=self.slab_precision is Rule.STUDENT,
            max_edges=self.max_edges,
            joint_moves=self.joint_moves,
            node_rates=self.q is Rule.NODES,
        )

    def check(self) -> None:
        """What can go wrong after the options were checked, as data and priors are replaced."""
        if self.graph is not None:
            degree = np.bincount(np.concatenate(to_nodes(self.graph, self.p)), minlength=self.p)
            if degree.max() >= self.data.n:
                raise ValueError(
                    f"Variable {self.names[degree.argmax()]!r} has {degree.max()} edges, but a "
                    f"refit needs fewer than n = {self.data.n} at every variable. Use a sparser "
                    "graph (a higher threshold)."
                )
        if self.max_edges is None:
            return
        if self.pair_q is not None:
            required = int((self.pair_q == 1).sum()) // 2
        else:
            required = count_pairs(self.p) if self.q == 1 else 0
        if required > self.max_edges:
            raise ValueError(
                f"q requires {required} edges but max_edges is {self.max_edges}. Raise max_edges "
                "or require fewer."
            )


def fixed(value: float | Rule | None) -> float | None:
    """The number, if that is what it is."""
    return None if value is None or isinstance(value, Rule) else value


def read_hyperparameter(value: Any) -> float | Rule:
    return Rule(value) if isinstance(value, str) else float(value)


def with_inputs(description: Description, values: dict[str, np.ndarray]) -> Description:
    """Put in the values of the expressions that a network depends on, given by role."""
    p = description.p
    if "residual_cov" in values:
        upper = np.zeros((p, p))
        upper[np.triu_indices(p)] = values["residual_cov"]
        if not (np.isfinite(upper).all() and (np.diag(upper) > 0).all()):
            raise ValueError(
                "The network's data expression became NaN, infinite or zero in a whole column. "
                "Check the priors of the variables in it."
            )
        description = description.with_data(cov=upper + np.triu(upper, 1).T)
    q = values.get("q", values.get("pair_q"))
    if q is None:
        return description
    if not ((q >= 0) & (q <= 1)).all():
        raise ValueError("The expression for q left [0, 1]. Use pm.Beta or pm.math.sigmoid.")
    if q.ndim:
        return replace(description, pair_q=to_matrix(q, np.zeros(p)))
    return replace(description, q=float(q))
