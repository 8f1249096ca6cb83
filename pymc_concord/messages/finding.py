"""A finding: what is wrong, how we know, and which options mend it."""

from dataclasses import dataclass, replace
from typing import Any, Self

from pymc_concord.messages.causes import Cause
from pymc_concord.messages.text import Text, Wording


@dataclass(frozen=True, eq=False)
class Finding:
    """Something that the user should know. `str` gives its message, in the library's terms."""

    cause: Cause
    evidence: str | Text
    remedy: str | Text = ""

    @property
    def text(self) -> Text:
        return Text() + self.evidence + " " * bool(self.remedy) + self.remedy

    @property
    def options(self) -> list[dict[str, Any]]:
        """The remedies that can be typed. They are alternatives, the best one first."""
        return [part for part in self.text.parts if isinstance(part, dict)]

    def led_by(self, words: str) -> Self:
        return replace(self, evidence=Text((f"{words} ",)) + self.evidence)

    def as_error(self, kind: type[Exception] = ValueError) -> Exception:
        """Make an ordinary exception with this message. `finding_of` gets the finding back."""
        error = kind(str(self))
        vars(error)["finding"] = self
        return error

    def __str__(self) -> str:
        return Wording().write(self.text)


def refusal(cause: Cause, evidence: str | Text, remedy: str | Text = "") -> Exception:
    return Finding(cause, evidence, remedy).as_error()


def finding_of(error: Exception) -> Finding:
    return getattr(error, "finding", None) or Finding(Cause.UNNAMED, str(error))
