"""Files that hold one matrix and its labels: h5ad, Matrix Market, and a 10x Genomics folder.

They are often sparse and far wider than what is fitted, so the choice of variables comes first.
"""

import io
import os
import re
import tempfile
import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.io import mminfo, mmread

from pymc_concord.io import choosing, source
from pymc_concord.io.choosing import Axis
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.report import Report, unreadable
from pymc_concord.messages import Option, count, listing, quote
from pymc_concord.tables.containers import to_table
from pymc_concord.tables.names import check_unique

TOTAL = "total_counts"
"""The name under which options find each row's sum over the features, unless the file has it."""

_COMMENTS = re.compile(rb"(\s*%.*)*")


class Annotated(NamedTuple):
    """A matrix with observations in rows."""

    values: Any  # sparse or dense
    obs: pd.DataFrame
    names: list
    types: Sequence[str] = ()  # of the features, such as genes and antibodies


def read_matrix_market(content: bytes, in_rows: bool) -> Annotated:
    """The format has no names, so rows and columns are numbered from 0."""
    with source.parsing("the Matrix Market data is damaged"):
        height, width, entries, _, field, _ = mminfo(io.BytesIO(content))
    source.check_limit(max(height, width), source.MAX_ROWS * 2, "rows or columns")
    source.check_limit(entries, source.MAX_CELLS, "cells")
    if field == "complex":
        raise ValueError("the Matrix Market file holds complex numbers. Export real ones.")
    # SciPy would read 1,5 as 1, and crashes on a stray character that no line break follows.
    if _COMMENTS.sub(b"", content, 1).lower().translate(None, b"0123456789+-.e \t\r\nainfty"):
        raise ValueError("the Matrix Market data holds more than numbers. Write the file again.")
    with source.parsing("the Matrix Market data is damaged"), warnings.catch_warnings():
        # Either kind of sparse result will do, and older SciPy has no argument to choose one.
        warnings.filterwarnings("ignore", "The default value for `spmatrix`")
        values = sparse.csr_array(mmread(io.BytesIO(content + b"\n")))
    values = values.T if in_rows else values
    return Annotated(values, pd.DataFrame(index=range(values.shape[0])), [*range(values.shape[1])])


def read_tenx(folder: str, report: Report) -> Annotated:
    """Its matrix has a row for each feature, listed by id, name and (from version 3 on) type."""
    files, shown = [], [name for name in os.listdir(folder) if not name.startswith(".")]
    for role in ("matrix.mtx", "features.tsv", "barcodes.tsv"):
        pattern = rf".*{role}(\.gz)?".replace("features", "(features|genes)")
        found = [name for name in shown if re.fullmatch(pattern, name)]
        if len(found) != 1:
            raise IsADirectoryError(
                f"{folder} is a folder, but no 10x Genomics one: that has one {role}, gzipped or "
                f"not, and this has {listing(found) or 'none'}. Name such a folder, or a file."
            )
        files.append(source.load(os.path.join(folder, found[0])))
    values = read_matrix_market(files.pop(0), True).values
    features, barcodes = (
        [line.split("\t") for line in source.decode(content, None, report).splitlines() if line]
        for content in files
    )
    if values.shape != (len(barcodes), len(features)):
        raise ValueError(
            f"the matrix has {values.shape[1]:,} rows and {values.shape[0]:,} columns, but there "
            f"are {len(features):,} features and {len(barcodes):,} barcodes. Copy the folder again."
        )
    symbols = [each[:2][-1] for each in features]
    if repeated := {symbol for symbol, times in Counter(symbols).items() if times > 1}:
        report.note("Names that repeat were joined to their ids: {}.", listing(sorted(repeated), 3))
    names = [f"{s}_{f[0]}" if s in repeated else s for s, f in zip(symbols, features, strict=True)]
    types = ["".join(each[2:3]) for each in features]
    return Annotated(values, pd.DataFrame(index=[each[0] for each in barcodes]), names, types)


