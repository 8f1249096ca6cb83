"""Least squares on covariates, without a column for each subject."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from pymc_concord.linalg.blocks import row_blocks
from pymc_concord.system.resources import require_memory

_DEPENDENT = 1e-9


def indicators(codes: np.ndarray) -> sparse.csr_array:
    """Make the matrix that sums rows by their codes, which run from 0."""
    return sparse.csr_array((np.ones(len(codes)), (codes, np.arange(len(codes)))))


def weighted(values: np.ndarray, weight: np.ndarray | None, power: float = 1) -> np.ndarray:
    """Multiply the rows by a power of their weights. Without weights, no copy is made."""
    return values if weight is None else (values.T * weight**power).T


@dataclass(frozen=True)
class Design:
    """A level for each group of rows, and slopes that are orthonormal within the groups."""

    group: np.ndarray  # (n,), numbered from 0
    slopes: np.ndarray  # (n, k)
    weight: np.ndarray | None = None  # (n,), under which the least squares are taken

    @property
    def rank(self) -> int:
        """The rows that it uses up, beyond the one of the mean."""
        return int(self.group.max()) + self.slopes.shape[1]

    def take_out(self, values: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Return the residuals of these columns, in `out` if that is given."""
        means = indicators(self.group) @ weighted(values, self.weight)
        means /= np.bincount(self.group, self.weight)[:, None]
        left = np.empty(values.shape) if out is None else out
        for block in row_blocks(*left.shape):
            np.subtract(values[block], means[self.group[block]], out=left[block])
        effects = weighted(self.slopes, self.weight).T @ left
        for block in row_blocks(*left.shape):
            left[block] -= self.slopes[block] @ effects
        return left

    def with_slopes(self, columns: np.ndarray) -> "Design":
        """Add slopes for these columns. Any that repeat what the design holds cost nothing."""
        columns = columns[:, np.ptp(columns, axis=0) > 0]
        if not columns.shape[1]:
            return self
        columns = columns - columns.mean(axis=0)
        columns /= np.abs(columns).max(axis=0)
        left = self.take_out(self.take_out(columns / np.linalg.norm(columns, axis=0)))
        basis, triangle, _ = linalg.qr(
            weighted(left, self.weight, 0.5), mode="economic", pivoting=True
        )
        new = weighted(basis[:, np.abs(np.diag(triangle)) > _DEPENDENT], self.weight, -0.5)
        return replace(self, slopes=np.hstack([self.slopes, new]))

    def freedom(self) -> np.ndarray:
        """The share of each row's variance that its residual keeps."""
        return 1 - 1 / np.bincount(self.group)[self.group] - np.square(self.slopes).sum(axis=1)

    def leverage(self, first: np.ndarray, second: np.ndarray) -> float:
        """Sum the hat matrix's entries for these pairs of rows."""
        same = self.group[first][self.group[first] == self.group[second]]
        levels = np.sum(1 / np.bincount(self.group)[same])
        return float(levels + np.vdot(self.slopes[first], self.slopes[second]))


def build_design(
    covariates: pd.DataFrame | None, rows: np.ndarray, weight: np.ndarray | None = None
) -> Design:
    """Turn the covariates of these rows into a design.

    The category with most levels gives the groups, so that subjects need no wide matrix.
    """
    n, items = len(rows), () if covariates is None else covariates.items()
    columns = [column.to_numpy()[rows] for _, column in items]
    coded = [pd.factorize(column)[0] for column in columns if column.dtype.kind != "f"]
    coded.sort(key=np.max)
    weight = None if weight is None else weight[rows] / weight[rows].mean()
    design = Design(coded.pop() if coded else np.zeros(n, np.intp), np.empty((n, 0)), weight)
    parts = [column[:, None] for column in columns if column.dtype.kind == "f"]
    for codes in coded:
        # A level that is made of whole groups, as a family is of its subjects, is already there.
        shared = pd.Series(codes).groupby(design.group).transform("nunique").to_numpy() > 1
        levels = np.unique(codes[shared & (codes > 0)])
        need = f"Beside other covariates, a category of {len(levels) + 1:,} levels needs about {{}}"
        require_memory(40 * n * len(levels), need, "Merge its levels, or leave it out.")
        parts.append(codes[:, None] == levels)
    return design.with_slopes(np.hstack([np.empty((n, 0)), *parts]))
