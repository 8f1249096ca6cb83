"""The public reader: checks the options and runs the stages."""

import numbers
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from pymc_concord.data.files import source
from pymc_concord.data.files.cells import CellReader, Row, detect_decimal
from pymc_concord.data.files.delimited import split_text
from pymc_concord.data.files.excel import read_sheet
from pymc_concord.data.files.layout import find_body
from pymc_concord.data.files.report import Report
from pymc_concord.data.files.selection import Choice, to_frame, without_constants
from pymc_concord.data.files.typed import read_parquet, read_statistical
from pymc_concord.data.messages import check_choice, count, is_count, quote, warn
from pymc_concord.data.suspects import find_suspects

_INAPPLICABLE = {
    "text": ("sheet",),
    "xlsx": ("separator", "encoding"),
    **dict.fromkeys(
        ("Parquet", "SPSS", "Stata"), ("separator", "encoding", "sheet", "header_line")
    ),
}


def read_table(
    path: str | os.PathLike[str],
    *,
    variables: str = "columns",
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    id_column: str | None = None,
    missing_values: str | Iterable[str | float] = (),
    include: str | Iterable[str | int] | None = None,
    exclude: str | Iterable[str | int] = (),
    drop_constant: bool = False,
) -> pd.DataFrame:
    """Read a table of numbers from a text, xlsx, Parquet, SPSS or Stata file, gzipped or not.

    The format and the layout are found from the content. Options left at None are detected, and
    an ambiguous file raises an error that names the option to set.

    Parameters
    ----------
    path : str or path-like
        A local file.
    variables : {"columns", "rows"}
        Where the file has its variables.
    separator : str, optional
        The character between fields. ``" "`` stands for any run of spaces, and a tab may be
        written as a backslash and a t.
    decimal : {".", ","}, optional
        The decimal mark. The other mark may then separate thousands.
    encoding : str, optional
        The text encoding, such as ``"cp1251"``.
    sheet : str, optional
        The name of the sheet in a workbook.
    header_line : int, optional
        The line of column names, counting from 1; 0 if there is none. It also picks one of several
        tables.
    id_column : str, optional
        The name of the column that labels the file's rows.
    missing_values : str or list, optional
        Further cells to read as missing, such as ``["<LOD", -999]``.
    include : str or list, optional
        Names or shell patterns of the file's columns to keep, such as ``"LFQ intensity *"``.
    exclude : str or list, optional
        Names of columns or rows to leave out.
    drop_constant : bool
        Leave out the variables that are constant or wholly missing.

    Returns
    -------
    DataFrame of shape (observations, variables)
        Floats, with NaN where missing. ``attrs["set_aside"]`` maps each reason to the names or
        lines left out for it, and ``attrs["notes"]`` lists what was assumed.

    Raises
    ------
    ValueError
        If the file is malformed, ambiguous or too large, or an option does not fit it.
    OSError
        If the path cannot be read.
    ImportError
        If the ``excel``, ``parquet`` or ``spss-stata`` extra is needed and not installed.

    Warns
    -----
    DataWarning
        Once, if anything was set aside or assumed, or looks like no measurement.

    Examples
    --------
    >>> read_table("peaks.txt", variables="rows", missing_values=["<LOD"])  # doctest: +SKIP
    """
    return read_file(
        path, variables, separator, decimal, encoding, sheet, header_line, id_column,
        missing_values, include, exclude, drop_constant,
    )[0]  # fmt: skip


