"""Inclusion Bayes factors: posterior odds over prior odds."""

import numpy as np
from scipy.special import logit

from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.kernels.spike_slab.evidence import (
    accumulate_odds,
    all_products,
    conditional_log_factors,
)
from pymc_concord.kernels.spike_slab.rows import build_rows
from pymc_concord.kernels.spike_slab.slabs import Slab, student_slab
from pymc_concord.model.description import Rule, fixed
from pymc_concord.results.posterior import Posterior

_ENOUGH = 20  # draws on each side, from which plain counts give the odds
_WORK = 2e9  # multiplications to spend on the other pairs
_LARGEST_LOG = 700.0


def _prior_q(posterior: Posterior, pairs: np.ndarray) -> np.ndarray:
    """Each pair's q, or its posterior mean."""
    description, learned = posterior.description, posterior.draws.scalars.get("q")
    if learned is not None:
        shared = learned.mean()
    else:
        shared = np.nan if (q := fixed(description.q)) is None else q
    if description.pair_q is None:
        return np.full(len(pairs), shared)
    own = description.pair_q[to_nodes(pairs, posterior.p)]
    return np.where(np.isnan(own), shared, own)


def log_bayes_factors(posterior: Posterior, pairs: np.ndarray) -> np.ndarray:
    """Finite for every pair that the prior leaves free, and NaN for the others."""
    result = np.full(len(pairs), np.nan)
    if posterior.description.sampler != "spike_slab":
        return result
    q, counts = _prior_q(posterior, pairs), posterior.counts[pairs]
    free = (q > 0) & (q < 1) & (posterior.description.max_edges != 0)
    counted = free & (np.minimum(counts, posterior.total - counts) >= _ENOUGH)
    result[counted] = logit(counts[counted] / posterior.total)
    if (rest := free & ~counted).any():
        result[rest] = _rao_blackwell_log_odds(posterior, pairs[rest])
    result[free] -= logit(q[free])
    return result


def to_factors(logs: np.ndarray) -> np.ndarray:
    """Exponentiate, stopping near 1e+-304 so that no factor is infinite or zero."""
    return np.exp(np.clip(logs, -_LARGEST_LOG, _LARGEST_LOG))


def _rao_blackwell_log_odds(posterior: Posterior, pairs: np.ndarray) -> np.ndarray:
    """Average each pair's conditional inclusion probability over a subsample of the draws."""
    description, draws, p = posterior.description, posterior.draws, posterior.p
    likelihood, gamma = description.likelihood(), description.diagonal
    assert gamma is not None
    student = description.slab_precision is Rule.STUDENT
    degree, everything = 2 * draws.size.mean() / p, len(pairs) > p * p / 16
    cost = len(pairs) * (100 + degree * (0.5 if everything else 4) + 1000 * student)
    positions = posterior.spread(int(np.clip(_WORK / (cost + 100 * p * degree), 8, 400)))
    first, second = to_nodes(pairs, p)
    products, log_odds = np.empty((p, p) if everything else (0, 0)), np.empty(len(pairs))
    sums = np.zeros((3, len(pairs)))
    sums[2] = np.inf
    # Only pairs without a q of their own follow a shared q from draw to draw.
    prior = logit(_prior_q(posterior, pairs))
    shared = description.pair_q is None or np.isnan(description.pair_q[first, second])
    for at in positions:
        state = likelihood.state_of(posterior.draw(*at))
        if student:
            slab = student_slab(gamma.r, gamma.s)
        else:
            slab = Slab(fixed(description.slab_precision) or float(state.hyper["slab_precision"]))
        rows, roles = build_rows(p, state.pairs, state.omega), likelihood.roles(state.x)
        if everything:
            all_products(rows, likelihood.corr, *roles, products)
        conditional_log_factors(
            rows,
            likelihood.corr,
            likelihood.weight,
            *roles,
            slab,
            first,
            second,
            products,
            log_odds,
        )
        if "q" in state.hyper:
            prior = np.where(shared, logit(np.clip(state.hyper["q"], 1e-300, 1 - 1e-16)), prior)
        log_odds += prior
        accumulate_odds(log_odds, sums)
    with np.errstate(divide="ignore"):
        estimate = np.log(np.maximum(sums[0], 1e-300)) - np.log(sums[1])
    # Where P(out) underflows in every draw, its sum is all but that of the least certain draw.
    return np.where(sums[2] > _LARGEST_LOG, sums[2] + np.log(len(positions)), estimate)
