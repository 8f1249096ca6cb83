"""Picks the covariates out of a file's cells, where they may be text."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pymc_concord.io.cells import EMPTY, MISSING, NUMBER, Body
from pymc_concord.io.headings import name_key
from pymc_concord.io.report import unreadable
from pymc_concord.messages import Code, listing, quote


def take_covariates(body: Body, in_rows: bool, wanted: Mapping[str, bool]) -> pd.DataFrame:
    """Move their cells out of the variables. `wanted` says which are categories."""
    names = body.labels if in_rows else body.names
    keys = [name_key(name) for name in names]
    kinds, values = (body.kinds, body.values) if in_rows else (body.kinds.T, body.values.T)
    found, kept = {}, body.rows if in_rows else body.columns
    for name, category in wanted.items():
        if keys.count(name_key(name)) != 1:
            raise ValueError(
                f"the options need one {'row' if in_rows else 'column'} named {quote(name)}, and "
                f"there are {keys.count(name_key(name))}. The names are {listing(names)}."
            )
        kept[k := keys.index(name_key(name))] = False
        texts = [body.text(*((k, i) if in_rows else (i, k))) for i in range(kinds.shape[1])]
        # As a treatment, "none" is a level.
        blank = np.isin(kinds[k], (EMPTY, MISSING)) & [text.lower() != "none" for text in texts]
        cells = np.where(category | (kinds[k] != NUMBER), np.array(texts, object), values[k])
        found[name] = np.where(blank, np.nan, cells)
    return pd.DataFrame(found, dtype=object)


def check_kinds(covariates: pd.DataFrame) -> None:
    for name, column in covariates.items():
        words = [cell for cell in column if isinstance(cell, str)]
        if 0 < len(words) < column.notna().sum():
            raise unreadable(
                "the covariate {} holds both numbers and text, such as {}. Correct that, or name "
                "it in {} for a level each.", quote(name), quote(words[0]), Code("groups"),
            )  # fmt: skip
