"""Signs that a table breaks the model's assumptions, each with the option that mends it.

A finding must be both beyond chance for Gaussian rows and large enough to matter.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, stdtrit

from pymc_concord.data.checks.suspects import find_suspects
from pymc_concord.data.moments import has_heavy_tails
from pymc_concord.data.regression import Residuals
from pymc_concord.data.row_options import RowOptions
from pymc_concord.data.rows import Rows
from pymc_concord.data.summary import Summary
from pymc_concord.linalg.blocks import gram
from pymc_concord.messages.findings import Finding, warn
from pymc_concord.messages.phrases import LEAVE_OUT, columns, count, join, quote

FEW_ROWS = 20

_CHANCE = 0.001  # of a false alarm, for each check
_NAMED = 3
_SHARE = 0.2  # of the columns, from which a fault is the table's and not a column's
_FEW_LEVELS, _RARE = 7, 10
_FAR_CELL, _FAR_ROW = 8.0, 4.0  # in sd; and the mean square of a row
_SAMPLED_ROWS, _SAMPLED_COLUMNS = 4000, 200


class Raw(NamedTuple):
    """The signs that show only before a table is transformed."""

    constant_sum: float | None
    signed: bool
    counts: bool  # whose totals vary
    coarse: np.ndarray  # (p,): few levels, or mostly one value
    rare: np.ndarray  # (p,): all but a handful of cells hold one value
    suspects: list[Finding]


def announce(misfits: Sequence[str]) -> None:
    """Give one warning that lists all the findings."""
    if len(misfits) > 1:
        numbered = (part for i, text in enumerate(misfits, 1) for part in (f"({i})", text))
        misfits = ["The model may not fit this table.", *numbered]
    if misfits:
        warn(*misfits)


def look_at_raw(rows: Rows, parts: np.ndarray) -> Raw:
    values = rows.values[:: -(-len(rows.values) // _SAMPLED_ROWS)]
    ordered, seen = _sorted(values)
    levels = 1 + np.sum(ordered[:, 1:] > ordered[:, :-1], axis=1)
    # A value that fills over half of a column is its median.
    common = np.sum(ordered == _quantile(ordered, seen, 0.5)[:, None], axis=1)
    tied = common > np.maximum(seen / 2, 2)
    coarse = (tied | (levels <= np.minimum(_FEW_LEVELS, seen / 3))) & ~parts
    rare = tied & (seen - common < np.minimum(_RARE, seen / 4))
    for j in np.flatnonzero(rare):  # Among all rows it may be more than a handful.
        column = rows.values[~np.isnan(rows.values[:, j]), j]
        rare[j] = np.sum(column != np.median(column)) < _RARE
    suspects = list(find_suspects(rows.values, rows.names, rows.labels))
    if parts.any() or (~rows.ordinal).sum() < 3 or len(values) < 5:
        return Raw(None, False, False, coarse, rare, suspects)
    amounts = np.nan_to_num(values[:, ~rows.ordinal])
    amounts /= (unit := np.abs(amounts).max() or 1.0)
    totals, signed = amounts.sum(axis=1), bool(amounts.min() < 0)
    # Percentages are often rounded; signed columns cancel when they are merely well correlated.
    constant = totals.var() < (1e-4 if signed else 5e-3) * amounts.var(axis=0).sum()
    whole = not signed and not (np.nan_to_num(values) % 1).any()
    counts = whole and np.median(levels) > _FEW_LEVELS and totals.std() > 0.15 * totals.mean()
    total = float(totals.mean() * unit) if constant else None
    return Raw(total, signed, bool(counts), coarse, rare, suspects)


def find(
    raw: Raw, rows: Rows, left: Residuals, observed: np.ndarray, moments: Summary
) -> tuple[Finding, ...]:
    """Run every check, and list the findings with the worst first. `moments` holds correlations."""
    z, names, how = left.z, rows.names, rows.options
    picked = slice(None, None, -(-len(names) // _SAMPLED_COLUMNS))
    corr, student = moments.cov[picked, picked], how.weighs_rows
    exact = ~rows.ordinal & ~raw.coarse
    robust = _robust_scores(z, observed, raw.coarse)
    found = [
        *raw.suspects,
        *few_rows(left.n),
        *_totals(raw, z, corr, left.n),
        *_neighbours(left, corr, rows, how),
    ]
    if student:  # A row's weight accounts for what its cells share.
        size = np.maximum(1, np.median(np.abs(robust), axis=1, keepdims=True) / ndtri(0.75))
        robust = z = robust / size
    else:
        found += _outlying_rows(robust, observed, rows, left)
    if not observed.all():
        found += _gaps(observed, names, how.missing, moments.record.unseen_pairs or [])
    if not student and has_heavy_tails(moments.tail_inflation, left.n) and not raw.rare.any():
        evidence = (
            f"The tails are heavy: correlations vary {moments.tail_inflation:.1f} times as much as "
            "for Gaussian rows, which adds false edges."
        )
        found.append(Finding("heavy tails", evidence, "Use {}.", {"tails": "student"}))
    found += _skew(z, observed, exact | (~rows.ordinal & (how.transform is None)), names, how)
    found += _far_cells(robust * exact, observed, rows, left)
    return (*found, *_levels(raw, rows))


def few_rows(n: int) -> Iterator[Finding]:
    if n < FEW_ROWS:
        yield Finding(
            "too few rows",
            f"Too few rows: with n = {n}, the prior and chance decide which edges are selected.",
            f"Use {FEW_ROWS} rows or more, or trust only edges with a Bayes factor above 10.",
        )


def _sorted(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column as a sorted row with its gaps last, and the number of cells before them."""
    ordered = np.array(values.T, order="C")
    ordered.sort(axis=1)
    return ordered, np.sum(~np.isnan(ordered), axis=1)


