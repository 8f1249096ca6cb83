"""How a failure to converge is explained."""

import pandas as pd

import pymc_concord as pmc
from pymc_concord.diagnostics import explanations


def test_twins_are_named_once():
    rows = [("a", 3, "b", 0.99), ("c", 2, "d", 0.5), ("b", 2, "a", 0.99), ("d", 1, "c", 0.5)]
    unsettled = pd.DataFrame(rows, columns=["variable", "edges", "most_similar", "correlation"])
    assert explanations.name_variables(unsettled) == "'a' (r = 0.990 with 'b'), 'c', 'd'"


def test_a_short_run_is_told_how_to_lengthen_itself():
    data, quiet = pmc.simulate(5, random_seed=0).data, {"compute_convergence_checks": False}
    idata = pmc.fit(data, draws=5, tune=5, sweeps_per_draw=1, random_seed=1, **quiet)
    (problem,) = pmc.diagnose(idata).problems
    assert type(problem) is str
    assert 'lengthen itself with sweeps_per_draw="auto"' in problem
