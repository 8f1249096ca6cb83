"""The account of what reading a file left out or took for granted."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, LiteralString

from pymc_concord.messages import Cause, Finding, Text, refusal, say


def unreadable(template: LiteralString, *values: Any) -> Exception:
    """Refuse a file with a message that names options; see `say`."""
    return refusal(Cause.UNNAMED, say(template, *values))


@dataclass
class Report:
    """Names or lines that were set aside, by reason, and remarks as whole sentences."""

    set_aside: dict[str, list[str]] = field(default_factory=dict)
    notes: list = field(default_factory=list)
    hint: Finding | None = None  # that the variables are in rows, or the table is long
    separator: str | None = None
    header: int | None = None  # its line; 0 if there is none

    def assumed(self) -> Text:
        """How far the reading had got, for a refusal."""
        mark = "spaces" if self.separator == " " else repr(self.separator)
        parts = [f"the separator {mark}"] if self.separator else []
        if self.header is not None:
            parts.append(f"the header on line {self.header}" if self.header else "no header")
        elif parts:
            parts.append("had found no header yet")
        found = say(" The reader assumed {}.", " and ".join(parts)) if parts else Text()
        return found + " " + self.hint.text if self.hint else found

    def note(self, template: LiteralString, *values: Any) -> None:
        """Record an assumption, as `say` would word it."""
        self.notes.append(say(template, *values))

    def add(self, reason: str, items: Iterable[object]) -> None:
        """Record items under a reason, unless there are none."""
        for item in items:
            self.set_aside.setdefault(reason, []).append(str(item))
