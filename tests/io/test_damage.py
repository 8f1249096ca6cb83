"""Any bytes give a table or one of our refusals, and never another exception."""

import gzip
import io
import random
import traceback
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import mmwrite

from pymc_concord import DataWarning
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.reading import read_file

FRAME = pd.DataFrame(
    np.random.default_rng(0).gamma(2, 3, (12, 3)).round(2),
    pd.Index([f"s{i}" for i in range(12)], name="id"),
    list("abc"),
).assign(k=[1, 2, 3] * 4, q=["Yes", "No"] * 6, Date=[f"{30 - i}/01/2031" for i in range(12)])
CSV = FRAME.to_csv()
TEXTS = [
    CSV,
    "Title\n\n" + FRAME.to_csv(sep=";", decimal=",") + "\nMean;1;2;3;4;;\n",
    FRAME.to_csv(sep=" "),
    FRAME.T.to_csv(sep="\t"),
    FRAME[["q", "Date"]].to_csv(),
    FRAME.reset_index().melt(["id", "q"], list("abc")).to_csv(index=False),
    f"DATA_START\n{CSV}DATA_END\n",
    f"#One\n{CSV}\n#Two\n" + CSV.partition("\n")[2],
    "#1.3\n2\t3\t1\t1\nid\tcode\tx\ty\tz\ndose\tna\t0\t1\t0\na\t7\t1\t2\t3\nb\t8\t4\t6\t5\n",
    ",,Seq ID,u,v,w,x,\n,,Dose,1,2,1,2,1\nplate,id,,,,,,\n" + "p,s,,1,2,3,4,5\n" * 4,
]
PIECES = [
    *(bytes([byte]) for byte in b'\n\r\t,;" #-.0\0\x1e\x1f\xff'), b"", b"\n\n", b"NA", b"inf",
    b"-inf", b"1e308", b"-1e308", b"1,3", b"9" * 30, b"Total", b"LOD", b"x_END", b"{}", b"id",
    b"20310130", b"Jan 2031", b"25:61", "\N{SUPERSCRIPT TWO}\u0663".encode(),
]  # fmt: skip
OPTIONS = [
    {}, {}, {}, {"variables": "rows"}, {"include": "*"}, {"answers": ["No", "Yes"]},
    {"header_line": 0}, {"header_line": 2}, {"drop_constant": True}, {"exclude": "a"},
    {"id_column": "a"}, {"decimal": ","},
]  # fmt: skip


def samples(kind, path):
    """Valid files of one format."""
    if kind == "text":
        return [*map(str.encode, TEXTS), CSV.encode("utf-16"), gzip.compress(CSV.encode(), mtime=0)]
    if kind == "xlsx":
        FRAME.to_excel(path := path.with_suffix(".xlsx"), engine="openpyxl")
    elif kind == "parquet":
        FRAME.to_parquet(path, compression=None)
    elif kind == "mtx":
        mmwrite(path := path.with_suffix(".mtx"), sparse.coo_matrix(FRAME[list("abc")]))
    elif kind == "h5ad":
        import anndata

        cells = anndata.AnnData(sparse.csr_matrix(FRAME[list("abc")]), FRAME[["k"]])
        cells.write_h5ad(path := path.with_suffix(".h5ad"))
    else:
        import pyreadstat

        labels = {"k": {1: "u", 2: "v", 3: "w"}}
        days = {"c": "MOYR8" if kind == "sav" else "%tm"}
        write = getattr(pyreadstat, f"write_{kind}")
        write(FRAME, str(path), variable_value_labels=labels, variable_format=days)
    return [path.read_bytes()]


def damaged(content, rng):
    if content.startswith(b"PK") and rng.random() < 0.8:  # Else only the checksum would fail.
        archive, out = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
        chosen = rng.choice([*archive.namelist(), *["xl/worksheets/sheet1.xml"] * 9])
        with zipfile.ZipFile(out, "w") as copy:
            for name in archive.namelist():
                part = archive.read(name)
                copy.writestr(name, damaged(part, rng) if name == chosen else part)
        return out.getvalue()
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, lines = rng.randrange(len(content) + 1), content.splitlines(True) or [b""]
        size = rng.choice([0, 1, 4, 40])
        content = rng.choice([
            content[:at] + rng.randbytes(1) + content[at + 1 :],
            content[:at] + rng.choice(PIECES) + content[at + size :],
            content.replace(content[at : at + 1 + size % 3] or b",", rng.choice(PIECES)),
            content[:at] if size else b"".join(rng.choices(lines, k=rng.randrange(1, 9))),
        ][: 1 if b"\0" in content and rng.random() < 0.7 else 4])  # fmt: skip
    return content


def check(path, options, covariates):
    with warnings.catch_warnings(action="error"):
        warnings.simplefilter("ignore", DataWarning)
        try:
            frame = read_file(path, ReadOptions(**options), covariates)[0]
        except ValueError as error:
            # The reader words any ValueError as a refusal, so see who raised the first one.
            first = error.__context__ or error
            place = traceback.extract_tb(first.__traceback__)[-1]
            assert "pymc_concord" in place.filename, first
            assert "raise" in place.line or "from" in place.line, first
        else:
            assert (frame.dtypes == np.float64).all()


@pytest.mark.parametrize("kind", ["text", "xlsx", "parquet", "sav", "dta", "mtx", "h5ad"])
def test_damaged_files(tmp_path, kind):
    rng, valid = random.Random(0), samples(kind, path := tmp_path / "table")
    for _ in range({"text": 250, "sav": 4}.get(kind, 15)):
        path.write_bytes(damaged(rng.choice(valid), rng))
        check(path, rng.choice(OPTIONS), rng.choice([{}, {}, {"k": False}, {"q": True}]))


@pytest.mark.parametrize("end", [b"5.2\x8c", b"5,2\n", b"5\0\n"])
def test_a_stray_character_in_a_matrix_is_refused(tmp_path, end):
    start = b"%%MatrixMarket matrix coordinate real general\n% by hand\n3 2 1\n1 1 "
    (path := tmp_path / "table").write_bytes(start + end)
    with pytest.raises(ValueError, match="more than numbers"):
        read_file(path, ReadOptions(), {})


def test_indices_outside_a_sparse_matrix_are_refused(tmp_path):
    import h5py

    samples("h5ad", path := tmp_path / "table.h5ad")
    with h5py.File(path, "r+") as file:
        file["X/indices"][0] = 2**30
    with pytest.raises(ValueError, match="damaged"):
        read_file(path, ReadOptions(), {})


def test_a_header_that_crashes_pyreadstat_is_refused(tmp_path):
    content = bytearray(*samples("sav", path := tmp_path / "table"))
    content[180] = 228  # The first variable becomes a long text.
    path.write_bytes(content)
    with pytest.raises(ValueError, match="SPSS data is damaged"):
        read_file(path, ReadOptions(), {})
