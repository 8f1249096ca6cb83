"""Reads the bulk of a large table with pyarrow, which is as exact as `float` and far faster."""

from collections.abc import Sequence

import numpy as np

_BLANKS = ("", "NA", "N/A", "null")


def read_numbers(
    lines: Sequence[str], separator: str, decimal: str, numeric: np.ndarray
) -> np.ndarray | None:
    """The cells of lines of one width, with NaN outside `numeric` and for the commonest blanks.

    None if those columns hold anything else, or if pyarrow is not installed.
    """
    try:
        import pyarrow as pa
        import pyarrow.compute as pc
    except ImportError:
        return None
    try:
        text = (separator.join(lines) + separator).encode()
        if decimal == ",":  # A point would then separate thousands.
            text = text.translate(bytes.maketrans(b".,", b"!."))
        # Nothing is split or copied: the separators are cells too, and null like the unwanted ones.
        ends = np.flatnonzero(np.frombuffer(text, np.uint8) == ord(separator))
        offsets, valid = np.zeros(2 * len(ends) + 1, np.int32), np.zeros(2 * len(ends), bool)
        offsets[1::2], offsets[2::2] = ends, ends + 1
        valid[::2] = np.tile(numeric, len(lines))
        buffers = map(pa.py_buffer, (offsets, text, np.packbits(valid, bitorder="little")))
        cells = pa.StringArray.from_buffers(len(valid), *buffers)
        try:
            values = cells.cast(pa.float64())
        except pa.ArrowInvalid:
            values = pc.if_else(pc.is_in(cells, pa.array(_BLANKS)), None, cells).cast(pa.float64())
    except (pa.ArrowException, UnicodeError):
        return None
    return values.to_numpy(zero_copy_only=False)[::2].reshape(len(lines), -1)
