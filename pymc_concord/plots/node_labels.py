"""Names beside the nodes of a network, kept off one another."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pymc_concord.plots.style import INK

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIDES = ((0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1))
_FONT = 8
_LETTER = 0.6 * _FONT  # a typical width, in points


def label_nodes(
    ax: "Axes", xy: np.ndarray, texts: dict, ends: np.ndarray, weight: np.ndarray, radius: float
) -> None:
    """Put each text on the side of its node that covers least. `radius` is in points."""
    from matplotlib.patheffects import withStroke

    ax.apply_aspect()
    points = ax.transData.transform(xy) * 72 / ax.figure.dpi
    frame = ax.bbox.get_points() * 72 / ax.figure.dpi
    nodes, taken = np.stack([points - radius, points + radius], axis=1), np.empty((0, 2, 2))
    sides = np.array(_SIDES)
    offsets = (radius + 1.5) * sides / np.linalg.norm(sides, axis=1, keepdims=True)
    look: dict[str, Any] = {"textcoords": "offset points", "fontsize": _FONT, "color": INK}
    look |= {"path_effects": [withStroke(linewidth=2.5, foreground="white")], "zorder": 4}
    for node, text in texts.items():
        half = np.array([_LETTER * len(text), 1.2 * _FONT]) / 2
        centres = points[node] + offsets + sides * half
        boxes = np.stack([centres - half, centres + half], axis=1)
        outside = 4 * half.prod() - _overlap(boxes, frame[None])
        cost = 10 * (_overlap(boxes, taken) + _overlap(boxes, nodes)) + outside
        own = (ends == node).any(axis=1)
        leaving = points[ends[own].sum(axis=1) - node] - points[node]
        angle = np.arctan2(*sides.T)[:, None] - np.arctan2(*leaving.T)
        # A side is also worse for each strong edge that leaves through it.
        cost += 2 * half.prod() * np.maximum(np.cos(angle), 0) ** 4 @ np.abs(weight[own])
        best = int(np.argmin(cost.round(3)))
        taken = np.concatenate([taken, boxes[best : best + 1]])
        across, up = _SIDES[best]
        ha, va = ("center", "left", "right")[across], ("center", "bottom", "top")[up]
        ax.annotate(text, tuple(xy[node]), tuple(offsets[best]), ha=ha, va=va, **look)


def _overlap(boxes: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The area that each box shares with the others. A box is its two corners."""
    low = np.maximum(boxes[:, None, 0], others[None, :, 0])
    high = np.minimum(boxes[:, None, 1], others[None, :, 1])
    return np.clip(high - low, 0, None).prod(axis=2).sum(axis=1)
