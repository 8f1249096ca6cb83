"""Whole-matrix work in pieces that memory, and OpenBLAS, can take."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpstrf

from pymc_concord.system.blas_threads import one_blas_thread

_CELLS, _GRAM_ROWS = 2**18, 2048
# OpenBLAS's threaded symmetric product overruns its buffer from about twice as many rows.
_THREADED_ROWS = 8192


def row_blocks(rows: int, width: int) -> Iterator[slice]:
    """Yield slices that cover `rows` rows, about 2 MB of float64 at a time."""
    step = max(1, _CELLS // max(width, 1))
    for start in range(0, rows, step):
        yield slice(start, min(start + step, rows))


def spaced(count: int, most: int) -> slice:
    """Pick up to `most` of so many items, evenly."""
    return slice(None, None, max(1, -(-count // most)))


def strips(rows: int) -> Iterator[slice]:
    """Blocks of 64 rows at any width: the fewest from which a product is still fast."""
    return row_blocks(rows, _CELLS // 64)


def safe_threads(rows: int) -> AbstractContextManager:
    """Limit the threads of a Cholesky factorisation, which cannot be split into blocks."""
    return one_blas_thread() if rows > _THREADED_ROWS else nullcontext()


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


class Factor(NamedTuple):
    """A pivoted Cholesky factor. Only the lower triangle of its first `rank` columns is valid."""

    lower: np.ndarray
    order: np.ndarray
    rank: int


def factorize(matrix: np.ndarray, tolerance: float) -> Factor:
    """Factor a symmetric matrix, overwriting it, until no pivot is above `tolerance`."""
    # The transpose is the same matrix in Fortran order, which LAPACK uses without a copy.
    with safe_threads(len(matrix)):
        lower, order, rank, _ = dpstrf(matrix.T, tol=tolerance, lower=1, overwrite_a=1)
    return Factor(lower, order - 1, int(rank))
