"""The options of the file reader, checked once."""

from collections.abc import Iterable, Set
from dataclasses import dataclass
from numbers import Real
from typing import Any

from pymc_concord.arguments import Options, bad_value, check_choice, check_flag, is_count
from pymc_concord.io.headings import name_key


@dataclass(frozen=True, kw_only=True)
class ReadOptions(Options):
    """The options of `read_table`. Once they are checked, the lists hold text."""

    variables: str = "columns"
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    id_column: str | None = None
    missing_values: Any = ()
    answers: Any = None
    include: Any = None
    exclude: Any = ()
    drop_constant: bool = False

    def __post_init__(self) -> None:
        check_choice("variables=", self.variables, ("columns", "rows"))
        check_choice("decimal=", self.decimal, (None, ".", ","))
        check_flag("drop_constant=", self.drop_constant)
        if self.separator is not None:
            self._normalise(separator=_read_separator(self.separator))
        try:
            "a".encode("utf-8" if self.encoding is None else self.encoding)
        except (LookupError, TypeError, ValueError):
            wanted = 'a text encoding, such as "utf-8" or "cp1252"'
            raise bad_value("encoding=", wanted, self.encoding) from None
        for name in ("sheet", "id_column"):
            if not isinstance(value := getattr(self, name), str | None):
                raise bad_value(f"{name}=", "a name, as text", value)
        if self.header_line is not None and not is_count(self.header_line, 0):
            raise bad_value("header_line=", "a line number from 1, or 0 for none", self.header_line)
        for name in ("missing_values", "exclude", "include")[: 2 + (self.include is not None)]:
            self._normalise(**{name: _texts(name, getattr(self, name))})
        if self.answers is not None:
            self._normalise(answers=_scales(self.answers))

    @property
    def in_rows(self) -> bool:
        """Whether the variables are the file's rows."""
        return self.variables == "rows"


def _read_separator(given: Any) -> str:
    # A shell passes \t as two characters.
    mark = given.replace("\\t", "\t") if isinstance(given, str) else ""
    if len(mark) != 1 or mark in '"\r\n\0.' or mark.isalnum():
        raise bad_value("separator=", 'one character, such as ",", ";" or "\\t"', given)
    return mark


def _scales(given: Any) -> list[list[str]]:
    nested = isinstance(given, list | tuple) and any(isinstance(x, list | tuple) for x in given)
    scales = [[*map(name_key, _texts("answers", each))] for each in (given if nested else [given])]
    unclear = (len({x.casefold() for x in each} - {""}) < max(len(each), 2) for each in scales)
    if isinstance(given, Set) or any(unclear):
        raise bad_value("answers=", "a list of two or more different labels, or such lists", given)
    return scales


def _texts(option: str, value: Any) -> list[str]:
    value = () if value is None else value
    items = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if isinstance(value, bytes | dict) or not all(isinstance(x, str | Real) for x in items):
        raise bad_value(f"{option}=", "a list of texts or numbers", value)
    return [str(item) for item in items]
