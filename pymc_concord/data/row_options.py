"""The options that say what a table's rows are like, and which of them go together."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_concord.arguments import Options, check_choice, check_count, check_flag, conflict
from pymc_concord.messages.findings import LIBRARY, refusal
from pymc_concord.messages.phrases import listing

TRANSFORMS = (None, "log", "nonparanormal")
MISSING = ("raise", "drop", "half_min", "em", "impute", "censored")
TAILS = ("normal", "student")


@dataclass(frozen=True, kw_only=True)
class RowOptions(Options):
    """The options that act on rows. Once the table is read, columns are listed by their names."""

    transform: str | None = None
    missing: str = "raise"
    ordinal: Any = None
    tails: str = "normal"
    compositional: bool = False
    covariates: Any = None
    lags: int = 0

    def __post_init__(self) -> None:
        check_choice("transform=", self.transform, TRANSFORMS)
        check_choice("missing=", self.missing, MISSING)
        check_choice("tails=", self.tails, TAILS)
        check_flag("compositional=", self.compositional)
        check_count("lags=", self.lags, 0)
        self._normalise(compositional=bool(self.compositional), lags=int(self.lags))
        if self.ordinal is False:
            self._normalise(ordinal=None)
        if self.compositional and self.transform == "nonparanormal":
            pair = "`compositional=True`", '`transform="nonparanormal"`'
            raise conflict(
                *pair, ": ranks would hide each row's factor", "Leave the transform out."
            )

    @property
    def weighs_rows(self) -> bool:
        """Whether rows get weights. Counts do, as a shallow row is noisier than a deep one."""
        return self.tails == "student" or self.compositional

    def ordinal_columns(self, names: Sequence[Hashable], ordered: Sequence[int]) -> np.ndarray:
        """Flag the columns that `ordinal` names, and those that hold ordered categories."""
        asked = self.ordinal
        flags = np.full(len(names), asked is True or asked is np.True_)
        flags[list(ordered)] = True
        if asked is None or isinstance(asked, bool | np.bool_):
            return flags
        asked = [asked] if isinstance(asked, str) or not isinstance(asked, Iterable) else [*asked]
        position = {str(name): j for j, name in enumerate(names)}
        if unknown := [name for name in asked if str(name) not in position]:
            evidence = f"`ordinal=` names {listing(unknown)}, which data lacks."
            remedy = f"Use {{}} for all its columns, or name some of {listing(names)}."
            raise refusal("unknown column", evidence, remedy, {"ordinal": True})
        flags[[position[str(name)] for name in asked]] = True
        return flags

    def latent(self, gaps: bool) -> list[str]:
        """Name the options that leave the sampler something to redraw in this table."""
        active = {
            "missing": gaps and self.missing in ("impute", "censored"),
            "ordinal": self.ordinal,
            "compositional": self.compositional,
            "tails": self.tails == "student",
        }
        return [name for name, acts in active.items() if acts]

    def mention(self, name: str) -> str:
        """Write an option as the user gave it, but for any list of columns."""
        value = getattr(self, name)
        return LIBRARY.option(name, value if isinstance(value, str | int) else ...)

    def check_combination(self, gaps: bool) -> None:
        latent = self.latent(gaps)
        others = latent + [name for name in ("covariates", "lags") if name in self.given]
        other = others and f"`{self.mention(others[0])}`"
        if gaps and self.missing == "em" and other:
            instead = {"missing": "drop" if self.lags else "impute"}
            raise conflict('`missing="em"`', other, "", "Use {}.", instead)
        if self.lags and other and set(latent) - {"tails"}:
            raise conflict(
                "`lags=`", other, ", as the earlier values must be known exactly",
                "With `lags=`, use {} for gaps, {} for ordered numbers, and logs less each row's "
                "mean log for a composition.", {"missing": "drop"}, {"transform": "nonparanormal"},
            )  # fmt: skip
