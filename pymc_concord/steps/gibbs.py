"""The step methods that a bare `pm.sample()` assigns to a network's variables."""

import pickle
from typing import Any, ClassVar, Literal

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import BlockedStep, Competence, StepMethodState
from pymc.step_methods.state import dataclass_state

from pymc_concord.arguments import check_count, check_count_or_auto
from pymc_concord.model import registry
from pymc_concord.model.registry import Network
from pymc_concord.problem.samplers import HorseshoeSampler, RefitSampler, Sampler, SpikeSlabSampler
from pymc_concord.steps.guards import check_self_contained, warn_of_dense_trace
from pymc_concord.steps.updater import Point, Updater


@dataclass_state
class NetworkGibbsState(StepMethodState):
    chains: bytes


class NetworkGibbs(BlockedStep):
    """What the three step methods share."""

    sampler: ClassVar[type[Sampler]]
    default_blocked = True
    _state_class = NetworkGibbsState
    stats_dtypes_shapes: ClassVar[dict] = {
        "nonzero_pairs": (np.int64, []),
        "sweeps": (np.int64, []),
    }

    def __init__(
        self,
        vars: Any = None,
        *,
        threads: int = 1,
        sweeps_per_draw: int | Literal["auto"] = "auto",
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        check_count("threads", threads, 1)
        check_count_or_auto("sweeps_per_draw", sweeps_per_draw, 1)
        networks = self._choose(model, vars)
        for network in networks:
            check_self_contained(network)
            warn_of_dense_trace(network)
        self.vars = [variable for network in networks for variable in network.value_variables()]
        self.updaters = [Updater(each, sweeps_per_draw, compile_kwargs or {}) for each in networks]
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
        return pickle.dumps([updater.state for updater in self.updaters])

    @chains.setter
    def chains(self, chains: bytes) -> None:
        for updater, state in zip(self.updaters, pickle.loads(chains), strict=True):
            updater.restore(state)

    def set_rng(self, rng: Any) -> None:
        """PyMC 5's hook at the start of each chain."""
        self.rng = np.random.default_rng(rng)
        for updater in self.updaters:
            updater.begin_chain()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """PyMC 6's hook at the start of each chain."""
        self.set_rng(rng)

    def stop_tuning(self) -> None:
        for updater in self.updaters:
            updater.choose_sweeps(self.rng, self.threads)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        for updater in self.updaters:
            # A new dict: the caller's arrays may be shared with another process.
            point = {**point, **updater.update(point, self.rng, self.threads)}
        nonzero = sum(updater.nonzero for updater in self.updaters)
        sweeps = max(updater.state.sweeps for updater in self.updaters)
        return point, [{"nonzero_pairs": nonzero, "sweeps": sweeps}]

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
    sweeps_per_draw : int or "auto"
        A number overrides the one given to `Concord`. The statistic ``sweeps`` reports it.

    Examples
    --------
    >>> import pymc as pm, pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> with pm.Model():
    ...     _ = pmc.Concord("net", data)
    ...     step = pmc.SpikeSlabGibbs(sweeps_per_draw=2)
    ...     idata = pmc.sample(step=step, chains=2, random_seed=1, progressbar=False)
    """

    name = "spike_slab_gibbs"
    sampler = SpikeSlabSampler


class HorseshoeGibbs(NetworkGibbs):
    """Gibbs updates for a `Concord` network with a `Horseshoe` prior. See `SpikeSlabGibbs`.

    Examples
    --------
    >>> import pymc as pm, pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> with pm.Model():
    ...     _ = pmc.Concord("net", data, prior=pmc.Horseshoe())
    ...     step = pmc.HorseshoeGibbs(sweeps_per_draw=2)
    """

    name = "horseshoe_gibbs"
    sampler = HorseshoeSampler


class RefitGibbs(NetworkGibbs):
    """Gibbs updates for a `ConcordRefit` network. See `SpikeSlabGibbs`.

    Examples
    --------
    >>> import pymc as pm, pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, random_seed=1, progressbar=False)
    >>> with pm.Model():
    ...     _ = pmc.ConcordRefit("net", data, graph=pmc.select_graph(idata))
    ...     step = pmc.RefitGibbs(sweeps_per_draw=2)
    """

    name = "refit_gibbs"
    sampler = RefitSampler


# First in the list, because PyMC gives a tie between IDEAL methods to the earliest.
STEP_METHODS[:0] = [SpikeSlabGibbs, HorseshoeGibbs, RefitGibbs]
