"""Answers in words, ticked choices, labels of groups, and what survey tools add."""

import numpy as np
import pandas as pd
import pytest

from pymc_concord.cli.flags import parse
from pymc_concord.data import read_table
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.reading import read_file

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")
SCALE = ["None", "Mild", "Severe"]
CODES = pd.DataFrame(
    {"Q1": [0, 1, 2, 1, 0, 2], "Q2": [2, 2, 1, 0, 1, 0], "Q3": [1, 2, 2, 1, 1, 2]}, dtype=float
)
WORDS = CODES.map(lambda code: SCALE[int(code)])
AGE = [31, 45, 22, 58, 40, 37]


@pytest.fixture
def save(tmp_path):
    def write(frame, **style):
        frame.to_csv(tmp_path / "survey.csv", **{"index": False} | style)
        return tmp_path / "survey.csv"

    return write


def notes(frame):
    return " ".join(frame.attrs["notes"])


@pytest.mark.parametrize("beside", [{}, {"age": AGE}], ids=["alone", "beside numbers"])
def test_a_rating_is_read_in_the_order_given(save, beside):
    frame = read_table(save(WORDS.assign(**beside)), answers=["none", "MILD", "Severe"])
    np.testing.assert_array_equal(frame, CODES.assign(**beside))
    assert "'Q1', 'Q2', 'Q3', the answers count from 'none' as 0" in notes(frame)


def test_a_rating_in_rows_and_in_typed_files(save, tmp_path):
    path = save(WORDS.T.add_prefix("p").rename_axis("item"), index=True)
    np.testing.assert_array_equal(read_table(path, variables="rows", answers=SCALE), CODES)
    WORDS.to_parquet(tmp_path / "t")
    WORDS.to_excel(tmp_path / "t.xlsx", index=False)
    for name in ("t", "t.xlsx"):
        np.testing.assert_array_equal(read_table(tmp_path / name, answers=SCALE), CODES)


def test_words_that_were_not_read_come_with_their_remedy(save):
    said = "are words, such as 'Mild', 'None', 'Severe'. List their labels .* answers="
    with pytest.raises(ValueError, match=said):
        read_table(save(WORDS))
    # Neither is "None" a gap here, nor is Q3 a question with two answers.
    with pytest.raises(ValueError, match=said):
        read_table(save(WORDS.assign(age=AGE)), include="Q*")
    assert "answers=" in notes(read_table(save(WORDS.assign(age=AGE))))
    assert not notes(read_table(save(CODES.assign(sex=list("fmfmff"), site=list("abcabc")))))


def test_each_column_takes_the_scale_that_suits_it_best(save):
    other = ["Severe", "Mild", "AO01"]
    path = save(WORDS[["Q1"]].assign(Q2=CODES["Q2"].map(lambda code: other[int(code)])))
    np.testing.assert_array_equal(read_table(path, answers=[SCALE, other]), CODES[["Q1", "Q2"]])
    flags = ["advise", "t", "--answers", *SCALE, "--answers", *other]
    assert ReadOptions(answers=parse(flags).answers).answers == [SCALE, other]


def test_a_scale_with_numbers_between_its_ends(save):
    scale = ["1 - never", "2", "3 - always"]
    frame = read_table(save(CODES.map(lambda code: scale[int(code)])), answers=scale)
    np.testing.assert_array_equal(frame, CODES)


def test_an_answer_outside_the_scale_is_refused_by_name(save):
    path = save(WORDS.assign(Q2=["Unsure", *WORDS["Q2"][1:]]))
    with pytest.raises(
        ValueError, match=r"'Q2' holds the text 'Unsure'.*answers=.*missing_values="
    ):
        read_table(path, answers=SCALE)
    frame = read_table(path, answers=SCALE, missing_values="Unsure")
    np.testing.assert_array_equal(frame["Q2"], [np.nan, *CODES["Q2"][1:]])
    with pytest.raises(ValueError, match="no variable holds the answers= 'Low', 'High'"):
        read_table(path, answers=["Low", "High"])


