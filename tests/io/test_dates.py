"""Dates in a local style never let the leads come out backwards."""

import numpy as np
import pandas as pd
import pytest

from pymc_concord.data import prepare, read_table

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(40, 3)), columns=list("abc"))
DAYS = pd.date_range("2030-12-10", periods=40)
STYLES = ["%m/%d/%Y", "%d.%m.%y", "%b %d, %Y", "%A, %d %B %Y", "%d-%b-%y", "%Y%m%d", "%Y/%m/%d"]
LABELS = {style: DAYS.strftime(style) for style in STYLES} | {
    "Chinese": [f"{day.year}年{day.month}月{day.day}日" for day in DAYS],
    "French": [f"{day.day} {'déc.' if day.month > 1 else 'janv.'} {day.year}" for day in DAYS],
    "months": pd.date_range("2030", periods=40, freq="MS").strftime("%b %Y"),
    "either way": pd.date_range("2030", periods=40, freq="MS").strftime("%d/%m/%Y"),
    "hours": pd.date_range("2030-01-20 08:00", periods=40, freq="15min").strftime("%x %I:%M %p"),
    "objects": DAYS.date,
}


@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_the_newest_day_first_is_refused(tmp_path, labels):
    table = TABLE.set_axis(pd.Index(labels, name="Date"))
    table[::-1].to_csv(tmp_path / "t.csv")
    frame = read_table(tmp_path / "t.csv")
    assert "'Date' run from new to old" in frame.attrs["notes"][0]
    for wrong in (frame, table[::-1]):
        with pytest.raises(ValueError, match="time order"):
            prepare(wrong, lags=1)
    np.testing.assert_allclose(prepare(frame[::-1], lags=1).cov, prepare(TABLE, lags=1).cov)


def test_dates_that_are_not_the_index_are_pointed_out(tmp_path):
    TABLE.assign(day=LABELS["%m/%d/%Y"][::-1]).to_csv(tmp_path / "t.csv")
    assert "'day' run from new to old" in read_table(tmp_path / "t.csv").attrs["notes"][0]


@pytest.mark.parametrize("style", ["S2030_{}", "{}", "plate 1-{}", "20{}"])
def test_falling_ids_are_no_dates(style):
    prepare(TABLE.set_axis([style.format(60 - i) for i in range(40)]), lags=1)


def test_time_takes_local_dates_that_have_one_reading():
    expected = prepare(TABLE, lags=1).cov
    for style in ("%m/%d/%Y", "%b %d, %Y", "Chinese"):
        found = prepare(TABLE.assign(t=LABELS[style])[::-1], time="t", lags=1)
        np.testing.assert_allclose(found.cov, expected)
    with pytest.raises(ValueError, match="2024-01-31"):
        prepare(TABLE.assign(t=LABELS["either way"]), time="t", lags=1)
