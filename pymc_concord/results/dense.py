"""Reads a network from the variables of a PyMC model, as a bare `pm.sample` stores them."""

from dataclasses import replace

import numpy as np
import xarray as xr

from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.kernels.shared.state import Batch, Draw
from pymc_concord.model.registry import read_record, read_state
from pymc_concord.problem.description import Description, with_inputs
from pymc_concord.results.posterior import VECTORS, Draws, Posterior
from pymc_concord.results.store import ChainStore, join

HYPERPARAMETERS = ("q", "slab_precision", "global_scale", "nu", "difference_rate", *VECTORS)
"""Those that a result keeps."""


def edges_at(description: Description, omega: np.ndarray, x: np.ndarray) -> Batch:
    """A point's partial correlations. `complete` fills in the diagonal and the rest."""
    state = read_state(description, {"omega": omega, description.x_name: x})
    values = -state.omega
    if description.x_name != "scale":
        first, second = to_nodes(state.pairs, description.p)
        values /= np.sqrt(x[first] * x[second])
    return Batch.of(Draw(state.pairs, values.astype(np.float32), x, state.hyper))


def complete(draws: Draws, trace: xr.Dataset, name: str) -> Draws:
    """Add what the model's own trace holds for the stored draws."""
    trace = trace.isel(draw=slice(None, None, draws.thin))
    keys = {role: f"{name}_{role}" for role in HYPERPARAMETERS}
    hyper = {role: trace[key].values for role, key in keys.items() if key in trace}
    hyper |= {role: hyper[role].astype(np.float32) for role in VECTORS if role in hyper}
    diagonal = trace[f"{name}_diagonal"].values
    return replace(draws, diagonal=diagonal, hyper=draws.hyper | hyper, sweep=trace["draw"].values)


def read_dense(groups: dict[str, xr.Dataset], name: str) -> Posterior:
    constants, trace = groups["constant_data"], groups.get("posterior", xr.Dataset())
    description = read_record(
        str(constants[f"{name}_setting"].values[0]),
        lambda role: constants[key].values if (key := f"{name}_{role}") in constants else None,
    )
    if "chain" not in trace.dims:
        trace = trace.expand_dims("chain")
    sampler = description.sampler
    needed = {description.x_name, "diagonal", *sampler.essential_roles(), *description.traced}
    if description.data.groups and description.row_labels:
        needed.add("row_weight")
    if absent := sorted(f"{name}_{role}" for role in needed if f"{name}_{role}" not in trace):
        raise ValueError(
            f"The posterior lacks {absent}. Leave var_names out of pm.sample, or save memory with "
            "pmc.sample instead."
        )
    stats = groups.get("sample_stats", ["nonzero_pairs"])
    # Zarr traces prefix the step.
    if sampler.spiked and not any(str(key).endswith("nonzero_pairs") for key in stats):
        raise ValueError(
            f"Network {name!r} was not sampled by SpikeSlabGibbs, and other step methods never "
            "produce its exact zeros. Sample again, giving step= only your own variables."
        )
    x = trace[f"{name}_{description.x_name}"].values
    omega = trace[f"{name}_omega"].values if "omega" in needed else x[..., :0]
    stores = [ChainStore(np.inf) for _ in x]
    for chain, draw in np.ndindex(x.shape[:2]):
        stores[chain].extend(edges_at(description, omega[chain, draw], x[chain, draw]))
    inputs = [role for role in description.traced if role not in HYPERPARAMETERS]
    means = {role: trace[f"{name}_{role}"].values.mean(axis=(0, 1)) for role in inputs}
    return Posterior(with_inputs(description, means), complete(join(stores), trace, name))
