"""Read the cells of Parquet, SPSS and Stata files, whose header and types need no finding."""

import io
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from pymc_concord.io import source
from pymc_concord.io.cells import NUMBER, Body, CellReader
from pymc_concord.io.report import Report
from pymc_concord.messages import listing
from pymc_concord.tables.names import plain_label


def _read_parquet(content: bytes) -> pd.DataFrame:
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
        return pq.ParquetFile(io.BytesIO(content), read_dictionary=texts).read().to_pandas()


def _read_labelled(content: bytes, kind: str, report: Report) -> pd.DataFrame:
    """Read an SPSS or Stata file, with the codes that it declares as missing cells."""
    pyreadstat = source.import_extra("pyreadstat", kind, "spss-stata")
    read = pyreadstat.read_sav if kind == "SPSS" else pyreadstat.read_dta
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(content)
        with source.parsing(f"the {kind} data is damaged"):
            meta = read(str(path), metadataonly=True, user_missing=True)[1]
        source.check_size(rows := meta.number_rows or 0, rows * len(meta.column_names))
        with source.parsing(f"the {kind} data is damaged"):
            frame = read(str(path))[0]
    if coded := listing(meta.missing_ranges):
        report.note("The codes that the file declares for {} are missing cells.", coded)
    return frame


def read_typed(content: bytes, kind: str, reader: CellReader, report: Report) -> Body:
    """Return the cells, with an index that pandas stored as the first columns."""
    frame = _read_parquet(content) if kind == "Parquet" else _read_labelled(content, kind, report)
    names = [plain_label(label) for label in frame.columns]
    columns = [column for _, column in frame.items()]
    # Annotations, which can then be named as covariates.
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    levels *= frame.index.nlevels > 1
    names[:0] = map(plain_label, levels)
    columns[:0] = (pd.Series(frame.index.get_level_values(name)) for name in levels)
    if not isinstance(frame.index, pd.RangeIndex):
        # Left unnamed, like the row names of a text file.
        names.insert(0, "")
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
    lines = np.arange(1, len(frame) + 1)
    return Body(names, lines, values, kinds, text, annotation_columns=len(levels))
