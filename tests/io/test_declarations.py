"""What typed files say of themselves."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from scipy import sparse
from scipy.io import mmwrite

from pymc_concord.data import prepare, read_table
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.reading import read_file

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")
TABLE = pd.DataFrame(np.random.default_rng(0).normal(size=(12, 3)), columns=list("abc"))
TOWNS = {1: "Oslo", 2: "Rome", 4: "Bern"}


@pytest.mark.parametrize("kind", ["sav", "dta"])
def test_labelled_codes_are_named_and_get_a_level_each(tmp_path, kind):
    table = TABLE.assign(town=[1.0, 2, 4] * 4, pain=[1.0, 2, 3, 4] * 3)
    labels = {"town": TOWNS, "pain": {1: "none", 4: "worst"}}
    more = {"variable_measure": {"town": "nominal", "pain": "ordinal"}} if kind == "sav" else {}
    write = getattr(pyreadstat, f"write_{kind}")
    write(table, path := str(tmp_path / "t"), variable_value_labels=labels, **more)
    frame, beside = read_file(path, ReadOptions(), {"town": False, "pain": False})
    assert "each is a level" in frame.attrs["notes"][-1]
    expected = prepare(TABLE, covariates=table[["town", "pain"]].astype({"town": str}))
    np.testing.assert_allclose(prepare(frame, covariates=beside).cov, expected.cov)
    np.testing.assert_array_equal(frame := read_table(path), table)
    assert "the numbers in 'town' as codes" in frame.attrs["notes"][0]


@pytest.mark.parametrize("unit", ["%tw", "%tm", "%tq", "%th", "%ty", "%tdnn/dd/YY", "QYR8"])
def test_dates_of_any_unit_are_no_variables(tmp_path, unit):
    write, step = (pyreadstat.write_dta, 1) if "%" in unit else (pyreadstat.write_sav, 7_889_400)
    table = TABLE.assign(when=step * (1700.0 + np.arange(12)))[::-1]
    write(table, path := str(tmp_path / "t"), variable_format={"when": unit})
    np.testing.assert_array_equal(frame := read_table(path), TABLE[::-1])
    assert "'when' run from new to old" in frame.attrs["notes"][0]
    frame, beside = read_file(path, ReadOptions(), {"when": False})
    np.testing.assert_allclose(prepare(frame, time=beside, lags=1).cov, prepare(TABLE, lags=1).cov)


@pytest.mark.parametrize("labels", [list("pppqqqrrrsss"), pd.RangeIndex(5, 17)], ids=str)
def test_a_named_index_can_be_named(tmp_path, labels):
    TABLE.set_axis(pd.Index(labels, name="who")).to_parquet(path := tmp_path / "t")
    for options in ({}, {"id_column": "who"}, {"include": "*"}):
        frame, beside = read_file(path, ReadOptions(**options), {"who": True})
        np.testing.assert_array_equal(frame, TABLE)
        assert list(frame.index) == list(beside["who"]) == list(map(str, labels))


def test_the_depth_of_genes_is_the_sum_over_genes(tmp_path):
    counts = np.random.default_rng(0).poisson(5, (8, 5))
    mmwrite(tmp_path / "matrix.mtx", sparse.coo_matrix(counts.T))
    types = ["Gene Expression"] * 3 + ["Antibody Capture"] * 2
    lines = (f"E{j}\tF{j}\t{kind}\n" for j, kind in enumerate(types))
    (tmp_path / "features.tsv").write_text("".join(lines))
    (tmp_path / "barcodes.tsv").write_text("\n".join("abcdefgh"))
    (tmp_path / "._matrix.mtx").write_bytes(b"\0\5\x16\7")
    assert 'include="Gene Expression"' in read_table(tmp_path).attrs["notes"][0]
    for options, width in [
        ({"include": "Gene Expression"}, 3),
        ({"exclude": "Antibody Capture"}, 3),
        ({"include": "F[01]"}, 2),
    ]:
        frame, beside = read_file(tmp_path, ReadOptions(**options), {"total_counts": False})
        np.testing.assert_array_equal(frame, counts[:, :width])
        np.testing.assert_array_equal(beside["total_counts"], counts[:, :3].sum(axis=1))
    with pytest.raises(ValueError, match="macOS hides"):
        read_table(tmp_path / "._matrix.mtx")