def read_file(
    path: Any,
    variables: str = "columns",
    separator: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    header_line: int | None = None,
    id_column: str | None = None,
    missing_values: Any = (),
    include: Any = None,
    exclude: Any = (),
    drop_constant: bool = False,
    covariates: Mapping[str, bool] | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """`read_table`, and the named covariates; those that map to True are categories."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file name; got {type(path).__name__}.")
    check_choice("variables", variables, ("columns", "rows"))
    check_choice("decimal", decimal, (None, ".", ","))
    separator = _check_separator(separator)
    if encoding is not None:
        source.check_encoding(encoding)
    _check_scalars(sheet, id_column, header_line, drop_constant)
    spellings, excluded = _texts("missing_values", missing_values), _texts("exclude", exclude)
    given = dict(separator=separator, encoding=encoding, sheet=sheet, header_line=header_line)

    included = None if include is None else _texts("include", include)
    choice = Choice(variables == "rows", id_column, included, excluded, covariates or {})

    name, report = os.fsdecode(path), Report()
    try:
        content = source.load(os.path.expanduser(name))
        kind = source.file_format(content)
        for option in _INAPPLICABLE[kind]:
            if given[option] is not None:
                raise ValueError(f"{option}= does not apply to {kind} files. Omit it.")
        if kind == "Parquet":
            body = read_parquet(content, CellReader(decimal or ".", spellings))
        elif kind in ("SPSS", "Stata"):
            body = read_statistical(content, kind, CellReader(decimal or ".", spellings), report)
        else:
            if kind == "xlsx":
                rows = read_sheet(content, sheet, report)
            else:
                rows, separator = split_text(
                    source.decode(content, encoding, report), separator, report
                )
            del content
            _check_size(rows, choice)
            reader = CellReader(decimal or detect_decimal(rows, separator, report), spellings)
            body = find_body(rows, reader, header_line, report)
        frame, shared = to_frame(body, choice, report)
    except ValueError as error:
        raise ValueError(f"Cannot read {name}: {error}{report.assumed()}") from error.__cause__

    if drop_constant:
        frame = without_constants(frame, report)
    # In the wrong orientation, everything looks suspect.
    suspects = find_suspects(frame.to_numpy(), list(frame.columns), frame.index)
    report.notes += [report.hint] if report.hint else suspects
    frame.attrs = {"set_aside": report.set_aside, "notes": report.notes}
    if sentences := report.sentences():
        shape = f"{count(len(frame), 'observation')} of {count(frame.shape[1], 'variable')}"
        warn(" ".join([f"Read {shape} from {os.path.basename(name)}.", *sentences]))
    return frame, shared


def _check_size(rows: Sequence[Row], choice: Choice) -> None:
    """Before any cell is read."""
    if choice.in_rows:
        least = len(rows) - len(choice.exclude) - 1
    else:
        middle = rows[len(rows) // 2].width if rows else 0
        least = 0 if choice.include else middle - len(choice.exclude)
    source.check_limit(least, source.MAX_VARIABLES, "variables")


def _check_separator(separator: Any) -> str | None:
    if separator is None:
        return None
    if isinstance(separator, str):
        # A shell passes \t as two characters.
        separator = separator.replace("\\t", "\t")
        if len(separator) == 1 and separator not in '"\r\n\0.' and not separator.isalnum():
            return separator
    raise ValueError(
        f'separator= must be one character, such as ",", ";" or "\\t"; got {quote(separator)}.'
    )


def _check_scalars(sheet: Any, id_column: Any, header_line: Any, drop_constant: Any) -> None:
    for option, value in (("sheet", sheet), ("id_column", id_column)):
        if value is not None and not isinstance(value, str):
            raise ValueError(f"{option}= must be a name, as text; got {quote(value)}.")
    if header_line is not None and not is_count(header_line, 0):
        raise ValueError(
            f"header_line= must be a line number from 1, or 0 for none; got {quote(header_line)}."
        )
    if not pd.api.types.is_bool(drop_constant):
        raise ValueError(f"drop_constant= must be True or False; got {quote(drop_constant)}.")


def _texts(option: str, value: Any) -> list[str]:
    if value is None:
        return []
    items = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if isinstance(value, bytes | dict) or not all(isinstance(x, str | numbers.Real) for x in items):
        raise ValueError(f"{option}= must be a list of texts or numbers; got {quote(value)}.")
    return [str(item) for item in items]
