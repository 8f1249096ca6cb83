"""How checks are entered and ranked, and the one rule for hidden factors."""

import ast
from pathlib import Path

import numpy as np
import pytest

import pymc_concord as pmc
from pymc_concord import checks
from pymc_concord.checks.ranking import on_rows
from pymc_concord.messages import Cause, Finding, use

RUN = {"draws": 5, "tune": 0, "chains": 1, "sweeps_per_draw": 1, "progressbar": False}
RUN |= {"compute_convergence_checks": False}


def test_one_function_reaches_advice_warnings_and_results_at_its_rank():
    data = pmc.simulate(3, 15, random_seed=0).data

    @on_rows
    def new_check(raw):
        if raw.rows.options.transform is None:
            yield Finding(Cause.ODD_ROWS, "Seen.", use(transform="nonparanormal"))

    try:
        advice = pmc.advise(data)
        with pytest.warns(pmc.DataWarning, match=r"\(1\) Seen.*\(2\) Too few rows"):
            idata = pmc.fit(data, **RUN)
    finally:
        on_rows.remove(new_check)
    assert list(advice["finding"]) == ["odd rows", "too few rows"]
    assert advice["options"][0] == {"transform": "nonparanormal"}
    assert pmc.diagnose(idata).notes[0] == 'Seen. Use transform="nonparanormal".'


def test_no_check_compares_with_a_bare_threshold():
    for path in Path(checks.__file__).parent.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            sides = [node.left, *node.comparators] if isinstance(node, ast.Compare) else []
            numbers = [side.value for side in sides if isinstance(side, ast.Constant)]
            bare = [
                each for each in numbers if isinstance(each, int | float) and each not in range(3)
            ]
            assert not bare, (path.name, node.lineno)


@pytest.mark.parametrize(("p", "n"), [(40, 600), (160, 130)])
@pytest.mark.parametrize("graph", ["random", "hub", "band"])
@pytest.mark.parametrize("factors", [0, 3])
def test_advise_and_a_fit_agree_on_hidden_factors(p, n, graph, factors):
    data, rng = pmc.simulate(p, n, graph=graph, random_seed=3).data, np.random.default_rng(4)
    data = data / data.std() + rng.normal(size=(n, factors)) @ rng.normal(size=(factors, p))
    advised = list(pmc.advise(data)["message"])
    assert advised == [
        each for each in pmc.diagnose(pmc.fit(data, **RUN)).notes if "factor" in each
    ]
    assert len(advised) == bool(factors)
