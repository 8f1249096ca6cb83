"""What the page holds, as plain arrays: the edges of each view, the nodes and the warnings."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_concord.analysis.bayes_factors import log_bayes_factors
from pymc_concord.analysis.edges import summarise_edges
from pymc_concord.analysis.group_differences import differing_pairs
from pymc_concord.diagnostics.convergence import assess
from pymc_concord.diagnostics.measurements import check_economically
from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.messages import collecting, worded
from pymc_concord.plots.placement import place_nodes
from pymc_concord.results.posterior import Posterior
from pymc_concord.results.selection import THRESHOLD

MOST_EDGES = 50_000
"""Over all views. A page of so many opens in a few seconds; benchmarks/explorer.py."""

LEAST_PROBABILITY = 0.05


@dataclass(frozen=True)
class View:
    """The edges of one network, or the differences between groups; the most probable first."""

    label: str
    columns: dict[str, Any]
    left_out: int
    are_differences: bool = False


def _view(label: str, posterior: Posterior, most: int, robust: bool, whole: Any = None) -> View:
    """Summarise a network or, given the `whole` of a joint fit, its differences."""
    pairs = posterior.edges.plausible(LEAST_PROBABILITY)
    order = np.lexsort((-np.abs(posterior.mean_of(pairs)), -posterior.counts[pairs]))[:most]
    left_out, pairs = len(pairs) - len(order), pairs[order]
    found = summarise_edges(posterior, pairs, robust=robust and not whole)
    logs = np.full(len(pairs), np.nan) if whole else log_bayes_factors(posterior, pairs)
    numbers = {key: found[key] for key in ("mean", "hdi_low", "hdi_high")}
    numbers["log10_factor"] = logs / np.log(10)
    for g, each in enumerate(whole.parts if whole else ()):
        numbers[f"group_{g}"] = each.estimate(pairs)
    first, second = (end.astype(np.int32) for end in to_nodes(pairs, posterior.p))
    columns = {key: values.astype(np.float32) for key, values in numbers.items()}
    # In double precision, as the slider must select just what `select` does.
    columns["probability"] = posterior.shares(pairs)
    return View(label, columns | {"first": first, "second": second}, left_out, bool(whole))


def list_views(posterior: Posterior, robust: bool) -> list[View]:
    if not posterior.groups:
        return [_view("Network", posterior, MOST_EDGES, robust)]
    most = MOST_EDGES // (len(posterior.groups) + 1)
    views = [_view(f"Group {g}", each, most, robust) for g, each in posterior.groups.items()]
    return [*views, _view("Differences", posterior.differences, most, robust, posterior)]


def node_positions(p: int, views: list[View]) -> np.ndarray:
    """Lay the nodes out once, by the selected edges of all networks."""
    networks = [view.columns for view in views if not view.are_differences]
    joined = {key: np.hstack([each[key] for each in networks]) for key in networks[0]}
    chosen = joined["probability"] > THRESHOLD
    first, second, mean = (joined[key][chosen] for key in ("first", "second", "mean"))
    xy = place_nodes(p, first, second, np.abs(mean).astype(float))
    xy -= (xy.max(axis=0) + xy.min(axis=0)) / 2
    return xy / np.abs(xy).max()


def list_warnings(posterior: Posterior, robust: bool) -> tuple[list[str], list[str]]:
    """Return the reasons not to trust the fit, and the notes on it."""
    verdict = assess(posterior, check_economically(posterior), robust)
    with collecting() as doubts:
        if posterior.groups:
            differing_pairs(posterior, None)
    return list(verdict.problems), [*map(worded, doubts), *verdict.notes]
