"""Checks the options of `fit`, `refit` and the model's blocks, once, into a `Description`."""

from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from pytensor.graph import Variable

from pymc_concord.data import Moments, align_matrix
from pymc_concord.kernels.shared.chain import DiagonalPrior
from pymc_concord.kernels.shared.pairs import to_vector
from pymc_concord.kernels.spike_slab.rows import MAX_VARIABLES
from pymc_concord.model.description import Description, Rule, Sampler, fixed, read_hyperparameter
from pymc_concord.model.priors import Horseshoe, SpikeSlab, check_positive


class _Defaults(NamedTuple):
    learning_rate: float
    diagonal_rate: float | Rule
    q: float | Rule
    slab_precision: float | Rule


_DEFAULTS = {
    "calibrated": _Defaults(0.5, 0.01, Rule.NODES, Rule.LEARN),
    "original": _Defaults(1.0, Rule.LEARN, 0.5, Rule.STUDENT),
}
_R, _S = 1e-4, 1e-8


def _choose(value: Any, default: float | Rule) -> float | Rule:
    return default if value is None else read_hyperparameter(value)


def _common(
    moments: Moments, sampler: Sampler, method: str, learning_rate: float | None, joint_moves: bool
) -> Description:
    if not isinstance(method, str) or method not in _DEFAULTS:
        raise ValueError(f'method must be "calibrated" or "original", not {method!r}.')
    check_positive("learning_rate", learning_rate)
    if not isinstance(joint_moves, bool):
        raise ValueError(f"joint_moves must be True or False, not {joint_moves!r}.")
    if len(moments.names) > MAX_VARIABLES:
        raise ValueError(f"At most {MAX_VARIABLES} variables can be fitted; select fewer columns.")
    if method != "calibrated" and (latent := moments.record.get("latent")):
        raise ValueError(
            f'{latent[0]} cannot be used with method="{method}", which does not estimate the '
            "variances that the table would be redrawn with. Leave method= out."
        )
    rate = float(learning_rate or _DEFAULTS[method].learning_rate)
    return Description(moments, sampler, method == "calibrated", rate, joint_moves)


def describe(
    moments: Moments,
    *,
    prior: SpikeSlab | Horseshoe | None,
    method: str,
    diagonal_rate: float | str | None,
    learning_rate: float | None,
    diagonal: str,
    joint_moves: bool,
) -> Description:
    """Check the options of `Concord` and `fit`, and fill in the method's defaults."""
    sampler: Sampler = "horseshoe" if isinstance(prior, Horseshoe) else "spike_slab"
    description = _common(moments, sampler, method, learning_rate, joint_moves)
    defaults = _DEFAULTS[method]
    check_positive("diagonal_rate", diagonal_rate, learnable=True)
    if diagonal not in ("exact", "mode"):
        raise ValueError(f'diagonal must be "exact" or "mode", not {diagonal!r}.')
    rate, exact = fixed(_choose(diagonal_rate, defaults.diagonal_rate)), diagonal == "exact"
    if isinstance(prior, Horseshoe):
        return replace(description, diagonal=DiagonalPrior(rate, _R, _S, exact))
    prior = SpikeSlab() if prior is None else prior
    if not isinstance(prior, SpikeSlab):
        raise ValueError(f"prior must be SpikeSlab(...), Horseshoe() or None, not {prior!r}.")
    q, pair_q = _read_q(prior.q, defaults.q, moments)
    slab = _choose(prior.slab_precision, defaults.slab_precision)
    if (prior.r or prior.s) and slab is not Rule.STUDENT and rate is not None:
        raise ValueError(
            "r and s have no effect here: they set the Gamma priors of the original method's slab "
            'and of a learned diagonal_rate. Leave them out, or use method="original".'
        )
    description = replace(
        description,
        diagonal=DiagonalPrior(rate, float(prior.r or _R), float(prior.s or _S), exact),
        q=q,
        pair_q=pair_q,
        slab_precision=slab,
        max_edges=None if prior.max_edges is None else int(prior.max_edges),
    )
    description.check()
    return description


def _read_q(
    q: Any, default: float | Rule, moments: Moments
) -> tuple[float | Rule, np.ndarray | None]:
    if isinstance(q, Variable):
        return Rule.EXPRESSION, None
    if q is None or isinstance(q, str | Real):
        return _choose(q, default), None
    matrix = read_pair_q(q, moments.names)
    # With no pair left to it, a learned q would only sample its own prior.
    return (default if np.isnan(to_vector(matrix)).any() else 0.0), matrix


def read_pair_q(q: Any, names: Any) -> np.ndarray:
    matrix = np.array(align_matrix(q, names, what="q"), order="C")
    np.fill_diagonal(matrix, 0)
    if len(outside := np.argwhere((matrix < 0) | (matrix > 1))):
        j, k = outside[0]
        raise ValueError(
            f"q[{names[j]!r}, {names[k]!r}] is {matrix[j, k]}. Entries must be probabilities: "
            "0 forbids an edge, 1 requires it, and NaN leaves it to the default."
        )
    return matrix


def read_graph(graph: Any, names: Any) -> np.ndarray:
    """The pair numbers of a boolean matrix; its diagonal is not read."""
    entries = to_vector(align_matrix(graph, names, what="graph"))
    if not ((entries == 0) | (entries == 1)).all():
        raise ValueError(
            "graph must hold only True and False (or 1 and 0). To make one from probabilities, "
            "use select_graph or a comparison such as `probabilities > 0.5`."
        )
    return np.flatnonzero(entries)


def describe_refit(
    moments: Moments,
    pairs: np.ndarray,
    *,
    method: str,
    learning_rate: float | None,
    robust: bool,
    joint_moves: bool,
) -> Description:
    description = _common(moments, "refit", method, learning_rate, joint_moves)
    if not isinstance(robust, bool):
        raise ValueError(f"robust must be True or False, not {robust!r}.")
    if robust and "row_labels" in moments.record:
        raise ValueError(
            "robust=True cannot be used where the rows have weights, which already allow for the "
            "tails. Leave it out."
        )
    if robust and moments.tail_inflation is None:
        raise ValueError(
            "robust=True needs the data's fourth moments, which cov= and random expressions do "
            "not give. Fit the table of observations, or of residuals, instead."
        )
    description = replace(description, graph=pairs, robust=robust)
    description.check()
    return description
