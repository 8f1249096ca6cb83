"""Reads the bulk of a large table with pyarrow, which is as exact as `float` and far faster."""

from collections.abc import Sequence

import numpy as np

_BLANKS = ("", "NA", "N/A", "null")


def read_numbers(
    lines: Sequence[str], separator: str, decimal: str, numeric: np.ndarray
) -> np.ndarray | None:
    """The `numeric` columns of lines of one width, with NaN for the commonest blanks.

    None if they hold anything else, or if pyarrow is not installed.
    """
    try:
        import pyarrow as pa
        import pyarrow.compute as pc
    except ImportError:
        return None
    try:
        cells = pc.split_pattern(pa.array(lines, pa.string()), separator).flatten()
        if not numeric.all():
            cells = cells.filter(np.tile(numeric, len(lines)))
        if decimal == ",":  # A point would then separate thousands.
            cells = pc.replace_substring(pc.replace_substring(cells, ".", "!"), ",", ".")
        try:
            values = cells.cast(pa.float64())
        except pa.ArrowInvalid:
            values = pc.if_else(pc.is_in(cells, pa.array(_BLANKS)), None, cells).cast(pa.float64())
    except (pa.ArrowException, UnicodeError):
        return None
    return values.to_numpy(zero_copy_only=False).reshape(len(lines), -1)
