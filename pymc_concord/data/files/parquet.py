"""Read the cells of a Parquet file, whose header and types need no finding."""

import io
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from pymc_concord.data.files import source
from pymc_concord.data.files.cells import NUMBER, Body, CellReader
from pymc_concord.data.tables import plain_label


def read_parquet(content: bytes, reader: CellReader) -> Body:
    """Return the cells, with an index that pandas stored as the first columns."""
    try:
        import pyarrow.parquet as pq
    except ImportError as error:
        raise ImportError(
            'Reading Parquet files needs pyarrow: pip install "pymc-concord[parquet]".'
        ) from error

    with _parsing():
        file = pq.ParquetFile(io.BytesIO(content))
        meta = file.metadata
        groups = [meta.row_group(k) for k in range(meta.num_row_groups)]
    source.check_limit(meta.num_rows, source.MAX_ROWS, "rows")
    source.check_limit(meta.num_rows * meta.num_columns, source.MAX_CELLS, "cells")
    size = sum(group.total_byte_size for group in groups)
    source.check_limit(size, source.MAX_BYTES, "bytes once expanded")
    with _parsing():
        # As dictionaries, so that a long text repeated in every row is held once.
        texts = [
            k
            for k in range(meta.num_columns)
            if file.schema.column(k).physical_type == "BYTE_ARRAY"
        ]
        frame = pq.ParquetFile(io.BytesIO(content), read_dictionary=texts).read().to_pandas()

    names = [plain_label(label) for label in frame.columns]
    columns = [column for _, column in frame.items()]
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
    return Body(names, np.arange(1, len(frame) + 1), values, kinds, text)


@contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:  # Arrow has a family of errors, and pandas' metadata adds more.
        raise ValueError(f"the Parquet data is damaged ({error}). Write the file again.") from error
