"""A `Description` as the JSON that results and models hold. The keys are part of the format."""

import json
from dataclasses import asdict, fields, replace
from typing import Any

import numpy as np

from pymc_concord.data import Moments
from pymc_concord.data.gram import Matrix
from pymc_concord.kernels.shared.chain import DiagonalPrior
from pymc_concord.model.description import (
    Binding,
    Description,
    Rule,
    RunRecord,
    fixed,
    read_hyperparameter,
)


def to_json(description: Description) -> str:
    """All but the arrays."""
    data = description.data
    settings: dict[str, Any] = {
        "format_version": description.format_version,
        "method": "calibrated" if description.calibrated else "original",
        "learning_rate": description.learning_rate,
        "joint_moves": description.joint_moves,
        "names": description.names,
        "n": data.n,
        "tail_inflation": data.tail_inflation,
        "data": data.record,
        "factors": None if data.loadings is None else data.loadings.shape[1],
        "misfits": data.misfits,
        "fingerprint": data.fingerprint,
        "sampler": description.sampler,
    }
    if (diagonal := description.diagonal) is None:
        settings["robust"] = description.robust
    else:
        settings |= {
            "diagonal_rate": diagonal.rate or Rule.LEARN,
            "diagonal": "exact" if diagonal.exact else "mode",
            "r": diagonal.r,
            "s": diagonal.s,
        }
    if description.sampler == "spike_slab":
        settings |= {
            "q": description.q,
            "slab_precision": description.slab_precision,
            "max_edges": description.max_edges,
        }
    for part in (description.binding, description.run):
        if part is not None:
            settings |= asdict(part)
    return json.dumps(settings)


def from_json(
    text: str,
    cov: Matrix,
    pair_q: np.ndarray | None,
    graph: np.ndarray | None,
    loadings: np.ndarray | None,
) -> Description:
    settings = json.loads(text)
    names = tuple(settings["names"])
    if settings.get("factors") == 0:  # No empty array is stored.
        loadings = np.empty((len(names), 0))
    moments = cov, settings["n"], names, settings["tail_inflation"], settings["data"], loadings
    description = Description(
        Moments(*moments, tuple(settings.get("misfits", ())), settings.get("fingerprint")),
        settings["sampler"],
        settings["method"] == "calibrated",
        settings["learning_rate"],
        settings["joint_moves"],
        graph=graph,
        robust=settings.get("robust", False),
        format_version=settings["format_version"],
    )
    if "diagonal" in settings:
        rate = fixed(read_hyperparameter(settings["diagonal_rate"]))
        prior = DiagonalPrior(rate, settings["r"], settings["s"], settings["diagonal"] == "exact")
        description = replace(description, diagonal=prior)
    if "q" in settings:
        description = replace(
            description,
            q=read_hyperparameter(settings["q"]),
            pair_q=pair_q,
            slab_precision=read_hyperparameter(settings["slab_precision"]),
            max_edges=settings["max_edges"],
        )
    if "input" in settings:
        binding = Binding(settings["input"], tuple(settings["traced"]))
        description = replace(description, binding=binding)
    if "tune" in settings:
        run = {key.name: settings[key.name] for key in fields(RunRecord) if key.name in settings}
        run["chosen"] = tuple(run.get("chosen", ()))
        description = replace(description, run=RunRecord(**run))
    return description
