"""How central each variable is."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from pymc_concord.analysis.per_draw import blank_summary, summarise_statistic
from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.results.container import Result
from pymc_concord.results.layout import read
from pymc_concord.results.selection import PROB, select

# What an edge adds at each of its ends, given its partial correlation.
_MEASURES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "degree": np.ones_like,
    "strength": np.abs,
    "expected_influence": np.positive,
}


def centrality(idata: Result, *, prob: float = PROB, name: str | None = None) -> pd.DataFrame:
    """The degree, strength and expected influence of each variable.

    In each draw these are the number of a variable's edges, the sum of their absolute partial
    correlations, and their signed sum.

    Parameters
    ----------
    idata : result
        Of `fit`, `refit`, `sample` or `pm.sample`.
    prob : float
        The mass of the highest-density intervals.
    name : str, optional
        The network, if the model had several.

    Returns
    -------
    DataFrame indexed by variable
        `selected_degree`, in the selected graph; then the posterior means `degree`, `strength` and
        `expected_influence`, each followed by its ``_hdi_low`` and ``_hdi_high``. A horseshoe draw
        joins all pairs, so there `degree` is NaN: use `selected_degree`.
    """
    posterior = read(idata, name)
    p, selected = posterior.p, select(posterior, prob=prob)
    columns = {"selected_degree": _sum_at_nodes(selected, np.ones(len(selected)), p).astype(int)}
    for measure in _MEASURES:
        if measure == "degree" and posterior.description.sampler == "horseshoe":
            summary = blank_summary(p)
        else:
            summary = summarise_statistic(posterior, partial(_measure, measure, p), prob)
        columns[measure] = summary["mean"]
        columns |= {f"{measure}_{end}": summary[end] for end in ("hdi_low", "hdi_high")}
    return pd.DataFrame(columns, index=pd.Index(posterior.names, name="variable"))


def _measure(measure: str, p: int, pairs: np.ndarray, values: np.ndarray) -> np.ndarray:
    return _sum_at_nodes(pairs, _MEASURES[measure](values), p)


def _sum_at_nodes(pairs: np.ndarray, weights: np.ndarray, p: int) -> np.ndarray:
    first, second = to_nodes(pairs, p)
    return np.bincount(first, weights, p) + np.bincount(second, weights, p)
