"""Turn any supported container into a float array and its labels."""

import decimal
import math
import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pymc_concord.messages import Cause, join, listing, quote, refusal, say
from pymc_concord.system.resources import require_memory
from pymc_concord.tables.long_form import MOST_KEYS, find_long_form
from pymc_concord.tables.names import check_unique

_NUMBER_TYPES = (numbers.Real, decimal.Decimal, np.bool_)
_ARRAY_PROTOCOLS = "__array__", "__array_interface__", "__array_struct__", "__narwhals_namespace__"
_FOR_NUMPY = (memoryview, numbers.Number)  # NumPy reads these without any of the protocols.
_BLANK_TYPES = (type(None), type(pd.NA))


class Table(NamedTuple):
    """A private float64 copy of the cells (NaN where missing), and the labels if it had any."""

    values: np.ndarray
    rows: pd.Index | None = None
    columns: Sequence[Any] | None = None
    ordered: Sequence[int] = ()  # the columns that held ordered categories, and now their codes


def to_table(data: Any, what: str, ordinal: bool = False) -> Table:
    """Copy a two-dimensional container; `what` is the argument's name in messages.

    `ordinal` lets ordered categories in.
    """
    if isinstance(data, str | os.PathLike):
        raise ValueError(f"{what} must be a table, not a path. Read the file with read_table().")
    if isinstance(data, pd.DataFrame):
        return _from_pandas(data, what, ordinal)
    # Recognised by module name, since importing these libraries only to ask would be slow.
    modules = [kind.__module__ for kind in type(data).__mro__]
    if any(module.startswith("xarray.") for module in modules):
        return _from_xarray(data, what)
    if any(module.startswith("scipy.sparse") for module in modules):
        return _from_sparse(data, what)
    if is_annotated(data):
        return _from_anndata(data, what)
    if any(module.startswith("dask.array") for module in modules):
        _check_room(data.shape, what)
        return to_table(data.compute(), what)
    check_known(data, what)
    if isinstance(data, Mapping):
        try:
            frame = pd.DataFrame(dict(data))
        except (TypeError, ValueError) as error:
            raise ValueError(f"{what} must map names to columns of one length: {error}") from error
        return _from_pandas(frame, what, ordinal)
    table = None if isinstance(data, np.ndarray | Sequence) else _from_narwhals(data, what, ordinal)
    return table or _from_array(data, what)


def is_annotated(data: Any) -> bool:
    """Whether this is an AnnData object, or the `raw` of one."""
    kinds = type(data).__mro__
    return any(k.__name__ in ("AnnData", "Raw") and "anndata" in k.__module__ for k in kinds)


def annotations_of(data: Any) -> pd.DataFrame:
    """Return an AnnData object's `obs`, in memory."""
    obs = data.obs if hasattr(data, "obs") else data.to_adata().obs
    return obs if isinstance(obs, pd.DataFrame) else obs.to_memory()


def check_known(data: Any, what: str) -> None:
    """Refuse any other container before NumPy or pandas descends into it, which may never end."""
    import narwhals as nw

    if hasattr(data, "mod") and hasattr(data, "obs"):
        remedy = f"Pass one of its modalities, such as data[{quote(next(iter(data.mod), 'rna'))}]."
    else:
        remedy = "Pass a NumPy array, a pandas, Polars or Arrow table, or an AnnData object."
        if isinstance(data, _FOR_NUMPY) or any(hasattr(data, name) for name in _ARRAY_PROTOCOLS):
            return
        if isinstance(data, Sequence | Mapping):
            for item in data.values() if isinstance(data, Mapping) else data:
                if hasattr(item, "__getitem__") and not isinstance(item, list | tuple | str):
                    check_known(item, f"An item of {what}")
            return
        if nw.from_native(data, pass_through=True, allow_series=True) is not data:
            return
    raise ValueError(f"{what} is of type {type(data).__name__}, which is no table. {remedy}")


def _check_room(shape: tuple[int, ...], what: str) -> None:
    need = f"As a dense table, {what} needs about {{}}"
    require_memory(16 * math.prod(shape), need, "Keep fewer rows or variables.")


def _from_sparse(matrix: Any, what: str) -> Table:
    """Make the one dense copy of a sparse matrix."""
    if matrix.ndim != 2 or matrix.dtype.kind not in "biuf":
        return _from_array(matrix.toarray(), what)  # Which says what is wrong.
    _check_room(matrix.shape, what)
    return Table(matrix.astype(np.float64, copy=False).toarray(order="C"))


def _from_anndata(data: Any, what: str) -> Table:
    if (matrix := data.X) is None:
        raise ValueError(f"{what} is an AnnData object without X. Put the layer to fit there.")
    if len(repeated := data.var_names[data.var_names.duplicated()].unique()):
        evidence = f"{what} has duplicate var_names: {listing(repeated)}."
        raise ValueError(f"{evidence} Call var_names_make_unique().")
    if hasattr(matrix, "to_memory"):  # Sparse, and backed by a file.
        matrix = matrix.to_memory()
    return Table(to_table(matrix, what).values, data.obs_names, list(data.var_names))


def _not_numeric(what: str, faults: dict[Any, str]) -> Exception:
    found = [f"{quote(label)} ({fault})" for label, fault in faults.items()]
    evidence = f"{what} has columns that are not real numbers: {join(found)}."
    if what != "data":
        return refusal(Cause.NOT_NUMBERS, evidence, "Leave out text, date and category columns.")
    remedy = say(
        "Give groups in {covariates}, people in {subject} and dates in {time}, or leave them "
        "out; as numeric codes they would add false edges. Ratings may be ordered pandas "
        "categories, and a cell such as '<LOD' must be made missing."
    )
    return refusal(Cause.NOT_NUMBERS, evidence, remedy)


