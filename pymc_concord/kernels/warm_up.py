"""Compile, or load from the cache, before workers start, so that they need not."""

from functools import cache

import numpy as np

from pymc_concord.kernels.horseshoe.chain import HorseshoePlan
from pymc_concord.kernels.refit.chain import plan_refit
from pymc_concord.kernels.shared.chain import DiagonalPrior, Plan
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.spike_slab.chain import SpikeSlabPlan
from pymc_concord.kernels.spike_slab.edges import build_panels
from pymc_concord.kernels.spike_slab.twins import find_twins


def warm_up(sampler: str, likelihood: Likelihood) -> None:
    twins = False
    if sampler == "spike_slab":
        # Made once here, these are shared by forked workers.
        likelihood.derived(build_panels)
        twins = likelihood.derived(find_twins) is not None
    _run_tiny(sampler, likelihood.calibrated, twins)


@cache
def _run_tiny(sampler: str, calibrated: bool, twins: bool) -> None:
    """Run one sweep of a tiny problem that takes the same paths."""
    corr = np.eye(3)
    corr[0, 1] = corr[1, 0] = 0.999 if twins else 0.1
    likelihood = Likelihood(corr, np.ones(3), 50.0, calibrated)
    diagonal = DiagonalPrior(1.0, 1.0, 1.0)
    plan: Plan
    if sampler == "refit":
        plan = plan_refit(likelihood, np.arange(3))
    elif sampler == "horseshoe":
        plan = HorseshoePlan(diagonal)
    else:
        plan = SpikeSlabPlan(diagonal, None, None, None, student=False, max_edges=None)
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(0))
    next(chain.run(0, 1))
