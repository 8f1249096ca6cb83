"""The Bokeh models of the page: its controls, the drawing and the table."""

from typing import Any

import numpy as np
from bokeh import models
from bokeh.document import Document
from bokeh.events import DocumentReady
from bokeh.layouts import column, row
from bokeh.plotting import figure

from pymc_concord.explorer import behaviour
from pymc_concord.explorer.content import LEAST_PROBABILITY, View, node_positions
from pymc_concord.plots import style
from pymc_concord.results.posterior import Posterior
from pymc_concord.results.selection import THRESHOLD

_HEIGHT, _REACH = 620, 1.2
_DIFFERENCE = "#AA3377"
_EDGE_FIELDS = (
    "source", "target", "x0", "y0", "x1", "y1", "probability", "mean", "log10_factor", "hdi_low",
    "hdi_high", "factor", "groups", "colour", "width", "alpha",
)  # fmt: skip
_NODE_FIELDS = ("name", "group", "colour", "marker", "x", "y", "size")
_TITLES = {
    "source": "source", "target": "target", "probability": "probability", "mean": "estimate",
    "hdi_low": "95% low", "hdi_high": "95% high", "log10_factor": "log10 BF", "groups": "by group",
}  # fmt: skip


def _drawing(edges: Any, nodes: Any, texts: Any, grouped: bool) -> tuple[Any, Any]:
    """Return the figure, and the tool that describes an edge."""
    reach = {"start": -_REACH, "end": _REACH, "reset_start": -_REACH, "reset_end": _REACH}
    ranges = {axis: models.Range1d(**reach) for axis in ("x_range", "y_range")}
    tools = {"tools": "pan,wheel_zoom,box_zoom,reset,save", "active_scroll": "wheel_zoom"}
    plot = figure(width=_HEIGHT + 30, height=_HEIGHT, name="drawing", **ranges, **tools)
    plot.axis.visible = plot.grid.visible = False
    plot.toolbar.logo = None
    look: dict[str, Any] = {"line_color": "colour", "line_width": "width", "line_alpha": "alpha"}
    lines = plot.segment("x0", "y0", "x1", "y1", source=edges, **look)
    look = {"size": "size", "marker": "marker", "fill_color": "colour", "line_color": None}
    dots = plot.scatter("x", "y", source=nodes, **look)
    # A glyph's text is drawn as it is, where a label's could be taken for mathematics.
    look = {"text_align": "center", "text_font_size": "12px", "text_color": style.INK}
    plot.text("x", "y", text="text", source=texts, y_offset=-9, **look)
    hover = models.HoverTool(renderers=[lines], line_policy="interp", limit=3, visible=False)
    about = [("variable", "@name"), *[("group", "@group")] * grouped]
    names = models.HoverTool(renderers=[dots], tooltips=about, attachment="above", visible=False)
    plot.add_tools(hover, names, models.TapTool(renderers=[dots], visible=False))
    return plot, hover


def _table(edges: Any) -> Any:
    def one(field: str) -> Any:
        if field in ("source", "target", "groups"):
            return models.TableColumn(field=field, title=_TITLES[field], width=150)
        digits = "0.0" if field == "log10_factor" else "0.000"
        shown = models.NumberFormatter(format=digits, nan_format="", text_align="right")
        return models.TableColumn(field=field, title=_TITLES[field], formatter=shown, width=90)

    size = {"height": _HEIGHT, "min_width": 540, "sizing_mode": "stretch_width"}
    columns = {"columns": list(map(one, _TITLES)), "index_position": None}
    return models.DataTable(source=edges, name="table", **columns, **size)


def _view_arguments(view: View, has_probability: bool) -> dict[str, Any]:
    value, interval = "partial correlation", "95% interval"
    if view.are_differences:
        value, interval = "largest less smallest", "95% plain interval"
    tooltips = {"pair": "@source \N{EM DASH} @target", "probability": "@probability{0.000}"}
    tooltips |= {value: "@mean{0.000}", interval: "@hdi_low{0.000} to @hdi_high{0.000}"}
    tooltips |= {"by group": "@groups"} if view.are_differences else {"Bayes factor": "@factor"}
    hidden = {"log10_factor" if view.are_differences else "groups"}
    if not has_probability:
        del tooltips["probability"], tooltips["Bayes factor"]
        hidden |= {"probability", "log10_factor"}
    return {
        "edges": models.ColumnDataSource(view.columns),
        "differences": view.are_differences,
        "left_out": view.left_out,
        "tooltips": list(tooltips.items()),
        "fields": [field for field in _TITLES if field not in hidden],
    }


def build_document(
    posterior: Posterior, views: list[View], groups: list[str] | None, kinds: list[tuple[str, str]]
) -> Document:
    """`groups` and `kinds` are the nodes' own."""
    names, xy = list(map(str, posterior.names)), node_positions(posterior.p, views)
    has_probability = posterior.edges.selected_by == "threshold"
    nodes = {"name": names, "group": groups or [""] * len(names)}
    nodes |= {"colour": [k[0] for k in kinds], "marker": [style.MARKERS[k[1]][0] for k in kinds]}
    places = dict(zip("xy", np.ascontiguousarray(xy.T, np.float32), strict=True))
    shown_edges = models.ColumnDataSource({field: [] for field in _EDGE_FIELDS}, name="edges")
    shown_nodes = models.ColumnDataSource({field: [] for field in _NODE_FIELDS}, name="nodes")
    texts = models.ColumnDataSource({"x": [], "y": [], "text": []})
    # The shortest first, so that Enter takes a whole name and not one that contains it.
    search = models.AutocompleteInput(
        title="Show a variable and its neighbours", placeholder="Search",
        completions=sorted(names, key=len),
        case_sensitive=False, search_strategy="includes", min_characters=1, max_completions=12,
        restrict=False, width=280, name="search",
    )  # fmt: skip
    slider = models.Slider(
        title="Probability above", start=LEAST_PROBABILITY, end=1, step=0.01, value=THRESHOLD,
        width=280, visible=has_probability, name="threshold",
    )  # fmt: skip
    choices = [(str(v), view.label) for v, view in enumerate(views)]
    chooser = models.Select(title="View", options=choices, value="0", visible=len(views) > 1)
    status = models.Div(render_as_text=True, disable_math=True, name="status")
    plot, hover = _drawing(shown_edges, shown_nodes, texts, bool(groups))
    table = _table(shown_edges)
    parts = {"search": search, "slider": slider, "chooser": chooser, "status": status}
    parts |= {"shown_edges": shown_edges, "shown_nodes": shown_nodes, "shown_names": texts}
    parts |= {"hover": hover, "table": table}
    content = {
        "nodes": models.ColumnDataSource(nodes | places),
        "views": [_view_arguments(view, has_probability) for view in views],
        "labels": list(posterior.groups),
        "colours": [style.POSITIVE, style.NEGATIVE, _DIFFERENCE],
        "ranges": [plot.x_range, plot.y_range],
    }
    redraw = models.CustomJS(args=parts | content, code=behaviour.REDRAW)
    for control in (search, slider, chooser):
        control.js_on_change("value", redraw)
    visit = models.CustomJS(args=parts, code=behaviour.VISIT)
    shown_nodes.selected.js_on_change("indices", visit)
    wide = {"sizing_mode": "stretch_width"}
    panels = row(plot, table, styles={"flex-wrap": "wrap"}, **wide)
    document = Document()
    document.add_root(column(row(search, slider, chooser), status, panels, **wide))
    document.js_on_event(DocumentReady, redraw)
    return document
