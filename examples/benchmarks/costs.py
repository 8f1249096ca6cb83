"""Times sweeps beside the model of their cost, which sets the default length of a run.

For the two plain samplers it also refits the model's terms, in nanoseconds.
"""

import numpy as np
from common import Table, options, timed
from scipy.optimize import nnls

import pymc_concord as pmc
from pymc_concord.problem.options import describe_by_name
from pymc_concord.system.blas_threads import one_blas_thread

TERMS = {
    "spike and slab": ("1, p, p^2, edges, p x edges", lambda p, e: [1, p, p**2, e, p * e]),
    "horseshoe": ("1, p^2, p^3", lambda p, e: [1, p**2, p**3]),
}
SETTINGS = {"horseshoe": {"prior": pmc.Horseshoe()}, "row weights": {"tails": "student"}}


def measure(p: int, degree: int, sweeps: int, **settings: object) -> tuple[float, float, float]:
    """Return the edges in a draw, and the modelled and the measured nanoseconds of a sweep."""
    data = pmc.simulate(p, 500, density=min(1, degree / p), random_seed=0).data
    description = describe_by_name(data, **{"joint_moves": False} | settings)
    likelihood = description.likelihood()
    plan = description.plan(likelihood)
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(0))
    chain.sweep(sweeps)
    seconds = min(timed(chain.sweep, sweeps)[0] for _ in range(3))
    edges = len(chain.edges()[0])
    return edges, plan.cost(likelihood, edges), 1e9 * seconds / sweeps


def main() -> None:
    sizes = (10, 30, 60) if options(__doc__).quick else (10, 30, 100, 300, 1000)
    table = Table("sampler", "p", "edges", "modelled, ms", "measured, ms", "ratio")
    found: dict[str, list] = {}
    for sampler in (*TERMS, "row weights"):
        for p in sizes:
            for degree in (3,) if sampler == "horseshoe" else (3, 30):
                settings = SETTINGS.get(sampler, {})
                edges, modelled, measured = measure(p, degree, 20 + 20_000 // p, **settings)
                found.setdefault(sampler, []).append((p, edges, measured))
                times = modelled / 1e6, measured / 1e6, measured / modelled
                table.add(sampler, p, edges, *times, digits=3)
    table = Table("sampler", "terms", "refitted")
    for sampler, (names, terms) in TERMS.items():
        # Each timing counts by its relative error.
        shares = np.array([np.divide(terms(p, e), time) for p, e, time in found[sampler]])
        fitted = nnls(shares, np.ones(len(shares)))[0]
        table.add(sampler, names, ", ".join(f"{value:.2g}" for value in fitted))


if __name__ == "__main__":
    with one_blas_thread():
        main()
