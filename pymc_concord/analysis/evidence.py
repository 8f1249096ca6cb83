"""What the data say for and against each pair."""

import math
from numbers import Real

import numpy as np
import pandas as pd

from pymc_concord.analysis.bayes_factors import log_bayes_factors, to_factors
from pymc_concord.arguments import bad_value
from pymc_concord.kernels.shared.pairs import count_pairs
from pymc_concord.results.container import Result
from pymc_concord.results.format import read
from pymc_concord.system.resources import check_square

_CLASSES = ("required", "present", "inconclusive", "absent", "forbidden")


def edge_evidence(
    idata: Result, *, bayes_factor: float = 10, name: str | None = None
) -> pd.DataFrame:
    """Classify every pair by its inclusion Bayes factor, the best supported first.

    The factor is the posterior odds of an edge over its prior odds, which come from the fixed `q`
    or from the posterior mean of that pair's learned one. Where `diagnose` finds the network dense
    and collinear, a factor below 1/2 is raised as far as a Gaussian analysis requires.

    Parameters
    ----------
    idata : result
        Of `fit`, `sample` or `pm.sample`, with a spike-and-slab prior.
    bayes_factor : float
        A pair is present from this factor up, and absent from its inverse down.
    name : str, optional
        The network, if the model had several.

    Returns
    -------
    DataFrame
        ``source, target, inclusion_probability, bayes_factor, log10_bayes_factor, evidence``.
        `evidence` is "present", "inconclusive" or "absent"; for a pair that the prior fixes it is
        "required" or "forbidden", and the factor is NaN.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, random_seed=1, progressbar=False)
    >>> int((pmc.edge_evidence(idata)["evidence"] == "present").sum())
    4
    """
    if not isinstance(bayes_factor, Real) or not 1 < float(bayes_factor) < math.inf:
        raise bad_value("bayes_factor", "a number above 1, such as 10", bayes_factor)
    posterior = read(idata, name)
    posterior.edges.require_evidence("an inclusion Bayes factor")
    check_square(posterior.p, 70, "The evidence for every pair")
    logs = log_bayes_factors(posterior, np.arange(count_pairs(posterior.p)))
    counts = posterior.over_all_pairs(posterior.counts.values)
    fixed = np.where(counts > 0, np.inf, -np.inf)
    pairs = np.argsort(-np.where(np.isnan(logs), fixed, logs), kind="stable")
    logs, counts, bound = logs[pairs], counts[pairs], math.log(bayes_factor)
    conditions = [np.isnan(logs) & (counts > 0), logs >= bound, logs > -bound, logs <= -bound]
    codes = np.select(conditions, range(len(conditions)), default=len(conditions))
    columns = {"inclusion_probability": counts / posterior.total, "bayes_factor": to_factors(logs)}
    columns["log10_bayes_factor"] = logs / math.log(10)
    columns["evidence"] = pd.Categorical.from_codes(codes, _CLASSES)
    return posterior.table(pairs, **columns)
