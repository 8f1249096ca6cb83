"""Reads, prepares and checks a table or a covariance matrix: every model's input comes this way."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pymc_concord.checks.covariance import check_covariance, check_sample_size
from pymc_concord.checks.dependence import refuse_copies
from pymc_concord.checks.levels import few_rows
from pymc_concord.checks.missing import refuse_gaps
from pymc_concord.checks.ranking import on_prepared, on_rows, with_cost, worst_first
from pymc_concord.checks.views import Fitted, Raw
from pymc_concord.linalg.gram import is_wide
from pymc_concord.messages import Cause, Option, quote, refusal, say
from pymc_concord.prepare.recording import pooled, to_summary
from pymc_concord.prepare.stages import prepare_rows, usable_rows
from pymc_concord.prepare.summary import DataRecord, Summary
from pymc_concord.tables.containers import to_table
from pymc_concord.tables.grouping import merge_findings, within
from pymc_concord.tables.limits import check_variation
from pymc_concord.tables.row_options import RowOptions
from pymc_concord.tables.rows import Rows, read_rows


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
    admit: Callable[[Size], None] = lambda _: None,
) -> Summary:  # fmt: skip
    """Reduce the input to its second moments; list its misfits, but do not warn of them.

    `labels` name the columns of a bare array. `admit` is called before anything of size p x p is
    made, and may refuse.
    """
    if data is None and cov is None:
        raise ValueError("Pass data (observations in rows), or cov= with n=.")
    if data is not None and cov is not None:
        raise ValueError("Pass either data or cov=, not both.")
    if cov is not None:
        for name in options.given:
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
    return summarise_rows(rows)


def summarise_rows(table: Rows) -> Summary:
    """Summarise checked rows; under `by=`, each group as if it were a table of its own."""
    if (group := table.group) is None:
        return _summarise(table, table)

    def summarise(label: str, own_lags: bool = False) -> Summary:
        part = table.only(np.asarray(group == label))
        check_variation(part.values, part.names, f" in group {quote(label)}")
        with within(label):
            summary = _summarise(part, table, own_lags)
        return replace(summary, record=replace(summary.record, group=label))

    groups = {label: summarise(label) for label in group.categories}
    # Networks that are left after different regressions would differ for that reason alone.
    if any(each.record.lagged == "own" for each in groups.values()):
        groups |= {g: summarise(g, True) for g in groups if groups[g].record.lagged == "all"}
    misfits = merge_findings({label: each.misfits for label, each in groups.items()})
    return replace(pooled(groups), misfits=worst_first(misfits))


def _summarise(given: Rows, table: Rows, own_lags: bool = False) -> Summary:
    refuse_gaps(given)
    gaps, rows = usable_rows(given)
    raw = Raw(rows, table)
    found = on_rows.run(raw)  # First, while the stages take no memory.
    prepared = prepare_rows(gaps, rows, own_lags)
    refuse_copies(prepared)
    found += on_prepared.run(Fitted(raw, prepared))
    misfits = tuple(with_cost(each, rows) for each in worst_first(found))
    return replace(to_summary(rows, prepared), misfits=misfits)