def read_h5ad(content: bytes, report: Report) -> Annotated:
    anndata = source.import_extra("anndata", "h5ad", "anndata")
    remedy = "Of HDF5 files only h5ad is read; convert others with scanpy."
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Repeated names are refused later, if they are kept.
        (path := Path(folder, "table.h5ad")).write_bytes(content)
        with source.parsing("the file holds no AnnData object", remedy):
            cells = anndata.read_h5ad(path, backed="r")
        with closing(cells.file):
            with source.parsing("the file has no matrix X", "Put the layer to be fitted there."):
                stored = cells.X.group["data"] if hasattr(cells.X, "group") else cells.X
                size = stored.size * stored.dtype.itemsize
            source.check_limit(size, 4 * source.MAX_BYTES, "bytes once expanded")
            with source.parsing("the h5ad data is damaged"):
                values = cells.X.to_memory() if hasattr(cells.X, "to_memory") else cells.X[()]
                if sparse.issparse(values):  # SciPy trusts the indices, and would crash.
                    values.check_format()
            layers = [name for name in cells.layers if name] + ["raw"] * (cells.raw is not None)
    report.add("matrices beside X", layers)
    types = list(map(str, cells.var.get("feature_types", ())))
    return Annotated(values, cells.obs, list(cells.var_names), types)


def matrix_to_frame(
    matrix: Annotated, options: ReadOptions, covariates: Mapping[str, bool], report: Report
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the chosen numbers and the covariates. Those that map to True are categories."""
    values, obs, names, types = matrix
    for name in (name for name in covariates if name not in (*obs, TOTAL)):
        known = listing(dict.fromkeys([*obs.columns, TOTAL]))
        raise ValueError(f"the options name {quote(name)}, but the annotations are {known}.")
    report.add("annotation columns", (name for name in obs.columns if name not in covariates))
    across = Axis("columns", names, np.ones(len(names), bool))
    down = Axis("rows", list(obs.index), np.ones(len(obs), bool))
    if options.include is not None:
        choosing.include(_with_types(options.include, matrix), [across], report)
    choosing.exclude(_with_types(options.exclude, matrix), [across, down], report)
    rows, columns = np.flatnonzero(down.kept), np.flatnonzero(across.kept)
    source.check_limit(len(columns), source.MAX_VARIABLES, "variables")
    source.check_limit(len(rows) * len(columns), source.MAX_CELLS, "cells")
    if not (len(rows) and len(columns)):
        raise unreadable("no numbers are left. Check {include} and {exclude}.")
    # Each type comes from a library of its own, with its own depth.
    if len(own := sorted({types[j] for j in columns.tolist() if types})) > 1:
        said = "The features are of several types: {}. Keep one, as with {}."
        report.note(said, listing(own), Option("include", Counter(types).most_common(1)[0][0]))
    if TOTAL in covariates and TOTAL not in obs:
        summed = np.isin(types, own) if types else np.ones(len(names), bool)
        totals = (values if summed.all() else values[:, summed]).sum(axis=1, dtype=np.float64)
        obs = obs.assign(**{TOTAL: np.ravel(totals)})
        over = count(int(summed.sum()), "variable") + f" of {listing(own)}" * (not summed.all())
        report.note("{} is each row's sum over all {}.", quote(TOTAL), over)
    check_unique(kept := [names[j] for j in columns], "the file")
    dense = to_table(values[:, columns][rows], "the file").values
    shared = obs.iloc[rows][list(covariates)]
    shared = shared.astype({name: "category" for name, coded in covariates.items() if coded})
    return pd.DataFrame(dense, shared.index, kept, copy=False), shared


def _with_types(patterns: Sequence[str], matrix: Annotated) -> list[str]:
    """Put the names of a type's features in the place of that type."""
    named = set(patterns).intersection(matrix.types)
    features = [matrix.names[j] for j, kind in enumerate(matrix.types) if kind in named]
    return [pattern for pattern in patterns if pattern not in named] + features
