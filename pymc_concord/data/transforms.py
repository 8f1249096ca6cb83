"""Column-wise transforms towards normality. Missing cells stay missing."""

from collections.abc import Hashable, Sequence
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymc_concord.data.checks.values import check_variation
from pymc_concord.messages.findings import refusal
from pymc_concord.messages.phrases import columns, count


def apply(
    transform: str | None,
    values: np.ndarray,
    chosen: np.ndarray,
    names: Sequence[Hashable],
    censored: bool,
) -> None:
    """Transform the chosen columns, in place."""
    if transform is None or not chosen.any():
        return
    picked, names = slice(None) if chosen.all() else chosen, list(compress(names, chosen))
    if transform == "log":
        values[:, picked] = log(values[:, picked], names)
        check_variation(values[:, picked], names, ' after `transform="log"`')
    else:
        values[:, picked] = normal_scores(values[:, picked], censored)


def log(values: np.ndarray, names: Sequence[Hashable]) -> np.ndarray:
    """Take natural logs in place, refusing values that have none."""
    invalid = values <= 0
    if invalid.any():
        raise refusal(
            "not positive",
            '`transform="log"` needs positive values, but data has '
            f"{count(int(invalid.sum()), 'zero or negative value')} in "
            f"{columns(names, invalid.any(axis=0))}.",
            "Use {}; or, if zeros lie below a detection limit, make them missing "
            "(`missing_values=` does that when reading a file) and use {}. For counts, use {}.",
            {"transform": "nonparanormal"}, {"missing": "censored"}, {"compositional": True},
        )  # fmt: skip
    return np.log(values, out=values)


def normal_scores(values: np.ndarray, censored: bool = False) -> np.ndarray:
    """Replace each value by the normal quantile of rank / (observed + 1); ties share a rank.

    Censored gaps count, and rank lowest.
    """
    ranks = np.array(pd.DataFrame(values, copy=False).rank(method="average"), order="C")
    gaps = np.sum(np.isnan(values), axis=0)
    ranks += gaps * censored
    ranks /= len(values) + 1 - gaps * (not censored)
    return ndtri(ranks, out=ranks)
