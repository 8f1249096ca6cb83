"""What a file declares about itself: marks around a table, counts in a header, several tables."""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from pymc_concord.io.cells import Row, looks_numeric
from pymc_concord.io.headings import names_labels
from pymc_concord.io.report import Report, unreadable
from pymc_concord.messages import Option, join, quote

_MARK = re.compile(r"(\S+)_(?:(start|begin)|end)", re.I)
_GCT = re.compile(r"#1\.[23]")
_LOOKED_AT = 8


class Section(NamedTuple):
    """The rows that hold one table. The counts are of annotations, after the labels."""

    rows: Sequence[Row]
    header_line: int | None
    annotation_rows: int = 0
    annotation_columns: int = 0
    declares_rows: bool = False  # that the variables are in rows


def choose_section(rows: Sequence[Row], header_line: int | None, report: Report) -> Section:
    if len(rows) > 2 and _GCT.fullmatch(rows[0].summary()) and header_line in (None, rows[2].line):
        return _counted(rows)
    spans, top = (marked := _marked(rows, header_line)) or _unmarked(rows), 0
    starts = [_header_of(rows[a:b]) or rows[a] for a, b in spans]
    if not spans:
        if not (spans := _blocks(rows)):
            return Section(rows, header_line)
        top, starts = spans[0][0], [rows[0], *(rows[a - 1] for a, _ in spans[1:])]
    if not (header_line or marked):
        raise unreadable(
            "it holds several tables, which begin on lines {}. Pick one with {}, or another of "
            "those.", join([f"{row.line} ({quote(row.summary()[:30])})" for row in starts]),
            Option("header_line", starts[0].line),
        )  # fmt: skip
    a, b = next((span for span in spans if rows[span[1] - 1].line >= (header_line or 0)), spans[-1])
    outside = [row.summary() for row in (*rows[top:a], *rows[b:])]
    report.add("lines outside the table's section", outside)
    titled = top and any(row.line == header_line for row in starts)
    return Section([*rows[:top], *rows[a:b]], None if titled else header_line)


def _blocks(rows: Sequence[Row]) -> list[tuple[int, int]]:
    """Under one header, the same rows may come again for each measure, each time under a title."""
    top = next((i for i, row in enumerate(rows) if row.numbers() >= 2), 0)
    header, below = {row.packed for row in rows[:top]}, enumerate(rows[top:], top)
    titles = [i for i, row in below if row.packed in header or row.trimmed().width == 1]
    spans = [(a + 1, b) for a, b in pairwise([top - 1, *titles, len(rows)]) if b > a + 3]
    return spans if top and spans[1:] and _repeats(*(rows[a:b] for a, b in spans[:2])) else []


def _repeats(first: Sequence[Row], second: Sequence[Row]) -> bool:
    """Whether a block has the labels of the one before, and no column says how the two differ."""
    repeats = False
    for j in range(min(second[0].width, _LOOKED_AT)):
        before, own = ({row.cell(j) for row in block} for block in (first, second))
        if len(own) == 1 and not own <= before:
            return False
        labels = not any(map(looks_numeric, own)) or j == 0
        repeats |= labels and len(own) == len(second) > len(first) / 2 and own <= before
    return repeats


def _counted(rows: Sequence[Row]) -> Section:
    """GCT: a version, then the numbers of rows, columns and, from 1.3 on, of annotations."""
    line = rows[1].line
    try:
        sizes = [int(cell) for cell in rows[1].cells() if cell]
        height, width, columns, annotations = sizes if len(sizes) > 2 else (*sizes, 1, 0)
    except ValueError:
        raise ValueError(f"line {line} should hold a GCT file's counts. Export it again.") from None
    found = len(rows) - 3 - annotations, rows[2].trimmed().width - 1 - columns
    if found != (height, width):
        raise ValueError(
            f"line {line} declares {height:,} rows and {width:,} samples, but there are "
            f"{found[0]:,} and {found[1]:,}. Copy the file again, or correct that line."
        )
    return Section(rows, rows[2].line, annotations, columns, True)


def _marked(rows: Sequence[Row], header_line: int | None) -> list[tuple[int, int]]:
    """The tables between lines such as DATA_START and DATA_END."""
    spans, opened = [], dict[str, int]()
    for i, row in enumerate(rows):
        bare = row.trimmed()
        if len(bare.packed) > 100 or bare.width > 1 or not (mark := _MARK.fullmatch(bare.packed)):
            continue
        if not mark[2] and mark[1] in opened:
            spans.append((opened.pop(mark[1]), i))
        elif mark[2] and not _is_empty_variable(rows, i, spans[-1][1] if spans else 0):
            opened[mark[1]] = i + 1
    for name, start in opened.items():
        if _holds_numbers(rows[start:]) and (header_line or 0) < rows[start].line:
            raise unreadable(
                "the section {} has no end mark. If the file is incomplete, copy it again. If its "
                "format has no such mark, set {}.",
                quote(name), Option("header_line", rows[start].line),
            )  # fmt: skip
        spans.append((start, len(rows)))
    return [(start, stop) for start, stop in spans if _holds_numbers(rows[start:stop])]


def _is_empty_variable(rows: Sequence[Row], i: int, since: int) -> bool:
    """Tell whether a row that looks like a section's mark is an empty variable, like `week_start`.

    Such a row is padded like those around it, and stands below a header and above none.
    """
    if rows[i].width == 1 or rows[i].packed.startswith(("!", "#")):
        return False
    if any(names_labels(row.cell(0)) for row in rows[i + 1 : i + 2]):
        return False
    return any(row.trimmed().width == rows[i].width for row in rows[since:i])


def _unmarked(rows: Sequence[Row]) -> list[tuple[int, int]]:
    """The tables, if there are several. Each follows a blank line and has its own header."""
    breaks = [i for i in range(1, len(rows)) if rows[i].follows_blank(rows[i - 1])]
    starts = [a for a, b in pairwise([0, *breaks, len(rows)]) if _header_of(rows[a:b])]
    return list(pairwise([0, *starts[1:], len(rows)])) if len(starts) > 1 else []


def _holds_numbers(rows: Sequence[Row]) -> bool:
    return any(row.numbers() >= 2 for row in rows[:200])


def _header_of(rows: Sequence[Row]) -> Row | None:
    """A line of names directly above a line of numbers."""
    for above, row in pairwise(rows[:_LOOKED_AT]):
        if row.numbers() >= 2:
            names = sum(map(bool, above.cells(50)))
            named = not above.numbers() and names >= max(2, row.numbers() - 1)
            return above if named and row.width - above.width < 2 else None
    return None
