"""Split delimited text into rows, finding the separator if need be."""

import csv
import itertools
import re
from collections.abc import Iterable, Iterator

from pymc_concord.data.files import source
from pymc_concord.data.files.cells import Row, to_number

# In order of preference: a comma inside a field is far commoner than a tab or a semicolon.
_SEPARATORS = ("\t", ";", "|", ",")
_LINE = re.compile(r"[^\n]*\n|[^\n]+")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)


def split_text(text: str, separator: str | None) -> tuple[list[Row], str]:
    """Return the rows that are not blank, and the separator."""
    text = re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text
    text = text.replace("\0", "")
    source.check_limit(text.count("\n"), source.MAX_ROWS, "rows")
    if hint := _EXCEL_HINT.match(text):
        separator, text = separator or hint[1], text[hint.end() - 1 :]
    separator = separator or _detect_separator(text)
    if separator != " ":
        source.check_limit(text.count(separator), source.MAX_CELLS, "cells")
    rows, total = [], 0
    for line, cells in _records(_lines(text), separator):
        total += len(cells)
        source.check_limit(total, source.MAX_CELLS, "cells")
        row = Row.of(line, cells)
        if "\n" in row.packed and any("\n" in c and c.count(separator) > 1 for c in cells):
            raise _open_quote(line)
        rows.append(row)
    return rows, separator


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _records(lines: Iterable[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    def bounded() -> Iterator[str]:
        for text in lines:
            if separator == " ":
                text = text.strip().replace("\t", " ") + "\n"
            if len(text) > source.MAX_ROWS:
                source.check_limit(text.count(separator), source.MAX_ROWS, "cells in a row")
            yield text

    reader = csv.reader(bounded(), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            # numpy.savetxt puts "# " before the first name.
            if separator == " " and cells[:1] == ["#"]:
                cells[:2] = [" ".join(cells[:2])]
            if any(cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise _open_quote(line) from error


def _open_quote(line: int) -> ValueError:
    return ValueError(
        f"a field that starts on line {line} does not end. Close its quotation mark, or set "
        "separator= if the fields are divided by another character."
    )


def _detect_separator(text: str) -> str:
    """Choose the separator that sets the most numbers free in the first lines of data."""
    lines = (line for line in _lines(text) if line[0] not in "#!\n" or line[1:2].isdigit())
    sample, size = [], 0
    for line in itertools.islice(lines, 500):
        sample.append(line[:20_000])
        size += len(sample[-1])
        if size > 200_000 and len(sample) > 30:
            break
    scores = {separator: _score(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator][0])
    # Names hold spaces too, so runs of spaces must win on both counts.
    spaced = _score(sample, " ")
    tabbed = best == "\t" and scores[best][0] > 0
    if not tabbed and spaced[0] > scores[best][0] and spaced[1] > scores[best][1]:
        return " "
    if scores[best][0] == 0:
        return max(_SEPARATORS, key="".join(sample).count)
    return best


def _score(sample: list[str], separator: str) -> tuple[int, float]:
    """The count and the share of cells that are numbers, in the rows that this splits."""
    numbers = total = 0
    try:
        for _, cells in _records((line for line in sample if separator in line), separator):
            if len(cells) > 1:
                total += len(cells)
                numbers += sum(
                    to_number(cell, ".") is not None
                    or (not cell.endswith(",") and to_number(cell, ",") is not None)
                    for cell in cells
                )
    except ValueError:
        pass  # The real pass reports the open quotation mark, with its line.
    return numbers, numbers / max(total, 1)
