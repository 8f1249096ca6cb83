"""The one entry that checks every model's input."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_concord.data import dependence, em, misfit, transforms
from pymc_concord.data.blocks import gram
from pymc_concord.data.composition import check_composition
from pymc_concord.data.covariance import check_covariance, check_sample_size
from pymc_concord.data.gram import Matrix, from_root, rescale
from pymc_concord.data.latent import check_effects, read_cells, unseen_pairs
from pymc_concord.data.messages import warn
from pymc_concord.data.missing import treat_gaps
from pymc_concord.data.moments import Moments, standardize, tail_inflation
from pymc_concord.data.options import Treatment
from pymc_concord.data.regression import regress
from pymc_concord.data.rows import Rows, read_rows


def prepare(
    data: Any = None,
    *,
    cov: Any = None,
    n: int | None = None,
    transform: str | None = None,
    missing: str = "raise",
    ordinal: Any = None,
    tails: str = "normal",
    compositional: bool = False,
    covariates: Any = None,
    lags: int = 0,
) -> Moments:
    """Check a table or a covariance matrix, and reduce it to what the models need.

    Parameters
    ----------
    data : array_like or table of shape (n, p), optional
        Observations in rows: a NumPy or masked array, a pandas, Polars or Arrow table, or an
        xarray object. It is never modified.
    cov : array_like or table of shape (p, p), optional
        A positive semi-definite covariance or correlation matrix, in place of `data`.
    n : int, optional
        The number of observations behind `cov`.
    transform, missing, ordinal, tails, compositional, covariates, lags
        As for `fit`.

    Returns
    -------
    Moments
        The covariance, the sample size, the names and a record of what was done.

    Raises
    ------
    ValueError
        If the input or the options cannot be used. The message names the cause and the remedy.

    Warns
    -----
    DataWarning
        If the model does not suit the data, or the data has too low a rank or looks like a
        covariance matrix.

    Examples
    --------
    >>> prepare(np.random.default_rng(1).normal(size=(50, 2))).names
    (0, 1)
    """
    treatment = Treatment(transform, missing, ordinal, tails, compositional, covariates, lags)
    return summarise(data, cov, n, treatment).expanded()


def summarise(
    data: Any, cov: Any, n: Any, treatment: Treatment, labels: Sequence[Hashable] | None = None
) -> Moments:
    """`prepare`, but a wide table's S is a `Gram`. `labels` name the columns of a bare array."""
    moments = _reduce(data, cov, n, treatment, labels)
    if moments.misfits:
        warn(misfit.message(moments.misfits))
    return moments


def _reduce(
    data: Any, cov: Any, n: Any, treatment: Treatment, labels: Sequence[Hashable] | None
) -> Moments:
    if data is None and cov is None:
        raise ValueError("Pass data (observations in rows), or cov= with n=.")
    if data is not None and cov is not None:
        raise ValueError("Pass either data or cov=, not both.")
    if data is not None:
        if n is not None:
            raise ValueError("n= goes with cov=. With data, it is the number of rows: omit it.")
        return from_rows(read_rows(data, treatment, labels), treatment)
    if given := treatment.given:
        raise ValueError(
            f"{given[0]}= acts on observations and cannot be used with cov=. Omit it, or pass data."
        )
    n = check_sample_size(n)
    matrix, names = check_covariance(cov, n)
    record = {"input": "cov", "transform": None, "missing": "raise", "n": n}
    return Moments(matrix, n, names, None, record, misfits=tuple(misfit.few_rows(n)))


