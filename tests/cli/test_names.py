"""No file runs a name, splits it or takes two for one."""

import csv
import re

import networkx as nx
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pymc_concord as pmc
from pymc_concord.cli.outputs import first_rows, save_graph, save_table

PIECES = [
    *"a1 '\"=+-@,\\\t\r\n\x07\x85\u2028&<\uffff",
    "u0007",
    "\\u0007",
    "\\u005c",
    "\\r",
    "&#9;",
]
NAMES = st.lists(
    st.lists(st.sampled_from(PIECES), max_size=3).map("".join), min_size=1, unique=True
)


@settings(deadline=None, derandomize=True, database=None)
@given(names=NAMES)
@example(names=["\x07", "\\u0007", "\\u005cu0007", "\\\x07", "a\r=1", "=", "'=", "''="])
@example(names=["a b", "a\tb", "a\nb", "a\rb", "a\r\nb", "a\\rb", " a", "a", "a ", ""])
def test_every_name_can_be_read_back(tmp_path_factory, names):
    path, headings = tmp_path_factory.getbasetemp() / "names", [f"mean_{name}" for name in names]
    save_table(pd.DataFrame({"any": names} | dict.fromkeys(headings, -1.5)), path)
    with path.open(newline="", encoding="utf-8") as file:
        head, *rows = csv.reader(file)
    assert head == ["any", *headings]
    assert [row[0].removeprefix("'") for row in rows] == names
    assert all(row[1:] == ["-1.5"] * len(names) for row in rows)
    assert not any(row[0].lstrip(" ").startswith(tuple("=+-@\t\r\n")) for row in rows)

    save_graph(nx.path_graph(names), path)
    nodes = nx.read_graphml(path)
    assert [re.sub(r"\\u([0-9a-f]{4})", lambda m: chr(int(m[1], 16)), n) for n in nodes] == names

    shown = [first_rows(pd.DataFrame({"name": [name]}))[0].splitlines() for name in names]
    assert len({cell.strip() for _, cell in shown}) == len(names)


def test_rows_end_as_before(tmp_path):
    table = pd.DataFrame({"source": [1, 2], "target": ["a", "b\r\n"], "differs": [True, False]})
    save_table(table, tmp_path / "table.csv")
    assert (tmp_path / "table.csv").read_bytes() == table.to_csv(index=False).encode()


def test_a_number_and_its_text_never_reach_a_file():
    with pytest.raises(ValueError, match="duplicate names"):
        pmc.fit(pmc.simulate(3, random_seed=0).data.set_axis([1, "1", "a"], axis=1))
