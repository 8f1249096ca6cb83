"""A network's model as plain values: enough to sample it, and what a result records."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from pytensor.graph import Variable

from pymc_concord.data import Moments, align_matrix
from pymc_concord.kernels.horseshoe.chain import HorseshoePlan
from pymc_concord.kernels.refit.chain import plan_refit
from pymc_concord.kernels.shared.chain import DiagonalPrior, Plan
from pymc_concord.kernels.shared.likelihood import Likelihood, standardise
from pymc_concord.kernels.shared.pairs import count_pairs, to_matrix, to_nodes, to_vector
from pymc_concord.kernels.spike_slab.chain import SpikeSlabPlan
from pymc_concord.kernels.spike_slab.rows import MAX_VARIABLES
from pymc_concord.model.priors import LEARN, Horseshoe, SpikeSlab, check_positive

FORMAT_VERSION = 1
EXPRESSION = "expression"
STUDENT = "student"

_DEFAULTS: dict[str, dict[str, Any]] = {
    "calibrated": {
        "learning_rate": 0.5,
        "diagonal_rate": 0.01,
        "q": LEARN,
        "slab_precision": LEARN,
    },
    "original": {"learning_rate": 1.0, "diagonal_rate": LEARN, "q": 0.5, "slab_precision": STUDENT},
}


@dataclass(frozen=True)
class Description:
    settings: dict[str, Any]  # JSON values only; the keys are part of the stored format
    cov: np.ndarray
    pair_q: np.ndarray | None = None  # (p, p), NaN where settings["q"] applies
    graph: np.ndarray | None = None  # a refit's pair numbers, sorted

    @property
    def p(self) -> int:
        return len(self.settings["names"])

    @property
    def sampler(self) -> str:
        """One of "spike_slab", "horseshoe" and "refit"."""
        return self.settings["sampler"]

    @property
    def calibrated(self) -> bool:
        return self.settings["method"] == "calibrated"

    @property
    def x_name(self) -> str:
        """The variable that holds the p positive unknowns."""
        if self.sampler == "refit":
            return "omega_diagonal"
        return "scale" if self.calibrated else "diagonal"

    def updated(self, **settings: Any) -> "Description":
        return replace(self, settings=self.settings | settings)

    @property
    def power(self) -> float:
        """Of the generalized likelihood."""
        # Under elliptical tails the sandwich covariance is the plain one times the inflation.
        inflation = self.settings["tail_inflation"] if self.settings.get("robust") else 1.0
        return self.settings["learning_rate"] / max(1.0, inflation)

    def likelihood(self) -> Likelihood:
        weight = float(self.power * self.settings["n"])
        return Likelihood(*standardise(self.cov), weight, self.calibrated)

    def plan(self, likelihood: Likelihood) -> Plan:
        settings = self.settings
        if self.graph is not None:
            _check_degrees(self.graph, settings["names"], settings["n"])
            return plan_refit(likelihood, self.graph, settings["joint_moves"])
        diagonal = DiagonalPrior(
            _number(settings["diagonal_rate"]),
            settings["r"],
            settings["s"],
            exact=settings["diagonal"] == "exact",
        )
        if self.sampler == "horseshoe":
            return HorseshoePlan(diagonal)
        _check_required(self)
        return SpikeSlabPlan(
            diagonal,
            q=0.0 if settings["q"] == EXPRESSION else _number(settings["q"]),
            pair_q=self.pair_q,
            slab_precision=_number(settings["slab_precision"]),
            student=settings["slab_precision"] == STUDENT,
            max_edges=settings["max_edges"],
            joint_moves=settings["joint_moves"],
        )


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
        description = replace(description, cov=upper + np.triu(upper, 1).T)
    q = values.get("q", values.get("pair_q"))
    if q is None:
        return description
    if not ((q >= 0) & (q <= 1)).all():
        raise ValueError("The expression for q left [0, 1]. Use pm.Beta or pm.math.sigmoid.")
    if q.ndim:
        return replace(description, pair_q=to_matrix(q, np.zeros(p)))
    return description.updated(q=float(q))


def _number(value: object) -> float | None:
    return float(value) if isinstance(value, Real) else None


def _choose(value: Any, default: Any) -> Any:
    value = default if value is None else value
    return value if isinstance(value, str) else float(value)


def _common(method: str, learning_rate: float | None, joint_moves: bool) -> dict[str, Any]:
    if not isinstance(method, str) or method not in _DEFAULTS:
        raise ValueError(f'method must be "calibrated" or "original", not {method!r}.')
    check_positive("learning_rate", learning_rate)
    if not isinstance(joint_moves, bool):
        raise ValueError(f"joint_moves must be True or False, not {joint_moves!r}.")
    return {
        "format_version": FORMAT_VERSION,
        "method": method,
        "learning_rate": _choose(learning_rate, _DEFAULTS[method]["learning_rate"]),
        "joint_moves": joint_moves,
    }


def _of_data(moments: Moments) -> dict[str, Any]:
    if len(moments.names) > MAX_VARIABLES:
        raise ValueError(f"At most {MAX_VARIABLES} variables can be fitted; select fewer columns.")
    return {
        "names": list(moments.names),
        "n": moments.n,
        "tail_inflation": moments.tail_inflation,
        "data": moments.record,
    }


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
    settings = _common(method, learning_rate, joint_moves) | _of_data(moments)
    defaults = _DEFAULTS[method]
    check_positive("diagonal_rate", diagonal_rate, learnable=True)
    if diagonal not in ("exact", "mode"):
        raise ValueError(f'diagonal must be "exact" or "mode", not {diagonal!r}.')
    settings |= {
        "diagonal_rate": _choose(diagonal_rate, defaults["diagonal_rate"]),
        "diagonal": diagonal,
        "r": 1e-4,
        "s": 1e-8,
    }
    if isinstance(prior, Horseshoe):
        return Description(settings | {"sampler": "horseshoe"}, moments.cov)
    prior = SpikeSlab() if prior is None else prior
    if not isinstance(prior, SpikeSlab):
        raise ValueError(f"prior must be SpikeSlab(...), Horseshoe() or None, not {prior!r}.")
    q, pair_q = _read_q(prior.q, defaults["q"], moments)
    settings |= {
        "sampler": "spike_slab",
        "q": q,
        "slab_precision": _choose(prior.slab_precision, defaults["slab_precision"]),
        "max_edges": None if prior.max_edges is None else int(prior.max_edges),
        "r": _choose(prior.r, settings["r"]),
        "s": _choose(prior.s, settings["s"]),
    }
    uses_gamma = settings["slab_precision"] == STUDENT or settings["diagonal_rate"] == LEARN
    if (prior.r or prior.s) and not uses_gamma:
        raise ValueError(
            "r and s have no effect here: they set the Gamma priors of the original method's slab "
            'and of a learned diagonal_rate. Leave them out, or use method="original".'
        )
    description = Description(settings, moments.cov, pair_q)
    _check_required(description)
    return description


def _read_q(q: Any, default: Any, moments: Moments) -> tuple[Any, np.ndarray | None]:
    if isinstance(q, Variable):
        return EXPRESSION, None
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


def _check_required(description: Description) -> None:
    cap, pair_q = description.settings["max_edges"], description.pair_q
    if pair_q is not None:
        required = int((pair_q == 1).sum()) // 2
    else:
        required = count_pairs(description.p) if description.settings["q"] == 1 else 0
    if cap is not None and required > cap:
        raise ValueError(
            f"q requires {required} edges but max_edges is {cap}. Raise max_edges or require fewer."
        )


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
    settings = _common(method, learning_rate, joint_moves) | _of_data(moments)
    if not isinstance(robust, bool):
        raise ValueError(f"robust must be True or False, not {robust!r}.")
    if robust and moments.tail_inflation is None:
        raise ValueError(
            "robust=True needs the data's fourth moments, which cov= and random expressions do "
            "not give. Fit the table of observations, or of residuals, instead."
        )
    _check_degrees(pairs, settings["names"], moments.n)
    return Description(settings | {"sampler": "refit", "robust": robust}, moments.cov, graph=pairs)


def _check_degrees(pairs: np.ndarray, names: list, n: int) -> None:
    degree = np.bincount(np.concatenate(to_nodes(pairs, len(names))), minlength=len(names))
    if degree.max() >= n:
        raise ValueError(
            f"Variable {names[degree.argmax()]!r} has {degree.max()} edges, but a refit needs "
            f"fewer than n = {n} at every variable. Use a sparser graph (a higher threshold)."
        )
