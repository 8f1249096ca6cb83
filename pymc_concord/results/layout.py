"""The stored format: which groups and variables a result has. See docs/results.md."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_concord._version import __version__
from pymc_concord.kernels.shared.pairs import count_pairs, to_nodes
from pymc_concord.model.description import FORMAT_VERSION, Description
from pymc_concord.model.labels import edge_labels, variable_labels
from pymc_concord.model.record import from_json, to_json
from pymc_concord.results.container import Result, fit_for_summary, groups_of, new_result
from pymc_concord.results.dense import HYPERPARAMETERS, read_dense
from pymc_concord.results.edits import check_alike, shared_draws
from pymc_concord.results.posterior import VECTORS, Draws, Posterior
from pymc_concord.results.store import LISTED_EDGES

GROUP = "network"
_SAMPLE = ("chain", "draw")
_MARK = "concord_format_version"
_CONSTANTS = {
    "cov": ("variable", "column"),
    "pair_q": ("variable", "column"),
    "graph": ("edge",),
    "loadings": ("variable", "factor"),
}


def _sample_coords(draws: Draws) -> dict[str, np.ndarray]:
    return {"chain": np.arange(len(draws.start)), "draw": draws.sweep}


def labelled_edges(
    posterior: Posterior, first: np.ndarray, second: np.ndarray, values: np.ndarray, name: str
) -> xr.DataArray:
    labels = variable_labels(posterior.names)
    coords: dict[str, Any] = _sample_coords(posterior.draws) | {
        "edge": np.array(edge_labels(posterior.names, first, second), dtype=str),
        "source": ("edge", labels[first]),
        "target": ("edge", labels[second]),
    }
    return xr.DataArray(values, coords, (*_SAMPLE, "edge"), name=name)


def listed_edges(posterior: Posterior) -> xr.DataArray:
    """Every pair that can be non-zero or, if they are many, the most probable or strongest."""
    description = posterior.description
    count = count_pairs(posterior.p) if description.graph is None else len(description.graph)
    if count <= LISTED_EDGES:
        pairs = np.arange(count) if description.graph is None else description.graph
    else:
        pairs = np.flatnonzero(posterior.counts)
        score = posterior.counts[pairs]
        if (score == posterior.total).sum() > LISTED_EDGES:
            # Certain edges tie; a few draws are enough to rank them by strength.
            score = score.astype(np.float64)
            for chain, draw in posterior.spread(16):
                present, values, *_ = posterior.draw(chain, draw)
                score[np.searchsorted(pairs, present)] += np.abs(values) / 64
        pairs = np.sort(pairs[np.argsort(-score, kind="stable")[:LISTED_EDGES]])
    ends = to_nodes(pairs, posterior.p)
    return labelled_edges(posterior, *ends, posterior.gather(pairs), "partial_correlation")


def add_network(groups: dict[str, xr.Dataset], posterior: Posterior, name: str, group: str) -> None:
    """Everything in the group has a chain and a draw, as ArviZ expects; the rest is constant data.

    What the posterior group holds is not stored again.
    """
    description, draws = posterior.description, posterior.draws
    shape, prefix = (*draws.start.shape, -1), _prefix(name, group)
    variables: dict[str, Any] = {
        "pair": ((*_SAMPLE, "slot"), draws.pair.reshape(shape)),
        "value": ((*_SAMPLE, "slot"), draws.value.reshape(shape)),
        "size": (_SAMPLE, draws.size),
        "first_diagonal": (_SAMPLE, draws.diagonal[..., 0]),
    }
    for key, values in draws.hyper.items():
        if prefix + key not in groups["posterior"]:
            variables[key] = ((*_SAMPLE, VECTORS[key]) if key in VECTORS else _SAMPLE, values)
    coords = _sample_coords(draws) | {"slot": np.arange(variables["pair"][1].shape[2])}
    if "node_effect" in variables or "spread" in variables:
        coords["variable"] = variable_labels(posterior.names)
    attrs = {_MARK: FORMAT_VERSION, "name": name, "thin": draws.thin}
    groups[group] = xr.Dataset(variables, coords, attrs | {"settings": to_json(description)})
    constants = {
        f"{group}_{key}": ([f"{group}_{dim}" for dim in _CONSTANTS[key]], values)
        for key, values in constants_of(description).items()
        if values is not None and (values.size or key == "graph")
    }
    groups["constant_data"] = groups.get("constant_data", xr.Dataset()).assign(constants)


def constants_of(description: Description) -> dict[str, np.ndarray | None]:
    arrays = description.data.cov, description.pair_q, description.graph, description.data.loadings
    return dict(zip(_CONSTANTS, arrays, strict=True))


def _prefix(name: str, group: str) -> str:
    """Of a network's variables in the posterior group."""
    return "" if group == GROUP else f"{name}_"


