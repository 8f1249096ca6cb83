"""The free variables of a network, each with its real prior.

None has a transform: the step methods work on the values themselves.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import undefined_grad
from pytensor.tensor import TensorVariable

from pymc_concord.kernels.horseshoe.chain import GLOBAL_START
from pymc_concord.kernels.latent.chain import NU_START
from pymc_concord.kernels.latent.rows import NU_RATE, NU_SHAPE
from pymc_concord.kernels.shared.chain import DiagonalPrior
from pymc_concord.kernels.shared.pairs import count_pairs, to_vector
from pymc_concord.kernels.spike_slab.chain import REQUIRED_START, starting_q
from pymc_concord.kernels.spike_slab.node_rates import (
    EFFECT_FREEDOM,
    EFFECT_SCALE,
    LARGEST_Q,
    SURE_HAZARD,
)
from pymc_concord.kernels.spike_slab.sweep import SLAB_RATE, SLAB_SHAPE
from pymc_concord.model.description import Description, Rule
from pymc_concord.model.inputs import initial_value
from pymc_concord.model.labels import variable_labels
from pymc_concord.model.options import read_pair_q
from pymc_concord.model.registry import claim


def _slab(precision: Any, student: tuple[float, float] | None, size: Any = None) -> TensorVariable:
    if student is None:
        return pm.Normal.dist(0, precision**-0.5, size=size)
    r, s = student
    return pm.StudentT.dist(nu=2 * r, sigma=(s / r) ** 0.5, size=size)


class _StudentT:
    """Centred, with the scale as its second parameter."""

    @staticmethod
    def dist(nu: Any, sigma: Any, **shape: Any) -> TensorVariable:
        return pm.StudentT.dist(nu, mu=0, sigma=sigma, **shape)


def _draw(q: Any, precision: Any, size: Any, *, student: Any) -> TensorVariable:
    return pt.switch(pm.Uniform.dist(size=size) < q, _slab(precision, student, size), 0.0)


def _logp(value: Any, q: Any, precision: Any, *, student: Any, cap: int | None) -> TensorVariable:
    # A gradient sampler would never produce an exact zero, so let it fail where PyMC allows.
    value = undefined_grad(value)
    present = pt.neq(value, 0)
    logp = pt.log(pt.switch(present, q, 1 - q))
    logp += pt.switch(present, pm.logp(_slab(precision, student), value), 0)
    allowed = pt.all((q >= 0) & (q <= 1))
    if cap is not None:
        allowed &= present.sum() <= cap
    return pt.switch(allowed, logp, -np.inf)


def _start(variable: Any, size: Any, q: Any, precision: Any) -> TensorVariable:
    return pt.full(size, pt.switch(q >= 1, np.float64(REQUIRED_START), np.float64(0)))


def check_q_expression(prior: Any, description: Description, model: pm.Model) -> Any:
    """The prior's q if it is symbolic and well formed; else None."""
    if description.q is not Rule.EXPRESSION:
        return None
    value, p = initial_value(prior.q, model), description.p
    if value.shape not in ((), (p, p)):
        raise ValueError(f"q must be a scalar or a {p} x {p} matrix; its shape is {value.shape}.")
    entries = to_vector(read_pair_q(value, description.names)) if value.ndim else value
    if not ((entries >= 0) & (entries <= 1)).all():
        raise ValueError(
            "An expression for q must lie in [0, 1], without NaN. Give the pairs that are to be "
            "learned a variable such as pm.Beta."
        )
    return pt.as_tensor(prior.q)


