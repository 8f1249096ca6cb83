"""The account of what reading a file left out or took for granted."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from pymc_concord.data.messages import listing


@dataclass
class Report:
    """Names or lines that were set aside, by reason, and remarks as whole sentences."""

    set_aside: dict[str, list[str]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, reason: str, items: Iterable[object]) -> None:
        """Record items under a reason, unless there are none."""
        for item in items:
            self.set_aside.setdefault(reason, []).append(str(item))

    def sentences(self) -> list[str]:
        """Word the report for a warning; empty if there is nothing to say."""
        parts = [f"{reason} {listing(items)}" for reason, items in self.set_aside.items()]
        return ([f"Set aside: {'; '.join(parts)}."] if parts else []) + self.notes
