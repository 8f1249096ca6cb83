"""Held-out Gaussian log likelihood and time, beside Ledoit-Wolf and the graphical lasso."""

import warnings
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from common import Table, options, timed
from real_tables import AUTO, cases
from sklearn.covariance import GraphicalLassoCV, LedoitWolf

from pymc_concord.estimator import ConcordCovariance

MOST_ROWS = 300  # With many more, every estimator is the sample covariance.
LASSO_COLUMNS = 200  # Beyond them, one GraphicalLassoCV takes many minutes.


def tables(folder: Path | None) -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
    """All estimators get the same complete table, in logs where it is of intensities."""
    for name, read, how in cases(folder):
        if name in ("ST000002", "iHMP, TAG") or name.startswith("B. sub") != ("factors" in how):
            continue
        frame = read()
        frame = (
            frame.fillna(frame.min() / 2) if how.get("missing") == "half_min" else frame.dropna()
        )
        values = np.log(frame.to_numpy()) if how.get("transform") == "log" else frame.to_numpy()
        yield name + ", factors" * ("factors" in how), values, AUTO if "factors" in how else {}


def held_out(estimator: Any, train: np.ndarray, test: np.ndarray) -> tuple[float, float]:
    """For each variable, without the constant; and the seconds."""
    try:
        seconds, fitted = timed(estimator.fit, train)
    except FloatingPointError:
        return np.nan, np.nan
    return fitted.score(test) / train.shape[1] + np.log(2 * np.pi) / 2, seconds


def main() -> None:
    args = options(
        __doc__,
        data={"type": Path, "help": "the folder of real tables"},
        skip={"type": int, "default": 0, "help": "so many tables"},
    )
    warnings.simplefilter("ignore")
    names = ("`fit`", "Ledoit-Wolf", "`GraphicalLassoCV`")
    table = Table("table", "training rows x columns", *names, "lead", "seconds")
    for name, values, more in islice(tables(args.data), args.skip, 1 if args.quick else None):
        found, (n, p) = [], values.shape
        size = min(MOST_ROWS, 3 * n // 4)
        for seed in range(1 if args.quick else 3):
            rows = np.random.default_rng(seed).permutation(values)
            # A pixel that is inked in one or two training rows can be a copy of another.
            rows = rows[:, (rows[:size] != np.median(rows[:size], axis=0)).sum(axis=0) > 2]
            rows = (rows - rows[:size].mean(axis=0)) / rows[:size].std(axis=0)
            estimators = [ConcordCovariance(random_state=seed, **more), LedoitWolf()]
            estimators += [GraphicalLassoCV()] * (p <= LASSO_COLUMNS)
            found.append([held_out(each, rows[:size], rows[size:]) for each in estimators])
        scores, seconds = np.nanmean(found, axis=0).T
        lead = scores[0] - np.nanmax(scores[1:])
        cells = [*scores, ""][:3]
        times = ", ".join(f"{float(f'{each:.2g}'):g}" for each in seconds)
        table.add(name, f"{size} x {p}", *cells, f"{lead:+.3f}", times, digits=3)


if __name__ == "__main__":
    main()
