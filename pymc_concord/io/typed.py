"""Read the cells of Parquet, SPSS and Stata files, whose header and types need no finding."""

import io
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from pymc_concord.io import source
from pymc_concord.io.cells import NUMBER, Body, CellReader
from pymc_concord.io.report import Report
from pymc_concord.messages import listing
from pymc_concord.tables.names import plain_label

# Formats of dates in Stata and SPSS. pyreadstat converts only some of them.
_DATE_FORMAT = re.compile(r"%-?[td].*|([AEJS]?DATE|DATETIME|YMDHMS|MOYR|QYR|WKYR)[\d.]*")
_TRIAL = "import pyreadstat, sys; pyreadstat.read_sav(sys.argv[1], metadataonly=True)"
_SPSS_EPOCH = np.datetime64("1582-10-14", "s")


def _read_parquet(content: bytes) -> tuple[pd.DataFrame, dict]:
    pq = source.import_extra("pyarrow.parquet", "Parquet", "parquet")
    with source.parsing("the Parquet data is damaged"):
        file = pq.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        size = sum(meta.row_group(k).total_byte_size for k in range(meta.num_row_groups))
    source.check_size(meta.num_rows, meta.num_rows * meta.num_columns)
    source.check_limit(size, source.MAX_BYTES, "bytes once expanded")
    with source.parsing("the Parquet data is damaged"):
        # As dictionaries, so that a long text repeated in every row is held once.
        types = (file.schema.column(k).physical_type for k in range(meta.num_columns))
        texts = [k for k, kind in enumerate(types) if kind == "BYTE_ARRAY"]
        return pq.ParquetFile(io.BytesIO(content), read_dictionary=texts).read().to_pandas(), {}


def _read_labelled(content: bytes, kind: str, report: Report) -> tuple[pd.DataFrame, dict]:
    """Read an SPSS or Stata file. Also list the columns whose numbers are dates, and codes."""
    pyreadstat = source.import_extra("pyreadstat", kind, "spss-stata")
    read = pyreadstat.read_sav if kind == "SPSS" else pyreadstat.read_dta
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(content)
        # Some damaged SPSS headers crash pyreadstat, so another process tries first.
        trial = [sys.executable, "-Pc", _TRIAL, str(path)]
        if kind == "SPSS" and subprocess.run(trial, capture_output=True).returncode not in (0, 1):
            raise ValueError("the SPSS data is damaged. Write the file again.")
        with source.parsing(f"the {kind} data is damaged"):
            meta = read(str(path), metadataonly=True, user_missing=True)[1]
        source.check_size(rows := meta.number_rows or 0, rows * len(meta.column_names))
        with source.parsing(f"the {kind} data is damaged"):
            frame = read(str(path))[0]
    if coded := listing(meta.missing_ranges):
        report.note("The codes that the file declares for {} are missing cells.", coded)
    dates, codes = [], []
    for j, (name, column) in enumerate(frame.items()):
        labels, measure = meta.variable_value_labels.get(name), meta.variable_measure.get(name)
        numeric = column.dtype.kind in "iuf"
        if numeric and _DATE_FORMAT.fullmatch(meta.original_variable_types.get(name) or ""):
            if kind == "SPSS":
                frame[name] = _SPSS_EPOCH + column.clip(0, 1e12).to_numpy().astype("m8[s]")
            else:  # These count months or weeks, which suits `time=`.
                dates.append(j)
        elif numeric and labels and measure not in ("ordinal", "scale") and column.nunique() > 2:
            codes += [j] * (measure == "nominal" or bool(column.dropna().isin([*labels]).all()))
    if codes:
        report.note(
            "The file labels the numbers in {} as codes. If they have no order, as with towns, "
            "leave them out with {exclude}.", listing(frame.columns[codes], 20),
        )  # fmt: skip
    return frame, {"dates": dates, "codes": codes}


def read_typed(content: bytes, kind: str, reader: CellReader, report: Report) -> Body:
    """Return the cells, with an index that pandas stored as the first columns."""
    parquet = kind == "Parquet"
    frame, declared = _read_parquet(content) if parquet else _read_labelled(content, kind, report)
    names = [plain_label(label) for label in frame.columns]
    columns = [column for _, column in frame.items()]
    # Annotations, which can then be named as covariates.
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    own = [plain_label(levels.pop())] if levels and frame.index.nlevels == 1 else []
    names[:0] = map(plain_label, levels)
    columns[:0] = (pd.Series(frame.index.get_level_values(name)) for name in levels)
    if has_index := bool(own) or not isinstance(frame.index, pd.RangeIndex):
        names[:0] = own or [""]
        columns.insert(0, pd.Series([str(plain_label(label)) for label in frame.index]))

    def text(i: int, j: int) -> str:
        cell = columns[j].iloc[i]
        return "" if pd.isna(cell) is True else str(cell).strip()

    values = np.empty((len(frame), len(columns)))
    kinds = np.full(values.shape, NUMBER, dtype=np.uint8)
    for j, column in enumerate(columns):
        if column.dtype.kind in "iuf":
            values[:, j] = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            for i, (cell, blank) in enumerate(zip(column, column.isna(), strict=True)):
                values[i, j], kinds[i, j] = reader.read("" if blank else str(cell).strip())
    reader.mark_missing(values, kinds)
    declared |= {"annotation_columns": len(levels), "has_index": has_index}
    return Body(names, np.arange(1, len(frame) + 1), values, kinds, text, **declared)
