"""Recognises a long table, which has a row for each sample and variable."""

import re
from collections.abc import Hashable
from itertools import permutations

import pandas as pd

from pymc_concord.messages import Cause, Finding, quote
from pymc_concord.tables.names import FEATURES

_VARIABLE = re.compile(
    rf"({FEATURES}|item|question|assay|ticker|symbol|measure|indicator|key)s?"
    r"([ _.]?(name|symbol|id|code))?",
    re.I,
)
MOST_KEYS = 20
_DISTINCT, _FILLED = 0.95, 0.3  # Controls may be repeated, and cells may be missing.


def find_long_form(labels: pd.DataFrame, numbers: pd.DataFrame) -> Finding | None:
    """Look for two columns of labels that together tell the rows apart.

    So do the person and the visit in a wide table. There must thus be just one column of numbers
    that varies within both, or else a heading that speaks of variables.
    """
    rows = len(labels)
    codes = {name: pd.factorize(column)[0] for name, column in labels.iloc[:, :MOST_KEYS].items()}
    sizes = {name: int(each.max(initial=0)) + 1 for name, each in codes.items()}
    keys = [name for name in codes if 2 <= sizes[name] <= rows / 2]
    named = {name: bool(_VARIABLE.fullmatch(str(name))) for name in keys}
    pairs = sorted(permutations(keys, 2), key=lambda pair: named[pair[0]] - named[pair[1]])
    for sample, variable in pairs:
        if numbers.shape[1] > 1 and not named[variable]:
            continue
        cells = len(pd.unique(codes[sample] * (sizes[variable] + 1) + codes[variable]))
        if cells < _DISTINCT * rows or cells < _FILLED * sizes[sample] * sizes[variable]:
            continue
        within = [numbers.groupby(codes[key]).nunique().mean() for key in (sample, variable)]
        if len(varying := pd.concat(within, axis=1).min(axis=1).loc[lambda each: each > 1]):
            return _finding(sample, variable, varying.idxmax())
    return None


def _finding(sample: Hashable, variable: Hashable, value: Hashable) -> Finding:
    call = f"frame.pivot(index={quote(sample)}, columns={quote(variable)}, values={quote(value)})"
    return Finding(
        Cause.LONG_TABLE,
        f"The table seems to be long, with a row for each {quote(sample)} and {quote(variable)}, "
        "but a network needs a column for each variable.",
        f"Read it with pandas and spread it: {call}.",
    )
