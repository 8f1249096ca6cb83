"""The selected graph as nodes and lines."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_concord.analysis.edges import summarise_edges
from pymc_concord.analysis.group_differences import differing_pairs
from pymc_concord.analysis.groups import read_groups
from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.messages import count
from pymc_concord.plots import style
from pymc_concord.plots.node_labels import label_nodes
from pymc_concord.plots.placement import place_nodes
from pymc_concord.results.format import read_any
from pymc_concord.results.posterior import Posterior

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ALL_LABELLED = 50
_HUBS_LABELLED = 10


def plot_network(
    idata: Any,
    *,
    groups: Any = None,
    threshold: float = 0.5,
    labels: Any = None,
    pos: Mapping | None = None,
    name: str | None = None,
    ax: Any = None,
    fdr: float | None = None,
) -> Any:
    """Draw the graph of `to_networkx`: sign by colour, and strength by width.

    The groups of a joint fit are drawn side by side on one layout and one scale, and the pairs that
    differ are highlighted in each, whether it has the edge or not.

    Parameters
    ----------
    idata : result
        Of `fit`, `refit`, `sample` or `pm.sample`.
    groups : dict, Series or sequence, optional
        As for `group_edges`. It colours the nodes.
    threshold : float
        As for `select_graph`.
    labels : bool or list of variables, optional
        The nodes to name. Default: all of up to 50, or else the ten with the strongest edges.
    pos : dict, optional
        Each variable's (x, y), as from a NetworkX layout. The default is the same on every call.
    name : str, optional
        The network, if the model had several; or one group of a joint fit.
    ax : matplotlib Axes, optional
        Default: a new figure. For a whole joint fit, a list with one for each group.
    fdr : float, optional
        For a whole joint fit: as for `difference_table`.

    Returns
    -------
    matplotlib Axes, or an array with one for each group

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, random_seed=1, progressbar=False)
    >>> ax = pmc.plot_network(idata, threshold=0.9)
    """
    whole = read_any(idata, name)
    shown = whole.parts
    if fdr is not None and len(shown) == 1:
        raise ValueError("fdr= selects the differences of a joint fit, and needs all its groups.")
    p, index = whole.p, {node: j for j, node in enumerate(whole.names)}
    edges = [_list_edges(each, threshold) for each in shown]
    all_ends, strength = np.vstack([e for e, _ in edges]), np.abs(np.hstack([w for _, w in edges]))
    named = _choose_labels(labels, index, np.bincount(all_ends.ravel(), strength.repeat(2), p))
    members: dict[Any, list[int]] = {}
    for j, group in enumerate([None] * p if groups is None else read_groups(groups, whole.names)):
        members.setdefault(group, []).append(j)
    if len(members) > style.KINDS:
        raise ValueError(
            f"{len(members)} groups cannot be told apart in a plot. Merge the smaller ones, to "
            f"leave at most {style.KINDS}."
        )
    marked = None if len(shown) == 1 else np.column_stack(to_nodes(differing_pairs(whole, fdr), p))
    if pos is None:
        xy = place_nodes(p, all_ends[:, 0], all_ends[:, 1], strength)
    else:
        xy = _read_positions(pos, list(index))

    side = 6.5 if p <= _ALL_LABELLED else 9
    panels = [style.axes(ax, side, side)] if marked is None else style.panels(ax, len(shown), side)
    for ax, (ends, weight), posterior in zip(panels, edges, shown, strict=True):
        room = min(ax.bbox.size) * 72 / ax.figure.dpi / np.sqrt(p)  # points for each node
        diameter = float(np.clip(0.24 * room, 1.5, 17))
        widest = max(0.4 * diameter, 1.0)
        handles = _draw_edges(ax, xy[ends], weight, strength.max(initial=0), widest)
        if marked is not None:
            handles += _mark_differences(ax, xy[marked], 1.5 * widest + 2)
            ax.set_title(style.label(posterior.description.data.record.group))
        handles += _draw_nodes(ax, xy, members, diameter)
        ax.set_aspect("equal")
        ax.margins(0.08 if p <= _ALL_LABELLED else 0.03)
        ax.autoscale_view()
        ax.set_axis_off()
        if handles:
            columns = 4 if len(handles) > 6 else 3
            style.legend_below(ax, handles, columns if marked is None else 2)
        if not len(weight):
            style.say_empty(ax)
    # Last, as a label's place depends on the size that the other panels leave.
    for ax, (ends, weight) in zip(panels, edges, strict=True):
        texts = {index[node]: style.label(node) for node in named}
        label_nodes(ax, xy, texts, ends, weight, diameter / 2)
    return panels[0] if marked is None else np.array(panels)


def _list_edges(posterior: Posterior, threshold: float) -> tuple[np.ndarray, np.ndarray]:
    """List the edges' ends and weights. The strongest come last, to be drawn on top."""
    pairs = posterior.edges.select(threshold)
    weight = summarise_edges(posterior, pairs)["mean"]
    order = np.argsort(np.abs(weight), kind="stable")
    return np.column_stack(to_nodes(pairs[order], posterior.p)), weight[order]


