"""Whole-matrix work in pieces that memory, and OpenBLAS, can take."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext

import numpy as np
from threadpoolctl import threadpool_limits

_CELLS, _GRAM_ROWS = 2**18, 2048
# OpenBLAS's threaded symmetric product overruns its buffer from about twice as many rows.
_THREADED_ROWS = 8192


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Yield slices that cover `rows` rows, about 2 MB of float64 at a time."""
    step = max(1, _CELLS // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def strips(rows: int) -> Iterator[slice]:
    """Blocks of 64 rows at any width: the fewest from which a product is still fast."""
    return row_blocks(rows, _CELLS // 64)


def safe_threads(rows: int) -> AbstractContextManager:
    """For a Cholesky factorisation, which `gram` cannot split. Import its library first."""
    return threadpool_limits(1) if rows > _THREADED_ROWS else nullcontext()


def gram(root: np.ndarray) -> np.ndarray:
    """root @ root.T, exactly symmetric, in blocks that threaded OpenBLAS can take."""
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
