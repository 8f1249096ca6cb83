"""Read the rows of one sheet of an xlsx workbook."""

import io
import itertools
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Container, Iterator
from functools import partial
from typing import Any

from pymc_concord.io import source
from pymc_concord.io.cells import STORED, Row, looks_numeric
from pymc_concord.io.report import Report, unreadable
from pymc_concord.messages import listing

_MERGED_DOWN = re.compile(rb'mergeCell ref="([A-Z]+)(\d+):\1(\d+)"')  # column, first, last line
_NO_WORKBOOK = "the file is a zip archive but not a readable xlsx workbook"
_parsing = partial(source.parsing, _NO_WORKBOOK, "Unpack it, or save it again as xlsx or CSV.")


def read_sheet(content: bytes, sheet: str | None, report: Report) -> list[Row]:
    """Return the rows that are not blank, padded to one width."""
    load_workbook = source.import_extra("openpyxl", "xlsx", "excel").load_workbook
    with _parsing():
        archive = zipfile.ZipFile(io.BytesIO(content))
    size = sum(member.file_size for member in archive.infolist())
    source.check_limit(size, source.MAX_BYTES, "bytes once expanded")
    with warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which do not affect values.
        warnings.filterwarnings("ignore", module="openpyxl")
        with _parsing():
            book = load_workbook(io.BytesIO(content), read_only=True)
        sheet = _choose_sheet(book, sheet, report)
        rows, formulas = _read_rows(book[sheet])
        with _parsing():  # openpyxl leaves merged cells out when it only reads.
            merged = _MERGED_DOWN.findall(archive.read(book[sheet]._worksheet_path))
        if formulas:
            with _parsing():
                book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            rows, _ = _read_rows(book[sheet], formulas, _placeholders(archive))
    width = max((row.width for row in rows), default=0)
    source.check_size(len(rows), width * len(rows))
    return _fill_down([row.padded(width) for row in rows], merged, report)


def _fill_down(rows: list[Row], merged: list[tuple[bytes, ...]], report: Report) -> list[Row]:
    """Copy a merged cell's value to each of its rows, as only the first stores it."""
    from openpyxl.utils import column_index_from_string

    lines = [row.line for row in rows]
    for column, first, last in merged:
        start, j = bisect_left(lines, int(first)), column_index_from_string(column.decode()) - 1
        for i in range(start + 1, bisect_right(lines, int(last))):
            if lines[start] == int(first) and j < rows[i].width:
                rows[i] = rows[i].with_cell_of(rows[start], j)
    if columns := listing(dict.fromkeys(column.decode() for column, *_ in merged)):
        report.note("Merged cells in the sheet's columns {} count for each of their rows.", columns)
    return rows


def _placeholders(archive: zipfile.ZipFile) -> tuple[int | None, ...]:
    """List the stored values that may stand for a formula which was never computed.

    A writer that computes nothing stores 0 for each result, and asks Excel to recalculate.
    """
    with _parsing():
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        stale = any(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read(name)) for name in books)
    return (None, 0) if stale else (None,)


def _cells(worksheet: Any) -> Iterator[tuple[Any, ...]]:
    with _parsing():
        # Some programs record the sheet's extent wrongly, and openpyxl would trust it.
        worksheet.reset_dimensions()
        yield from worksheet.iter_rows()


def _text(value: Any) -> str:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return STORED + repr(value)
    return "" if value is None else str(value).strip()


def _read_rows(
    worksheet: Any, computed: Container = (), placeholders: tuple = ()
) -> tuple[list[Row], set[tuple[int, int]]]:
    """Return the rows and the places of formulas; those in `computed` must have a value."""
    rows, formulas, total = [], set(), 0
    for line, record in enumerate(_cells(worksheet), start=1):
        total += len(record)
        source.check_size(line, total)
        for j, cell in enumerate(record):
            if cell.data_type == "f":
                formulas.add((line, j))
            elif cell.data_type == "n" and cell.value in placeholders and (line, j) in computed:
                raise ValueError(
                    f"cell {cell.coordinate} holds a formula whose result was never stored. Open "
                    "the workbook in a spreadsheet program and save it again."
                )
        if (row := Row.of(line, [_text(cell.value) for cell in record]).trimmed()).packed:
            rows.append(row)
    return rows, formulas


def _choose_sheet(book: Any, sheet: str | None, report: Report) -> str:
    titles = [worksheet.title for worksheet in book.worksheets]
    if sheet in titles:
        return str(sheet)
    if sheet is not None:
        raise unreadable("that sheet is not there. Set {sheet} to one of {}.", listing(titles))
    tables = titles if len(titles) == 1 else [t for t in titles if _holds_table(book[t])]
    if len(tables) != 1:
        said = "it is ambiguous which sheet holds the data. Set {sheet} to one of {}."
        raise unreadable(said, listing(tables or titles))
    report.add("sheets with no table", (title for title in titles if title != tables[0]))
    return tables[0]


def _holds_table(worksheet: Any) -> bool:
    records = (record[:200] for record in itertools.islice(_cells(worksheet), 200))
    flags = ([x.data_type == "f" or looks_numeric(_text(x.value)) for x in row] for row in records)
    return sum(sum(row) >= 2 for row in flags) >= 2
