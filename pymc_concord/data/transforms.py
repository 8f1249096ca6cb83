"""Column-wise transforms towards normality. Missing cells stay missing."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from pymc_concord.data.messages import columns, count


def log(values: np.ndarray, names: Sequence[Hashable]) -> np.ndarray:
    """Take natural logs in place, refusing values that have none."""
    invalid = values <= 0
    if invalid.any():
        raise ValueError(
            f'transform="log" needs positive values, but data has '
            f"{count(int(invalid.sum()), 'zero or negative value')} in "
            f'{columns(names, invalid.any(axis=0))}. Use transform="nonparanormal"; or, if zeros '
            "lie below a detection limit, make them missing (missing_values= does that when "
            'reading a file) and use missing="half_min".'
        )
    return np.log(values, out=values)


def normal_scores(values: np.ndarray) -> np.ndarray:
    """Replace each value by the normal quantile of rank / (observed + 1); ties share a rank."""
    from scipy.special import ndtri

    ranks = np.array(pd.DataFrame(values, copy=False).rank(method="average"), order="C")
    ranks /= np.sum(~np.isnan(values), axis=0) + 1
    return ndtri(ranks, out=ranks)
