"""The public reader: checks the options and runs the stages."""

import os
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.checks.suspects import find_suspects
from pymc_concord.io import annotated, source
from pymc_concord.io.cells import Body, CellReader, Row, detect_decimal
from pymc_concord.io.delimited import split_text
from pymc_concord.io.excel import read_sheet
from pymc_concord.io.extraction import to_frame, without_constants
from pymc_concord.io.layout import find_body
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.report import Report, unreadable
from pymc_concord.io.typed import read_typed
from pymc_concord.messages import Cause, Option, count, finding_of, listing, warn, worded

_TEXT_OPTIONS = ("separator", "encoding", "sheet", "header_line")
_CELL_OPTIONS = (*_TEXT_OPTIONS, "decimal", "id_column", "missing_values", "answers")
_INAPPLICABLE = {
    "text": ("sheet",),
    "xlsx": ("separator", "encoding"),
    "h5ad": (*_CELL_OPTIONS, "variables"),
    **dict.fromkeys(("Parquet", "SPSS", "Stata"), _TEXT_OPTIONS),
    **dict.fromkeys(("Matrix Market", "10x Genomics"), _CELL_OPTIONS),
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
    answers: Sequence[str] | Sequence[Sequence[str]] | None = None,
    include: str | Iterable[str | int] | None = None,
    exclude: str | Iterable[str | int] = (),
    drop_constant: bool = False,
) -> pd.DataFrame:
    """Read a table of numbers from a text, xlsx, Parquet, SPSS, Stata, h5ad or Matrix Market file.

    The file may be gzipped, and its format and layout are found from its content. Options left at
    None are detected, and an ambiguous file raises an error that names the option to set.

    Parameters
    ----------
    path : str or path-like
        A local file, or the folder of a 10x Genomics matrix.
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
    answers : list, or list of lists, optional
        The labels of a rating from the lowest to the highest, such as ``["Never", "Sometimes",
        "Often"]``, which are read as 0, 1 and 2. Give one list for each scale.
    include : str or list, optional
        Names or shell patterns of the file's columns to keep, such as ``"LFQ intensity *"``. With
        the variables in rows, one that matches no column is tried on the rows. A chosen
        column of two words, such as No and Yes, is read as 0 and 1.
    exclude : str or list, optional
        Names or shell patterns of columns or rows to leave out.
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
        If the format needs an extra that is not installed.

    Warns
    -----
    DataWarning
        Once, if anything was set aside or assumed, or looks like no measurement.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pymc_concord as pmc
    >>> _ = Path("peaks.csv").write_text("valine,serine\\n1.5,30\\n<LOD,12.5\\n4.1,22\\n")
    >>> pmc.read_table("peaks.csv", missing_values=["<LOD"]).shape
    (3, 2)
    """
    options = ReadOptions(
        variables=variables, separator=separator, decimal=decimal, encoding=encoding, sheet=sheet,
        header_line=header_line, id_column=id_column, missing_values=missing_values,
        answers=answers, include=include, exclude=exclude, drop_constant=drop_constant,
    )  # fmt: skip
    return read_file(path, options, {})[0]


def read_file(
    path: Any, options: ReadOptions, covariates: Mapping[str, bool]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read a file's variables, and the named covariates; those that map to True are categories."""
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"path must be a file name; got {type(path).__name__}.")
    name, report = os.fsdecode(path), Report()
    try:
        parsed = _parse(os.path.expanduser(name), options, report)
        if isinstance(parsed, Body):
            frame, shared = to_frame(parsed, options, covariates, report)
        else:
            frame, shared = annotated.matrix_to_frame(parsed, options, covariates, report)
        del parsed
    except ValueError as error:
        found = finding_of(error).text
        raise unreadable("Cannot read {}: {}{}", name, found, report.assumed()) from error.__cause__

    if options.drop_constant:
        frame = without_constants(frame, report)
    report.notes += filter(None, [report.hint])
    # In the wrong orientation, everything looks suspect.
    if not report.hint or report.hint.cause is not Cause.TRANSPOSED_FILE:
        with np.errstate(all="ignore"):  # A file may hold infinities.
            report.notes += find_suspects(frame.to_numpy(), list(frame), frame.index, in_file=True)
    frame.attrs = {"set_aside": report.set_aside, "notes": list(map(worded, report.notes))}
    aside = "; ".join(f"{reason} {listing(items)}" for reason, items in report.set_aside.items())
    if sentences := [f"Set aside: {aside}."] * bool(aside) + report.notes:
        shape = f"{count(len(frame), 'observation')} of {count(frame.shape[1], 'variable')}"
        warn(f"Read {shape} from {os.path.basename(name)}.", *sentences)
    return frame, shared


def _parse(path: str, options: ReadOptions, report: Report) -> Body | annotated.Annotated:
    content = b"" if (is_folder := os.path.isdir(path)) else source.load(path)
    kind = "10x Genomics" if is_folder else source.file_format(content)
    decimal, spellings = options.decimal, options.missing_values
    for option in _INAPPLICABLE[kind]:
        if option in options.given and getattr(options, option) != []:
            raise unreadable("{} does not apply to {} files. Omit it.", Option(option), kind)
    if is_folder:
        return annotated.read_tenx(path, report)
    if kind == "h5ad":
        return annotated.read_h5ad(content, report)
    if kind == "Matrix Market":
        report.note(
            "A Matrix Market file has no names, and its {} were taken for the variables. One from "
            "10x Genomics has them in rows, and names in its folder: read that.", options.variables,
        )  # fmt: skip
        return annotated.read_matrix_market(content, options.in_rows)
    if kind in ("Parquet", "SPSS", "Stata"):
        return read_typed(content, kind, CellReader(decimal or ".", spellings), report)
    if kind == "xlsx":
        stream: Iterable[Row] = read_sheet(content, options.sheet, report)
    else:
        text = source.decode(content, options.encoding, report)
        stream = split_text(text, options.separator, report)
        del text
    del content
    rows = _within_limits(stream, options)
    reader = CellReader(decimal or detect_decimal(rows, report.separator, report), spellings)
    return find_body(rows, reader, options.header_line, report)


def _within_limits(stream: Iterable[Row], options: ReadOptions) -> list[Row]:
    """Take the rows, but stop as soon as they hold too many variables."""
    spare = len(options.exclude) + options.in_rows  # and the header
    rows = list(islice(stream, source.MAX_VARIABLES + spare + 1 if options.in_rows else None))
    across = rows[len(rows) // 2].width if rows and not options.include else 0
    variables = (len(rows) if options.in_rows else across) - spare
    source.check_limit(variables, source.MAX_VARIABLES, "variables")
    return rows
