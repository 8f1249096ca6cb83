"""How central each variable is."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.analysis.groups import number_groups
from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.results.container import Result
from pymc_concord.results.format import read
from pymc_concord.results.posterior import Posterior
from pymc_concord.results.selection import PROB
from pymc_concord.results.statistics import summarise

MEASURES = ("degree", "strength", "expected_influence", "predictability", "bridge_strength")


def centrality(
    idata: Result, groups: Any = None, *, prob: float = PROB, name: str | None = None
) -> pd.DataFrame:
    """The degree, strength, expected influence and predictability of each variable.

    In each draw these are the number of a variable's edges, the sum of their absolute partial
    correlations, their signed sum, and the share of its variance that the others explain (R^2).

    Parameters
    ----------
    idata : result
        Of `fit`, `refit`, `sample` or `pm.sample`.
    groups : dict, Series or sequence, optional
        Each variable's group, as for `group_edges`. Adds `bridge_strength`: the strength of its
        edges to other groups.
    prob : float
        The mass of the highest-density intervals.
    name : str, optional
        The network, if the model had several.

    Returns
    -------
    DataFrame indexed by variable
        `selected_degree`, in the selected graph; then the posterior means `degree`, `strength`,
        `expected_influence`, `predictability` and, with `groups`, `bridge_strength`, each followed
        by its ``_hdi_low`` and ``_hdi_high``. A horseshoe draw joins all pairs, so there `degree`
        is NaN: use `selected_degree`.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, random_seed=1, progressbar=False)
    >>> int(pmc.centrality(idata)["strength"].idxmax())  # the hub
    0
    """
    posterior = read(idata, name)
    p, edges = posterior.p, posterior.edges
    columns = {"selected_degree": _sum_at_nodes(to_nodes(edges.select(prob=prob), p), None, p)}
    member = None if groups is None else number_groups(groups, posterior.names)[0]
    degree = [_sum_at_nodes(to_nodes(pairs, p), None, p) for pairs in edges.in_draws()]
    sums = [_sums(pairs, values, p, member) for pairs, values, *_ in posterior.each_draw()]
    strength, influence, *bridge = np.swapaxes(sums, 0, 1)
    explained = _predictability(posterior) * (strength > 0)
    draws = np.array(degree, float).reshape(-1, p), strength, influence, explained, *bridge
    for measure, values in zip(MEASURES, draws, strict=False):
        summary = summarise(values[None], prob)
        columns[measure] = summary["mean"]
        columns |= {f"{measure}_{end}": summary[end] for end in ("hdi_low", "hdi_high")}
    return pd.DataFrame(columns, index=pd.Index(posterior.names, name="variable"))


def _sums(pairs: np.ndarray, values: np.ndarray, p: int, member: np.ndarray | None) -> list:
    """Each node's strength, signed strength and, given groups, bridge strength."""
    ends = to_nodes(pairs, p)
    weights = [np.abs(values), values]
    if member is not None:
        weights.append(np.abs(values) * (member[ends[0]] != member[ends[1]]))
    return [_sum_at_nodes(ends, each, p) for each in weights]


def _predictability(posterior: Posterior) -> np.ndarray:
    """One less each variable's variance given the rest, over its whole variance."""
    diagonal = posterior.draws.diagonal.reshape(posterior.total, posterior.p)
    # The paper's regressions have errors of variance 1 / omega_jj^2.
    precision = diagonal if posterior.description.calibrated else diagonal**2
    return np.maximum(1 - 1 / (precision * posterior.variances()), 0)


def _sum_at_nodes(ends: tuple, weights: np.ndarray | None, p: int) -> np.ndarray:
    return np.bincount(ends[0], weights, p) + np.bincount(ends[1], weights, p)
