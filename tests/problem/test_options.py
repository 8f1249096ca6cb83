import ast
import inspect
import textwrap

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_concord as pmc
from pymc_concord.cli.flags import build_parser
from pymc_concord.estimator import ConcordCovariance
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.problem.options import ModelOptions
from pymc_concord.sampling.run import Run
from pymc_concord.tables.row_options import RowOptions

DATA = pmc.simulate(3, 30, random_seed=0).data.set_axis(list("abc"), axis=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"q": 1.5}, "probability"),
        ({"q": "auto"}, "probability"),
        ({"q": float("nan")}, "probability"),
        ({"slab_precision": 0}, "slab_precision"),
        ({"max_edges": 2.5}, "max_edges"),
        ({"r": -1}, "r must"),
    ],
)
def test_bad_priors(options, message):
    with pytest.raises(ValueError, match=message):
        pmc.SpikeSlab(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": DATA.assign(b=np.nan)}, "'b'"),
        ({"data": DATA.assign(c=0.1)}, "'c'"),
        ({"data": None, "cov": np.eye(3)}, "n="),
        ({"method": "best"}, "method"),
        ({"prior": "horseshoe"}, "prior must"),
        ({"diagonal": "mean"}, "diagonal must"),
        ({"diagonal_rate": -1}, "diagonal_rate"),
        ({"learning_rate": 0}, "learning_rate"),
        ({"prior": pmc.SpikeSlab(r=1)}, "no effect"),
        ({"prior": pmc.SpikeSlab(q=np.full((2, 2), 0.5))}, "q"),
        ({"prior": pmc.SpikeSlab(q=np.full((3, 3), 2))}, r"q\['a', 'b'\] is 2"),
        ({"prior": pmc.SpikeSlab(q=np.ones((3, 3)), max_edges=2)}, "requires 3 edges"),
        ({"prior": pmc.SpikeSlab(q=pd.DataFrame(0.5, list("abx"), list("abx")))}, "'x'"),
    ],
)
def test_fit_and_concord_refuse_alike_and_leave_the_model_empty(options, message):
    with pytest.raises(ValueError, match=message):
        pmc.fit(**{"data": DATA} | options)
    with pm.Model() as model, pytest.raises(ValueError, match=message):
        pmc.Concord("net", **{"data": DATA} | options)
    assert not model.named_vars


@pytest.mark.parametrize(
    "options",
    [{"draws": 0}, {"tune": -1}, {"chains": 1.5}, {"cores": 0}, {"random_seed": -1},
     {"storage_budget": 0}, {"executor": "dask"}],
)  # fmt: skip
def test_bad_run_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        pmc.fit(DATA, **options)


def test_an_unknown_option_is_not_ignored():
    with pytest.raises(TypeError, match="target_accept"):
        pmc.fit(DATA, target_accept=0.9)


@pytest.mark.filterwarnings("ignore:Too few rows")
def test_refit_names_the_variable_with_too_many_edges():
    data = pmc.simulate(8, 5, random_seed=0).data.add_prefix("v")
    star = np.zeros((8, 8), bool)
    star[3, :] = star[:, 3] = True
    with pm.Model(), pytest.raises(ValueError, match="'v3' has 7 edges"):
        pmc.ConcordRefit("net", data, graph=star)
    with pm.Model(), pytest.raises(ValueError, match="True and False"):
        pmc.ConcordRefit("net", data, graph=star / 2)


@pytest.mark.parametrize(
    ("graph", "edges"),
    [("random", 31), ("band", 77), ("hub", 36), ("cluster", 76), ("scale-free", 39)],
)
def test_simulate(graph, edges):
    truth = pmc.simulate(40, 20_000, graph=graph, random_seed=0)
    assert truth.graph.to_numpy().sum() == 2 * edges
    white = truth.data.to_numpy() @ np.linalg.cholesky(truth.precision)
    assert np.abs(np.cov(white.T) - np.eye(40)).max() < 5 * np.sqrt(2 / 20_000)
    if graph != "hub":
        assert np.linalg.eigvalsh(truth.precision)[0] == pytest.approx(0.05)


def defaults(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


@pytest.mark.parametrize(
    ("group", "takers"),
    [
        (RowOptions, [pmc.fit, pmc.Concord, ConcordCovariance, pmc.data.prepare]),
        (ModelOptions, [pmc.fit, pmc.Concord, ConcordCovariance]),
        (Run, [pmc.fit, ConcordCovariance]),
        (ReadOptions, [pmc.read_table]),
    ],
)
def test_every_front_end_takes_every_option_with_one_default(group, takers):
    flags = vars(build_parser().parse_args(["fit", "table", "--out", "folder"]))
    # The command decides these itself, and the estimator follows scikit-learn's ways.
    no_flag = {"progressbar", "executor", "compute_convergence_checks"}
    for name in set(group.names()) - {"kwargs"}:
        assert name in flags or name in no_flag
        for taker in takers[:2] if name == "by" else takers:  # The others return one matrix.
            if taker is not ConcordCovariance or name not in ("random_seed", "progressbar"):
                assert defaults(taker)[name] == getattr(group, name), (taker, name)


def test_no_argument_of_fit_is_outside_the_groups():
    grouped = {*RowOptions.names(), *ModelOptions.names(), *Run.names()}
    assert defaults(pmc.fit).keys() - grouped == {"data", "cov", "n"}


@pytest.mark.parametrize(
    "function",
    [pmc.fit, pmc.refit, pmc.resume, pmc.sensitivity, pmc.sample, pmc.Concord, pmc.ConcordRefit,
     pmc.data.prepare, pmc.read_table, ConcordCovariance.__init__],
    ids=lambda function: function.__name__,
)  # fmt: skip
def test_every_argument_is_passed_on_under_its_own_name(function):
    nodes = list(ast.walk(ast.parse(textwrap.dedent(inspect.getsource(function)))))
    used = {node.id for node in nodes if isinstance(node, ast.Name)}
    assert defaults(function).keys() <= used
    for node in nodes:
        if isinstance(node, ast.keyword) and getattr(node.value, "id", "") in defaults(function):
            assert node.arg in (node.value.id, None)
