"""Turns what the stages return into the `Summary` that a model takes and a result records."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.linalg.gram import rescale, to_correlation
from pymc_concord.prepare.stages import Prepared
from pymc_concord.prepare.summary import DataRecord, Summary
from pymc_concord.tables.names import plain_label
from pymc_concord.tables.rows import Rows

_COUNTS = "n", "rows_given", "rows_dropped", "rows_used", "cells_missing", "cells_filled"


def to_summary(raw: Rows, prepared: Prepared) -> Summary:
    """Put the units back. That is done in place, so `prepared` loses its correlations."""
    matrix, regression = prepared.correlation.matrix, prepared.regression
    sd, latent, moving = prepared.units.sd * regression.sd * prepared.correlation.sd, None, None
    if prepared.cells:
        latent, moving = prepared.cells.latent(raw, regression, prepared.left, sd)
        sd = np.where(raw.ordinal, 1, sd)
    rescale(matrix, sd)
    return Summary(
        matrix, raw.names, _record(prepared), prepared.worth.tail_inflation,
        fingerprint=raw.given.fingerprint, lag_effects=regression.lag_effects, latent=latent,
        moving=moving,
    )  # fmt: skip


def _record(prepared: Prepared) -> DataRecord:
    rows, gaps, cells, lags = prepared.left, prepared.gaps, prepared.cells, prepared.regression.lags
    options, used = rows.options, len(rows.values)
    named = {
        option: list(map(plain_label, items))
        for option, items in rows.given.sources.items()
        if not any(isinstance(item, pd.DataFrame) for item in items)
    }
    record = DataRecord(
        options=options,
        n=prepared.worth.n,
        n_independent=prepared.worth.n_independent,
        rows_given=gaps.rows,
        rows_dropped=gaps.rows - used,
        rows_used=used,
        cells_missing=gaps.cells,
        cells_filled=0 if gaps.fill is None else gaps.cells,
        cells_counted=int(np.sum(cells.counts >= 0)) if cells and options.compositional else None,
        named=named or None,
        pairs_used=used if lags else None,
        lagged=("own" if lags.own else "all") if lags else None,
        row_labels=rows.plain_labels() if options.weighs_rows else None,
        unseen_pairs=prepared.correlation.unseen,
    )
    return replace(record, **prepared.correlation.em)


def pooled(groups: dict[str, Summary]) -> Summary:
    """Describe all groups together: their mean correlations, and the sums of their counts."""
    first, records = next(iter(groups.values())), [each.record for each in groups.values()]
    counts: dict = {
        name: sum(getattr(record, name) for record in records)
        for name in _COUNTS
        if getattr(first.record, name) is not None
    }
    labels = [label for record in records for label in record.row_labels or ()] or None
    record = DataRecord(
        options=first.record.options, named=first.record.named, lagged=first.record.lagged,
        row_labels=labels, **counts,
    )  # fmt: skip
    # Groups count equally, so that a hidden factor of a small one shows too.
    corr: Any = sum(np.asarray(to_correlation(each.cov)[0]) for each in groups.values())
    corr /= len(groups)
    return Summary(corr, first.names, record, fingerprint=first.fingerprint, groups=groups)
