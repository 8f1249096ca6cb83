"""Load a file's bytes within the size limits, tell its format, and decode text."""

import gzip
import importlib
import io
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from pymc_concord.io.report import Report, unreadable
from pymc_concord.messages import Code, quote
from pymc_concord.tables import limits

MAX_BYTES = 1_000_000_000
MAX_CELLS = 100_000_000
MAX_ROWS = 5_000_000
MAX_VARIABLES = limits.MAX_VARIABLES

_CHUNK = 2**22
_GZIP = b"\x1f\x8b"
_FORMATS = {
    "xlsx": rb"PK\x03\x04",
    "h5ad": rb"\x89HDF",
    "Matrix Market": rb"(?i)%%matrixmarket",
    "SPSS": rb"\$FL[23]",
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01\x00",
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as xlsx or CSV",
    b"BZh91AY": "compressed with bzip2. Unpack it first",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"\0\5\x16\7": "one that macOS hides beside the real one. Leave the ._ out of its name",
    b"%PDF": "a PDF document. Export the table as CSV",
}
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {"utf-32": rb"\xff\xfe\0\0|\0\0\xfe\xff", "utf-16": rb"\xff\xfe|\xfe\xff"}
_MARKS["utf-8"] = rb"\xef\xbb\xbf"


def check_limit(amount: int, limit: int, unit: str) -> None:
    """Refuse a file that is past one of the limits."""
    if amount > limit:
        raise unreadable(
            "the file holds more than the limit of {:,} {}. Keep only the part that you need, or "
            "pass a data frame to {}.", limit, unit, Code("pmc.fit"),
        )  # fmt: skip


def check_size(rows: int, cells: int) -> None:
    check_limit(rows, MAX_ROWS, "rows")
    check_limit(cells, MAX_CELLS, "cells")


def load(path: str) -> bytes:
    """Return the file's content, expanded if it is gzipped."""
    with open(path, "rb") as file:
        check_limit(size := os.fstat(file.fileno()).st_size, MAX_BYTES, "bytes")
        buffer = io.BytesIO(file.read(size))
        buffer.seek(0, io.SEEK_END)
        # A pipe has no size to check beforehand.
        while chunk := file.read(_CHUNK):
            check_limit(buffer.tell() + len(chunk), MAX_BYTES, "bytes")
            buffer.write(chunk)
    content = buffer.getvalue()
    if not content.startswith(_GZIP):
        return content
    damage = partial(parsing, "the gzip data is damaged", "Copy the file again.")
    # Measured in a pass that keeps nothing, since the size in a gzip trailer wraps at 4 GB.
    with damage(), gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
        size = stream.seek(MAX_BYTES + 1)
    check_limit(size, MAX_BYTES, "bytes once expanded")
    with damage():
        return gzip.decompress(content)


def file_format(content: bytes) -> str:
    """Tell the format from the content, since extensions mislead."""
    # PAR1 is also a gene, and may be the first name in a text file.
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or content[4:5] == b"\x15"):
        return "Parquet"
    for magic, problem in _UNSUPPORTED.items():
        if content.startswith(magic):
            raise ValueError(f"the file is {problem}.")
    return next((kind for kind, start in _FORMATS.items() if re.match(start, content)), "text")


def decode(content: bytes, encoding: str | None, report: Report) -> str:
    """Decode by the given encoding, else by what the file marks, else as UTF-8 or cp1252."""
    chosen = encoding or _marked_encoding(content)
    if chosen is None and content.count(b"\0", 0, 4096) > len(content[:4096]) / 200 + 8:
        raise ValueError(
            "the file is not text, xlsx, Parquet, SPSS, Stata or h5ad. Export the table as CSV."
        )
    try:
        text = content.decode(chosen or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        legacy = None if chosen else _western_text(content)
        if legacy is None:
            raise unreadable(
                "line {} is not valid {} text. Name the file's encoding with {encoding} (such as "
                '"cp1252", "cp1251", "gbk" or "shift_jis"), or save it as UTF-8.',
                line, chosen or "UTF-8",
            ) from error  # fmt: skip
        word = re.findall(r"\w*[^\0-\x7f]\w*", legacy[max(error.start - 30, 0) : error.end + 30])
        report.note(
            "The file is not UTF-8 and was read as cp1252, which gives {} on line {}; if that is "
            "wrong, set {encoding}.", quote(word[0]), line,
        )  # fmt: skip
        text = legacy
    return text.lstrip("\ufeff").rstrip("\x1a")


def _marked_encoding(content: bytes) -> str | None:
    for encoding, mark in _MARKS.items():
        if re.match(mark, content):
            return encoding
    # Unmarked UTF-16: digits and separators leave every other byte zero.
    head = content[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _western_text(content: bytes) -> str | None:
    """Decode as cp1252, unless the bytes look like another script or partly like UTF-8."""
    if re.search(rb"[\x80-\xff]{3}|[\xc2\xc3][\x80-\xbf]", content):
        return None
    return None if "\ufffd" in (text := content.decode("cp1252", "replace")) else text


def import_extra(module: str, kind: str, extra: str) -> Any:
    """Import the library that reads a kind of file, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        needs = f"Reading {kind} files needs {module.partition('.')[0]}"
        raise ImportError(f'{needs}: pip install "pymc-concord[{extra}]".') from error


@contextmanager
def parsing(fault: str, remedy: str = "Write the file again.") -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into a refusal."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{fault} ({error}). {remedy}") from error
