"""Rows and columns that are no data, in the layouts of real exports. The values are invented."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

import pymc_concord as pmc
from pymc_concord.data import prepare

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")
RNG = np.random.default_rng(0)
NPX = pd.DataFrame(
    (RNG.uniform(5, 9, 6) + RNG.normal(0, 0.6, (30, 6))).round(3),
    [f"S{i}" for i in range(30)],
    [f"P{j}" for j in range(6)],
).rename_axis("Assay")
LIMITS = ",".join(map(str, RNG.uniform(0.2, 2, 6).round(2)))
LINEAGES = [
    "k__B", "k__B|g__A", "k__B|g__A|s__A_1", "k__B|g__A|s__A_2", "k__B|g__C", "k__B|g__C|s__C_1",
]  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def write_and_read(text, **options):
        (tmp_path / "table.txt").write_text(text)
        return pmc.read_table(tmp_path / "table.txt", **options)

    return write_and_read


def notes(frame):
    return " ".join(frame.attrs["notes"])


def line(label, values):
    return ",".join([label, *map(str, np.round(values, 2))]) + "\n"


FOOTERS = {
    "limits": f"LOD,{LIMITS}\n",
    "a block": f",,,,,,\nLOD,{LIMITS}\nMissing Data freq.{',2%' * 6}\nNormalization{',IPC' * 6}\n",
    "a limit near the data": "\n" + line("LOD", NPX.min() - 0.2) + line("Share below", [0.01] * 6),
    "a mean in another language": line("Mittelwert", NPX.mean()),
    "extremes": line("lowest", NPX.min()) + line("highest", NPX.max()),
}


@pytest.mark.parametrize("footer", FOOTERS.values(), ids=FOOTERS)
def test_rows_under_the_data_are_set_aside(read, footer):
    frame = read(NPX.to_csv() + footer)
    np.testing.assert_array_equal(frame, NPX)
    labels = [each.split(",")[0] for each in footer.splitlines()]
    assert frame.attrs["set_aside"]["summary rows"] == list(filter(None, labels))


@pytest.mark.parametrize(
    "last",
    [
        line("CONTROL", NPX.iloc[0] + 0.3),
        f"S31,{LIMITS}\n",
        "\n" + line("other", NPX.iloc[1] - 0.3),
    ],
    ids=["an odd label", "odd values", "an empty line"],
)
def test_one_sign_alone_sets_no_row_aside(read, last):
    assert len(read(NPX.to_csv() + last)) == 31


def test_a_remark_on_every_line_hides_no_footer(read):
    lines = f"{NPX[:6].to_csv()},,,,,,\nLOD,{LIMITS}".splitlines()
    lines[1:1] = [f"{label}{',x' * 6}" for label in ("Panel", "Uniprot")]
    frame = read("".join(f"{each},checked\n" for each in lines))
    np.testing.assert_array_equal(frame.dropna(how="all"), NPX[:6])


def test_among_words_a_last_outlier_stays(read):
    named = NPX.set_axis([a + b for a in "abcdef" for b in "uvwxy"])
    assert len(read(named.to_csv() + f"Wyoming,{LIMITS}\n")) == 31


def test_a_last_group_of_observations_stays(read):
    named = NPX.set_axis([a + b for a in "abcdef" for b in "uvwxy"])
    second = "".join(line(label, NPX.iloc[0]) for label in ("Laos", "Nepal", "Japan", "India"))
    assert len(read(named.to_csv() + f"\nChina,{LIMITS}\n" + second)) == 35
    assert len(read(NPX.to_csv() + f"KO_1,{LIMITS}\nKO_2,{LIMITS}\n")) == 32
    ratings = "a,b,c,comment\n1,2,3,\n2,5,1,\n5,1,5,\n3,3,2,\n5,5,5,great\n"
    assert len(read(ratings)) == 5


@pytest.mark.parametrize(
    "text",
    [
        "{}\nDilution,10\nBatch,3\nOperator,someone,lab 2\n",
        "By a, b, c, d, e, f, g, and h\nYear,2031\nRows,30\n{}",
    ],
    ids=["footer", "title"],
)
def test_ragged_lines_around_a_table_are_no_short_rows(read, text):
    np.testing.assert_array_equal(read(text.format(NPX.to_csv())), NPX)


def test_large_measurements_and_chosen_ones_are_no_bookkeeping():
    taxa = NPX.set_axis([f"k__B;g__{letter}" for letter in "ABCDEF"], axis=1)
    assert not prepare(
        taxa.assign(pH=RNG.normal(size=30), volume=RNG.integers(2e7, 9e7, 30))
    ).misfits


@pytest.mark.parametrize("skewed", [False, True])
def test_a_blank_among_the_samples_is_named_in_files_and_frames(read, skewed):
    table = NPX.rename(index={"S7": "Blank"})
    table.loc["Blank"] = 0.5
    table = np.exp(2 * table) if skewed else table
    frame = read(table.to_csv())
    assert len(frame) == 30
    assert "'Blank'" in notes(frame)
    assert "'Blank'" in prepare(table).misfits[0]


LONG = NPX.rename_axis("SampleID").reset_index().melt("SampleID", var_name="what", value_name="NPX")


@pytest.mark.parametrize(
    "table",
    [LONG, LONG.rename(columns={"what": "Assay"}).assign(LOD=np.arange(180) // 30 / 7, Site="x")],
    ids=["three columns", "with annotations"],
)
def test_a_long_table_is_told_how_to_spread(read, table):
    call = f"pivot(index='SampleID', columns='{table.columns[1]}', values='NPX')"
    assert call in notes(read(table.to_csv(index=False)))
    with pytest.raises(ValueError, match="seems to be long") as caught:
        prepare(table)
    assert call in str(caught.value)
    pd.testing.assert_frame_equal(eval(f"table.{call}").loc[NPX.index], NPX, check_names=False)


def test_people_at_several_visits_are_no_long_table(read):
    table = NPX.assign(person=[f"p{i // 3}" for i in range(30)], visit=["a", "b", "c"] * 10)
    assert "long" not in notes(read(table.to_csv(index=False)))


@pytest.mark.parametrize(("title", "end"), [("", ""), ("Diary;;;;\n", ""), ("", ";")])
def test_short_rows_under_a_title_or_with_a_last_separator(read, title, end):
    lines = ["who;a;b;c;d", "x;1;2;3", "x;4;5", "y;3;3;9;1", "y;2;1;1;7"]
    frame = read(title + "".join(f"{each}{end}\n" for each in lines))
    assert frame.count().to_dict() == {"a": 4, "b": 4, "c": 3, "d": 2}


def test_rows_that_end_at_their_last_answer(read):
    text = "who;a;b;c;d\nx;1;2;3\nx;4;5;6;7\ny\x20;8\ny;2;1\ny;3;3;9;1\nz;5;4\n\nWritten 2031;1\n"
    frame, gap = read(text), np.nan
    rows = [[1, 2, 3, gap], [4, 5, 6, 7], [8, gap, gap, gap], [2, 1, gap, gap], [3, 3, 9, 1]]
    np.testing.assert_array_equal(frame, [*rows, [5, 4, gap, gap]])
    assert "4 rows end early (lines 2, 4, 5 and 1 more)" in notes(frame)


@pytest.mark.parametrize(
    "text",
    ["a,b,c\n1,2,3\n4,5\n6,7,8\n2,1,9\n", "a,b,c\n1,2,\n4,5\n3,3\n6,7,\n2,1,\n1,1,4\n",
     "a b c\n1 2 3\n4 5\n3 3\n6 7 8\n2 1 9\n"],
    ids=["one row", "empty cells are written", "spaces"],
)  # fmt: skip
def test_short_rows_that_may_be_damage_are_refused(read, text):
    with pytest.raises(ValueError, match="line 3 has 2 fields"):
        read(text)


@pytest.mark.parametrize("shift", range(3))
def test_a_quoted_header_longer_than_the_window(read, shift):
    answers, text = RNG.integers(1, 8, (6, 90)), io.StringIO()
    header = [f"Q{j}. " + "How far; if at all, do you agree? " * 8 + "x" * shift for j in range(90)]
    comments = ["It took 20 minutes", *[""] * 5]
    rows = [[*row, comment] for row, comment in zip(answers, comments, strict=True)]
    csv.writer(text, quoting=csv.QUOTE_ALL).writerows([[*header, "Comments"], *rows])
    np.testing.assert_array_equal(read(text.getvalue()), answers)


@pytest.mark.parametrize("variables", ["rows", "columns"])
def test_a_column_of_names_of_which_one_is_a_number(read, variables):
    table = NPX.assign(Genes=["412001", *(f"LOC{i}" for i in range(29))])
    frame = read(table.to_csv(), variables=variables)
    np.testing.assert_array_equal(frame.T if variables == "rows" else frame, NPX)
    assert frame.attrs["set_aside"]["text columns"] == ["Genes"]


@pytest.mark.parametrize("cells", [["n.d."] * 29, [f"<0.{i}" for i in range(1, 30)]])
def test_a_measurement_that_is_mostly_below_its_limit_is_no_text(read, cells):
    with pytest.raises(ValueError, match="column 'rare' holds the text"):
        read(NPX.assign(rare=["4.1", *cells]).to_csv())


def test_one_of_several_ranks(read):
    text = NPX.set_axis(LINEAGES, axis=1).T.rename_axis("clade_name").to_csv(sep="\t")
    assert 'variables="rows"' in notes(read(text))
    assert 'include="*s__*"' in notes(read(text, variables="rows"))
    species = read(text, variables="rows", include="*s__*")
    assert (list(species), notes(species)) == ([LINEAGES[j] for j in (2, 3, 5)], "")
    genera = read(text, variables="rows", include="*g__*", exclude="*s__*")
    np.testing.assert_array_equal(genera, NPX.iloc[:, [1, 4]])


@pytest.mark.parametrize(
    ("names", "extra"),
    [
        ([f"k__B;g__{letter}" for letter in "ABCDEF"], {"elevation": RNG.normal(size=30)}),
        ([f"PHQ[SQ00{j}]" for j in range(6)], {"screen": RNG.integers(1, 9, 30)}),
        (NPX.columns, {"token": RNG.integers(10**8, 2**31, 30)}),
        (NPX.columns, {"month": RNG.integers(1, 13, 30)}),
    ],
    ids=["beside taxa", "beside coded items", "huge numbers", "the calendar"],
)
def test_bookkeeping_is_named(read, names, extra):
    frame = read(NPX.set_axis(names, axis=1).assign(**extra).to_csv())
    assert f"bookkeeping in 1 column ('{next(iter(extra))}')" in notes(frame)


def test_species_without_their_strains(read):
    names = [*LINEAGES[:5], "k__B|g__A|s__A_1|t__SGB1"]
    text = NPX.set_axis(names, axis=1).T.to_csv()
    assert 'include="*s__*" with exclude="*t__*"' in notes(read(text, variables="rows"))
    assert list(read(text, variables="rows", include="*s__*", exclude="*t__*")) == LINEAGES[2:4]


HEADER, ROWS = NPX.to_csv().split("\n", 1)
AREAS = (NPX * 2).to_csv(header=False)


@pytest.mark.parametrize("title", ["\n#Area\n", "Area,,,,,,\n", f"{HEADER}\n"])
def test_measures_stacked_under_one_header(read, title):
    text = f"#Amount\n{HEADER}\nLOD (calc.),{LIMITS}\n{ROWS}{title}{AREAS}"
    second = 33 + title.count("\n")
    with pytest.raises(ValueError, match=rf"several tables, which begin on lines 1 .*, {second} "):
        read(text)
    for line in (1, 2):
        np.testing.assert_array_equal(frame := read(text, header_line=line), NPX)
    assert frame.attrs["set_aside"]["annotation rows"] == ["LOD (calc.)"]
    np.testing.assert_array_equal(read(text, header_line=second), NPX * 2)


def test_blocks_of_other_samples_or_visits_are_one_table(read):
    for between in ("#Plate 2\n", f"{HEADER}\n"):
        frame = read(NPX.to_csv() + between + AREAS.replace("S", "T"))
        np.testing.assert_array_equal(frame, np.r_[NPX, NPX * 2])
    later = NPX.assign(visit="b").to_csv(header=False)
    assert len(read(NPX.assign(visit="a").to_csv() + "#Later\n" + later)) == 60


def test_a_start_mark_without_an_end_above_an_indented_header(read):
    rows = "".join(f"P1,{70 + i},,{row.partition(',')[2]}\n" for i, row in enumerate(ROWS.split()))
    text = f"!Version,1\nTABLE_BEGIN\n,,{HEADER}\n,,Dilution,{LIMITS}\nPlate,Slide{',' * 7}\n{rows}"
    with pytest.raises(ValueError, match=r"no end mark.*header_line=3"):
        read(text)
    np.testing.assert_array_equal(frame := read(text, header_line=3), NPX)
    assert list(frame) == list(NPX)


def test_controls_without_an_id(read):
    wide = pd.concat([NPX, NPX.add_prefix("X"), NPX.iloc[:, :3]], axis=1)
    names = [*wide.columns[:12], "Ctrl", "Deviation", "Deviation"]
    lines = f"Panel{',one' * 15}\nAssay,{','.join(names)}\n"
    frame = read(
        f"{lines}AssayID{''.join(f',A{j}' for j in range(12))},,,\n{wide.to_csv(header=False)}"
    )
    assert list(frame) == names[:13]
    assert frame.attrs["set_aside"]["columns without an id"] == names[13:]
    assert "exclude=['Ctrl']" in notes(frame)


def test_tallies_beside_the_samples_are_named(read):
    table = NPX.T.rename_axis("Protein").assign(**{"Sequence coverage [%]": NPX.iloc[0]})
    table.insert(0, "Hits", [4, 21, 7, 12, 2, 9])
    assert "'Hits', 'Sequence coverage [%]' seem" in notes(read(table.to_csv(), variables="rows"))
    assert "describe" not in notes(read(NPX.T.round().to_csv(), variables="rows"))


@pytest.mark.parametrize("corner", ["Protein.Group", "Gene/Sample", "Peptide"])
def test_a_first_heading_that_speaks_of_variables(read, corner):
    table = NPX.set_axis(["A", *(f"A{i}" for i in range(28)), "A"]).rename_axis(corner)
    assert 'variables="rows"' in notes(read(table.to_csv()))
    assert not notes(read(NPX.rename(columns={"P0": "Protein"}).to_csv(index=False)))


def long(**keys):
    table = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    return table.assign(RT=RNG.normal(size=len(table)), Area=RNG.normal(size=len(table)).round(1))


DATES, FOUR = [f"2031-01-{day}" for day in range(10, 16)], list("wxyz")
PIVOTS = {
    "index='File', columns='Compound'": long(Compound=FOUR, File=list("abcdef")),
    "index='when', columns='Station'": long(Station=FOUR, when=DATES).drop(columns="RT"),
    "index='Sample', columns='what'": long(what=FOUR, Sample=list("abcdef")).drop(columns="RT"),
    "index=['day', 'person'], columns='item'": long(person=FOUR, day=range(5), item=list("abc")),
    "index='Date', columns=['Ticker', 'Measure']": long(Ticker=FOUR, Measure=FOUR, Date=DATES),
}


@pytest.mark.parametrize(("keys", "table"), PIVOTS.items(), ids=PIVOTS)
def test_the_advised_pivot_makes_the_right_things_the_variables(read, keys, table):
    call, said = f"pivot({keys}, values='Area')", notes(read(table.to_csv(index=False)))
    assert call in said
    assert ("other measures are 'RT'" in said) == ("RT" in table)
    assert eval(f"table.{call}").size == len(table)
    with pytest.raises(ValueError, match="seems to be long") as caught:
        prepare(table)
    assert call in str(caught.value)
