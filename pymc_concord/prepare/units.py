"""Frees the columns of their offsets and units, before any least squares."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from pymc_concord.prepare.design import weighted
from pymc_concord.tables.rows import Rows


@dataclass(frozen=True)
class Units:
    """The mean and the sd of each column's cells. Gaps that are still open become 0."""

    mean: np.ndarray
    sd: np.ndarray

    @classmethod
    def learn(cls, rows: Rows) -> tuple[Self, Rows]:
        gaps, weight = np.isnan(rows.values), rows.weight
        values, counts = rows.writable(), weighted(~gaps, weight).sum(axis=0)
        values[gaps] = 0.0
        mean = np.zeros(len(counts))
        # The second pass removes the rounding error of the first, which a huge offset makes large.
        for _ in range(2):
            mean += (step := weighted(values, weight).sum(axis=0) / counts)
            values -= step
            values[gaps] = 0.0
        sd = np.sqrt(np.einsum("ij,ij->j", weighted(values, weight), values) / counts)
        values /= sd
        return cls(mean, sd), replace(rows, values=values, spare=True)
