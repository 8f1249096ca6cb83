"""Whatever a release offered is still there. `released.json` only ever grows."""

import importlib
import inspect
import json
import pickle
import warnings
from pathlib import Path

import pytest
from sklearn.base import clone

import pymc_concord as pmc
from pymc_concord.cli.flags import build_parser
from pymc_concord.diagnostics.convergence import Diagnosis

RELEASED = json.loads(Path(__file__).with_name("released.json").read_text("utf-8"))
# The default now fits the table; the old value still does what it did.
NEW_DEFAULTS = {("pymc_concord.fit", "tune"): "None"}


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_released_name_takes_its_released_arguments(path):
    module, name = path.rsplit(".", 1)
    module = importlib.import_module(module)
    assert name in module.__all__
    if not (released := RELEASED["names"][path]):
        return
    target = getattr(module, name)
    now = list(
        inspect.signature(
            target.__init__ if inspect.isclass(target) else target
        ).parameters.values()
    )
    by_name = {each.name: each for each in now}
    for position, (argument, kind, default) in enumerate(released):
        found = by_name.pop(argument)
        assert repr(found.default) == NEW_DEFAULTS.get((path, argument), default)
        assert found.kind.name == kind
        assert kind != "POSITIONAL_OR_KEYWORD" or now[position] is found
    assert all(added.default is not added.empty for added in by_name.values())


def test_the_released_flags():
    (commands,) = build_parser()._subparsers._group_actions
    flags = {flag: a.choices for a in commands.choices["fit"]._actions for flag in a.option_strings}
    for flag, choices in RELEASED["flags"].items():
        assert set(choices or ()) <= set(flags[flag] or ())


def test_what_the_second_release_pickled():
    """A fitted estimator without its result, whose pickle is xarray's affair; priors; each name."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Trying to unpickle estimator")
        old = pickle.loads(
            Path(__file__).with_name("pickles").joinpath("release_2.pkl").read_bytes()
        )
    assert old["estimator"].score(old["rows"]) == pytest.approx(old["score"])
    assert pmc.settings(clone(old["estimator"]).fit(old["rows"]).idata_)["q"] == 0.3
    assert [type(prior) for prior in old["priors"]] == [pmc.SpikeSlab, pmc.Horseshoe]
    assert (old["priors"][0].max_edges, old["moments"].record["tails"]) == (9, "student")
    assert all(getattr(pmc, each.__name__) is each for each in old["names"][:-2])


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
@pytest.mark.parametrize("release", [1, 3])
def test_what_the_other_releases_pickled(release):
    """Each public name, the priors, and prepared tables with their findings and latent rows."""
    old = pickle.loads(
        Path(__file__).with_name("pickles").joinpath(f"release_{release}.pkl").read_bytes()
    )
    for name, each in old["names"].items():
        assert each is getattr(pmc, name, None) or each is getattr(pmc.data, name)
    assert [type(prior) for prior in old["priors"]] == [pmc.SpikeSlab, pmc.Horseshoe]
    assert (type(old["moments"]), old["moments"].n) == (pmc.data.Moments, 15)
    assert list(old["moments"].misfits) == old["texts"]
    if release == 3:
        assert pickle.loads(pickle.dumps(old["moments"])).misfits == tuple(old["texts"])
        assert old["moments"].latent.student
        assert str(old["error"]) == old["error_text"]
        assert old["estimator"].score(old["rows"]) == pytest.approx(old["score"])


def test_the_path_that_the_reference_gave():
    assert importlib.import_module("pymc_concord.results.convergence").Diagnosis is Diagnosis
