"""Read a file: bytes (source), rows (delimited, excel), cells (layout, parquet), a frame."""
