"""The priors of a network's variables, each with the point where its chain starts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_concord.kernels.spike_slab.chain import REQUIRED_START
from pymc_concord.model.ops import Spike


@dataclass(frozen=True, eq=False)
class Stock:
    """One of PyMC's own distributions, with a starting point.

    PyMC's `initval` would rule out pm.do and Model.copy.
    """

    family: Any
    keywords: tuple[str, ...]
    first: Any
    pole: bool = False  # at zero, once the scales are integrated out

    @property
    def name(self) -> str:
        return self.family.__name__

    def _dist(self, parameters: tuple, **shape: Any) -> TensorVariable:
        return self.family.dist(**dict(zip(self.keywords, parameters, strict=True)), **shape)

    def draw(self, size: Any, *parameters: Any) -> TensorVariable:
        if parameters:
            return self._dist(parameters, size=size)
        # A flat prior has no draws, but model_to_graphviz evaluates one to learn its shape.
        return pm.Normal.dist(size=size) * np.nan

    def logp(self, value: Any, *parameters: Any) -> TensorVariable:
        value = Spike(atom=False)(value) if self.pole else value
        return pm.logp(self._dist(parameters, shape=value.shape), value)

    def start(self, *parameters: Any) -> Any:
        return np.float64(self.first)


@dataclass(frozen=True)
class SpikeAndSlab:
    """The law of an entry that is zero or from a slab, given q and the slab's precision."""

    student: tuple[float, float] | None  # r and s
    cap: int | None
    name = "SpikeSlab"

    def _slab(self, precision: Any, size: Any = None) -> TensorVariable:
        if self.student is None:
            return pm.Normal.dist(0, precision**-0.5, size=size)
        r, s = np.array(self.student)
        return pm.StudentT.dist(nu=2 * r, sigma=(s / r) ** 0.5, size=size)

    def draw(self, size: Any, *parameters: Any) -> TensorVariable:
        q, precision = parameters
        return pt.switch(pm.Uniform.dist(size=size) < q, self._slab(precision, size), 0.0)

    def logp(self, value: Any, *parameters: Any) -> TensorVariable:
        (q, precision), value = parameters, Spike(atom=True)(value)
        present = pt.neq(value, 0)
        logp = pt.log(pt.switch(present, q, 1 - q))
        logp += pt.switch(present, pm.logp(self._slab(precision), value), 0)
        allowed = pt.all((q >= 0) & (q <= 1))
        if self.cap is not None:
            allowed &= present.sum() <= self.cap
        return pt.switch(allowed, logp, -np.inf)

    def start(self, *parameters: Any) -> Any:
        return pt.switch(parameters[0] >= 1, np.float64(REQUIRED_START), np.float64(0))
