"""How a table is to be treated, and which treatments go together."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from pymc_concord.data.messages import check_choice, is_count, listing, quote

TRANSFORMS = (None, "log", "nonparanormal")
MISSING = ("raise", "drop", "half_min", "em", "impute", "censored")
TAILS = ("normal", "student")


@dataclass(frozen=True)
class Treatment:
    """The options of `prepare` that act on rows."""

    transform: str | None = None
    missing: str = "raise"
    ordinal: Any = None
    tails: str = "normal"
    compositional: bool = False
    covariates: Any = None
    lags: int = 0

    def __post_init__(self) -> None:
        check_choice("transform", self.transform, TRANSFORMS)
        check_choice("missing", self.missing, MISSING)
        check_choice("tails", self.tails, TAILS)
        if not isinstance(self.compositional, bool | np.bool_):
            raise ValueError(
                f"compositional= must be True or False; got {quote(self.compositional)}."
            )
        if not is_count(self.lags, 0):
            raise ValueError(f"lags= must be a whole number, 0 or more; got {quote(self.lags)}.")
        if self.ordinal is False:
            object.__setattr__(self, "ordinal", None)
        if self.compositional and self.transform == "nonparanormal":
            raise ValueError(
                'compositional=True cannot be used with transform="nonparanormal": ranks would '
                "hide each row's factor. Leave the transform out."
            )

    @property
    def given(self) -> list[str]:
        """The names of those that are not at their defaults."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return [
            field.name
            for field, value in values
            if (value is not None if field.default is None else value != field.default)
        ]

    @property
    def is_plain(self) -> bool:
        """Whether S comes straight from complete rows, whatever the table holds."""
        fills = self.missing in ("em", "impute", "censored")
        return not (fills or self.weighs_rows or self.ordinal is not None)

    @property
    def weighs_rows(self) -> bool:
        """A shallow row of counts is noisier than a deep one, which acts as a heavy tail."""
        return self.tails == "student" or bool(self.compositional)

    def ordinal_columns(self, names: Sequence[Hashable], ordered: Sequence[int]) -> np.ndarray:
        """Flag those that were named, and the ordered categories."""
        asked = self.ordinal
        flags = np.full(len(names), asked is True or asked is np.True_)
        flags[list(ordered)] = True
        if asked is None or isinstance(asked, bool | np.bool_):
            return flags
        asked = (
            [asked] if isinstance(asked, str) or not isinstance(asked, Iterable) else list(asked)
        )
        position = {str(name): j for j, name in enumerate(names)}
        if unknown := [name for name in asked if str(name) not in position]:
            raise ValueError(
                f"ordinal= names {listing(unknown)}, which data lacks. Give True, or some of its "
                f"columns: {listing(names)}."
            )
        flags[[position[str(name)] for name in asked]] = True
        return flags

    def latent_options(self, gaps: bool, ordinal: bool) -> list[str]:
        """Those that leave this table something to redraw, as the user would write them."""
        active = {
            f'missing="{self.missing}"': gaps and self.missing in ("impute", "censored"),
            "ordinal=": ordinal,
            "compositional=True": self.compositional,
            'tails="student"': self.tails == "student",
        }
        return [option for option, acts in active.items() if acts]

    def check_combination(self, gaps: bool, latent: list[str]) -> None:
        others = latent + [f"{name}=" for name in self.given if name in ("covariates", "lags")]
        if gaps and self.missing == "em" and others:
            remedy = "drop" if self.lags else "impute"
            raise ValueError(
                f'missing="em" cannot be used with {others[0]}. Use missing="{remedy}".'
            )
        if self.lags and latent and latent[0] != 'tails="student"':
            raise ValueError(
                f"lags= cannot be used with {latent[0]}, as the earlier values must be known "
                'exactly. With lags=, use missing="drop" for gaps, transform="nonparanormal" for '
                "ordered numbers, and logs less each row's mean log for a composition."
            )