def build_result(posterior: Posterior, sampling_time: float) -> Result:
    """The result of `fit`, `refit` or `resume`."""
    draws, description = posterior.draws, posterior.description
    variables: dict[str, Any] = {"diagonal": ((*_SAMPLE, "variable"), draws.diagonal)}
    variables |= {key: (_SAMPLE, values) for key, values in draws.scalars.items()}
    coords = _sample_coords(draws) | {"variable": variable_labels(posterior.names)}
    if description.row_labels is not None:
        variables["row_weight"] = ((*_SAMPLE, "row"), draws.hyper["row_weight"])
        coords["row"] = variable_labels(description.row_labels)
    visible = xr.Dataset(variables, coords)
    visible["partial_correlation"] = listed_edges(posterior)
    if description.sampler == "spike_slab":
        visible["n_edges"] = (_SAMPLE, draws.size)
    run = description.run
    assert run is not None
    visible.attrs = {
        "inference_library": "pymc_concord",
        "inference_library_version": __version__,
        "sampling_time": sampling_time,
        "tuning_steps": run.tune,
        "thin": draws.thin,
    }
    groups = {"posterior": fit_for_summary(visible)}
    add_network(groups, posterior, GROUP, GROUP)
    return new_result(groups)


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This result has format version {version}, and this pymc_concord reads up to "
            f"{FORMAT_VERSION}. Upgrade pymc-concord."
        )


def read(result: Result, name: str | None = None) -> Posterior:
    """The network called `name`, which may be left out if there is only one."""
    groups = groups_of(result)
    compact = {group.attrs["name"]: key for key, group in groups.items() if _MARK in group.attrs}
    constants = groups.get("constant_data", xr.Dataset())
    recorded = [str(dim)[:-8] for dim in constants.coords if str(dim).endswith("_setting")]
    names = list(dict.fromkeys([*compact, *(n for n in recorded if f"{n}_settings" in constants)]))
    if not names:
        raise ValueError(
            "This result holds no network. Pass the whole result of fit, refit, or of sampling a "
            "model that contains Concord or ConcordRefit."
        )
    if name not in names and (name is not None or len(names) > 1):
        problem = (
            "Choose a network" if name is None else f"There is no network {name!r}. Choose one"
        )
        raise ValueError(f"{problem} with name=; this result holds {names}.")
    name = name or names[0]
    if name in compact:
        return _read_group(groups, compact[name])
    check_version(int(constants[f"{name}_settings"].values[0]))
    return read_dense(groups, name)


def _read_group(groups: dict[str, xr.Dataset], key: str) -> Posterior:
    group, trace = groups[key], groups.get("posterior")
    check_version(version := int(group.attrs[_MARK]))
    prefix, constants = _prefix(group.attrs["name"], key), groups.get("constant_data", {})
    if version > 1 and (f"{key}_cov" not in constants or f"{prefix}diagonal" not in (trace or ())):
        raise ValueError(
            f"This result has lost {prefix}diagonal from its posterior or {key}_cov from its "
            "constant_data. Keep the groups of a result together, with all their variables."
        )
    group, trace = shared_draws(group, trace, prefix)
    arrays = {str(name): array.values for name, array in group.items()}
    if version > 1:
        arrays |= _from_other_groups(arrays, trace, prefix, constants, key)
    settings = group.attrs["settings"]
    description = from_json(settings, *(arrays.pop(name, None) for name in _CONSTANTS))
    check_alike([settings, *np.ravel(group.attrs.get("combined_settings", []))[1:]])
    pair, value = arrays.pop("pair"), arrays.pop("value")
    start, size, diagonal = arrays.pop("start"), arrays.pop("size"), arrays.pop("diagonal")
    # Kernels index with these unchecked.
    if (
        start.ndim != 2
        or start.size == 0
        or start.dtype.kind != "i"
        or size.dtype.kind != "i"
        or min(start.min(), size.min()) < 0
        or (start + size).max() > min(len(pair), len(value))
        or (version > 1 and size.max() * size.size > len(pair))
        or pair.view(np.uint32).max(initial=0) >= count_pairs(description.p)
        or diagonal.shape[-1] != description.p
    ):
        raise ValueError(
            "This result's sparse draws are empty or do not fit together. Select only chains or "
            "draws from a result, and join results with pmc.concat."
        )
    sweep, thin = group["draw"].values, int(group.attrs["thin"])
    return Posterior(description, Draws(pair, value, start, size, diagonal, arrays, sweep, thin))


def _from_other_groups(
    arrays: dict[str, np.ndarray], trace: Any, prefix: str, constants: Any, key: str
) -> dict[str, np.ndarray]:
    """What format 1 held in the network's own group, in its form."""
    found = {
        name: constants[f"{key}_{name}"].values
        for name in _CONSTANTS
        if f"{key}_{name}" in constants
    }
    for name in ("diagonal", *HYPERPARAMETERS):
        if prefix + name in trace:
            found[name] = trace[prefix + name].values.astype(
                "f4" if name in VECTORS else "f8", copy=False
            )
    size, slots = arrays["size"], arrays["pair"].shape[-1]
    found["start"] = np.arange(size.size).reshape(size.shape) * slots
    for name, kind in (("pair", np.int32), ("value", np.float32)):
        # `az.concat` pads with NaN.
        entries = arrays[name] if arrays[name].dtype == kind else np.nan_to_num(arrays[name])
        found[name] = np.ascontiguousarray(entries, kind).ravel()
    del arrays["first_diagonal"]
    return found
