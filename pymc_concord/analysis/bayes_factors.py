"""Inclusion Bayes factors: posterior odds over prior odds."""

import numpy as np
from scipy.special import log_expit, logit

from pymc_concord.kernels.evidence import conditional_log_factors
from pymc_concord.kernels.pairs import to_nodes
from pymc_concord.kernels.rows import build_rows
from pymc_concord.kernels.slabs import Slab, student_slab
from pymc_concord.model.description import STUDENT
from pymc_concord.results.posterior import Posterior

_ENOUGH = 20  # draws on each side, from which plain counts give the odds
_WORK = 5e8  # multiplications to spend on the other pairs
_LARGEST_LOG = 700.0


def _prior_q(posterior: Posterior, pairs: np.ndarray, at: tuple[int, int] | None) -> np.ndarray:
    """Each pair's q in one draw or, by default, its posterior mean."""
    description, learned = posterior.description, posterior.draws.scalars.get("q")
    if learned is not None:
        shared = learned.mean() if at is None else learned[at]
    else:
        shared = np.nan if isinstance(q := description.settings["q"], str) else q
    if description.pair_q is None:
        return np.full(len(pairs), shared)
    own = description.pair_q[to_nodes(pairs, posterior.p)]
    return np.where(np.isnan(own), shared, own)


def log_bayes_factors(posterior: Posterior, pairs: np.ndarray) -> np.ndarray:
    """Finite for every pair that the prior leaves free, and NaN for the others."""
    result = np.full(len(pairs), np.nan)
    if posterior.description.sampler != "spike_slab":
        return result
    q, counts = _prior_q(posterior, pairs, None), posterior.counts[pairs]
    free = (q > 0) & (q < 1) & (posterior.description.settings["max_edges"] != 0)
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
    settings, likelihood = description.settings, description.likelihood()
    student = settings["slab_precision"] == STUDENT
    cost = len(pairs) * (50 + 4 * draws.size.mean() / p + 1000 * student) + 200 * draws.size.mean()
    first, second = to_nodes(pairs, p)
    present, absent = np.full((2, len(pairs)), -np.inf)
    factors = np.empty(len(pairs))
    for at in posterior.spread(int(np.clip(_WORK / cost, 16, 400))):
        state = likelihood.state_of(posterior.draw(*at))
        if student:
            slab = student_slab(settings["r"], settings["s"])
        else:
            slab = Slab(float(state.hyper.get("slab_precision", settings["slab_precision"])))
        rows = build_rows(p, state.pairs, state.omega)
        conditional_log_factors(
            rows, likelihood.corr, likelihood.weight, *likelihood.roles(state.x), slab,
            first, second, factors,
        )  # fmt: skip
        odds = factors + logit(np.clip(_prior_q(posterior, pairs, at), 1e-300, 1 - 1e-16))
        included = log_expit(odds)
        present = np.logaddexp(present, included)
        absent = np.logaddexp(absent, included - odds)
    return present - absent
