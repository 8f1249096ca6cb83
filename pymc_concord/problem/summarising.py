"""Reads, prepares and checks a table or a covariance matrix: every model's input comes this way."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_concord.checks.covariance import check_covariance, check_sample_size
from pymc_concord.checks.dependence import refuse_copies
from pymc_concord.checks.levels import few_rows
from pymc_concord.checks.missing import refuse_gaps
from pymc_concord.checks.ranking import on_prepared, on_rows, with_cost, worst_first
from pymc_concord.checks.views import Fitted, Raw
from pymc_concord.linalg.gram import is_wide, rescale, to_correlation
from pymc_concord.messages import Cause, Finding, Option, quote, refusal, say
from pymc_concord.prepare.gaps import Gaps
from pymc_concord.prepare.influence import pairing
from pymc_concord.prepare.information import information, with_stand_ins
from pymc_concord.prepare.people import stable_levels
from pymc_concord.prepare.resampling import Sample
from pymc_concord.prepare.row_model import RowModel
from pymc_concord.prepare.stages import Prepared, prepare_rows, usable_rows
from pymc_concord.prepare.summary import DataRecord, Summary
from pymc_concord.prepare.worth import Worth
from pymc_concord.system.blas_threads import one_blas_thread
from pymc_concord.tables.containers import to_table
from pymc_concord.tables.grouping import merge_findings, within
from pymc_concord.tables.limits import check_variation
from pymc_concord.tables.names import plain_label
from pymc_concord.tables.row_options import RowOptions
from pymc_concord.tables.rows import Rows, read_rows

_LITTLE_WORK = 1e7  # rows times squared columns
_COUNTS = "n", "rows_given", "rows_dropped", "rows_used", "cells_missing", "cells_filled"
# These findings do not apply to people's means, which take many values.
_OF_RATINGS = Cause.FEW_LEVELS, Cause.RARE_LEVELS


class Size(NamedTuple):
    """What decides the memory that a table needs."""

    p: int
    latent_rows: int = 0
    root: int = 0  # the width of the root that stands for S, if one does
    groups: int = 1

    @property
    def matrices(self) -> int:
        """The bytes of one network's S, R, R's panels, and tallies over all pairs."""
        return 80 * self.root * self.p if self.root else 26 * self.p**2


def summarise_data(
    data: Any, cov: Any, n: Any, options: RowOptions, labels: Sequence[Hashable] | None = None,
    admit: Callable[[Size], None] = lambda _: None, resampled: bool = False,
) -> Summary:  # fmt: skip
    """Reduce the input to its second moments; list its misfits, but do not warn of them.

    `labels` name the columns of a bare array. `admit` is called before anything of size p x p is
    made, and may refuse. If the rows will be `resampled`, they are kept.
    """
    if data is None and cov is None:
        raise ValueError("Pass data (observations in rows), or cov= with n=.")
    if data is not None and cov is not None:
        raise ValueError("Pass either data or cov=, not both.")
    if cov is not None:
        for name in [*options.given, *["bootstrap"] * resampled]:
            evidence = say("{} acts on observations and cannot be used with {cov}.", Option(name))
            raise refusal(Cause.CONFLICTING_OPTIONS, evidence, "Omit it, or give the observations.")
        n, table = check_sample_size(n), to_table(cov, "cov")
        admit(Size(table.values.shape[1]))
        record = DataRecord(input="cov", n=n)
        return Summary(*check_covariance(table, n), record, misfits=tuple(few_rows(n)))
    if n is not None:
        raise ValueError("n= goes with cov=. With data, it is the number of rows: omit it.")
    rows = read_rows(data, options, labels)
    (n, p), gaps = rows.values.shape, not rows.seen.all()
    latent = bool(rows.options.latent(gaps))
    by_root = is_wide(n, p) and not latent and not (gaps and options.missing == "em")
    admit(Size(p, n * latent, n * by_root, 1 if rows.group is None else len(rows.group.categories)))
    return summarise_rows(rows, resampled)


def summarise_rows(table: Rows, resampled: bool = False) -> Summary:
    """Summarise checked rows; under `by=`, each group as if it were a table of its own."""
    n, p = table.values.shape
    # BLAS threads spin for a tenth of a second after their work, which would slow short chains.
    with one_blas_thread() if n * p**2 < _LITTLE_WORK else nullcontext():
        if table.group is None:
            return _summarise(table, table, resampled)[0]
        return _summarise_groups(table, table.group, resampled)


def _summarise_groups(table: Rows, group: pd.Categorical, resampled: bool) -> Summary:
    def summarise(label: str, own_lags: bool = False) -> tuple[Summary, Worth]:
        part = table.only(np.asarray(group == label))
        with within(label):
            filled, constants = with_stand_ins(part, table)
        check_variation(filled.values, part.names, f" in group {quote(label)}")
        with within(label):
            found, worth = _summarise(filled, table, resampled, own_lags)
        told: dict = {"information": information(part), "constant_columns": constants or None}
        return replace(found, record=replace(found.record, **told)), worth

    groups = {label: summarise(label) for label in group.categories}
    # Networks that are left after different regressions would differ for that reason alone.
    if any(each.record.lagged == "own" for each, _ in groups.values()):
        groups |= {g: summarise(g, True) for g in groups if groups[g][0].record.lagged == "all"}
    return _pooled(_paired(groups))


def _paired(groups: dict[str, tuple[Summary, Worth]]) -> dict[str, Summary]:
    """Count each group's rows by what they are worth for a difference between the groups."""
    worths, found = [worth for _, worth in groups.values()], {}
    apart, together = pairing([each.influence for each in worths], [each.rows for each in worths])
    for g, (label, (summary, worth)) in enumerate(groups.items()):
        paired = replace(worth, paired=float(apart[g]))
        left = float(together[g]) * paired.n / worth.n
        own: dict = _counted(paired) | {"shared_inflation": left if left > 1 else None}
        found[label] = replace(summary, record=replace(summary.record, group=label, **own))
    return found


