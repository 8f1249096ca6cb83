"""The data as the kernels see them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pymc_concord.kernels.lanes import WIDTH
from pymc_concord.kernels.state import Draw, State
from pymc_concord.kernels.twins import Twins, find_twins


def aligned_zeros(shape: tuple[int, ...], dtype: type) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


def standardise(cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The correlation matrix and the standard deviations."""
    sd = np.sqrt(np.diag(cov))
    corr = np.empty(cov.shape)
    for j, row in enumerate(cov):
        np.divide(row, sd[j] * sd, out=corr[j])
    np.fill_diagonal(corr, 1.0)
    return corr, sd


@dataclass(frozen=True)
class Likelihood:
    """m sum log x_j - (m/2) tr(Omega^2 T), where T = diag(t) R diag(t).

    Calibrated: x = t are the scales, and Omega has a unit diagonal.
    Original: x is the diagonal of Omega, and t are the standard deviations.
    """

    corr: np.ndarray
    sd: np.ndarray
    weight: float  # m: the number of rows times the learning rate
    calibrated: bool

    @property
    def p(self) -> int:
        return len(self.sd)

    def roles(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of Omega, and t."""
        return (np.ones(self.p), x) if self.calibrated else (x, self.sd)

    def start(self) -> np.ndarray:
        """The x that is best for the empty graph."""
        return np.ones(self.p) if self.calibrated else 1 / self.sd

    def to_precision(self, x: np.ndarray) -> np.ndarray:
        """The diagonal of the precision matrix, in the data's units."""
        return (x / self.sd) ** 2 if self.calibrated else x.copy()

    def state_of(self, draw: Draw) -> State:
        x = np.sqrt(draw.diagonal) * self.sd if self.calibrated else np.array(draw.diagonal)
        return draw.to_state(x, self.roles(x)[0])

    @cached_property
    def panels(self) -> np.ndarray:
        """R in single precision, as (block, row, column in the block)."""
        panels = aligned_zeros((-(-self.p // WIDTH), self.p, WIDTH), np.float32)
        for block, panel in enumerate(panels):
            columns = self.corr[:, block * WIDTH : (block + 1) * WIDTH]
            panel[:, : columns.shape[1]] = columns
        return panels

    @cached_property
    def twins(self) -> Twins | None:
        return find_twins(self.corr) if self.calibrated else None

    def __reduce__(self) -> tuple:
        # Workers rebuild what is derived, which also keeps it aligned.
        return type(self), (self.corr, self.sd, self.weight, self.calibrated)