def _choose_labels(labels: Any, index: dict, strength: np.ndarray) -> list:
    names = list(index)
    if labels is None and len(names) > _ALL_LABELLED:
        return [names[j] for j in np.argsort(-strength)[:_HUBS_LABELLED] if strength[j]]
    if labels is None or isinstance(labels, bool):
        return [] if labels is False else names
    if isinstance(labels, str | Mapping) or not np.iterable(labels):
        raise ValueError(f"labels must be True, False or a list of variables, not {labels!r}.")
    labels = list(labels)
    if unknown := [node for node in labels if node not in index]:
        raise ValueError(f"labels has no variable {unknown[0]!r}. The names begin {names[:5]}.")
    return labels


def _read_positions(pos: Mapping, names: list) -> np.ndarray:
    for node in names:
        point = np.asarray(pos.get(node) if isinstance(pos, Mapping) else None, dtype=float)
        if point.shape != (2,) or not np.isfinite(point).all():
            raise ValueError(
                f"pos has no finite (x, y) for {node!r}. Give a dict with one for every variable."
            )
    return np.array([pos[node] for node in names], dtype=float)


def _key(text: str, colour: str, **look: Any) -> Any:
    """Make an entry of the legend."""
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, label=text, **look)


def _mark_differences(ax: "Axes", segments: np.ndarray, width: float) -> list[Any]:
    """Highlight these pairs beneath the edges, and return the legend's entry."""
    from matplotlib.collections import LineCollection

    colour, text = style.HIGHLIGHT, count(len(segments), "difference")
    ax.add_collection(LineCollection(list(segments), colors=colour, linewidths=width, zorder=0))
    return [_key(text, colour, linewidth=min(width, 6))]


def _draw_edges(
    ax: "Axes", segments: np.ndarray, weight: np.ndarray, largest: float, widest: float
) -> list[Any]:
    """Draw the edges, and return legend entries for the strongest of each sign."""
    from matplotlib.collections import LineCollection

    if not len(weight):
        return []
    share = np.abs(weight) / largest
    faintest = float(np.clip(2.5 / np.sqrt(len(weight)), 0.12, 0.7))
    colours = np.where(weight > 0, style.POSITIVE, style.NEGATIVE).tolist()
    widths, alpha = np.maximum(widest * share, 0.1 * widest), faintest + (0.9 - faintest) * share
    lines = LineCollection(list(segments), colors=colours, linewidths=widths, alpha=alpha, zorder=1)
    lines.set_rasterized(len(weight) > 5000)
    ax.add_collection(lines)
    extremes = {style.POSITIVE: max(weight.max(), 0), style.NEGATIVE: min(weight.min(), 0)}
    return [
        _key(f"partial correlation {value:+.2f}", colour, linewidth=widest * abs(value) / largest)
        for colour, value in extremes.items()
        if value
    ]


def _draw_nodes(ax: "Axes", xy: np.ndarray, members: dict, diameter: float) -> list[Any]:
    """Draw the nodes by group, and return the legend's entries. None stands for no group."""
    handles = []
    for number, (group, nodes) in enumerate(members.items()):
        colour, marker = ("#EEEEEE", "o") if group is None else style.kind(number)
        ax.scatter(
            xy[nodes, 0], xy[nodes, 1], s=diameter**2, color=colour, marker=marker,
            edgecolors=style.INK, linewidths=max(diameter / 20, 0.25), zorder=3,
        )  # fmt: skip
        if group is not None:
            handles.append(_key(style.label(group), colour, marker=marker, ls="", ms=8))
    return handles
