"""Blindly following the advice states nothing false about real studies."""

import pytest
from known_designs import judge, shipped_tables, tables_in

pytestmark = [pytest.mark.slow, pytest.mark.statistical]
pytestmark += [pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")]

# None of these tables was filled in, smoothed, or had a sum taken out.
FALSE_ALARMS = {"filled values", "extra zeros", "sum taken out", "close rows"}


def assert_sound(tables, least, unnamed=()):
    verdicts = {table.name: judge(table) for table in tables}
    assert len(verdicts) >= least
    assert not {name: false for name, (_, false, _, _) in verdicts.items() if false}
    assert [name for name, (_, _, missed, _) in verdicts.items() if missed] == list(unnamed)
    assert not [name for name, (*_, found) in verdicts.items() if found & FALSE_ALARMS]
    return verdicts


def test_the_tables_that_packages_ship():
    # Each row of elnino is a year, and is too little like the last one to matter.
    assert_sound(shipped_tables(), 23, ["elnino"])


def test_classic_tables_and_whole_studies(real_data):
    given = {name: found[0] for name, found in assert_sound(tables_in(real_data), 29).items()}
    assert given["microbiome_amgut"]["compositional"] is True
    assert given["fgl"]["compositional"] == ["Na", "Mg", "Al", "Si", "K", "Ca", "Ba", "Fe"]
    assert [name[:2] for name in given["microbiome_yachida"]["compositional"]] == ["g_"] * 60
