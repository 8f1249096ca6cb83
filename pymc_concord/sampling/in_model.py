"""`sample`: `pm.sample` on a user's model, with each network stored compactly."""

from typing import Any

import numpy as np
import pymc as pm
from pymc.stats.convergence import log_warnings, run_convergence_checks

from pymc_concord.model.description import with_inputs
from pymc_concord.model.priors import check_count, check_positive
from pymc_concord.model.registry import DENSE_ROLES, Network, find_networks
from pymc_concord.results import dense, layout
from pymc_concord.results.container import Result, fit_for_summary, groups_of, new_result
from pymc_concord.results.posterior import Posterior
from pymc_concord.results.store import ChainStore, join
from pymc_concord.sampling.interrupts import NO_DRAWS, interrupted_in_tuning, stopping_all_chains
from pymc_concord.sampling.report import report
from pymc_concord.sampling.run import STORAGE_BUDGET, usable_cores
from pymc_concord.steps.checks import check_steps, compact_storage


class _Recorder:
    """Takes one network's non-zero entries from each point that PyMC reports."""

    def __init__(self, network: Network, budget: float) -> None:
        self.network, self.budget = network, budget
        self.stores: dict[int, ChainStore] = {}
        self.sums: dict[int, list[np.ndarray]] = {}
        self.inputs = network.compile_inputs() if network.varying.keys() - {"q"} else None

    def __call__(self, chain: int, point: dict[str, np.ndarray]) -> None:
        name, description = self.network.name, self.network.description
        if self.inputs is not None:
            values = self.inputs(point)
            sums = self.sums.get(chain, [0.0] * len(values))
            self.sums[chain] = [total + value for total, value in zip(sums, values, strict=True)]
        omega, x = point.get(name("omega"), np.empty(0)), point[name(description.x_name)]
        store = self.stores.setdefault(chain, ChainStore(self.budget))
        store.extend(dense.edges_at(description, omega, x))

    def finish(self, trace: Any) -> Posterior:
        # After Ctrl-C, PyMC keeps the longest chains, in their order.
        longest = sorted(self.stores, key=lambda chain: -self.stores[chain].seen)
        chains = sorted(longest[: trace.sizes["chain"]])
        description, stores = self.network.description, [self.stores[chain] for chain in chains]
        if self.inputs is not None:
            count = sum(store.seen for store in stores)
            means: dict[str, Any] = {
                role: sum(self.sums[chain][i] for chain in chains) / count
                for i, role in enumerate(self.network.varying)
                if role != "q"
            }
            description = with_inputs(description, means)
        draws = join(stores, trace.sizes["draw"])
        return Posterior(description, dense.complete(draws, trace, self.network.prefix))


def sample(
    draws: int = 1000,
    *,
    tune: int = 1000,
    chains: int = 4,
    cores: int | None = None,
    storage_budget: float = STORAGE_BUDGET,
    **kwargs: Any,
) -> Result:
    """Run `pm.sample` on a model that holds networks, storing their edges compactly.

    The draws are those of `pm.sample`. In place of each dense ``name_omega``, the result has a
    group ``name_network`` of sparse draws and, unless these had to be thinned,
    ``name_partial_correlation`` in its posterior. Ctrl-C returns the draws so far.

    Parameters
    ----------
    draws, tune, chains : int
    cores : int, optional
        Default: one for each chain, as far as the machine has them.
    storage_budget : float
        Bytes for the networks' draws, which are thinned to fit. Other variables are never thinned.
    **kwargs
        The other arguments of `pm.sample`.

    Returns
    -------
    InferenceData or DataTree
    """
    model = pm.modelcontext(kwargs.pop("model", None)).root
    check_count("draws", draws, 1)
    check_count("chains", chains, 1)
    cores = min(chains, usable_cores()) if cores is None else cores
    check_count("cores", cores, 1)
    check_positive("storage_budget", storage_budget or 0)
    if not kwargs.pop("return_inferencedata", True) or kwargs.get("trace") is not None:
        raise ValueError("sample stores its own result. Use pm.sample for another kind of trace.")
    if not (networks := find_networks(model)):
        return pm.sample(draws, tune=tune, chains=chains, cores=cores, model=model, **kwargs)
    check_steps(kwargs.get("step"), networks)
    check, user_callback = (
        kwargs.pop("compute_convergence_checks", True),
        kwargs.pop("callback", None),
    )
    recorders = [_Recorder(net, storage_budget / chains / len(networks)) for net in networks]

    def collect(trace: Any, draw: Any) -> None:
        if not draw.tuning:
            for recorder in recorders:
                recorder(draw.chain, draw.point)
        if user_callback:
            user_callback(trace=trace, draw=draw)

    result, token = None, compact_storage.set(True)
    try:
        with interrupted_in_tuning():
            result = pm.sample(
                draws,
                tune=tune,
                chains=chains,
                model=model,
                var_names=_traced(model, networks, kwargs.pop("var_names", None)),
                cores=cores,
                callback=stopping_all_chains(collect, tune + draws, min(cores, chains)),
                compute_convergence_checks=False,
                **kwargs,
            )
    finally:
        compact_storage.reset(token)
    if result is None or not recorders[-1].stores:
        raise KeyboardInterrupt(NO_DRAWS)
    return _assemble(groups_of(result), recorders, model, check)


def _traced(model: pm.Model, networks: list[Network], chosen: Any) -> list[str]:
    """The user's choice, or all that is small; and always what the readers need."""
    names = [variable.name for variable in model.unobserved_RVs]
    if chosen is None:
        chosen = set(names) - {net.name(role) for net in networks for role in DENSE_ROLES}
    elif unknown := sorted(set(chosen) - set(names)):
        raise ValueError(f"var_names has {unknown}, which the model lacks; it has {names}.")
    needed = {net.name(role) for net in networks for role in ("diagonal", *dense.HYPERPARAMETERS)}
    return [name for name in names if name in chosen or name in needed]


def _assemble(groups: dict, recorders: list[_Recorder], model: pm.Model, check: bool) -> Result:
    # Ctrl-C can fall between PyMC's record of a draw and ours.
    seen = sorted(store.seen for store in recorders[-1].stores.values())
    length = seen[-min(len(seen), groups["posterior"].sizes["chain"])]
    for group in {"posterior", "sample_stats"} & groups.keys():
        groups[group] = groups[group].isel(draw=slice(length))
    if check:
        _check_other_variables(groups, [recorder.network for recorder in recorders], model)
    for recorder in recorders:
        network, posterior = recorder.network, recorder.finish(groups["posterior"])
        groups[network.name(layout.GROUP)] = layout.network_group(posterior, network.prefix)
        if posterior.draws.thin == 1:
            edges = fit_for_summary(layout.listed_edges(posterior).to_dataset())
            edges = edges.drop_vars(["chain", "draw"])
            edges = edges.rename({key: network.name(str(key)) for key in edges.variables})
            groups["posterior"] = groups["posterior"].assign(edges.data_vars)
        report(posterior, check, stacklevel=3, name=network.prefix)
    return new_result(groups)


def _check_other_variables(groups: dict, networks: list[Network], model: pm.Model) -> None:
    """PyMC's own checks, on the free variables that are not the networks'."""
    ours = {variable for network in networks for variable in network.variables.values()}
    names = [v.name for v in model.free_RVs if v not in ours and v.name in groups["posterior"]]
    if names:
        subset = {
            "posterior": groups["posterior"][names],
            "sample_stats": groups.get("sample_stats"),
        }
        subset = {name: group for name, group in subset.items() if group is not None}
        log_warnings(run_convergence_checks(new_result(subset), model))
