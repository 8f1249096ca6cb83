"""Pairs j < k are numbered row by row, as `numpy.triu_indices(p, 1)` lists them."""

import numpy as np

NARROW = 2**16
"""Up to so many variables, 16 bits hold a variable's number and 31 a pair's."""


def count_pairs(p: int) -> int:
    return p * (p - 1) // 2


def node_type(p: int) -> type:
    return np.uint16 if p <= NARROW else np.uint32


def pair_type(p: int) -> type:
    return np.int32 if p <= NARROW else np.int64


def _row_starts(p: int) -> np.ndarray:
    rows = np.arange(p, dtype=np.int64)
    return rows * (2 * p - rows - 1) // 2


def to_pairs(first: np.ndarray, second: np.ndarray, p: int) -> np.ndarray:
    low, high = np.minimum(first, second), np.maximum(first, second)
    return _row_starts(p)[low] + high - low - 1


def to_nodes(pairs: np.ndarray, p: int) -> tuple[np.ndarray, np.ndarray]:
    starts = _row_starts(p)
    first = np.searchsorted(starts, pairs, side="right") - 1
    return first, pairs - starts[first] + first + 1


def to_vector(matrix: np.ndarray) -> np.ndarray:
    """The entries above the diagonal, without the index arrays that would triple the memory."""
    return np.concatenate([row[j + 1 :] for j, row in enumerate(matrix)])


def to_matrix(vector: np.ndarray, diagonal: np.ndarray) -> np.ndarray:
    p = len(diagonal)
    matrix = np.empty((p, p), dtype=vector.dtype)
    for j, start in enumerate(_row_starts(p)):
        matrix[j, j + 1 :] = matrix[j + 1 :, j] = vector[start : start + p - j - 1]
    np.fill_diagonal(matrix, diagonal)
    return matrix
