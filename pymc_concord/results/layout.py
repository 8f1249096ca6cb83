"""The stored format: which groups and variables a result has. See docs/results.md."""

from typing import Any

import numpy as np
import xarray as xr

from pymc_concord._version import __version__
from pymc_concord.kernels.shared.pairs import count_pairs, to_nodes
from pymc_concord.model.description import FORMAT_VERSION
from pymc_concord.model.labels import edge_labels, variable_labels
from pymc_concord.model.record import from_json, to_json
from pymc_concord.results.container import Result, fit_for_summary, groups_of, new_result
from pymc_concord.results.dense import read_dense
from pymc_concord.results.posterior import VECTORS, Draws, Posterior
from pymc_concord.results.store import LISTED_EDGES

GROUP = "network"
_SAMPLE = ("chain", "draw")
_MARK = "concord_format_version"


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


def network_group(posterior: Posterior, name: str) -> xr.Dataset:
    description, draws = posterior.description, posterior.draws
    variables: dict[str, Any] = {
        "pair": ("entry", draws.pair),
        "value": ("entry", draws.value),
        "start": (_SAMPLE, draws.start),
        "size": (_SAMPLE, draws.size),
        "diagonal": ((*_SAMPLE, "variable"), draws.diagonal),
        "cov": (("variable", "column"), description.data.cov),
    }
    for key, values in draws.hyper.items():
        variables[key] = ((*_SAMPLE, VECTORS[key]) if key in VECTORS else _SAMPLE, values)
    if description.pair_q is not None:
        variables["pair_q"] = (("variable", "column"), description.pair_q)
    if description.graph is not None:
        variables["graph"] = ("graph_edge", description.graph)
    if (loadings := description.data.loadings) is not None and loadings.size:
        variables["loadings"] = (("variable", "factor"), loadings)
    coords = _sample_coords(draws) | {"variable": variable_labels(posterior.names)}
    if description.row_labels is not None and "row_weight" in variables:
        coords["row"] = variable_labels(description.row_labels)
    attrs = {
        _MARK: FORMAT_VERSION,
        "name": name,
        "thin": draws.thin,
        "settings": to_json(description),
    }
    return xr.Dataset(variables, coords, attrs)


def build_result(posterior: Posterior, sampling_time: float) -> Result:
    """The result of `fit`, `refit` or `resume`."""
    network, draws = network_group(posterior, GROUP), posterior.draws
    visible = network[["diagonal", *draws.scalars, *{"row_weight"} & draws.hyper.keys()]]
    visible["partial_correlation"] = listed_edges(posterior)
    if posterior.description.sampler == "spike_slab":
        visible["n_edges"] = network["size"]
    run = posterior.description.run
    assert run is not None
    visible.attrs = {
        "inference_library": "pymc_concord",
        "inference_library_version": __version__,
        "sampling_time": sampling_time,
        "tuning_steps": run.tune,
        "thin": draws.thin,
    }
    return new_result({"posterior": fit_for_summary(visible), GROUP: network})


def check_version(version: int) -> None:
    if version > FORMAT_VERSION:
        raise ValueError(
            f"This result has format version {version}, and this pymc_concord reads up to "
            f"{FORMAT_VERSION}. Upgrade pymc-concord."
        )


def read(result: Result, name: str | None = None) -> Posterior:
    """The network called `name`, which may be left out if there is only one."""
    groups = groups_of(result)
    compact = {group.attrs["name"]: group for group in groups.values() if _MARK in group.attrs}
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
        return _read_group(compact[name])
    check_version(int(constants[f"{name}_settings"].values[0]))
    return read_dense(groups, name)


def _read_group(group: xr.Dataset) -> Posterior:
    check_version(int(group.attrs[_MARK]))
    if "chain" not in group.dims:
        group = group.assign(
            {
                key: array.expand_dims("chain")
                for key, array in group.items()
                if "draw" in array.dims
            }
        )
    arrays = {str(key): array.values for key, array in group.items()}
    description = from_json(
        group.attrs["settings"],
        arrays.pop("cov"),
        arrays.pop("pair_q", None),
        arrays.pop("graph", None),
        arrays.pop("loadings", None),
    )
    pair, value = arrays.pop("pair"), arrays.pop("value")
    start, size, diagonal = arrays.pop("start"), arrays.pop("size"), arrays.pop("diagonal")
    # Kernels index with these unchecked.
    if (
        start.ndim != 2
        or start.size == 0
        or start.dtype.kind != "i"
        or start.min() < 0
        or (start + size).max() > min(len(pair), len(value))
        or pair.view(np.uint32).max(initial=0) >= count_pairs(description.p)
        or diagonal.shape[-1] != description.p
    ):
        raise ValueError(
            "This result's sparse draws are empty or do not fit together. Select only ranges of "
            "chains or draws from a result, and add draws with resume instead of joining results."
        )
    sweep, thin = group["draw"].values, int(group.attrs["thin"])
    return Posterior(description, Draws(pair, value, start, size, diagonal, arrays, sweep, thin))
