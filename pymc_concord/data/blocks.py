"""Row blocks, which keep the temporaries of whole-matrix work small."""

from collections.abc import Iterator

import numpy as np

_CELLS, _GRAM_ROWS = 2**18, 2048


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Yield slices that cover `rows` rows, about 2 MB of float64 at a time."""
    step = max(1, _CELLS // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def strips(rows: int) -> Iterator[slice]:
    """Blocks of 64 rows at any width: the fewest from which a product is still fast."""
    return row_blocks(rows, _CELLS // 64)


def gram(root: np.ndarray) -> np.ndarray:
    """root @ root.T, exactly symmetric. In one call, threaded OpenBLAS can crash at 20,000 rows."""
    size = len(root)
    if size <= _GRAM_ROWS:
        return root @ root.T
    product = np.empty((size, size), root.dtype)
    for start in range(0, size, _GRAM_ROWS):
        block, part = slice(start, start + _GRAM_ROWS), root[start : start + _GRAM_ROWS]
        product[block, block] = part @ part.T
        np.matmul(part, root[:start].T, out=product[block, :start])
        product[:start, block] = product[block, :start].T
    return product
