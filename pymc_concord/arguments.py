"""Groups of options as dataclasses, and the checks of single arguments."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Self

import numpy as np

from pymc_concord.messages import Cause, Code, Option, Text, listing, quote, refusal, say


@dataclass(frozen=True, kw_only=True)
class Options:
    """A group of options. Each field has the name and the default of the public argument."""

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def take(cls, arguments: Mapping[str, Any]) -> Self:
        """Pick this group out of a mapping. Options that it lacks keep their defaults."""
        return cls(**{name: arguments[name] for name in cls.names() if name in arguments})

    @property
    def given(self) -> dict[str, Any]:
        """The options that are not at their defaults."""
        values = ((each.name, getattr(self, each.name), each.default) for each in fields(self))
        # The types come first, since an array cannot be compared with a default.
        return {k: v for k, v, default in values if type(v) is not type(default) or v != default}

    def _normalise(self, **values: Any) -> None:
        """Set fields of the frozen instance, from `__post_init__`."""
        vars(self).update(values)


def bad_value(name: str, wanted: str, value: Any) -> Exception:
    """Refuse an argument. Its `name` is written as given, with or without a closing "="."""
    shown = Option(name[:-1]) if name.endswith("=") else Code(name)
    return refusal(Cause.BAD_OPTION, say("{} must be {}, not {}.", shown, wanted, quote(value)))


def conflict(first: Any, second: Any, reason: str, remedy: str | Text) -> Exception:
    """Refuse two things that do not go together. `reason` continues the sentence."""
    evidence = say("{} cannot be used with {}{}.", first, second, reason)
    return refusal(Cause.CONFLICTING_OPTIONS, evidence, remedy)


def check_choice(name: str, value: Any, choices: Sequence[str | None]) -> None:
    if not (value is None or isinstance(value, str)) or value not in choices:
        raise bad_value(name, f"one of {listing(choices)}", value)


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise bad_value(name, "True or False", value)


def is_count(value: Any, least: int) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= least


def check_count(name: str, value: Any, least: int) -> None:
    if not is_count(value, least):
        raise bad_value(name, f"a whole number, {least} or more", value)


def check_count_or_auto(name: str, value: Any, least: int) -> None:
    if not (is_count(value, least) or (isinstance(value, str) and value == "auto")):
        raise bad_value(name, '"auto" or a whole number', value)


def check_positive(name: str, value: Any, *, learnable: bool = False) -> None:
    """Accept None, a positive finite number and, if `learnable`, "learn"."""
    if value is None or (learnable and isinstance(value, str) and value == "learn"):
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise bad_value(name, "a positive number" + ', "learn"' * learnable + " or None", value)


def check_share(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise bad_value(name, "a number from 0 to 1", value)
