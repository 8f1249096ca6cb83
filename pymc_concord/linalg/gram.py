"""A covariance matrix of far more variables than rows, held by a root instead of p x p numbers."""

from typing import Any

import numpy as np

from pymc_concord.linalg.blocks import gram, row_blocks

WIDE = 6000
"""From so many variables on, a table with at most a quarter as many rows is held this way."""


class Gram:
    """The matrix `root @ root.T`, which forms just the parts that are asked for."""

    def __init__(self, root: np.ndarray) -> None:
        self.root = np.ascontiguousarray(root)
        self.shape = len(root), len(root)

    def diagonal(self) -> np.ndarray:
        return np.einsum("ij,ij->i", self.root, self.root)

    def __matmul__(self, other: np.ndarray) -> np.ndarray:
        return self.root @ (self.root.T @ other)

    def __getitem__(self, key: Any) -> np.ndarray:
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        if not (isinstance(rows, np.ndarray) and isinstance(columns, np.ndarray)):
            return self.root[rows] @ self.root[columns].T
        found = np.empty(np.broadcast_shapes(rows.shape, columns.shape))
        # In blocks, as each index stands for a whole row of the root.
        for block in row_blocks(len(found), found[:1].size * self.root.shape[1]):
            left, right = (self.root[at[block] if len(at) > 1 else at] for at in (rows, columns))
            if rows.ndim > 1 and rows.shape[-1] == columns.shape[-2] == 1:  # As from `np.ix_`.
                found[block] = left[..., 0, :] @ right[..., 0, :, :].swapaxes(-1, -2)
            else:
                found[block] = np.einsum("...i,...i->...", left, right)
        return found


Matrix = np.ndarray | Gram


def is_wide(rows: int, p: int) -> bool:
    return p >= max(WIDE, 4 * rows)


def from_root(root: np.ndarray) -> Matrix:
    """Form root @ root.T or, for a wide table, hold it by its principal axes.

    The rows cannot be had back from those.
    """
    p, rows = root.shape
    if not is_wide(rows, p):
        return gram(root)
    values, vectors = np.linalg.eigh(gram(root.T))
    return Gram(root @ vectors[:, values > values[-1] * rows * np.finfo(float).eps])


def to_array(matrix: Matrix) -> np.ndarray:
    return gram(matrix.root) if isinstance(matrix, Gram) else matrix


def sum_of_squares(matrix: Matrix) -> float:
    small = gram(matrix.root.T) if isinstance(matrix, Gram) else matrix
    return float(np.vdot(small, small))


def rescale(matrix: Matrix, scale: np.ndarray) -> None:
    """Multiply entry (j, k) by scale[j] * scale[k] in place, keeping exact symmetry."""
    if isinstance(matrix, Gram):
        matrix.root *= scale[:, None]
        return
    for block in row_blocks(*matrix.shape):
        matrix[block] *= np.outer(scale[block], scale)


def less(matrix: Matrix, loadings: np.ndarray) -> Matrix:
    """Subtract L L' from a matrix, for loadings L that leave it positive semi-definite."""
    if not isinstance(matrix, Gram):
        return matrix - gram(loadings)
    scores = _scores(matrix.root, loadings)
    values, vectors = np.linalg.eigh(np.eye(len(scores)) - gram(scores))
    return Gram(matrix.root @ (vectors * np.sqrt(np.maximum(values, 0))))


def less_root(root: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Do the same to a root, so that each of its columns changes as little as it can."""
    scores = _scores(root, loadings)
    values, vectors = np.linalg.eigh(gram(scores.T))
    shares = 1 / (1 + np.sqrt(np.maximum(1 - values, 0)))
    return root - (loadings @ vectors * shares) @ (scores @ vectors).T


def _scores(root: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    sd = np.sqrt(np.einsum("ij,ij->i", root, root))[:, None]
    return np.linalg.lstsq(root / sd, loadings / sd, rcond=None)[0]


def to_correlation(cov: Matrix) -> tuple[Matrix, np.ndarray]:
    """The correlation matrix and the standard deviations."""
    sd = np.sqrt(cov.diagonal())
    if isinstance(cov, Gram):
        return Gram(cov.root / sd[:, None]), sd
    corr = np.empty(cov.shape)
    for j, row in enumerate(cov):
        np.divide(row, sd[j] * sd, out=corr[j])
    np.fill_diagonal(corr, 1.0)
    return corr, sd
