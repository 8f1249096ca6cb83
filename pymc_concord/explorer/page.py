"""`explore`: puts the warnings, the legend and the widgets on one page."""

import importlib.util
import os
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

from pymc_concord.analysis.groups import read_groups
from pymc_concord.arguments import bad_value, check_flag
from pymc_concord.explorer import content
from pymc_concord.plots import style
from pymc_concord.results.container import Result
from pymc_concord.results.format import read_any
from pymc_concord.results.posterior import Posterior

_TEMPLATE = """
{% block postamble %}<link rel="icon" href="data:,"><style>
body { font: 14px/1.45 system-ui, sans-serif; color: #222; background: white; height: auto; }
header, main { margin: 12px 16px; }
header p { margin: 5px 0; max-width: 90em; overflow-wrap: anywhere; }
.problem, .note { padding: 4px 10px; border-left: 4px solid #E69F00; background: #FDF6E6; }
.problem { border-color: #B2182B; background: #FBE9EB; }
.key { margin-right: 1em; }
</style>{% endblock %}
{% block contents %}<header>{{ header | safe }}</header><main>{{ super() }}</main>{% endblock %}
"""


@dataclass(frozen=True, repr=False)
class Explorer:
    """A page that a notebook shows in place. `html` is its whole text."""

    html: str

    def __repr__(self) -> str:
        return "<A network to explore: show it in a notebook, or pass a path to pmc.explore.>"

    def _repr_html_(self) -> str:
        return (
            f'<iframe srcdoc="{escape(self.html)}" sandbox="allow-scripts allow-downloads" '
            'title="Network explorer" style="width: 100%; height: 900px; border: 0"></iframe>'
        )


def is_available() -> bool:
    return importlib.util.find_spec("bokeh") is not None


def explore(
    idata: Result,
    path: str | os.PathLike[str] | None = None,
    *,
    groups: Any = None,
    robust: bool = False,
    name: str | None = None,
) -> Explorer:
    """Make an HTML page on which to search, filter and read a network. It needs no connection.

    It needs the ``explore`` extra.

    Parameters
    ----------
    idata : result
        Of `fit`, `refit`, `sample` or `pm.sample`.
    path : str or path-like, optional
        A file to write the page to.
    groups : dict, Series or sequence, optional
        Each variable's group, as for `group_edges`, which gives it a colour.
    robust : bool
        As for `edge_table`.
    name : str, optional
        The network, if the model had several; or one group of a joint fit.

    Returns
    -------
    object
        A notebook shows it. Its attribute ``html`` is the page's text.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> idata = pmc.fit(pmc.simulate(p=10, random_seed=1).data, random_seed=1, progressbar=False)
    >>> page = pmc.explore(idata, "network.html")
    """
    if not is_available():
        raise ImportError('explore needs Bokeh: pip install "pymc-concord[explore]".')
    from bokeh.embed import file_html
    from bokeh.resources import INLINE

    from pymc_concord.explorer.widgets import build_document

    if not isinstance(path, str | os.PathLike | None):
        raise bad_value("path", "a file name", path)
    check_flag("robust", robust)
    posterior = read_any(idata, name)
    members = None if groups is None else list(map(str, read_groups(groups, posterior.names)))
    kinds = {group: style.kind(index) for index, group in enumerate(dict.fromkeys(members or ()))}
    views = content.list_views(posterior, robust)
    looks = [kinds[each] for each in members] if members else [("#555555", "o")] * posterior.p
    document = build_document(posterior, views, members, looks)
    header = {"header": _header(posterior, views, kinds, robust)}
    text = file_html(document, INLINE, "Network", template=_TEMPLATE, template_variables=header)
    if path is not None:
        Path(path).expanduser().write_text(text, "utf-8")
    return Explorer(text)


def _header(posterior: Posterior, views: list[content.View], kinds: dict, robust: bool) -> str:
    """Write the warnings and the legend. Everything that may hold a name is escaped."""
    problems, notes = content.list_warnings(posterior, robust)
    if left_out := sum(view.left_out for view in views):
        held = sum(len(view.columns["first"]) for view in views)
        notes.append(
            f"This page shows only part of the edges: the {held:,} most probable of "
            f"{held + left_out:,} candidates. edge_table lists them all."
        )
    if len(kinds) > style.KINDS:
        notes.append(f"The colours repeat after {style.KINDS} groups. Point at a variable.")
    lines = [f'<p class="problem">{escape(each)}</p>' for each in problems]
    lines += [f'<p class="note">{escape(each)}</p>' for each in notes]
    keys = [(style.POSITIVE, "\u2501", "positive"), (style.NEGATIVE, "\u2501", "negative")]
    keys += [(colour, style.MARKERS[marker][1], group) for group, (colour, marker) in kinds.items()]
    legend = "".join(
        f'<span class="key"><span style="color: {colour}">{sign}</span>&nbsp;{escape(text)}</span> '
        for colour, sign, text in keys[: 2 + style.KINDS]
    )
    verdict = "" if problems else "The chains have converged. "
    guide = (
        "An edge is a partial correlation: what two variables share beyond all the others. "
        f"Point at one for its estimate and {'robust ' * robust}interval, or click a variable."
    )
    return "".join([*lines, f"<p>{verdict}{guide}</p><p>{legend}</p>"])