def from_rows(given: Rows, treatment: Treatment) -> Moments:
    names, ordinal, missing = given.names, given.ordinal, treatment.missing
    parts = ~ordinal & treatment.compositional
    gaps = int(np.count_nonzero(np.isnan(given.values)))
    latent = treatment.latent_options(gaps > 0, bool(ordinal.any()))
    treatment.check_combination(gaps > 0, latent)
    rows = treat_gaps(given, missing) if gaps else given
    if treatment.compositional:
        check_composition(rows, parts)
    raw = misfit.look_at_raw(rows, parts)
    plain, values = ~ordinal & ~parts, rows.values
    transforms.apply(treatment.transform, values, plain, names, missing == "censored")

    observed, cells = ~np.isnan(values), None
    if latent:
        cells = read_cells(values, ordinal, parts, missing == "censored")
    # Free of the columns' offsets and units before any least squares.
    z = values.copy() if latent else values
    scale = standardize(z, ~np.isnan(z))
    left = regress(z, rows, treatment.lags)
    z, observed, scale = left.z, observed[left.used], scale * left.sd
    record: dict[str, Any] = {
        "input": "data",
        "transform": treatment.transform,
        "missing": missing,
        "n": left.n,
        "rows_given": len(given.values),
        "rows_dropped": len(given.values) - len(z),
        "rows_used": len(z),
        "cells_missing": gaps,
        "cells_filled": gaps if missing == "half_min" else 0,
        **_record_of_options(rows, treatment, left.own_lags),
    }
    stage = "" if treatment.transform is None else f' after transform="{treatment.transform}"'
    if not observed.all() and not parts.any():
        dependence.check_with_gaps(z, observed, names, "data" + stage)
    if observed.all() or latent:
        root = z.T / len(z) ** 0.5
        matrix: Matrix = gram(root) if latent else from_root(root)
        del root
        dependence.check_copies(matrix, names, "data" + stage)
        if observed.all() and not parts.any():
            dependence.warn_if_rank_deficient(z, matrix, names, left.n)
    else:
        matrix = _estimate_with_gaps(z, observed, record)
        spread = np.sqrt(matrix.diagonal())
        rescale(matrix, 1 / spread)
        scale *= spread
    inflation = tail_inflation(z, observed, matrix)
    moments = Moments(matrix, record["n"], names, inflation, record, fingerprint=given.fingerprint)
    if cells is not None:
        check_effects(cells, left, names)
        table = cells.latent(left, scale, treatment.weighs_rows)
        record["latent"] = latent
        if cells.counts is not None:
            record["cells_counted"] = int(np.count_nonzero(cells.counts >= 0))
        if treatment.weighs_rows:
            record["row_labels"] = rows.plain_labels(left.used)
        moments = replace(moments, latent=table)
        scale = np.where(ordinal, 1.0, scale)
    if not observed.all() and missing == "impute":
        record["unseen_pairs"] = unseen_pairs(observed)
    misfits = misfit.find(raw, rows, left, observed, moments, treatment)
    rescale(matrix, scale)
    return replace(moments, misfits=misfits)


def _record_of_options(rows: Rows, treatment: Treatment, own_lags: bool) -> dict[str, Any]:
    """Only those that were used."""
    record = {
        "ordinal": [rows.names[j] for j in np.flatnonzero(rows.ordinal)],
        "tails": "tails" in treatment.given and treatment.tails,
        "compositional": bool(treatment.compositional),
        "covariates": rows.covariates is not None and list(rows.covariates.columns),
        "lags": int(treatment.lags),
        "lagged": treatment.lags and ("own" if own_lags else "all"),
    }
    return {key: value for key, value in record.items() if value}


def _estimate_with_gaps(z: np.ndarray, observed: np.ndarray, record: dict[str, Any]) -> np.ndarray:
    """Return EM's covariance of the standardised columns, and add its account to `record`."""
    result = em.estimate(z, observed)
    if not result.converged:
        warn(
            f'missing="em" had not settled after {result.iterations} iterations, so the '
            'covariance is approximate. Use missing="impute".'
        )
    record.update(
        n=result.n,
        cells_filled=int(np.sum(~observed)),
        em_penalty=result.penalty,
        em_iterations=result.iterations,
        em_converged=result.converged,
    )
    return result.cov
