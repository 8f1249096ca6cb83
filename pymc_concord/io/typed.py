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


def read_parquet(content: bytes, reader: CellReader) -> Body:
    """Return the cells, with an index that pandas stored as the first columns."""
    pq = source.import_extra("pyarrow.parquet", "Parquet", "parquet")
    with source.parsing("the Parquet data is damaged"):
        file = pq.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        groups = [meta.row_group(k) for k in range(meta.num_row_groups)]
    source.check_limit(meta.num_rows, source.MAX_ROWS, "rows")
    source.check_limit(meta.num_rows * meta.num_columns, source.MAX_CELLS, "cells")
    size = sum(group.total_byte_size for group in groups)
    source.check_limit(size, source.MAX_BYTES, "bytes once expanded")
    with source.parsing("the Parquet data is damaged"):
        # As dictionaries, so that a long text repeated in every row is held once.
        types = (file.schema.column(k).physical_type for k in range(meta.num_columns))
        texts = [k for k, kind in enumerate(types) if kind == "BYTE_ARRAY"]
        frame = pq.ParquetFile(io.BytesIO(content), read_dictionary=texts).read().to_pandas()
    return _to_body(frame, reader)


def read_statistical(content: bytes, kind: str, reader: CellReader, report: Report) -> Body:
    """Read an SPSS or Stata file, with the codes that it declares as missing cells."""
    pyreadstat = source.import_extra("pyreadstat", kind, "spss-stata")
    read = pyreadstat.read_sav if kind == "SPSS" else pyreadstat.read_dta
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(content)
        with source.parsing(f"the {kind} data is damaged"):
            meta = read(str(path), metadataonly=True, user_missing=True)[1]
        source.check_limit(rows := meta.number_rows or 0, source.MAX_ROWS, "rows")
        source.check_limit(rows * len(meta.column_names), source.MAX_CELLS, "cells")
        with source.parsing(f"the {kind} data is damaged"):
            frame = read(str(path))[0]
    if coded := list(meta.missing_ranges):
        report.notes.append(
            f"The codes that the file declares for {listing(coded)} are missing cells."
        )
    return _to_body(frame, reader)


def _to_body(frame: pd.DataFrame, reader: CellReader) -> Body:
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
