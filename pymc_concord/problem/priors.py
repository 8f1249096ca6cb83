"""Priors on the off-diagonal entries."""

from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

from pymc_concord.arguments import bad_value, check_count, check_positive
from pymc_concord.problem.samplers import Rule


@dataclass(frozen=True, eq=False, kw_only=True)
class SpikeSlab:
    """Each pair is exactly zero or, with probability `q`, normal around zero.

    None always means the method's default.

    Parameters
    ----------
    q : float, "nodes", "learn", matrix or PyMC expression, optional
        The prior inclusion probability. "nodes", the calibrated method's default, learns a rate
        for each variable, which finds hubs, and keeps their average below 0.4. "learn" is one rate
        from Beta(1, 1). The original method's default is 1/2. In a p x p matrix 0 forbids an edge,
        1 requires it and NaN leaves it to the default; a data frame is aligned by name. An
        expression is a scalar or a symmetric p x p matrix.
    slab_precision : float or "learn", optional
        The precision of an included entry. Default: one value learned from Gamma(2, 0.1)
        (calibrated), or one for each pair from Gamma(r, s) (original).
    max_edges : int, optional
        Graphs with more edges have prior probability zero.
    r, s : float, optional
        Shape and rate of the Gamma priors on each pair's precision and on each learned diagonal
        rate. Default 1e-4 and 1e-8.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> prior = pmc.SpikeSlab(q=0.05, max_edges=500)
    """

    q: Any = None
    slab_precision: float | Literal["learn"] | None = None
    max_edges: int | None = None
    r: float | None = None
    s: float | None = None

    def __post_init__(self) -> None:
        q = self.q
        unknown = isinstance(q, str) and q not in (Rule.LEARN, Rule.NODES)
        if unknown or isinstance(q, bool) or (isinstance(q, Real) and not 0 <= float(q) <= 1):
            wanted = 'a probability, "nodes", "learn", a p x p matrix or a PyMC variable'
            raise bad_value("q", wanted, q)
        check_positive("slab_precision", self.slab_precision, learnable=True)
        check_positive("r", self.r)
        check_positive("s", self.s)
        if self.max_edges is not None:
            check_count("max_edges", self.max_edges, 0)


@dataclass(frozen=True)
class Horseshoe:
    """Each entry is normal, with a half-Cauchy scale of its own times a global one.

    No entry is exactly zero, so there are no inclusion probabilities: an edge is selected when its
    credible interval excludes zero. A sweep costs O(p^3).

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, prior=pmc.Horseshoe(), random_seed=1, progressbar=False)
    """
