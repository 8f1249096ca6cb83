"""The one entry that checks every model's input."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from pymc_concord.data import checks, dependence, em, transforms
from pymc_concord.data.covariance import check_covariance, check_sample_size
from pymc_concord.data.messages import check_choice, warn
from pymc_concord.data.missing import drop_empty_rows, drop_rows, fill_half_minimum, refusal
from pymc_concord.data.moments import Moments, rescale, standardize, tail_inflation
from pymc_concord.data.tables import to_table, variable_names

TRANSFORMS = (None, "log", "nonparanormal")
MISSING = ("raise", "drop", "half_min", "em")


def prepare(
    data: Any = None,
    *,
    cov: Any = None,
    n: int | None = None,
    transform: str | None = None,
    missing: str = "raise",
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
    transform : {None, "log", "nonparanormal"}
        Natural logs, or normal scores of ranks, of each column.
    missing : {"raise", "drop", "half_min", "em"}
        Refuse missing cells, drop their rows, set them to half the column's minimum (both before
        the transform), or estimate the covariance by regularised EM (after it).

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
        If the data is strongly skewed, has too low a rank, or looks like a covariance matrix.

    Examples
    --------
    >>> prepare([[1.0, 2.0], [2.0, 1.0], [3.0, 6.0]]).names
    (0, 1)
    """
    check_choice("transform", transform, TRANSFORMS)
    check_choice("missing", missing, MISSING)
    if data is None and cov is None:
        raise ValueError("Pass data (observations in rows), or cov= with n=.")
    if data is not None and cov is not None:
        raise ValueError("Pass either data or cov=, not both.")
    if data is not None:
        if n is not None:
            raise ValueError("n= goes with cov=. With data, it is the number of rows: omit it.")
        return _from_data(data, transform, missing)
    if transform is not None or missing != "raise":
        option = "missing" if transform is None else "transform"
        raise ValueError(
            f"{option}= acts on observations and cannot be used with cov=. Omit it, or pass data."
        )
    n = check_sample_size(n)
    matrix, names = check_covariance(cov, n)
    record = {"input": "cov", "transform": None, "missing": missing, "n": n}
    return Moments(matrix, n, names, None, record)


def _from_data(data: Any, transform: str | None, missing: str) -> Moments:
    values, rows, labels = to_table(data, "data")
    checks.check_shape(values)
    names = variable_names(labels, values.shape[1], "data")
    checks.check_finite(values, names)
    checks.check_variation(values, names)

    gaps = np.isnan(values)
    rows_given, cells_missing = len(values), int(np.count_nonzero(gaps))
    if cells_missing:
        if missing == "raise":
            raise refusal(gaps, names, rows)
        if missing == "drop":
            values = drop_rows(values, gaps)
            checks.check_variation(values, names, ' after missing="drop"')
        elif missing == "half_min":
            fill_half_minimum(values, gaps, names)
        else:
            values = drop_empty_rows(values, gaps, names)

    stage = "" if transform is None else f' after transform="{transform}"'
    if transform == "log":
        values = transforms.log(values, names)
        checks.check_variation(values, names, stage)
    elif transform == "nonparanormal":
        values = transforms.normal_scores(values)

    record: dict[str, Any] = {
        "input": "data",
        "transform": transform,
        "missing": missing,
        "n": len(values),
        "rows_given": rows_given,
        "rows_dropped": rows_given - len(values),
        "rows_used": len(values),
        "cells_missing": cells_missing,
        "cells_filled": cells_missing if missing == "half_min" else 0,
    }
    observed = ~np.isnan(values)
    scale = standardize(values, observed)
    if observed.all():
        matrix = values.T @ values
        matrix /= len(values)
        dependence.check_copies(matrix, names, "data" + stage)
        dependence.warn_if_rank_deficient(values, matrix, names)
    else:
        matrix = _estimate_with_gaps(values, observed, names, stage, record)
        spread = np.sqrt(matrix.diagonal())
        rescale(matrix, 1 / spread)
        scale *= spread
    if transform is None:
        checks.warn_if_skewed(values, observed, names)
    inflation = tail_inflation(values, observed, matrix)
    rescale(matrix, scale)
    return Moments(matrix, record["n"], names, inflation, record)


def _estimate_with_gaps(
    z: np.ndarray,
    observed: np.ndarray,
    names: Sequence[Hashable],
    stage: str,
    record: dict[str, Any],
) -> np.ndarray:
    """Return EM's covariance of the standardised columns, and add its account to `record`."""
    # EM's regularisation would hide exact dependence, so look for it in the observed cells.
    dependence.check_copies(dependence.pairwise_correlation(z, observed), names, "data" + stage)
    complete = z[observed.all(axis=1)]
    if len(complete) > 2 * len(names) + 20 and np.ptp(complete, axis=0).all():
        standardize(complete, np.ones(complete.shape, dtype=bool))
        dependence.warn_if_rank_deficient(complete, complete.T @ complete / len(complete), names)

    if (share := 1 - observed.mean()) > 1 / 3:
        warn(
            f'{share:.0%} of the cells are missing. With so many gaps, missing="em" can add false '
            "edges: leave out the columns with most gaps."
        )
    result = em.estimate(z, observed)
    if not result.converged:
        warn(
            f'missing="em" had not settled after {result.iterations} iterations, so the '
            "covariance is approximate. Leave out the columns with most gaps."
        )
    record.update(
        n=result.n,
        cells_filled=int(np.sum(~observed)),
        em_penalty=result.penalty,
        em_iterations=result.iterations,
        em_converged=result.converged,
    )
    return result.cov
