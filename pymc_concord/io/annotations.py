"""Picks the covariates out of a file's cells, where they may be text."""

from collections.abc import Mapping
from itertools import compress

import numpy as np
import pandas as pd

from pymc_concord.io.answers import spelt_as_missing
from pymc_concord.io.cells import EMPTY, MISSING, NUMBER, TEXT, Body
from pymc_concord.io.headings import name_key
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.report import Report, unreadable
from pymc_concord.messages import Code, Option, listing, quote


def take_covariates(
    body: Body, options: ReadOptions, wanted: Mapping[str, bool], report: Report
) -> pd.DataFrame:
    """Move their cells out of the variables. `wanted` says which are categories."""
    names, kept, kinds, values = body.by_variable(in_rows := options.in_rows)
    keys, found = [name_key(name) for name in names], {}
    for name, category in wanted.items():
        if keys.count(name_key(name)) != 1:
            raise ValueError(
                f"the options need one {'row' if in_rows else 'column'} named {quote(name)}, and "
                f"there are {keys.count(name_key(name))}. The names are {listing(names)}."
            )
        kept[k := keys.index(name_key(name))] = False
        texts = body.texts(k, in_rows)
        words = set(compress(texts, kinds[k] == TEXT))
        labels = spelt_as_missing(texts, words, options)
        if "NA" in labels:
            said = "In {}, 'NA' was taken for a label like {}. If it is a gap, set {}."
            report.note(said, quote(name), quote(min(words)), Option("missing_values", ["NA"]))
        blank = np.isin(kinds[k], (EMPTY, MISSING)) & [text not in labels for text in texts]
        cells = np.where(category | (kinds[k] != NUMBER), np.array(texts, object), values[k])
        found[name] = pd.Series(np.where(blank, np.nan, cells), dtype=object)
        if k in body.codes and not (category or in_rows):
            found[name] = found[name].astype(float).astype("category")
            report.note("The file labels the values of {}, so each is a level.", quote(name))
    return pd.DataFrame(found)


def check_kinds(covariates: pd.DataFrame) -> None:
    for name, column in covariates.items():
        words = [cell for cell in column if isinstance(cell, str)]
        if 0 < len(words) < column.notna().sum():
            raise unreadable(
                "the covariate {} holds both numbers and text, such as {}. Correct that, or name "
                "it in {} for a level each.", quote(name), quote(words[0]), Code("groups"),
            )  # fmt: skip
