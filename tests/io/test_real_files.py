"""Real exports, found through PYMC_CONCORD_DATA."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from pymc_concord.data import DataWarning, prepare, read_table

FOLDER = Path(os.environ.get("PYMC_CONCORD_DATA", ""))
pytestmark = pytest.mark.skipif(
    not os.environ.get("PYMC_CONCORD_DATA"),
    reason="set PYMC_CONCORD_DATA to the folder of real data sets",
)


@pytest.mark.parametrize(
    ("name", "variables", "shape", "empty"),
    [
        ("HILIC_Positive.txt", "rows", (546, 177), 0),
        ("human_cachexia.csv", "columns", (77, 63), 0),
        ("ST000002_AN000002_clean.csv", "rows", (12, 142), 0),
        ("features.csv", "rows", (45, 1541), 182),
        ("COREAD_CMS13_gex.csv", "rows", (121, 500), 0),
    ],
)
def test_wild_files(name, variables, shape, empty):
    with pytest.warns(DataWarning, match="Set aside"):
        frame = read_table(FOLDER / "wild" / name, variables=variables)
    assert frame.shape == shape
    assert frame.isna().all().sum() == empty


@pytest.mark.filterwarnings("error", "ignore:.*more deeply.*Outlying cells")
def test_half_minimum_and_log_reproduce_the_prepared_table():
    raw = read_table(FOLDER / "ihmp_female_ibd.csv")
    moments = prepare(raw, missing="half_min", transform="log")
    expected = pd.read_csv(FOLDER / "ihmp_female_ibd_log.csv")
    assert moments.names == tuple(expected.columns)
    np.testing.assert_allclose(moments.cov, expected.cov(ddof=0), atol=1e-5)


@pytest.mark.filterwarnings("error", "ignore:Items with few levels")
def test_em_on_a_survey_is_close_to_pairwise_deletion():
    answers = read_table(FOLDER / "bfi25.csv")
    moments = prepare(answers, missing="em")
    assert moments.record["cells_missing"] == 508
    np.testing.assert_allclose(moments.cov, answers.cov(), atol=0.03)
