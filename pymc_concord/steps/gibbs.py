"""The step methods that a bare `pm.sample()` assigns to a network's variables."""

import pickle
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state

from pymc_concord.arguments import check_count
from pymc_concord.kernels.refit.chain import RefitPlan
from pymc_concord.kernels.shared.chain import Chain
from pymc_concord.model import registry
from pymc_concord.model.registry import Network
from pymc_concord.spec.description import Description, with_inputs
from pymc_concord.spec.samplers import HorseshoeSampler, RefitSampler, Sampler, SpikeSlabSampler
from pymc_concord.steps.guards import check_self_contained, warn_of_dense_trace

Point = dict[str, np.ndarray]


class _Updater:
    """Runs one network's chain on the points of a model."""

    def __init__(self, network: Network, compile_kwargs: dict[str, Any]) -> None:
        self.description: Description = network.description
        self.names = {role: network.name(role) for role in network.variables}
        self.roles = list(network.varying)
        self.inputs = network.compile_inputs(**compile_kwargs) if self.roles else None
        self.likelihood = self.description.likelihood()
        self.plan = self.description.plan(self.likelihood)
        if not self.roles:
            self.plan = self.plan.prepared(self.likelihood)
        self.chain: Chain | None = None
        self.written: Point = {}
        self.nonzero = 0
        self.watched = [(data, np.array(data.get_value())) for data in network.mutable_data()]
        more = {}
        if isinstance(self.plan, RefitPlan):
            more["per_unit"] = self.plan.t / self.likelihood.sd
        registry.refresh_record(network, **more)
        # Compiled now, the kernel need not be compiled by each worker.
        start = self.plan.start(self.likelihood)
        self.plan.chain(self.likelihood, start, np.random.default_rng(0)).sweep(0)

    def begin_chain(self) -> None:
        self.chain = None
        for data, value in self.watched:
            now = data.get_value(borrow=True)
            # Random data is read again at each point, but its number of rows is not.
            live = "residual_cov" in self.roles and now.shape == value.shape
            if not (live or np.array_equal(now, value)):
                raise ValueError(
                    f"{data.name!r} has changed since this step method was made. Make a new one, "
                    "or let pm.sample choose it."
                )

    def restore(self, chain: Chain | None) -> None:
        self.chain = chain
        if chain is not None:
            chain.likelihood, chain.plan = self.likelihood, self.plan
            self.written = registry.write_state(self.description, chain.state())

    def update(self, point: Point, rng: np.random.Generator, threads: int) -> Point:
        if self.inputs is not None:
            values = dict(zip(self.roles, self.inputs(point), strict=True))
            current = with_inputs(self.description, values)
            if "residual_cov" in values:
                self.likelihood = current.likelihood()
            self.plan = current.plan(self.likelihood)
        values = {role: point[name] for role, name in self.names.items()}
        # A caller that steps by hand may pass any point, not just the last one returned.
        if self.chain is None or any(
            value is not self.written[role] and not np.array_equal(value, self.written[role])
            for role, value in values.items()
        ):
            start = registry.read_state(self.description, values)
            self.chain = self.plan.chain(self.likelihood, start, rng.spawn(1)[0], threads)
        self.chain.likelihood, self.chain.plan = self.likelihood, self.plan
        self.chain.sweep()
        state = self.chain.state()
        self.written, self.nonzero = registry.write_state(self.description, state), len(state.pairs)
        return {name: self.written[role] for role, name in self.names.items()}


@dataclass_state
class NetworkGibbsState(StepMethodState):
    chains: bytes


class NetworkGibbs(BlockedStep):
    """What the three step methods share."""

    sampler: ClassVar[type[Sampler]]
    default_blocked = True
    _state_class = NetworkGibbsState
    stats_dtypes_shapes: ClassVar[dict] = {"nonzero_pairs": (np.int64, [])}

    def __init__(
        self,
        vars: Any = None,
        *,
        threads: int = 1,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        check_count("threads", threads, 1)
        networks = self._choose(model, vars)
        for network in networks:
            check_self_contained(network)
            warn_of_dense_trace(network)
        self.vars = [variable for network in networks for variable in network.value_variables()]
        self.updaters = [_Updater(network, compile_kwargs or {}) for network in networks]
        self.threads = threads
        self.rng = np.random.default_rng(rng)

    def _choose(self, model: pm.Model, variables: Any) -> list[Network]:
        """Find the networks to update. Naming one variable of a network selects all of them."""
        found = registry.find_networks(model)
        networks = [each for each in found if isinstance(each.description.sampler, self.sampler)]
        if variables is not None:
            named = variables if isinstance(variables, list | tuple) else [variables]
            names = {variable.name for variable in named}
            networks = [n for n in networks if names & set(map(n.name, n.variables))]
            if names.difference(n.name(role) for n in networks for role in n.variables):
                networks = []
        if not networks:
            raise ValueError(
                f"{type(self).__name__} updates only the variables of a network with its own "
                "prior. Leave out step=, and pm.sample assigns the right methods."
            )
        return networks

    @property
    def chains(self) -> bytes:
        """The pickled chains, by which `sampling_state` compares and restores them."""
        return pickle.dumps([updater.chain for updater in self.updaters])

    @chains.setter
    def chains(self, chains: bytes) -> None:
        for updater, chain in zip(self.updaters, pickle.loads(chains), strict=True):
            updater.restore(chain)

    def set_rng(self, rng: Any) -> None:
        """PyMC 5's hook at the start of each chain."""
        self.rng = np.random.default_rng(rng)
        for updater in self.updaters:
            updater.begin_chain()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """PyMC 6's hook at the start of each chain."""
        self.set_rng(rng)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        for updater in self.updaters:
            # A new dict: the caller's arrays may be shared with another process.
            point = {**point, **updater.update(point, self.rng, self.threads)}
        return point, [{"nonzero_pairs": sum(updater.nonzero for updater in self.updaters)}]

    @classmethod
    def competence(cls, var: Any, has_grad: bool = False) -> Competence:
        claimed = registry.claim_of(var)
        ours = claimed is not None and claimed[2] == cls.sampler.name
        return Competence.IDEAL if ours else Competence.INCOMPATIBLE


class SpikeSlabGibbs(NetworkGibbs):
    """Gibbs updates for a `Concord` network with a `SpikeSlab` prior, in O(p^2 + p x edges).

    Parameters
    ----------
    vars : list of variables, optional
        Any variables of the networks to update. Default: every such network in the model.
    threads : int
        Threads for one chain's sweep. The draws do not depend on it.
    """

    name = "spike_slab_gibbs"
    sampler = SpikeSlabSampler


class HorseshoeGibbs(NetworkGibbs):
    """Gibbs updates for a `Concord` network with a `Horseshoe` prior. See `SpikeSlabGibbs`."""

    name = "horseshoe_gibbs"
    sampler = HorseshoeSampler


class RefitGibbs(NetworkGibbs):
    """Gibbs updates for a `ConcordRefit` network. See `SpikeSlabGibbs`."""

    name = "refit_gibbs"
    sampler = RefitSampler


# First in the list, because PyMC gives a tie between IDEAL methods to the earliest.
STEP_METHODS[:0] = [SpikeSlabGibbs, HorseshoeGibbs, RefitGibbs]
