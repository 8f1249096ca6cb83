"""Whatever a release offered is still there. `released.json` only ever grows."""

import importlib
import inspect
import json
from pathlib import Path

import pytest

from pymc_concord.cli.arguments import build_parser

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
