"""Columns of few levels, and tables of few rows."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

import numpy as np

from pymc_concord.checks.measures import NAMED
from pymc_concord.checks.ranking import on_prepared, on_rows
from pymc_concord.checks.views import RARE_ROWS, Fitted, Raw
from pymc_concord.messages import LEAVE_OUT, Cause, Finding, columns, say
from pymc_concord.prepare.guesses import loose_items
from pymc_concord.prepare.regression import ROWS_FOR_COARSE_SLOPE
from pymc_concord.tables.rows import Rows

_FEW_ROWS = 20
_WIDESPREAD = 0.2  # the share of the columns from which a fault is the table's and not a column's


def is_widespread(flags: np.ndarray, rows: Rows) -> bool:
    return bool(flags.sum() >= max(1, _WIDESPREAD * np.sum(rows.part < 0)))


def as_ordinal(chosen: np.ndarray, fitted: Fitted) -> dict[str, Any]:
    """Make the option that adds these columns to the ordinal ones, unless it would be refused."""
    rows, chosen = fitted.raw.rows, chosen | fitted.rows.ordinal
    if loose_items(rows, chosen, fitted.stages.regression).any():
        return {}
    return {"ordinal": bool(chosen.all()) or list(compress(rows.names, chosen))}


def few_rows(n: int) -> Iterator[Finding]:
    if n < _FEW_ROWS:
        yield Finding(
            Cause.TOO_FEW_ROWS,
            f"Too few rows: with n = {n}, the prior and chance decide which edges are selected.",
            f"Use {_FEW_ROWS} rows or more, or trust only edges with a Bayes factor above 10.",
        )


on_prepared(lambda fitted: few_rows(fitted.stages.worth.n))


@on_prepared
def few_levels(fitted: Fitted) -> Iterator[Finding]:
    rows = fitted.rows
    if is_widespread(coarse := fitted.raw.levels.coarse & ~rows.ordinal, rows):
        option = as_ordinal(coarse, fitted)
        yield Finding(
            Cause.FEW_LEVELS,
            "Items with few levels or mostly one value are taken as continuous: "
            f"{columns(rows.names, coarse, NAMED)}. That adds false edges and shrinks true ones, "
            "whatever the transform.",
            say("To take them by their order alone, use {}.", option) if option else
            "No option mends that with so few rows for each subject or category. Use fewer of "
            "those, or read the edges as those of the scores.",
        )  # fmt: skip


@on_prepared
def coarse_series(fitted: Fitted) -> Iterator[Finding]:
    regression = fitted.stages.regression
    if regression.lags and regression.lags.own and regression.coarse:
        yield Finding(
            Cause.COARSE_SERIES,
            "Items with two levels say too little of their past to take it out of so few rows. In "
            "simulations, over a third of the edges were then false.",
            f"No option mends that. Keep to one item for {ROWS_FOR_COARSE_SLOPE} rows and lag.",
        )


@on_rows
def rare_levels(raw: Raw) -> Iterator[Finding]:
    if (rare := raw.levels.rare).any():
        remedy = "Leave" if raw.rows.ordinal[rare].all() else say("Use {ordinal}, or leave")
        yield Finding(
            Cause.RARE_LEVELS,
            f"Rare levels say little about edges: in {columns(raw.rows.names, rare, NAMED)}, "
            f"fewer than {RARE_ROWS} rows differ from the rest.",
            say("{} them out {}.", remedy, LEAVE_OUT),
        )
