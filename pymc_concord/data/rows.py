"""A checked table of observations, with what belongs to each row."""

import hashlib
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.data.checks.values import check_finite, check_shape, check_variation
from pymc_concord.data.covariates import read_covariates
from pymc_concord.data.row_options import RowOptions
from pymc_concord.data.tables import check_storable, plain_label, to_table, variable_names
from pymc_concord.linalg.blocks import row_blocks


@dataclass(frozen=True)
class Rows:
    values: np.ndarray  # private, with NaN for gaps
    names: tuple[Hashable, ...]
    labels: pd.Index
    ordinal: np.ndarray  # (p,)
    covariates: pd.DataFrame | None
    options: RowOptions  # with the columns that they apply to by name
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


def read_rows(data: Any, options: RowOptions, labels: Sequence[Hashable] | None = None) -> Rows:
    """Copy and check a table. `labels` name its columns if it has no names of its own."""
    values, index, columns, ordered = to_table(data, "data", ordinal=True)
    check_shape(values)
    n, p = values.shape
    names = variable_names(columns, p, "data")
    if labels is not None and len(labels) == p and names == tuple(range(p)):
        names = tuple(labels)
    check_finite(values, names)
    check_variation(values, names)
    ordinal = options.ordinal_columns(names, ordered)
    covariates, fingerprint = None, {"data": _digest(values, ordinal.tolist())}
    if options.covariates is not None:
        covariates = read_covariates(options.covariates, index, n)
        kinds = [dtype.kind for dtype in covariates.dtypes]
        fingerprint["covariates"] = _digest(covariates.to_numpy(np.float64), kinds)
    index = pd.RangeIndex(n) if index is None else index
    options = replace(
        options,
        ordinal=list(compress(names, ordinal)) or None,
        covariates=None if covariates is None else list(covariates.columns),
    )
    return Rows(values, names, index, ordinal, covariates, options, np.arange(n), fingerprint)


def _digest(values: np.ndarray, kinds: list) -> str:
    """Hash about seven digits of each cell, which survive a trip through a text file."""
    digest = hashlib.sha256(repr(kinds).encode())
    for block in row_blocks(*values.shape):
        bits = np.where(np.isnan(values[block]), np.inf, values[block] + 0.0).view(np.uint64)
        digest.update(np.ascontiguousarray((bits + 2**27) >> 28, "<u8").data)
    return digest.hexdigest()[:32]
