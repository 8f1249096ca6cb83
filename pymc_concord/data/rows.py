"""A checked table of observations, with what belongs to each row."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.data import checks
from pymc_concord.data.blocks import row_blocks
from pymc_concord.data.covariates import read_covariates
from pymc_concord.data.options import Treatment
from pymc_concord.data.tables import check_storable, plain_label, to_table, variable_names


@dataclass(frozen=True)
class Rows:
    values: np.ndarray  # private, with NaN for gaps
    names: tuple[Hashable, ...]
    labels: pd.Index
    ordinal: np.ndarray  # (p,)
    covariates: pd.DataFrame | None
    position: np.ndarray  # among the rows that were given
    fingerprint: dict[str, str]  # of the data and the covariates as they were given

    def only(self, kept: np.ndarray) -> "Rows":
        return replace(
            self,
            values=self.values[kept],
            labels=self.labels[kept],
            covariates=None if self.covariates is None else self.covariates[kept],
            position=self.position[kept],
        )

    def plain_labels(self, chosen: Any) -> list[str | int]:
        labels = [plain_label(label) for label in self.labels[chosen]]
        check_storable(labels, "The index of data")
        return labels


def read_rows(data: Any, treatment: Treatment, labels: Sequence[Hashable] | None = None) -> Rows:
    """`labels` name the columns if the table has no names of its own and they fit."""
    values, index, columns, ordered = to_table(data, "data", ordinal=True)
    checks.check_shape(values)
    n, p = values.shape
    names = variable_names(columns, p, "data")
    if labels is not None and len(labels) == p and names == tuple(range(p)):
        names = tuple(labels)
    checks.check_finite(values, names)
    checks.check_variation(values, names)
    ordinal = treatment.ordinal_columns(names, ordered)
    covariates, fingerprint = None, {"data": _digest(values, ordinal.tolist())}
    if treatment.covariates is not None:
        covariates = read_covariates(treatment.covariates, index, n)
        kinds = [dtype.kind for dtype in covariates.dtypes]
        fingerprint["covariates"] = _digest(covariates.to_numpy(np.float64), kinds)
    index = pd.RangeIndex(n) if index is None else index
    return Rows(values, names, index, ordinal, covariates, np.arange(n), fingerprint)


def _digest(values: np.ndarray, kinds: list) -> str:
    """Of about seven digits, so that a trip through a text file leaves it unchanged."""
    digest = hashlib.sha256(repr(kinds).encode())
    for block in row_blocks(*values.shape):
        bits = np.where(np.isnan(values[block]), np.inf, values[block] + 0.0).view(np.uint64)
        digest.update(np.ascontiguousarray((bits + 2**27) >> 28, "<u8").data)
    return digest.hexdigest()[:32]
