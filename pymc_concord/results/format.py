"""The stored format: which groups and variables a result has. See docs/results.md."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_concord._version import __version__
from pymc_concord.kernels.shared.pairs import count_pairs, pair_type, to_nodes
from pymc_concord.linalg.gram import Gram
from pymc_concord.results.container import Result, fit_for_summary, groups_of, new_result
from pymc_concord.results.dense import read_dense
from pymc_concord.results.edits import REPEATED_SEED, SAMPLE_DIMS, check_alike, shared_draws
from pymc_concord.results.posterior import VECTORS, Draws, Posterior
from pymc_concord.results.store import LISTED_EDGES
from pymc_concord.spec.description import FORMAT_VERSION, Description
from pymc_concord.spec.labels import edge_labels, variable_labels
from pymc_concord.spec.settings import from_json, to_json

GROUP = "network"
_MARK = "concord_format_version"
_CONSTANTS = {
    "cov": ("variable", "column"),
    "cov_root": ("variable", "axis"),
    "pair_q": ("variable", "column"),
    "graph": ("edge",),
    "loadings": ("variable", "factor"),
    "lag_effects": ("statistic", "lag", "variable", "target"),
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
    return xr.DataArray(values, coords, (*SAMPLE_DIMS, "edge"), name=name)


def listed_edges(posterior: Posterior) -> xr.DataArray:
    """Every pair that can be non-zero or, if they are many, the most probable or strongest."""
    description = posterior.description
    count = (
        count_pairs(posterior.p)
        if description.sampler.graph is None
        else len(description.sampler.graph)
    )
    if count <= LISTED_EDGES:
        pairs = np.arange(count) if description.sampler.graph is None else description.sampler.graph
    else:
        pairs, score = posterior.counts.pairs, posterior.counts.values
        if (score == posterior.total).sum() > LISTED_EDGES:
            # Certain edges tie; a few draws are enough to rank them by strength.
            score = score.astype(np.float64)
            for chain, draw in posterior.spread(16):
                present, values, *_ = posterior.draw(chain, draw)
                score[np.searchsorted(pairs, present)] += np.abs(values) / 64
        pairs = np.sort(pairs[np.argsort(-score, kind="stable")[:LISTED_EDGES]])
    ends = to_nodes(pairs, posterior.p)
    listed = labelled_edges(posterior, *ends, posterior.gather(pairs), "partial_correlation")
    listed.encoding["dtype"] = "float32"  # They have no more digits than that.
    return listed


def add_network(groups: dict[str, xr.Dataset], posterior: Posterior, name: str, group: str) -> None:
    """Add a network's group and its constant data to `groups`.

    All in the group has a chain and a draw, as ArviZ expects. The rest is constant data.
    """
    description, draws = posterior.description, posterior.draws
    pair, value = (entries.reshape(*draws.size.shape, -1) for entries in (draws.pair, draws.value))
    variables: dict[str, Any] = {
        "pair": ((*SAMPLE_DIMS, "slot"), pair),
        "value": ((*SAMPLE_DIMS, "slot"), value),
        "size": (SAMPLE_DIMS, draws.size),
        "diagonal": ((*SAMPLE_DIMS, "variable"), _shortened(draws.diagonal)),
    }
    for key, values in draws.hyper.items():
        variables[key] = ((*SAMPLE_DIMS, VECTORS[key]) if key in VECTORS else SAMPLE_DIMS, values)
    coords = _sample_coords(draws) | {"variable": variable_labels(posterior.names)}
    coords["slot"] = np.arange(pair.shape[2])
    if "row_weight" in variables:
        coords["row"] = variable_labels(description.row_labels or ())
    attrs = {_MARK: FORMAT_VERSION, "name": name, "thin": draws.thin}
    groups[group] = xr.Dataset(variables, coords, attrs | {"settings": to_json(description)})
    constants = {
        f"{group}_{key}": ([f"{group}_{dim}" for dim in _CONSTANTS[key]], values)
        for key, values in constants_of(description).items()
        if values is not None and (values.size or key == "graph")
    }
    groups["constant_data"] = groups.get("constant_data", xr.Dataset()).assign(constants)


def _shortened(values: np.ndarray) -> np.ndarray:
    """Rounded to about ten digits, which saves a third of them in a compressed file."""
    return ((values.view(np.uint64) + 2**19) >> 20 << 20).view(np.float64)


def constants_of(description: Description) -> dict[str, np.ndarray | None]:
    cov = description.data.cov
    held = (None, cov.root) if isinstance(cov, Gram) else (cov, None)
    sampler, data = description.sampler, description.data
    arrays = *held, sampler.pair_q, sampler.graph, data.loadings, data.lag_effects
    return dict(zip(_CONSTANTS, arrays, strict=True))


def build_result(posterior: Posterior, sampling_time: float) -> Result:
    """The result of `fit`, `refit` or `resume`."""
    groups: dict[str, xr.Dataset] = {}
    add_network(groups, posterior, GROUP, GROUP)
    network, draws, description = groups[GROUP], posterior.draws, posterior.description
    visible = network[["diagonal", *draws.scalars, *{"row_weight"} & draws.hyper.keys()]]
    visible["partial_correlation"] = listed_edges(posterior)
    if description.sampler.samples_graph:
        visible["n_edges"] = network["size"]
    run = description.run
    assert run is not None
    visible.attrs = {
        "inference_library": "pymc_concord",
        "inference_library_version": __version__,
        "sampling_time": sampling_time,
        "tuning_steps": run.tune,
        "thin": draws.thin,
    }
    return new_result({"posterior": fit_for_summary(visible)} | groups)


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
    check_version(version := int(groups[key].attrs[_MARK]))
    prefix = "" if key == GROUP else f"{groups[key].attrs['name']}_"
    group = shared_draws(groups[key], groups.get("posterior"), f"{prefix}diagonal")
    arrays = {str(name): array.values for name, array in group.items()}
    if version > 1:
        arrays |= _flattened(arrays) | _read_constants(groups.get("constant_data", {}), key)
    settings = group.attrs["settings"]
    cov = arrays.pop("cov") if "cov" in arrays else Gram(arrays.pop("cov_root"))
    description = from_json(settings, cov, lambda name: arrays.pop(name, None))
    # `az.concat` lists the settings of the results that it joined, unless they were identical.
    if "combined_settings" in group.attrs:
        check_alike(np.ravel(group.attrs["combined_settings"]).tolist())
    elif description.run and group.sizes["chain"] > description.run.chains:
        raise ValueError(REPEATED_SEED)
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
        or pair.view(f"u{pair.itemsize}").max(initial=0) >= count_pairs(description.p)
        or diagonal.shape[-1] != description.p
    ):
        raise ValueError(
            "This result's sparse draws are empty or do not fit together. Select only chains or "
            "draws from a result, and join results with pmc.concat."
        )
    sweep, thin = group["draw"].values, int(group.attrs["thin"])
    return Posterior(description, Draws(pair, value, start, size, diagonal, arrays, sweep, thin))


def _flattened(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The entries in one row, as format 1 has them and the kernels take them."""
    size, slots = arrays["size"], arrays["pair"].shape[-1]
    found: dict[str, np.ndarray] = {"start": np.arange(size.size).reshape(size.shape) * slots}
    for name, kind in (("pair", pair_type(arrays["diagonal"].shape[-1])), ("value", np.float32)):
        # `az.concat` pads with NaN.
        padded = name == "pair" and arrays[name].dtype != kind
        found[name] = np.ascontiguousarray(
            np.nan_to_num(arrays[name]) if padded else arrays[name], kind
        ).ravel()
    return found


def _read_constants(constants: Any, group: str) -> dict[str, np.ndarray]:
    if f"{group}_cov" not in constants and f"{group}_cov_root" not in constants:
        raise ValueError(f"This result has lost {group}_cov. Keep its constant_data group with it.")
    return {
        name: constants[key].values
        for name in _CONSTANTS
        if (key := f"{group}_{name}") in constants
    }