def _from_pandas(frame: pd.DataFrame, what: str, ordinal: bool = False) -> Table:
    if all(isinstance(dtype, np.dtype) and dtype.kind in "biuf" for dtype in frame.dtypes):
        values = np.array(frame.to_numpy(dtype=np.float64), order="C")
        return Table(values, frame.index, list(frame.columns))
    values, faults, ordered = np.empty(frame.shape), {}, []
    for j, (label, column) in enumerate(frame.items()):
        if column.dtype.kind in "biuf":
            values[:, j] = column.to_numpy(dtype=np.float64, na_value=np.nan)
        elif ordinal and isinstance(column.dtype, pd.CategoricalDtype) and column.dtype.ordered:
            values[:, j] = np.where(column.isna(), np.nan, column.cat.codes)
            ordered.append(j)
        elif isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind != "O":
            faults[label] = str(column.dtype)
        else:
            cells = column.to_numpy(dtype=object)
            if odd := [c for c in cells if not isinstance(c, _NUMBER_TYPES + _BLANK_TYPES)]:
                faults[label] = f"holds {quote(_telling_cell(odd))}"
            else:
                values[:, j] = [np.nan if isinstance(c, _BLANK_TYPES) else float(c) for c in cells]
    if faults and what == "data" and frame.columns.is_unique:
        labelling = frame.columns.isin(list(faults))
        texts = frame[list(faults)[:MOST_KEYS]].astype(str)
        if long := find_long_form(texts, frame.loc[:, ~labelling]):
            raise long.as_error()
    if faults:
        raise _not_numeric(what, faults)
    return Table(values, frame.index, list(frame.columns), ordered)


def holds_numbers(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    return column.dtype.kind in "biuf" or all(isinstance(cell, _NUMBER_TYPES) for cell in column)


def _telling_cell(cells: list[Any]) -> Any:
    """Pick "<LOD" rather than "1.5" from a column that one stray cell has turned into text."""
    for cell in cells:
        try:
            float(cell)
        except (TypeError, ValueError):
            return cell
    return cells[0]


def _from_narwhals(data: Any, what: str, ordinal: bool) -> Table | None:
    import narwhals as nw

    # Arrow allows repeated names, which narwhals would refuse in its own words.
    check_unique(getattr(data, "column_names", ()), what)
    index = None
    if type(data).__module__.startswith("pyarrow") and hasattr(data, "column_names"):
        data, index = _without_index(data)
    frame = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return None
    values, faults, ordered = np.empty(frame.shape), {}, []
    for j, column in enumerate(frame.iter_columns()):
        empty = column.null_count() == len(column)
        if empty or column.dtype in (nw.Decimal, nw.Int128, nw.UInt128):
            values[:, j] = [np.nan if cell is None else float(cell) for cell in column.to_list()]
        elif ordinal and isinstance(column.dtype, nw.Enum):
            codes = {level: code for code, level in enumerate(column.dtype.categories)}
            values[:, j] = [codes.get(cell, np.nan) for cell in column.to_list()]
            ordered.append(j)
        elif column.dtype.is_numeric() or column.dtype == nw.Boolean:
            # Arrow refuses to cast integers above 2**53, which NumPy rounds.
            cells = column if column.dtype.is_integer() else column.cast(nw.Float64)
            values[:, j] = cells.to_numpy()
        else:
            faults[column.name] = str(column.dtype)
    if faults:
        raise _not_numeric(what, faults)
    return Table(values, index, frame.columns, ordered)


def _without_index(batch: Any) -> tuple[Any, pd.Index | None]:
    """An Arrow table or batch as a table, and the index that pandas stored among its columns."""
    import pyarrow as pa

    table = pa.table(batch)
    stored = (table.schema.pandas_metadata or {}).get("index_columns", [])
    if not (names := [name for name in stored if name in table.column_names]):
        return table, None
    levels = [table[name].to_pylist() for name in names]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return table.drop_columns(names), index


def _from_xarray(data: Any, what: str) -> Table:
    if hasattr(data, "data_vars"):
        dims = {variable.dims for variable in data.data_vars.values()}
        if len(dims) != 1 or len(dims.pop()) != 1:
            raise ValueError(
                f"{what} is a Dataset whose variables do not all lie along one dimension. Pass a "
                "two-dimensional DataArray, with the variables along its second dimension."
            )
        return to_table({name: array.values for name, array in data.data_vars.items()}, what)
    values = _from_array(data.values, what).values
    rows, labels = (getattr(data, "indexes", {}).get(dim) for dim in data.dims)
    return Table(values, rows, None if labels is None else list(labels))


def _from_array(data: Any, what: str) -> Table:
    try:
        array = np.asanyarray(data)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be a table with rows of one length: {error}") from error
    if array.dtype.names and array.ndim == 1:
        return to_table({name: array[name] for name in array.dtype.names}, what)
    if array.ndim != 2:
        raise ValueError(
            f"{what} must be a two-dimensional array or table, with one column for each variable; "
            f"got {type(data).__name__} of shape {array.shape}."
        )
    if array.dtype.kind not in "biufO":
        raise ValueError(
            f"{what} must hold real numbers, but its type is {array.dtype}. Leave out text and "
            "date columns, or convert them to numbers."
        )
    hidden = np.ma.getmask(array)  # False, unless it is a masked array
    if array.dtype == object:
        cells = pd.DataFrame(np.where(hidden, np.nan, array), dtype=object)
        return Table(_from_pandas(cells, what).values)
    values = np.array(array, dtype=np.float64, order="C")
    values[hidden] = np.nan
    return Table(values)
