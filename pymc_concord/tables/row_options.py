"""The options that say what a table's rows are like, and which of them go together."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_concord.arguments import (
    Options,
    bad_value,
    check_choice,
    check_count,
    check_flag,
    conflict,
)
from pymc_concord.messages import Cause, Option, listing, refusal, say, use

TRANSFORMS = (None, "log", "nonparanormal")
MISSING = ("raise", "drop", "half_min", "em", "impute", "censored")
TAILS = ("normal", "student")
PER_ROW = ("covariates", "subject", "time", "depth", "by")
"""The options that have a value for each row."""


@dataclass(frozen=True, kw_only=True)
class RowOptions(Options):
    """The options that act on rows. Once the table is read, columns are listed by their names."""

    transform: str | None = None
    missing: str = "raise"
    ordinal: Any = None
    tails: str = "normal"
    compositional: Any = False
    depth: Any = None
    covariates: Any = None
    subject: Any = None
    time: Any = None
    by: Any = None
    lags: int = 0
    autocorrelated: bool = False

    def __post_init__(self) -> None:
        check_choice("transform=", self.transform, TRANSFORMS)
        check_choice("missing=", self.missing, MISSING)
        check_choice("tails=", self.tails, TAILS)
        check_flag("autocorrelated=", self.autocorrelated)
        check_count("lags=", self.lags, 0)
        self._normalise(autocorrelated=bool(self.autocorrelated), lags=int(self.lags))
        if self.ordinal is False:
            self._normalise(ordinal=None)
        self._normalise(compositional=_read_compositions(self.compositional))
        if self.compositional is True and self.transform == "nonparanormal":
            pair = self.mention("compositional"), self.mention("transform")
            reason = ": ranks would hide each row's factor"
            raise conflict(*pair, reason, use(transform=None))
        for name, off in (("compositional", False), ("transform", None)):
            if self.depth is not None and getattr(self, name):
                reason = ", as it takes the raw counts and scales them itself"
                raise conflict(Option("depth"), self.mention(name), reason, use(**{name: off}))

    @property
    def weighs_rows(self) -> bool:
        """Whether rows get weights. Counts do, as a shallow row is noisier than a deep one."""
        return self.tails == "student" or bool(self.compositional)

    def ordinal_columns(self, names: Sequence[Hashable], ordered: Sequence[int]) -> np.ndarray:
        """Flag the columns that `ordinal` names, and those that hold ordered categories."""
        asked = self.ordinal
        flags = np.full(len(names), asked is True or asked is np.True_)
        flags[list(ordered)] = True
        if not (asked is None or isinstance(asked, bool | np.bool_)):
            flags[_positions("ordinal", asked, names)] = True
        return flags

    def compositions(self, names: Sequence[Hashable], ordinal: np.ndarray) -> np.ndarray:
        """Give each column the number of its composition, or -1 if it is part of none."""
        if isinstance(self.compositional, bool):
            return np.where(~ordinal & self.compositional, 0, -1)
        part = np.full(len(names), -1)
        for number, asked in enumerate(self.compositional):
            places = _positions("compositional", asked, names)
            if taken := [names[j] for j in places if ordinal[j] or part[j] >= 0]:
                evidence = f"{listing(taken)} would be in a composition, and ordinal or in another."
                raise refusal(Cause.CONFLICTING_OPTIONS, evidence, "Name each column only once.")
            part[places] = number
        return part

    def latent(self, gaps: bool) -> list[Option]:
        """List the options that leave the sampler something to redraw in this table."""
        active = {
            "missing": gaps and self.missing in ("impute", "censored"),
            "ordinal": self.ordinal,
            "compositional": self.compositional,
            "tails": self.tails == "student",
        }
        return [self.mention(name) for name, acts in active.items() if acts]

    @property
    def regressors(self) -> list[Option]:
        """The options that have something taken out of the rows."""
        names = "covariates", "subject", "depth", "lags"
        return [self.mention(name) for name in names if name in self.given]

    def mention(self, name: str) -> Option:
        """Name an option as the user gave it, but for any list of columns."""
        value = getattr(self, name)
        return Option(name, value if isinstance(value, str | int) else ...)

    def check_combination(self, gaps: bool) -> None:
        """Refuse the rough estimate for gaps beside anything that needs the rows themselves."""
        if gaps and self.missing == "em" and (others := self.latent(gaps) + self.regressors):
            raise conflict(self.mention("missing"), others[0], "", use(missing="impute"))


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str)


def _read_compositions(given: Any) -> bool | list[list]:
    if isinstance(given, bool | np.bool_):
        return bool(given)
    if not _is_list(given) or not (items := list(given)):
        raise bad_value("compositional=", "True or False, or lists of columns", given)
    return [list(item) for item in items] if all(map(_is_list, items)) else [items]


def _positions(option: str, asked: Any, names: Sequence[Hashable]) -> list[int]:
    asked = list(asked) if _is_list(asked) else [asked]
    position = {str(name): j for j, name in enumerate(names)}
    if unknown := [name for name in asked if str(name) not in position]:
        evidence = say("{} names {}, which data lacks.", Option(option), listing(unknown))
        everything = Option(option, True)
        remedy = say("Use {} for all its columns, or name some of {}.", everything, listing(names))
        raise refusal(Cause.UNKNOWN_COLUMN, evidence, remedy)
    return [position[str(name)] for name in asked]
