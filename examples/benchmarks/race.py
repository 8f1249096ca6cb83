"""Average precision against time, beside BDgraph and scikit-learn. Needs R and an idle machine."""

import multiprocessing
from typing import Any

from common import Table, fit, options, timed, upper
from peer_runs import graphical_lasso, r_peer
from peers import PRIOR_DENSITY
from sklearn.metrics import average_precision_score
from threadpoolctl import threadpool_limits

import pymc_concord as pmc

ITERATIONS = {30: [1000], 100: [3000, 15_000], 300: [5000, 20_000], 1000: [2000]}


def ours(data: Any, sweeps: int) -> Any:
    return upper(pmc.inclusion_probability(fit(data, 0, sweeps, tune=sweeps // 2)))


def race(p: int, cap: float) -> None:
    truth = pmc.simulate(p, p, random_seed=8)
    table = Table(f"p = n = {p}", "seconds", "average precision")

    def add(label: str, seconds: float, scores: Any) -> None:
        table.add(label, seconds, f"{average_precision_score(upper(truth.graph), scores):.3f}")

    ours(truth.data, 4)  # Loads the kernels.
    for sweeps in (10, 30, 100, 300):
        add(f"one chain, {sweeps // 2} + {sweeps} sweeps", *timed(ours, truth.data, sweeps))
    if p < 1000:
        seconds, idata = timed(pmc.fit, truth.data, random_seed=0, progressbar=False)
        add("default `fit`, all cores", seconds, upper(pmc.inclusion_probability(idata)))
    with multiprocessing.Pool(1) as pool:
        try:
            add("`GraphicalLassoCV`", *pool.apply_async(graphical_lasso, [truth.data]).get(cap))
        except multiprocessing.TimeoutError:
            table.add("`GraphicalLassoCV`", f"stopped at {cap:.0f}", "")
    for count in ITERATIONS[p]:
        add(
            f"`bdgraph.mpl`, {count:,} iterations",
            *r_peer("bdgraph", truth.data, count, PRIOR_DENSITY),
        )


def main() -> None:
    args = options(
        __doc__,
        sizes={"type": int, "nargs": "+", "choices": ITERATIONS, "default": [100, 300, 1000]},
        cap={"type": float, "default": 60, "help": "seconds for scikit-learn"},
    )
    with threadpool_limits(1):
        for p in [30] if args.quick else args.sizes:
            race(p, args.cap)


if __name__ == "__main__":
    main()
