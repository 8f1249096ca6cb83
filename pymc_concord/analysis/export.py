"""The selected graph, for NetworkX."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_concord.analysis.edges import summarise_edges
from pymc_concord.analysis.groups import read_groups
from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.results.container import Result
from pymc_concord.results.format import read
from pymc_concord.results.selection import PROB, THRESHOLD

if TYPE_CHECKING:
    import networkx


def to_networkx(
    idata: Result,
    *,
    threshold: float = THRESHOLD,
    prob: float = PROB,
    groups: Any = None,
    name: str | None = None,
) -> "networkx.Graph":
    """The selected graph, with every variable as a node, ready for ``write_graphml``.

    Parameters
    ----------
    idata : result
        Of `fit`, `refit`, `sample` or `pm.sample`.
    threshold : float
        As for `select_graph`.
    prob : float
        The mass of the highest-density intervals, which also select a horseshoe's edges.
    groups : dict, Series or sequence, optional
        As for `group_edges`. It becomes the nodes' attribute `group`.
    name : str, optional
        The network, if the model had several.

    Returns
    -------
    networkx.Graph
        Each edge has `weight`, the posterior mean of its partial correlation; `abs_weight`, for
        algorithms that need positive weights; `hdi_low` and `hdi_high`; and, except for the
        horseshoe, `inclusion_probability`.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, random_seed=1, progressbar=False)
    >>> pmc.to_networkx(idata).degree[0]
    4
    """
    import networkx

    posterior = read(idata, name)
    names, graph = posterior.names, networkx.Graph()
    graph.add_nodes_from(names)
    if groups is not None:
        for node, group in zip(names, read_groups(groups, names), strict=True):
            graph.nodes[node]["group"] = group
    pairs = posterior.edges.select(threshold, prob)
    found = summarise_edges(posterior, pairs, prob)
    columns = {"weight": found["mean"], "abs_weight": np.abs(found["mean"])}
    columns |= {key: found[key] for key in ("hdi_low", "hdi_high")}
    if not np.isnan(probability := posterior.edges.probability(pairs)).any():
        columns["inclusion_probability"] = probability
    rows = np.column_stack(list(columns.values())).tolist()
    for j, k, row in zip(*to_nodes(pairs, posterior.p), rows, strict=True):
        graph.add_edge(names[j], names[k], **dict(zip(columns, row, strict=True)))
    return graph
