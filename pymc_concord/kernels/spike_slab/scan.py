"""Scans all pairs for those that are likely, and sets the thinned sweep's visit rates by them."""

import math

import numpy as np
from scipy import sparse

from pymc_concord.kernels.shared.jit import kernel
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.spike_slab.adjacency import Graph
from pymc_concord.kernels.spike_slab.residuals import form_residuals, new_residuals
from pymc_concord.kernels.spike_slab.thinned import Rates

SCANS = (0, 6, 20, 50, 100, 200, 400, 800)
"""The sweeps after which a chain may scan. From 50 on, these are where rounds of tuning end."""

# Judgements, which benchmarks/scale.py tests by the effective draws a second.
_ALWAYS_UNTIL = 50  # sweeps; later scans are made only while the last one found something
_FLOOR = 1.0  # the least visit rate, over the graph's density
_GAIN = 3.0  # a listed pair's visit rate, over its probability
_LISTED_PER_NODE = 100
_SELDOM, _LITTLE = 0.1, 0.01  # a rate that is too low for a likely pair; their share of all such
_STRIP = 256


@kernel
def _pick(
    rows: Graph, t: np.ndarray, m: float, slab: float, node_odds: np.ndarray, least: float,
    first: int, linear: np.ndarray, counts: np.ndarray, column: np.ndarray, log_odds: np.ndarray,
) -> int:  # fmt: skip
    """List the pairs of some rows whose log odds pass `least`, given b for the later columns."""
    found = 0
    for row in range(len(linear)):
        j, before = first + row, found
        for slot in range(rows.degree[j]):
            i = np.int64(rows.column[j, slot])
            if i > j:
                linear[row, i - first] -= rows.value[j, slot] * (t[j] ** 2 + t[i] ** 2)
        # A bound that spares most pairs the logs. It holds where k has at most twice j's odds.
        own, ceiling = node_odds[j], math.sqrt(slab / (m * t[j] ** 2 + slab))
        cut = 2 * (least - math.log((3 + 2 * own) * own * ceiling)) / m
        for k in range(np.uint64(j + 1), np.uint64(len(t))):
            b, a0 = linear[row, k - np.uint64(first)], t[j] ** 2 + t[k] ** 2
            if b * b > cut * a0 or node_odds[k] > 2 * own:
                variance, odds = 1 / (m * a0 + slab), own + node_odds[k] * (1 + own)
                log = (math.log(odds * odds * slab * variance) + (m * b) ** 2 * variance) / 2
                if log > least:
                    column[found], log_odds[found] = k, log
                    found += 1
        counts[j] = found - before
    return found


def likely_pairs(
    likelihood: Likelihood, rows: Graph, t: np.ndarray, slab: float, node_odds: np.ndarray,
    least: float,
) -> sparse.csr_array:  # fmt: skip
    """Find the pairs j < k whose odds, given all others, pass `least`. Returns their probabilities.

    If those are too many to hold, the limit rises for all of them alike.
    """
    p, residuals, least = likelihood.p, new_residuals(likelihood), math.log(least)
    form_residuals(rows, t, residuals)
    scaled = residuals.root * t[:, None].astype(np.float32)
    right = np.hstack([scaled, residuals.error])
    counts, most = np.zeros(p, np.int64), _LISTED_PER_NODE * p
    column, log_odds = (
        np.empty(2 * most + _STRIP * p, np.int32),
        np.empty(2 * most + _STRIP * p, np.float32),
    )
    found, prior = 0, (likelihood.weight, slab, node_odds)
    for first in range(0, p, _STRIP):
        strip = slice(first, first + _STRIP)
        linear = np.hstack([residuals.error[strip], scaled[strip]]) @ right[first:].T
        out = counts, column[found:], log_odds[found:]
        found += _pick(rows, t, *prior, least, first, linear, *out)
        if found > (2 * most if strip.stop < p else most):
            least = float(np.partition(log_odds[:found], -most - 1)[-most - 1])
            kept = np.flatnonzero(log_odds[:found] > least)
            counts[:] = np.diff(np.searchsorted(kept, np.r_[0, np.cumsum(counts)]))
            found = len(kept)
            column[:found], log_odds[:found] = column[kept], log_odds[kept]
    chance = 1 / (1 + np.exp(-log_odds[:found]))
    ends = np.r_[0, np.cumsum(counts)].astype(np.int32)
    return sparse.csr_array((chance, column[:found].copy(), ends), shape=(p, p))


class Schedule:
    """One chain's visit rates, and when it learns them."""

    def __init__(self, p: int) -> None:
        self.sweeps, self.scans, self.settled = 0, 0, False
        self.rates = Rates(
            np.zeros(p + 1, np.int32), np.empty(0, np.int32), np.empty(0, np.float32), 1 / p
        )

    def until_scan(self) -> float:
        """The sweeps that may pass before `scan` must be called."""
        return math.inf if self.settled else SCANS[self.scans] - self.sweeps

    def scan(
        self, likelihood: Likelihood, rows: Graph, t: np.ndarray, slab: float, node_odds: np.ndarray
    ) -> None:
        p, (ends, column, hazard, _) = likelihood.p, self.rates
        floor = _FLOOR * max(rows.degree.mean(), 2) / p
        chance = likely_pairs(likelihood, rows, t, slab, node_odds, 3 * floor)
        old = sparse.csr_array((hazard, column, ends), shape=(p, p))
        likely = chance > 0.5
        missed = likely.nnz - likely.multiply(old > _SELDOM).nnz
        # A pair's odds vary with its neighbours, so earlier scans keep a share, until it has faded.
        new = _GAIN * chance if self.sweeps < _ALWAYS_UNTIL else (_GAIN * chance + old) / 2
        new.data[new.data < floor] = 0
        new.eliminate_zeros()
        self.rates = Rates(
            new.indptr.astype(np.int32), new.indices.astype(np.int32), new.data, floor
        )
        self.scans += 1
        enough = self.sweeps >= _ALWAYS_UNTIL and missed <= _LITTLE * likely.nnz
        self.settled = enough or self.scans == len(SCANS)
