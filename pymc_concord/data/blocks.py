"""Row blocks, which keep the temporaries of whole-matrix work small."""

from collections.abc import Iterator

_CELLS = 2**18


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Yield slices that cover `rows` rows, about 2 MB of float64 at a time."""
    step = max(1, _CELLS // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))