def _counted(worth: Worth) -> dict[str, Any]:
    discounts = worth.discounts or None
    return {"n": worth.n, "n_independent": discounts and worth.rows, "discounts": discounts}


def _summarise(
    given: Rows, table: Rows, resampled: bool, own_lags: bool = False
) -> tuple[Summary, Worth]:
    """`given` is one group's part of the `table`, or all of it."""
    refuse_gaps(given)
    gaps, rows = usable_rows(given)
    raw = Raw(rows, table)
    found = on_rows.run(raw)  # First, while the stages take no memory.
    if rows.options.between:
        return _of_people(
            raw, gaps, [each for each in found if each.cause not in _OF_RATINGS], resampled
        )
    prepared = prepare_rows(gaps, rows, own_lags)
    refuse_copies(prepared)
    found += on_prepared.run(Fitted(raw, prepared))
    misfits = tuple(with_cost(each, rows) for each in worst_first(found))
    return _to_summary(rows, prepared, misfits, resampled), prepared.worth


def _of_people(
    raw: Raw, gaps: Gaps, found: list[Finding], resampled: bool
) -> tuple[Summary, Worth]:
    """Summarise the people's levels as a table of their own, and record the rows behind it."""
    people, noise = stable_levels(raw.rows)
    prepared = prepare_rows(gaps, people)
    prepared = replace(prepared, worth=replace(prepared.worth, noisy_means=noise))
    refuse_copies(prepared)
    found += on_prepared.run(Fitted(Raw(people, people), prepared))
    summary, used = (
        _to_summary(people, prepared, worst_first(found), resampled),
        len(raw.rows.values),
    )
    record = replace(
        summary.record, options=raw.rows.options, rows_used=used, rows_dropped=gaps.rows - used
    )
    return replace(summary, record=record, row_model=None), prepared.worth


def _to_summary(
    raw: Rows, prepared: Prepared, misfits: tuple[Finding, ...], resampled: bool
) -> Summary:
    """Put the units back. That is done in place, so `prepared` loses its correlations."""
    matrix, regression = prepared.correlation.matrix, prepared.regression
    sd, latent, moving = prepared.units.sd * regression.sd * prepared.correlation.sd, None, None
    sample = Sample.of(raw, prepared, sd) if resampled else None
    if prepared.cells:
        latent, moving = prepared.cells.latent(raw, regression, prepared.left, sd)
        sd = np.where(raw.ordinal, 1, sd)
    rescale(matrix, sd)
    return Summary(
        matrix, raw.names, _record(prepared), prepared.worth.tail_inflation, misfits=misfits,
        fingerprint=raw.given.fingerprint, lag_effects=regression.lag_effects, latent=latent,
        moving=moving, sample=sample, row_model=RowModel.learn(raw, prepared),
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
        **_counted(prepared.worth),
        clusters=None if rows.cluster is None else len(np.unique(rows.cluster)),
        rows_given=gaps.rows,
        rows_dropped=gaps.rows - used,
        rows_used=used,
        cells_missing=gaps.cells,
        cells_filled=0 if gaps.fill is None else gaps.cells,
        cells_counted=int(np.sum(cells.counts >= 0)) if cells and options.compositional else None,
        named=named or None,
        pairs_used=used if lags else None,
        lagged=("own" if lags.own else "all") if lags else None,
        lag_freedom=lags.freedom if lags else None,
        row_labels=rows.plain_labels() if options.weighs_rows else None,
        unseen_pairs=prepared.correlation.unseen,
    )
    return replace(record, **prepared.correlation.em)


def _pooled(groups: dict[str, Summary]) -> Summary:
    """Describe all groups together: their mean correlations, and the sums of their counts."""
    first, records = next(iter(groups.values())), [each.record for each in groups.values()]
    counts: dict = {name: sum(getattr(record, name) for record in records) for name in _COUNTS}
    labels = [label for record in records for label in record.row_labels or ()] or None
    record = DataRecord(
        options=first.record.options, named=first.record.named, lagged=first.record.lagged,
        row_labels=labels, **counts,
    )  # fmt: skip
    # Groups count equally, so that a hidden factor of a small one shows too.
    corr: Any = sum(np.asarray(to_correlation(each.cov)[0]) for each in groups.values())
    corr /= len(groups)
    misfits = worst_first(merge_findings({label: each.misfits for label, each in groups.items()}))
    return Summary(corr, first.names, record, None, None, misfits, first.fingerprint, groups=groups)
