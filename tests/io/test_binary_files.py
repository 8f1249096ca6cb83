"""read_table on workbooks and Parquet files."""

import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pymc_concord.data import read_table
from pymc_concord.io import source

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.data.DataWarning")
TABLE = pd.DataFrame({"NA": [1.234, 2.5, 4.0], "b": [3.0, np.nan, 1e-9]}, index=["x", "y", "z"])
ROWS = [["a", "b"], [1.234, 2], [3, 4.5]]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture(params=["to_excel", "to_parquet"])
def save(request, tmp_path):
    def write(frame):
        path = tmp_path / "table.xlsx"  # The content, not the extension, tells the format.
        getattr(frame, request.param)(path)
        return path

    return write


def test_round_trip_in_both_orientations(save):
    frame = read_table(save(TABLE.assign(group=list("aab"), day=pd.Timestamp("2020-01-01"))))
    pd.testing.assert_frame_equal(frame, TABLE)
    assert frame.attrs["set_aside"]["text columns"] == ["group", "day"]
    pd.testing.assert_frame_equal(read_table(save(TABLE.T), variables="rows"), TABLE)


def test_stray_text(save):
    path = save(TABLE.assign(c=["1", "<LOD", "2.5"]))
    with pytest.raises(ValueError, match=r"'y'.*column 'c'.*missing_values="):
        read_table(path)
    np.testing.assert_array_equal(read_table(path, missing_values="<LOD")["c"], [1, np.nan, 2.5])


def test_damage_limits_and_options_that_do_not_apply(save, monkeypatch):
    path = save(TABLE)
    with pytest.raises(ValueError, match="separator= does not apply"):
        read_table(path, separator=",")
    monkeypatch.setattr(source, "MAX_CELLS", 4)
    with pytest.raises(ValueError, match="limit of 4 cells"):
        read_table(path)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(ValueError, match=r"damaged|not a readable"):
        read_table(path)


def test_absent_package_names_its_extra(save, monkeypatch):
    path = save(TABLE)
    for module in ("openpyxl", "pyarrow.parquet"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(ImportError, match=r"pymc-concord\[(excel|parquet)\]"):
        read_table(path)


def test_choice_of_sheet(tmp_path):
    path = workbook(tmp_path / "a.xlsx", notes=[["Read me"]], data=ROWS)
    assert read_table(path).attrs["set_aside"] == {"sheets with no table": ["notes"]}
    workbook(path, one=ROWS, two=[*ROWS, [5, 6]])
    assert len(read_table(path, sheet="two")) == 3
    for sheet in (None, "three"):
        with pytest.raises(ValueError, match="sheet= to one of 'one', 'two'"):
            read_table(path, sheet=sheet)


def test_decimal_commas_in_text_leave_stored_numbers_alone(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[*ROWS, ["5,5", "6"]])
    np.testing.assert_array_equal(read_table(path), [[1.234, 2], [3, 4.5], [5.5, 6]])


def test_formula_without_a_result_is_not_taken_for_missing(tmp_path):
    with pytest.raises(ValueError, match="cell B4 holds a formula"):
        read_table(workbook(tmp_path / "a.xlsx", data=[*ROWS, [5, "=A4*2"]]))