@dataclass(frozen=True)
class Declarer:
    name: str
    prefix: str
    description: Description
    variable_dim: str

    def _free(self, role: str, *parameters: Any, dims: str | None, **definition: Any) -> Any:
        variable = pm.CustomDist(
            f"{self.name}_{role}",
            *(pt.as_tensor(np.float64(v) if isinstance(v, int | float) else v) for v in parameters),
            dims=dims,
            default_transform=None,
            **definition,
        )
        return claim(variable, self.prefix, role, self.description.sampler)

    def _stock(
        self, role: str, family: Any, *parameters: Any, start: Any, dims: str | None = None
    ) -> TensorVariable:
        """A PyMC prior with our starting point; `initval` would rule out pm.do and Model.copy."""

        def draw(*terms: Any) -> TensorVariable:
            if parameters:
                return family.dist(*terms[:-1], size=terms[-1])
            # A flat prior has no draws, but model_to_graphviz evaluates one to learn its shape.
            return pm.Normal.dist(size=terms[-1]) * np.nan

        return self._free(
            role,
            *parameters,
            dims=dims,
            dist=draw,
            logp=lambda value, *terms: pm.logp(family.dist(*terms, shape=value.shape), value),
            support_point=lambda variable, *_: pt.zeros_like(variable) + np.float64(start),
            class_name=family.__name__.lstrip("_"),
        )

    @property
    def pair_dim(self) -> str:
        return f"{self.prefix}_pair"

    @property
    def diagonal(self) -> DiagonalPrior:
        assert self.description.diagonal is not None
        return self.description.diagonal

    def edges(self, q: TensorVariable | None) -> TensorVariable:
        """The entries of Omega above the diagonal."""
        description = self.description
        if description.sampler == "horseshoe":
            tau = self._stock("global_scale", pm.HalfCauchy, 1, start=GLOBAL_START)
            local = self._stock("local_scale", pm.HalfCauchy, 1, start=1, dims=self.pair_dim)
            return self._stock("omega", pm.Normal, 0, tau * local, start=0, dims=self.pair_dim)
        precision: Any = description.slab_precision
        student = None
        if precision is Rule.STUDENT:
            precision, student = 1.0, (self.diagonal.r, self.diagonal.s)
        elif precision is Rule.LEARN:
            start = SLAB_SHAPE / SLAB_RATE
            precision = self._stock("slab_precision", pm.Gamma, SLAB_SHAPE, SLAB_RATE, start=start)
        omega = self._free(
            "omega",
            self._inclusion(q),
            precision,
            dims=self.pair_dim,
            dist=partial(_draw, student=student),
            logp=partial(_logp, student=student, cap=description.max_edges),
            support_point=_start,
            class_name="SpikeSlab",
            shape=count_pairs(self.description.p),
        )
        pm.Deterministic(f"{self.name}_n_edges", pt.neq(omega, 0).sum())
        return omega

    def _inclusion(self, expression: TensorVariable | None) -> Any:
        description = self.description
        if expression is not None:
            expression = expression.astype("float64")
            if expression.ndim == 0:
                return pm.Deterministic(f"{self.name}_q", expression)
            upper = expression[np.triu_indices(description.p, 1)]
            return pm.Deterministic(f"{self.name}_pair_q", upper, dims=self.pair_dim)
        q: Any = description.q
        if q is Rule.LEARN:
            q = self._stock("q", pm.Beta, 1, 1, start=starting_q(description.p, False))
        elif q is Rule.NODES:
            q = self._node_rates()
        if description.pair_q is None:
            return q
        fixed = to_vector(description.pair_q)
        return pt.switch(np.isnan(fixed), pt.as_tensor(q, dtype="float64"), np.nan_to_num(fixed))

    def _node_rates(self) -> TensorVariable:
        """Each pair's inclusion probability under the default prior."""
        p = self.description.p
        q = self._stock("q", pm.Uniform, 0, LARGEST_Q, start=starting_q(p, True))
        effect = self._stock(
            "node_effect", _StudentT, EFFECT_FREEDOM, EFFECT_SCALE, start=0, dims=self.variable_dim
        )
        hazard = pt.minimum(-pt.log1p(-q) * p / 2 * pt.special.softmax(effect, axis=0), SURE_HAZARD)
        first, second = pt.triu_indices(p, 1)
        return -pt.expm1(-hazard[first] - hazard[second])

    def positives(self) -> TensorVariable:
        """The scales (calibrated) or Omega's diagonal (original)."""
        description, dims = self.description, self.variable_dim
        ones = np.ones(description.p)
        start = ones if description.calibrated else 1 / np.sqrt(np.diag(description.data.cov))
        rate: Any = self.diagonal.rate
        if rate is None:
            gamma = self.diagonal.r, self.diagonal.s
            rate = self._stock("diagonal_rate", pm.Gamma, *gamma, start=1 / start, dims=dims)
        return self._stock(description.x_name, pm.Exponential, rate, start=start, dims=dims)

    def row_weights(self) -> None:
        """Under Student tails: the degrees of freedom, and each row's weight."""
        if (labels := self.description.row_labels) is not None:
            pm.modelcontext(None).add_coord(dims := f"{self.prefix}_row", variable_labels(labels))
            nu = self._stock("nu", pm.Gamma, NU_SHAPE, NU_RATE, start=NU_START)
            self._stock("row_weight", pm.Gamma, nu / 2, nu / 2, start=1, dims=dims)

    def refit(self, mode: np.ndarray) -> tuple[Any, TensorVariable]:
        """A refit's edges and diagonal, both flat and started at the mode."""
        p = self.description.p
        x = self._stock("omega_diagonal", pm.HalfFlat, start=mode[:p], dims=self.variable_dim)
        if len(mode) == p:
            return np.empty(0), x
        return self._stock("omega", pm.Flat, start=mode[p:], dims=self.pair_dim), x