def _quantile(ordered: np.ndarray, seen: np.ndarray, share: float) -> np.ndarray:
    return ordered[np.arange(len(ordered)), np.rint(share * (seen - 1)).astype(int)]


def _robust_scores(z: np.ndarray, observed: np.ndarray, coarse: np.ndarray) -> np.ndarray:
    """Standardise by the median and the outer deciles, which outliers cannot stretch."""
    sample = slice(None, None, -(-len(z) // _SAMPLED_ROWS))
    ordered, seen = _sorted(np.where(observed[sample], z[sample], np.nan))
    low, centre, high = (_quantile(ordered, seen, share) for share in (0.1, 0.5, 0.9))
    usable = ~coarse & (high - low > 1e-12) & (seen >= 10)
    scores = z - np.where(usable, centre, 0)
    scores /= np.where(usable, (high - low) / (2 * ndtri(0.9)), 1)
    scores *= observed
    return scores


def _totals(raw: Raw, z: np.ndarray, corr: np.ndarray, n: int) -> Iterator[Finding]:
    remedy = "Pass the raw table with {}." if raw.signed else "Use {}.", {"compositional": True}
    if raw.constant_sum is not None:
        yield Finding(
            "composition",
            f"The rows sum to a constant ({round(raw.constant_sum, 6) + 0:.3g}), as proportions "
            f"do, which ties all columns together.", *remedy
        )  # fmt: skip
    elif raw.counts:
        others = corr.sum(axis=1) - 1
        rest = np.maximum(corr.sum() - 2 * others - 1, 1e-12)
        if (typical := np.median(others / np.sqrt(rest))) > max(0.3, 3 / n**0.5):
            yield Finding(
                "varying depth",
                f"The counts rise and fall with their row's total (median correlation "
                f"{typical:.2f}), as with varying depth, which joins every pair.", *remedy
            )  # fmt: skip


def _neighbours(
    left: Residuals, corr: np.ndarray, rows: Rows, how: RowOptions
) -> Iterator[Finding]:
    z, n, p = left.z, left.n, left.z.shape[1]
    # Residuals of independent rows are a little correlated, by as much as the design says.
    lagged = np.einsum("ij,ij->j", z[1:], z[:-1]) / len(z) + left.design.neighbour_leverage() / n
    error = (np.mean(corr**2) / n) ** 0.5 * (1 + left.design.rank / len(z)) ** 0.5
    strong = np.abs(lagged) > max(0.4, -ndtri(_CHANCE / p) / n**0.5)
    if abs(lagged.mean()) > max(0.15, -ndtri(_CHANCE / 2) * error):
        evidence = f"{lagged.mean():.2f} on average"
    elif strong.sum() >= 2:  # One such column alone makes no false edge.
        evidence = f"in {columns(rows.names, strong, _NAMED)}"
    else:
        return
    yield Finding(
        "correlated rows",
        f"Rows are correlated with their neighbours ({evidence}), which adds false edges.",
        "Use {} for a time series, or `covariates=` for subjects, batches or groups.",
        {"lags": how.lags + 1},
    )


def _outlying_rows(
    z: np.ndarray, observed: np.ndarray, rows: Rows, left: Residuals
) -> Iterator[Finding]:
    (n, p), seen = z.shape, observed.sum(axis=1)
    size = np.einsum("ij,ij->i", z, z) / np.maximum(seen, 1)
    if size.max() < _FAR_ROW:
        return
    # Laurent and Massart's bound on a sum of squares, from the spectrum of the other rows.
    sample = np.clip(z[size <= np.quantile(size, 0.9)][:_SAMPLED_ROWS, :: -(-p // 100)], -4, 4)
    sample /= np.maximum(np.linalg.norm(sample, axis=0), 1e-12)
    values = np.linalg.eigvalsh(sample.T @ sample) / sample.shape[1]
    depth = np.log(n / (30 * _CHANCE))
    largest = np.maximum(values[-1], 1 / np.maximum(seen, 1))
    spread = np.maximum(values @ values, 1 / np.maximum(seen, 1))
    limit = (1 + 2 * np.sqrt(depth * spread) + 2 * depth * largest) * (1 + 2 * depth / left.n)
    # One wild cell is a fault of that cell.
    size = (size * seen - np.max(z**2, axis=1)) / np.maximum(seen - 1, 1)
    if len(far := np.flatnonzero(size > np.maximum(limit, _FAR_ROW))):
        labels = rows.labels[left.used][far[np.argsort(-size[far], kind="stable")]]
        yield Finding(
            "outlying rows",
            f"Outlying rows can decide the network, and there {'are' if len(far) > 1 else 'is'} "
            f"{len(far):,} ({join([quote(label) for label in labels], 5)}).",
            "Check them for missing-value codes, or use {}.", {"tails": "student"},
        )  # fmt: skip


def _far_cells(
    z: np.ndarray, observed: np.ndarray, rows: Rows, left: Residuals
) -> Iterator[Finding]:
    size = np.abs(z)
    if size.max() < _FAR_CELL:
        return
    # The deciles give the sd as precisely as about half of the rows would.
    freedom = np.maximum(observed.sum(axis=0) * left.n / len(z) / 2, 1)
    i, j = np.nonzero(size > np.maximum(_FAR_CELL, -stdtrit(freedom, _CHANCE / z.size)))
    if len(i):
        labels, worst = rows.labels[left.used], np.argsort(-size[i, j], kind="stable")[:_NAMED]
        cells = [f"row {quote(labels[i[c]])} of {quote(rows.names[j[c]])}" for c in worst]
        yield Finding(
            "outlying cells",
            f"Outlying cells lie up to {size[i, j].max():,.0f} sd outside their column "
            f"({join(cells, _NAMED, len(i))}).",
            "Correct them, or make them missing, or use {}.", {"transform": "nonparanormal"},
        )  # fmt: skip


def _skew(
    z: np.ndarray, observed: np.ndarray, judged: np.ndarray, names: Sequence, how: RowOptions
) -> Iterator[Finding]:
    n = observed.sum(axis=0, dtype=np.float64)
    if not observed.all() or how.weighs_rows:
        z = (z - np.einsum("ij,ij->j", z, observed) / n) * observed
    squares = z * z
    skewness = np.einsum("ij,ij->j", squares, z) / n / (squares.sum(axis=0) / n + 1e-300) ** 1.5
    # Four standard errors under normality, so that a small Gaussian sample stays quiet.
    chance = 4 * np.sqrt(6 * np.maximum(n - 2, 1) / ((n + 1) * (n + 3)))
    # What is left above a detection limit is skewed by the limit.
    cut = (how.missing == "censored") & (n < 0.5 * len(z))
    skewed = judged & ~cut & (np.abs(skewness) > np.maximum(1.5, chance))
    if skewed.mean() >= _SHARE and not how.compositional:
        kinds = ["log", "nonparanormal"][how.transform is not None :]
        yield Finding(
            "skew",
            f"The data is strongly skewed in {columns(names, skewed, _NAMED)} of {len(names):,}, "
            "so a few rows may decide the network.",
            "Consider " + "{} (for positive values) or " * (len(kinds) - 1) + "{}.",
            *({"transform": kind} for kind in kinds),
        )


def _levels(raw: Raw, rows: Rows) -> Iterator[Finding]:
    if (coarse := raw.coarse & ~rows.ordinal).mean() >= _SHARE:
        yield Finding(
            "few levels",
            "Items with few levels or mostly one value are taken as continuous: "
            f"{columns(rows.names, coarse, _NAMED)}. That adds false edges and shrinks true ones, "
            "whatever the transform.",
            "Name them in `ordinal=`, or use {}.", {"ordinal": True},
        )  # fmt: skip
    if raw.rare.any():
        remedy = "Leave them" if rows.ordinal[raw.rare].all() else "Use `ordinal=`, or leave them"
        yield Finding(
            "rare levels",
            f"Rare levels say little about edges: in {columns(rows.names, raw.rare, _NAMED)}, "
            f"fewer than {_RARE} rows differ from the rest.", f"{remedy} out {LEAVE_OUT}.",
        )  # fmt: skip


def _gaps(observed: np.ndarray, names: Sequence, missing: str, unseen: list) -> Iterator[Finding]:
    def pairs(ends: list | np.ndarray) -> str:
        named = [f"{quote(names[j])} with {quote(names[k])}" for j, k in ends[:_NAMED]]
        return f"{count(len(ends), 'pair')} ({join(named, _NAMED, len(ends))})"

    if unseen:
        yield Finding(
            "unseen pairs",
            f"No rows, or next to none, hold both columns of {pairs(unseen)}. Their evidence is "
            "inconclusive, and any edge shown for them only fills a hole in the network.",
        )
    if missing != "em":
        return
    seen, n = observed.astype(np.float32), len(observed)
    scarce = observed.mean(axis=0) < 0.5
    apart = np.triu(gram(seen.T) < n / 4, 1) & ~scarce & ~scarce[:, None]
    parts = []
    if (share := 1 - observed.mean()) > 1 / 3:
        parts.append(f"{share:.0%} of the cells are missing")
    if scarce.any():
        parts.append(f"fewer than half of the rows hold {columns(names, scarce, _NAMED)}")
    if apart.any():
        parts.append(f"fewer than a quarter of the rows hold {pairs(np.argwhere(apart))}")
    if text := "; ".join(parts):
        evidence = '`missing="em"` loses true edges and adds false ones where data is seldom seen'
        yield Finding("seldom seen", f"{evidence}: {text}.", "Use {}.", {"missing": "impute"})