@pytest.mark.parametrize("answers", ["Yes", ["a", "A"], ["a", ""], {"a", "b"}, [["a", "b"], "c"]])
def test_a_scale_needs_different_labels_in_an_order(answers):
    with pytest.raises(ValueError, match="answers= must be"):
        ReadOptions(answers=answers)


@pytest.mark.parametrize("pair", [("No", "Yes"), ("-", "+"), ("ja", "nein"), ("None", "Some")])
def test_two_answers_are_read_when_asked_for(save, pair):
    ticks = [1, 0, np.nan, 1, 0, 0]
    cells = [pair[tick] if tick >= 0 else "" for tick in ticks]
    path = save(pd.DataFrame({"age": ["How old?", *AGE], "Q": ["Do you worry?", *cells]}))
    frame = read_table(path, include=["age", "Q"])
    np.testing.assert_array_equal(frame, np.c_[AGE, ticks])
    assert f"this is 1 and the other 0: '{pair[1]}' in 'Q'" in notes(frame)
    assert list(read_table(path)) == ["age"]


@pytest.mark.parametrize("beside", [AGE, np.divide(AGE, 4)], ids=["whole", "with points"])
@pytest.mark.parametrize("separator", ",;\t")
def test_ticked_choices_are_no_decimals(save, separator, beside):
    table = CODES.astype(int).assign(x=beside, Q4=["1", "1,3", "3", "1,2", "2", "1,2,3"])
    frame = read_table(save(table, sep=separator))
    np.testing.assert_array_equal(frame, CODES.assign(x=beside))
    assert frame.attrs["set_aside"] == {"columns of several choices": ["Q4"]}
    assert "'Q4', '1,3' was taken for ticked choices. If it is a number, set dec" in notes(frame)


@pytest.mark.parametrize(
    ("cells", "options"),
    [("1,5 2,5 5", {}), ("1,2 3,1 2", {}), ("1,2 1,3 3", {"decimal": ","})],
    ids=["halves", "falling", "stated"],
)
def test_decimal_commas_among_whole_numbers(save, cells, options):
    path = save(CODES.astype(int).assign(x=cells.split() * 2), sep=";")
    expected = [float(cell.replace(",", ".")) for cell in cells.split()] * 2
    assert list(read_table(path, **options)["x"]) == expected


@pytest.mark.parametrize(
    ("labels", "options", "gaps"),
    [
        (["+", "-", "+"], {}, 0),
        (["EU", "NA", "APAC"], {}, 0),
        (["CD", "NA", "UC"], {"missing_values": "NA"}, 2),
        (["case", "NA", "control"], {}, 2),
        (["F", "-", "M"], {}, 2),
    ],
)
def test_labels_of_groups_that_elsewhere_mean_missing(save, labels, options, gaps):
    frame, beside = read_file(save(CODES.assign(g=labels * 2)), ReadOptions(**options), {"g": True})
    assert beside["g"].isna().sum() == gaps
    assert gaps or list(beside["g"]) == labels * 2
    assert ("'NA' was taken for a label" in notes(frame)) == ("EU" in labels)


def test_timings_and_clicks_are_named_in_full(save):
    clocks = [f"Q{j}_{kind}" for j in range(4) for kind in ("First Click", "Page Submit")]
    extra = dict.fromkeys(["Status", *clocks, "Q1_Click Count", "groupTime7", "G01Q02Time"], AGE)
    said = notes(read_table(save(CODES.assign(**extra))))
    assert all(repr(name) in said for name in extra)
    measured = dict.fromkeys(["status", "time", "Time1", "SleepTime", "reaction time"], AGE)
    assert not notes(read_table(save(CODES.assign(**measured))))


def test_a_line_of_group_headings_above_columns_of_words(save):
    path = save(WORDS.assign(age=AGE))
    path.write_text("Symptoms,,,Person\n" + path.read_text())
    assert list(read_table(path, answers=SCALE)) == ["Q1", "Q2", "Q3", "age"]
