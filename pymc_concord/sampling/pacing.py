"""How long to tune and how many sweeps to make for each draw. All of it follows from the draws.

The constants were chosen on the tables of benchmarks/real_tables.py, which shows what a change to
them costs in time and in convergence. benchmarks/releases.py does so for simulated tables.
"""

import math

import numpy as np

from pymc_concord.diagnostics.measurements import LOW_ESS
from pymc_concord.kernels.spike_slab.focus import REVISIONS
from pymc_concord.results.posterior import Posterior
from pymc_concord.sampling.run import Run

WORK_LIMIT = 2.7e10
"""For one chain of 1000 draws, in units of `Plan.cost`: a default fit takes a minute."""

STRETCH = 4
"""The default limit is passed by up to this factor, where the draws show that it will be enough."""

ENOUGH_ESS = 150
"""Aimed at where the checks ask for 100. Too little costs only a doubling; too much is waste."""

JUDGED_DRAWS, FEWEST_JUDGED = 200, 50
"""The draws of each chain by which tuning is judged."""

_DEFAULT_DRAWS, _DEFAULT_CHAINS = 1000, 4
_ALWAYS_ALLOWED_TUNING = 800  # sweeps: twice as many as the joint moves take to adapt
_FIRST_ROUND, _FIRST_ROUND_WORK = (50, 400), 2e7  # sweeps; and 20 ms, which nobody notices


def default_limit(run: Run, cost: float) -> int:
    """The most sweeps for a chain, tuning included. It leaves room for what the user fixed."""
    allowed = int(WORK_LIMIT / cost * run.draws / _DEFAULT_DRAWS)
    sampling = run.draws * run.unit
    tuning = max(_ALWAYS_ALLOWED_TUNING, sampling // 3 * (run.unit > 1))
    return max(allowed, sampling + (tuning if run.tune is None else run.tune * run.unit))


def is_within_reach(ess: float, every: int, most: int) -> bool:
    """Whether doublings of the sweeps for each draw can bring this ESS to the checks' limit."""
    return most >= 2 * every and ess * 2 ** int(math.log2(most / every)) >= LOW_ESS


def first_round(cost: float, joint: bool) -> int:
    """Choose the sweeps of the first round of tuning.

    Cheap sweeps are not spared, and the joint moves take 400 sweeps to adapt.
    """
    least, most = _FIRST_ROUND
    doublings = math.log2(np.clip(_FIRST_ROUND_WORK / cost, least, most) / least)
    return max(least * 2 ** int(doublings), joint * REVISIONS[-1] // 2)


def longest_tuning(run: Run, limit: int) -> int:
    return min(max(_ALWAYS_ALLOWED_TUNING, limit // 10), limit - run.draws * run.unit)


def is_tuned(pilot: Posterior, ess: float) -> bool:
    """Whether the latest round holds several independent draws of its slowest quantities."""
    return ess >= max(16, 4 * len(pilot.draws.start))


def can_converge(run: Run) -> bool:
    """Whether there are enough draws to pass the checks once they are far enough apart."""
    return run.draws * run.chains >= 1000


def choose_sweeps_per_draw(run: Run, sweeps_per_ess: float, most: int) -> int:
    """Choose the sweeps for each draw, from the sweeps that an effective draw takes.

    More draws or chains than the default are a wish for more precision, not for less work.
    """
    total = run.draws * run.chains
    wanted = ENOUGH_ESS * max(1, total / (_DEFAULT_DRAWS * _DEFAULT_CHAINS))
    every = max(1.0, sweeps_per_ess * min(wanted, total / 4) / total)
    # Rounded down to a number from which doublings end at the limit.
    return max(1, most >> max(0, math.ceil(math.log2(max(most, 1) / every))))
