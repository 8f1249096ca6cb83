"""The temporal network: what each variable predicts of the next rows."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from pymc_concord.results.container import Result
from pymc_concord.results.format import read
from pymc_concord.results.selection import PROB
from pymc_concord.results.statistics import check_prob


def lag_table(idata: Result, prob: float = PROB, *, name: str | None = None) -> pd.DataFrame:
    """List the effect of each variable on each variable's later values, the surest first.

    The effects are not shrunk. They are corrected for the bias that subjects' means cause in
    short series. With several subjects or clusters they are pooled effects, in which those who
    vary most count most. The intervals allow for how much the subjects or clusters differ.

    Parameters
    ----------
    idata : result
        Of a fit with `lags`.
    prob : float
        The mass of the intervals.
    name : str, optional
        The network, if the model had several.

    Returns
    -------
    DataFrame
        ``source, target, lag, mean, sd, hdi_low, hdi_high``: the change in the target for a unit
        of the source, `lag` occasions earlier. The units are the data's, after any transform; an
        ordinal item's unit is the sd of its latent residual. If there were too few rows for all
        columns, only each variable's effect on itself is listed.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> idata = pmc.fit(pmc.simulate(p=3, random_seed=1).data, lags=1, progressbar=False)
    >>> pmc.lag_table(idata).shape
    (9, 7)
    """
    check_prob(prob)
    data = read(idata, name).description.data
    if data.lag_effects is None:
        cause = "was saved before lagged effects were kept" if data.record.lagged else "has no lags"
        raise ValueError(f"This result {cause}. Fit the table with lags=1, or more.")
    mean, sd = data.lag_effects.reshape(2, -1)
    if not (freedom := data.record.lag_freedom):  # Clusters would have shown all of this.
        sd = sd * ((data.record.n_independent or data.n) / data.n) ** 0.5
    lag, source, target = np.indices(data.lag_effects.shape[1:]).reshape(3, -1)
    names, half = pd.Index(data.names), sd * stdtrit(freedom or data.n, (1 + prob) / 2)
    target = source if data.record.lagged == "own" else target
    estimates = {"mean": mean, "sd": sd, "hdi_low": mean - half, "hdi_high": mean + half}
    table = pd.DataFrame({"source": names[source], "target": names[target], "lag": lag + 1})
    order = np.argsort(-np.abs(mean) / np.maximum(sd, 1e-300), kind="stable")
    return table.assign(**estimates).iloc[order].reset_index(drop=True)
