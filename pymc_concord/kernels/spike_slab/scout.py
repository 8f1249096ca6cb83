"""Learns the thinned sweep's visit rates from the scans of one short chain, the scout.

That happens before the real chains start, so they all run at fixed rates and need no scan.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pymc_concord.kernels.shared.chain import sweep_cost, thinned_cost
from pymc_concord.kernels.spike_slab.scan import count_strips, likely_pairs
from pymc_concord.kernels.spike_slab.thinned import Rates
from pymc_concord.system.phases import phase, step

# Judgements, which benchmarks/scale.py tests by the effective draws a second.
FEWEST_VARIABLES = 2000
_MARGIN = 1.5  # by which a thinned sweep must be cheaper, as it mixes less well
_FLOOR = 1.0  # the least visit rate, over the graph's density
_GAIN = 3.0  # a listed pair's visit rate, over its probability
ROUNDS = (6, 14, 30, 30, 30, 30, 30, 30, 30, 30, 0)
"""The sweeps after each scan."""
_FILLING = 3  # rounds in which the graph fills; the later scans are averaged
_SELDOM, _LITTLE = 0.1, 0.01  # a rate that is too low for a likely pair; their share of all such


def thinning_pays(p: int, width: int, edges: float) -> bool:
    """Whether to visit only a share of the absent pairs, given the width of R's root."""
    return p >= FEWEST_VARIABLES and _MARGIN * thinned_cost(p, width, edges) < sweep_cost(p, edges)


def even_rates(p: int) -> Rates:
    return _to_rates(sparse.csr_array((p, p), dtype=np.float32), 2 / p)


def _to_rates(hazard: sparse.csr_array, floor: float) -> Rates:
    hazard.data[hazard.data < floor] = 0
    hazard.eliminate_zeros()
    hazard.sort_indices()
    ends, column = (each.astype(np.int32, copy=False) for each in (hazard.indptr, hazard.indices))
    return Rates(ends, column, hazard.data.astype(np.float32, copy=False), floor)


def rescan(chain: Any, kept: float = 0.0) -> bool:
    """Set a thinned chain's rates by a scan, and return whether the old ones had missed little.

    A pair's odds vary with its neighbours, so a share of the old rates may be `kept`.
    """
    p, (ends, column, hazard, _) = chain.likelihood.p, chain.plan.rates
    floor = _FLOOR * max(chain.rows.degree.mean(), 2) / p
    chain.work = None
    chance = likely_pairs(chain.likelihood, chain.conditionals(), 3 * floor)
    old, likely = sparse.csr_array((hazard, column, ends), shape=(p, p)), chance > 0.5
    new = chance * (_GAIN * (1 - kept)) + old * kept
    chain.plan = replace(chain.plan, rates=_to_rates(new, floor))
    return likely.nnz - likely.multiply(old > _SELDOM).nnz <= _LITTLE * likely.nnz


def learn_rates(scout: Any) -> Rates | None:
    """Scan and sweep by turns, until a scan adds little. Returns None if the graph is too dense."""
    p, width = scout.likelihood.p, scout.likelihood.width
    steps = (_FILLING + 1) * count_strips(p) + sum(ROUNDS[:_FILLING])
    with phase("Finding the likely pairs", steps + 2):
        for done, sweeps in enumerate(ROUNDS):
            averaged = max(0, done - _FILLING + 1)
            if rescan(scout, averaged / (averaged + 1)) and averaged:
                break
            for _ in range(sweeps):
                scout.sweep()
                step()
            if not thinning_pays(p, width, scout.rows.degree.sum() / 2):
                return None
    return scout.plan.rates
