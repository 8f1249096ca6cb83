"""read_table on text: one table saved in many ways, and the files that must be refused."""

import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pymc_concord.data import DataWarning, read_table
from pymc_concord.io import source
from pymc_concord.io.cells import Row

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.data.DataWarning")
PLAIN = "NA,é b,c\n1.5,2,-3\n4.25,NA,6000\n7,8.5,9\n"
NAMES = ["NA", "é b", "c"]
VALUES = [[1.5, 2, -3], [4.25, np.nan, 6000], [7, 8.5, 9]]
HEADER, BODY = PLAIN.split("\n", 1)
GERMAN = PLAIN.replace(",", ";").replace(".", ",")
LABELLED = "id,NA,é b,c\ns1,1.5,2,-3\ns2,4.25,,6000\ns3,7,8.5,9\n"
IN_ROWS = "gene\ts1\ts2\ts3\nGroup\ta\ta\tb\nNA\t1.5\t4.25\t7\né b\t2\t\t8.5\nc\t-3\t6000\t9\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, **options)

    return write_and_read


SAME_TABLE = {
    "tabs": PLAIN.replace(",", "\t"),
    "pipes": PLAIN.replace(",", "|"),
    "spaces": 'NA  "é b"  c\n' + BODY.replace(",", "   "),
    "decimal comma": GERMAN,
    "thousands points": GERMAN.replace("6000", "6.000"),
    "thousands spaces": GERMAN.replace("6000", "6\xa0000,0"),
    "thousands commas": PLAIN.replace("6000", '"6,000.0"'),
    "typographic digits": PLAIN.replace("-", "\u2212").replace("1.5", "\uff11\uff0e\uff15"),
    "padded and quoted": PLAIN.replace("4.25,", '"  4.25", '),
    "spelling of missing": PLAIN.replace(",NA,", ",#N/A,"),
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "cp1252": PLAIN.encode("cp1252"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "CR": PLAIN.replace("\n", "\r"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "empty rows": PLAIN.replace("\n", "\n,,\n \n"),
    "trailing separator": PLAIN.replace("\n", ",\n"),
    "trailing separator in data": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "Excel hint": "sep=;\n" + GERMAN,
    "title": "Study 4, plasma\nSamples,3\n" + PLAIN,
    "padded title and footer": "Study 4,,\nSamples,3,\n" + PLAIN + "Source: lab,,\n",
    "comments": "# one, two, three\n" + PLAIN.replace("7,", "# note\n7,") + "# end\n",
    "footer with a number": PLAIN + "\nRows,3\n",
    "commented header": "# " + PLAIN,
    "units": f"{HEADER}\nmg,ml,s\n{BODY}",
    "dashes for units": f"{HEADER}\n-,-,-\n{BODY}",
    "group row": "blood,blood,urine\n" + PLAIN,
    "ids": LABELLED,
    "numeric ids": LABELLED.replace("\ns", "\n10"),
    "total row": LABELLED + "Total,12.75,10.5,6006\n",
    "R write.csv": LABELLED.replace("id", '""').replace("\ns", "\n"),
    "R write.table": LABELLED.replace("id,", "").replace("\ns", "\n"),
    "labels like 1_2": LABELLED.replace("id", "well").replace("\ns", "\n1_"),
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_same_table_however_it_was_saved(read, content):
    frame = read(content)
    assert list(frame.columns) == NAMES
    np.testing.assert_array_equal(frame, VALUES)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (IN_ROWS, {"variables": "rows"}),
        (IN_ROWS.replace("\ts", "\t"), {"variables": "rows"}),
        (IN_ROWS + "Batch\t1\t1\tQC\n", {"variables": "rows", "exclude": "Batch"}),
        (PLAIN.replace(",", ":"), {"separator": ":"}),
        (PLAIN.replace(",", "\t"), {"separator": "\\t"}),
        (PLAIN.encode("mac_roman"), {"encoding": "mac_roman"}),
        (PLAIN.replace(",NA,", ",<LOD,"), {"missing_values": "<lod"}),
        (PLAIN.replace(",NA,", ",-999.0,"), {"missing_values": [-999]}),
        ("x,y,z\n" + PLAIN, {"header_line": 2}),
        (LABELLED + "QC,1,bad,1\n", {"exclude": ["QC"]}),
        (LABELLED.replace("id", "key").replace("\ns", "\n"), {"id_column": "key"}),
        (HEADER + ",k,gone\n" + BODY.replace("\n", ",0.1,\n"), {"drop_constant": True}),
    ],
)
def test_options_settle_the_reading(read, content, options):
    frame = read(content, **options)
    assert list(frame.columns) == NAMES
    np.testing.assert_array_equal(frame, VALUES)


def test_a_clean_file_is_quiet_and_exact(read):
    values = np.random.default_rng(0).normal(size=(20, 2)) * [1e-12, 1e12]
    with warnings.catch_warnings(action="error"):
        frame = read("a,b\n" + "".join(f"{a!r},{b!r}\n" for a, b in values.tolist()))
    np.testing.assert_array_equal(frame, values)
    assert frame.attrs == {"set_aside": {}, "notes": []}


def test_everything_set_aside_is_reported_once(read):
    with pytest.warns(DataWarning, match="3 observations of 3 variables.*'Group'") as caught:
        frame = read("Export\n" + IN_ROWS + "\nEnd of file\n", variables="rows")
    assert [warning.filename for warning in caught] == [__file__]
    assert list(frame.index) == ["s1", "s2", "s3"]
    assert frame.attrs["set_aside"] == {
        "lines above the header": ["Export"],
        "lines below the table": ["End of file"],
        "id column": ["gene"],
        "annotation rows": ["Group"],
    }


def test_a_wholly_missing_last_variable_is_not_a_footer(read):
    assert list(read(IN_ROWS + "d\t\t\t\n", variables="rows")) == [*NAMES, "d"]


def test_ambiguous_files_read_either_way(read):
    assert read(BODY, header_line=0).shape == (3, 3)
    assert list(read(BODY, header_line=1)) == ["1.5", "2", "-3"]
    assert read("a;b\n1,234;5\n6;7\n", decimal=",").iloc[0, 0] == 1.234
    assert read("a;b\n1,234;5\n6;7\n", decimal=".").iloc[0, 0] == 1234


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (LABELLED.replace("8.5", "<LOD"), {}, "row 4 .'s3'., column 'é b'.*missing_values="),
        ("a,b\n<1,1\n<2,2\n5,4\n", {}, "row 2, column 'a'.*'<1'"),
        (PLAIN + "ND,ND,ND\n", {}, "row 5.*'ND'"),
        ("a,b,c\n1,5%,2\n3,6%,1\n", {}, "column 'b'.*remove units"),
        (IN_ROWS.replace("8.5", "ND"), {"variables": "rows"}, "row 4 .'é b'., column 's3'"),
        (BODY, {}, "ambiguous.*header_line=1.*header_line=0"),
        ("a;b\n1,234;5\n6;7\n", {}, "ambiguous.*decimal="),
        ("a;b\n1.234;5\n6;7\n", {}, "ambiguous.*decimal="),
        (PLAIN, {"variables": "rows"}, "ambiguous.*id_column="),
        (PLAIN.replace("é b", "белок").encode("cp1251"), {}, "encoding="),
        (PLAIN + "1,2\n", {}, "line 5 has 2 fields"),
        (PLAIN.replace("7,", "7,7,"), {}, "line 4 has 4 fields"),
        (PLAIN.replace("4.25", '"4.25'), {}, "line 3 does not end"),
        ("a,b\n" + BODY, {}, "header on line 1 has 2 fields"),
        ("a,,c\n" + BODY, {}, "column 2 .* no name"),
        ("a,a,c\n" + BODY, {}, "duplicate names: 'a'"),
        ("", {}, "empty"),
        (HEADER, {}, "no rows of numbers"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-9], {}, "damaged"),
        (b"\xd0\xcf\x11\xe0", {}, "old .* Excel"),
        (PLAIN, {"exclude": ["z"]}, "exclude= names no row or column.*'z'"),
        (PLAIN, {"id_column": "z"}, "no column 'z'"),
        (PLAIN, {"sheet": "one"}, "sheet= does not apply"),
        (PLAIN, {"header_line": 9}, "past the end"),
        (PLAIN, {"header_line": -1}, "header_line= must"),
        (PLAIN, {"variables": "row"}, "variables= must"),
        (PLAIN, {"separator": ";;"}, "separator= must"),
        (PLAIN, {"decimal": ";"}, "decimal= must"),
        (PLAIN, {"encoding": "hex"}, "encoding= must"),
        (PLAIN, {"missing_values": [None]}, "missing_values= must"),
        (PLAIN, {"drop_constant": "yes"}, "drop_constant= must"),
    ],
)
def test_refusals_name_cause_and_remedy(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS", "MAX_ROWS", "MAX_VARIABLES"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(source, limit, 2)
    with pytest.raises(ValueError, match="limit of 2 "):
        read(PLAIN)


def test_gzip_counts_at_its_expanded_size(read, monkeypatch):
    monkeypatch.setattr(source, "MAX_BYTES", 1000)
    with pytest.raises(ValueError, match="once expanded"):
        read(gzip.compress((PLAIN + BODY * 100).encode()))


def test_unreadable_path(tmp_path):
    for path in (tmp_path, tmp_path / "absent.csv"):
        with pytest.raises(OSError, match=tmp_path.name):
            read_table(path)


CELLS = st.sampled_from(["", "1", "2.5", "3,5", "NA", "a", "b", "id", "#", '"', "Total", "inf"])


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(
    rows=st.lists(st.lists(CELLS, min_size=1, max_size=4), max_size=5),
    separator=st.sampled_from(",;\t "),
    variables=st.sampled_from(["columns", "rows"]),
)
def test_any_text_gives_floats_or_our_message(tmp_path_factory, rows, separator, variables):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text("\n".join(separator.join(row) for row in rows))
    with warnings.catch_warnings(action="error", category=RuntimeWarning):
        try:
            assert (read_table(path, variables=variables).dtypes == np.float64).all()
        except ValueError as error:
            # The data layer's own messages are whole sentences; NumPy's are not.
            assert str(error).endswith(".")


@pytest.mark.parametrize(
    ("limit", "separator", "options"),
    [("MAX_ROWS", ",", {}), ("MAX_CELLS", ",", {}), ("MAX_CELLS", "  ", {}),
     ("MAX_VARIABLES", ",", {"variables": "rows"})],
)  # fmt: skip
def test_a_file_past_a_limit_is_not_split_to_its_end(read, monkeypatch, limit, separator, options):
    split, original = [], Row.extended
    monkeypatch.setattr(source, limit, 3000)
    monkeypatch.setattr(Row, "extended", lambda *given: split.append(1) or original(*given))
    with pytest.raises(ValueError, match="limit of 3,000 "):
        read("a,b\n".replace(",", separator) + f"1{separator}2\n" * 50_000, **options)
    assert len(split) < 6000


@pytest.mark.parametrize("cell", ["(0.75)", "0.75-"])
def test_an_accountants_minus_is_not_only_offered_as_missing(read, cell):
    with pytest.raises(ValueError, match="put a minus sign first"):
        read(f"a,b\n1.5,2\n{cell},3\n2,4\n")
