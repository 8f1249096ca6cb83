"""Which pairs count as edges."""

import numpy as np

from pymc_concord.arguments import check_share
from pymc_concord.results.posterior import Posterior
from pymc_concord.results.statistics import check_prob, hdi

THRESHOLD = 0.5
PROB = 0.95


def require_inclusion(posterior: Posterior, what: str) -> None:
    if posterior.sampler.is_dense:
        raise ValueError(
            f"The horseshoe has no exact zeros, so {what} has no meaning for it. Select edges by "
            "credible interval with select_graph(idata, prob=0.95) or edge_table, or fit with "
            "prior=SpikeSlab()."
        )


def select(
    posterior: Posterior,
    *,
    threshold: float = THRESHOLD,
    fdr: float | None = None,
    prob: float = PROB,
) -> np.ndarray:
    """The selected pair numbers, sorted."""
    check_share("threshold", threshold)
    check_prob(prob)
    description = posterior.description
    if fdr is not None:
        check_share("fdr", fdr)
        require_inclusion(posterior, "fdr=")
        if threshold != THRESHOLD:
            raise ValueError("threshold and fdr are two ways to select edges. Give only one.")
        if description.sampler.graph is not None:
            raise ValueError("A refit's graph is fixed. Use fdr= on the fit that it came from.")
        return _by_false_discovery_rate(posterior, fdr)
    if description.sampler.graph is not None:
        return description.sampler.graph
    if description.sampler.is_dense:
        if threshold != THRESHOLD:
            require_inclusion(posterior, "threshold=")
        return _by_interval(posterior, prob)
    # At threshold 1 nothing could exceed it; the edges of every draw are what is meant.
    return posterior.counts.above(min(threshold * posterior.total, posterior.total - 1))


def _by_false_discovery_rate(posterior: Posterior, fdr: float) -> np.ndarray:
    pairs = posterior.counts.above(0)
    order = np.argsort(-posterior.counts.values, kind="stable")
    pairs = pairs[order]
    misses = np.cumsum(posterior.total - posterior.counts.values[order], dtype=np.int64)
    return np.sort(pairs[misses <= fdr * posterior.total * np.arange(1, len(pairs) + 1)])


def _by_interval(posterior: Posterior, prob: float) -> np.ndarray:
    pairs = posterior.counts.above(0)
    positive = posterior.count_above(0.0)[pairs]
    # An interval can exclude zero only if that many draws share a sign.
    pairs = pairs[np.maximum(positive, posterior.total - positive) >= prob * posterior.total]
    keep = np.zeros(len(pairs), bool)
    for part, draws in posterior.in_chunks(pairs):
        low, high = hdi(draws, prob)
        keep[part] = (low > 0) | (high < 0)
    return pairs[keep]
