"""Files as programs export them. The values are invented."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from pymc_concord.data import DataWarning, prepare, read_table
from pymc_concord.io import cells
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.reading import read_file

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.data.DataWarning")
TABLE = pd.DataFrame({"a": [1.5, 4, 7, 2], "b": [2.0, 9, 8, 5], "c": [3.0, 6, 1, 4]})
BY_ROW = ["1.5\t4\t7\t2", "2\t9\t8\t5", "3\t6\t1\t4"]
BY_COLUMN = ["1.5,2,3", "4,9,6", "7,8,1", "2,5,4"]
SAMPLES, ROWS = "w\tx\ty\tz", {"variables": "rows"}
LISTS = [";".join(map(str, range(count))) for count in (1, 30, 12)]


def down(*extra):
    parts = zip("abc", *extra, BY_ROW, strict=True)
    return "".join("\t".join(map(str, row)) + "\n" for row in parts)


def across(*extra):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*extra, BY_COLUMN, strict=True))


DAYS = [f"2031-03-0{day}" for day in range(1, 5)]
GCT = f"#1.3\n3\t4\t1\t1\nid\tcode\t{SAMPLES}\ndose\tna\t0\t1\t0\t1\n" + down([811, 9020, 77])
TWO_TABLES = "Monthly\n,a,b,c\n" + across(range(4)) + "\nYearly\n,d,e\n1,2,3\n2,5,1\n"
EXPORTS = {
    "counts in the header": (GCT, ROWS),
    "an older GCT": (f"#1.2\n3\t4\nName\tDescription\t{SAMPLES}\n" + down([5, 6, 7]), ROWS),
    "annotation headings": (f"Geneid\tStart\tLength\t{SAMPLES}\n" + down(LISTS, [9, 80, 7]), ROWS),
    "declarations": (f"ID_REF\t{SAMPLES}\n!Sample_taxid\t9\t9\t9\t9\n" + down(), ROWS),
    "marks": (
        f"!Sample_age\t1\t2\t3\t4\n!table_begin\nID_REF\t{SAMPLES}\n{down()}!table_end\n", ROWS,
    ),
    "sections": (
        f"DATA_START\nSamples\t{SAMPLES}\n{down()}DATA_END\n"
        "INFO_START\nname\tmass\tri\na\t1\t2\nb\t3\t4\nINFO_END\n",
        ROWS,
    ),
    "padded marks": (
        f"DATA_START\t\t\t\t\nSamples\t{SAMPLES}\n{down()}DATA_END\t\t\t\t\nd\t1\t2\t3\t5\n", ROWS,
    ),
    "padded marks above numbered samples": (
        f"DATA_START\t\t\t\t\nSample\t11\t12\t13\t14\n{down()}DATA_END\t\t\t\t\nd\t1\t2\t3\t5\n",
        ROWS,
    ),
    "empty variables named like marks": (
        f"Gene\t{SAMPLES}\nweek_start\t\t\t\t\n{down()}week_end\t\t\t\t\nday_start\t\t\t\t\n"
        "x\t\t\t\t\ny\t1\t1\t1\t\n",
        ROWS | {"drop_constant": True},
    ),
    "lists in cells": (
        "Protein IDs\tScore\tHits\tI w\tI x\tI y\tI z\n" + down([1, 2, 3], LISTS),
        ROWS | {"include": "I *"},
    ),
    "months": ("when,a,b,c\n" + across([203011, 203012, 203101, 203102]), {}),
    "days": ("x,a,b,c\n" + across([20301130, 20301201, 20301202, 20301203]), {}),
    "serial days": ("Date,a,b,c\n" + across([45000, 45003, 45001, 45007]), {}),
    "a cell of two lines": ('a,b,c\n"Hello!\nRate it, from 1, or not",two,three\n' + across(), {}),
    "addresses": ("ip,a,b,c\n" + across([f"240.101.102.10{i % 2}" for i in range(4)]), {}),
    "a named index": ("Price,a,b,c\nTicker,T,T,T\nDate,,,\n" + across(DAYS), {}),
    "summary rows": ("id,a,b,c\n" + across("pqrs") + "Mean,3.6,6,3.5\nSD,2.5,3.2,2.1\n", {}),
    "one of two tables": (TWO_TABLES, {"header_line": 2}),
    "names with brackets": ("[x],a,b,c\n" + across("pqrs"), {"include": ["[abc]"]}),
}  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **options):
        (tmp_path / "table.txt").write_text(text)
        return read_table(tmp_path / "table.txt", **options)

    return write_and_read


@pytest.mark.parametrize(("text", "options"), EXPORTS.values(), ids=EXPORTS)
def test_the_table_is_found(read, text, options):
    frame = read(text, **options)
    pd.testing.assert_frame_equal(frame.reset_index(drop=True), TABLE, check_column_type=False)
    assert "variables=" not in " ".join(frame.attrs["notes"])


@pytest.mark.parametrize("upper", ["Price,P,P,Q", "Price,P,,Q"])
def test_a_header_of_two_lines_is_joined(read, upper):
    frame = read(f"{upper}\nTicker,x,y,x\nDate,,,\n" + across(DAYS))
    assert list(frame.columns) == ["P_x", "P_y", "Q_x"]
    np.testing.assert_array_equal(frame, TABLE)


@pytest.mark.parametrize(
    ("text", "message", "remedy"),
    [
        (TWO_TABLES, r"lines 2 .*, 9 .*header_line=2", {"header_line": 2}),
        ("a,b,c\n" + across().replace("9", "ND"), "missing_values=", {"missing_values": "ND"}),
        ("a,b,c,d\n" + across([1, 2, "x", 4]), "'a', name it in exclude=", {"exclude": "a"}),
        (across(), "header_line=0", {"header_line": 0}),
        ("a:b:c\n" + across().replace(",", ":"), "separator=", {"separator": ":"}),
        ("a;b;c\n1,500;2;3\n4;9;6\n7;8;1\n2;5;4\n", "decimal=", {"decimal": ","}),
        (f"gene\tChr\t{SAMPLES}\n" + down([1, "X", 2]), 'variables="rows"', ROWS),
    ],
)
def test_a_refusal_says_what_it_assumed_and_its_remedy_works(read, text, message, remedy):
    with pytest.raises(ValueError, match=message) as caught:
        read(text)
    assert caught.match(r"assumed the separator .* header")
    assert read(text, **remedy).shape == (4, 3)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (GCT.rsplit("c\t", 1)[0], ROWS, "declares 3 rows"),
        (f"DATA_START\nSamples\t{SAMPLES}\n{down()}", ROWS, "no end mark.*copy it again"),
        ("a,b,c\n" + across(), {"include": "q*"}, r"matches no column with 'q\*'"),
        (
            'a,a,c\nRate,Rate,Why\n"{""i"":1}","{""i"":2}","{""i"":3}"\n' + across(),
            {},
            "names: 'a'",
        ),
    ],
)
def test_other_refusals(read, text, options, message):
    with pytest.raises(ValueError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("text", "hinted"),
    [
        (f"#OTU ID\t{SAMPLES}\n" + down(), True),
        (f"x\t{SAMPLES}\nGroup\tp\tp\tq\tq\n" + down(), True),
        (GCT, True),
        ("a,b,c\nmg,ml,s\n" + across(), False),
    ],
)
def test_rows_are_hinted_at_only_if_the_file_says_so(read, text, hinted):
    assert ('variables="rows"' in " ".join(read(text).attrs["notes"])) == hinted


def noise():
    return pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)), columns=list("abcd"))


SUSPECTS = {
    "a code": (noise().assign(a=[-999, *range(29, 0, -1)]), r"-999 in 1 column \('a'\)"),
    "a rating's code": (noise().assign(b=[1, 3, 2, 5, 4, 9] * 5), r"9 in 1 column \('b'\)"),
    "a repeated extreme": (noise().mask(noise() > 1, 1234.5), "1234.5 in"),
    "a counter": (
        noise().assign(k=np.arange(30) * 2 + 100),
        r"running numbers in 1 column \('k'\)",
    ),
    "bookkeeping": (noise().assign(form_complete=noise()["a"] ** 2), "'form_complete'"),
    "a row": (noise().mul(np.where(np.arange(30) == 7, 1e4, 1), axis=0), "another scale.*: 7"),
}


@pytest.mark.parametrize(("frame", "message"), SUSPECTS.values(), ids=SUSPECTS)
def test_suspect_numbers_are_named_in_files_and_in_frames(read, frame, message):
    with pytest.warns(DataWarning, match=message):
        assert read(frame.to_csv(index=False)).shape == frame.shape
    with pytest.warns(DataWarning, match=message):
        prepare(frame)


def test_dates_in_a_frame_are_named():
    with pytest.warns(DataWarning, match=r"dates in 1 column \('t'\)"):
        prepare(noise().assign(t=45_000 + 7 * np.arange(30)))


@pytest.mark.parametrize("arrow", [True, False])
@pytest.mark.parametrize("style", [{}, {"sep": ";", "decimal": ","}], ids=["point", "comma"])
def test_a_large_table_is_read_exactly(read, monkeypatch, style, arrow):
    monkeypatch.setattr(cells, "_BULK_CELLS", 200)
    if not arrow:
        monkeypatch.setitem(sys.modules, "pyarrow.compute", None)
    rng = np.random.default_rng(0)
    values = rng.normal(size=(60, 30)) * 10.0 ** rng.integers(-20, 20, 30)
    frame = pd.DataFrame(values, [f"s, {i}" for i in range(60)]).add_prefix("v")
    frame = frame.mask(rng.random(frame.shape) < 0.02)
    np.testing.assert_array_equal(read(frame.to_csv(na_rep="NA", **style)), frame)
    spoilt = frame.astype(object)
    spoilt.iloc[40, 20] = "0x10"
    with pytest.raises(ValueError, match="'v20' holds the text '0x10'"):
        read(spoilt.to_csv())


def test_too_many_variables_are_refused_before_any_cell_is_read(read, monkeypatch):
    monkeypatch.setattr(cells.CellReader, "read_rows", lambda *_: pytest.fail("parsed"))
    with pytest.raises(ValueError, match="limit of 100,000 variables"):
        read("".join(",".join([cell] * 100_001) + "\n" for cell in "v123"))


def test_a_code_in_single_precision(tmp_path):
    TABLE.replace(9, -999.9).astype("float32").to_parquet(tmp_path / "t")
    assert np.isnan(read_table(tmp_path / "t", missing_values=[-999.9])["b"][1])


def test_a_formula_that_was_never_computed(tmp_path):
    TABLE.map(lambda cell: "=2+3" if cell == 9 else cell).to_excel(
        tmp_path / "t.xlsx", engine="xlsxwriter"
    )
    with pytest.raises(ValueError, match="C3 holds a formula"):
        read_table(tmp_path / "t.xlsx")


def test_spss_and_stata_with_their_missing_codes(tmp_path):
    import pyreadstat

    expected = TABLE.replace(9, np.nan)
    pyreadstat.write_sav(TABLE.assign(t="x"), str(tmp_path / "s"), missing_ranges={"b": [9]})
    frame = read_table(tmp_path / "s")
    pd.testing.assert_frame_equal(frame, expected, check_column_type=False)
    assert "'b'" in frame.attrs["notes"][0]
    for version in (114, 118):
        expected.to_stata(tmp_path / "d", write_index=False, version=version)
        np.testing.assert_array_equal(read_table(tmp_path / "d"), expected)


def test_arrow_and_polars_containers():
    frame = noise()[lambda each: each["a"] > -1]
    for data in (pa.Table.from_pandas(frame), pa.RecordBatch.from_pandas(frame)):
        moments = prepare(data, tails="student")
        assert (moments.names, moments.record["row_labels"]) == (tuple("abcd"), list(frame.index))
    wide = pl.from_pandas(TABLE).with_columns(pl.col("b").cast(pl.Int128))
    np.testing.assert_array_equal(prepare(wide).cov, prepare(TABLE).cov)


def test_real_variables_are_kept(read):
    frame = (
        noise()
        .assign(jobs=41_000 + 50 * np.arange(30))
        .set_axis([*map("s{}".format, range(29)), "SD"])
    )
    assert read(frame.to_csv()).shape == (30, 5)
    kept = read(frame.assign(smoker=frame["a"] > 0).to_csv(), include=["a", "smoker"])
    np.testing.assert_array_equal(kept["smoker"], frame["a"] > 0)


def test_empty_lines_and_merged_cells_are_reported(read, tmp_path):
    assert read("a,b\n1,2\n,\n3,5\n").attrs["set_aside"] == {"empty lines in the table": ["3"]}
    index = pd.MultiIndex.from_product([[7, 9], [1, 2]], names=["cage", "week"])
    TABLE.set_axis(index).to_excel(tmp_path / "t.xlsx")
    frame = read_table(tmp_path / "t.xlsx")
    assert list(frame["cage"]) == [7, 7, 9, 9]
    assert "Merged cells" in frame.attrs["notes"][0]


def test_a_polars_enum_is_ordinal():
    levels = pl.Series(["low", "high", "mid", None], dtype=pl.Enum(["low", "mid", "high"]))
    moments = prepare(pl.from_pandas(TABLE).with_columns(q=levels), missing="impute")
    expected = prepare(TABLE.assign(q=[0, 2, 1, np.nan]), ordinal="q", missing="impute")
    np.testing.assert_array_equal(moments.cov, expected.cov)


def test_a_comment_mark_taken_off_a_name_is_reported(tmp_path):
    (path := tmp_path / "table.csv").write_text("# a,b,c\n" + across())
    with pytest.warns(DataWarning, match="'# a' was taken for a comment mark"):
        assert list(read_table(path)) == ["a", "b", "c"]


def test_the_levels_of_a_stored_index_can_be_groups(tmp_path):
    index = pd.MultiIndex.from_product([[7, 8], ["am", "pm"]], names=["subject", "visit"])
    TABLE.set_axis(index).to_parquet(path := tmp_path / "table.parquet")
    np.testing.assert_array_equal(read_table(path), TABLE)
    np.testing.assert_array_equal(read_table(path, include="*"), TABLE)
    data, groups = read_file(path, ReadOptions(), {"subject": True})
    np.testing.assert_array_equal(data, TABLE)
    assert list(groups["subject"]) == ["7", "7", "8", "8"]


def test_repeated_infinities_are_read_and_break_no_message(read):
    frame = noise()
    frame.loc[[2, 5, 9], "b"] = -np.inf
    np.testing.assert_array_equal(read(frame.to_csv().replace("-inf", "-Infinity")), frame)
