"""What a run of chains on one stand-alone network consists of."""

import copy
import secrets
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pymc_concord._memory import usable_cores
from pymc_concord.model.priors import check_count, check_positive

STORAGE_BUDGET = 1e9
_PYMC_OPTIONS = ("mp_ctx", "callback", "progressbar_theme")


def read_sweeps_per_draw(value: Any) -> int | None:
    if isinstance(value, str) and value == "auto":
        return None
    if value is None or isinstance(value, str):
        raise ValueError(f'sweeps_per_draw must be "auto" or a whole number, not {value!r}.')
    return value


def resolve_seed(random_seed: Any) -> int | list[int]:
    """A seed that can be recorded. As in PyMC, a generator is not advanced."""
    if random_seed is None:
        return secrets.randbits(63)
    if isinstance(random_seed, np.random.Generator):
        return int(copy.deepcopy(random_seed).integers(2**63))
    many = isinstance(random_seed, list | tuple | np.ndarray)
    for part in random_seed if many else [random_seed]:
        check_count("random_seed", part, 0)
    return [int(part) for part in random_seed] if many else int(random_seed)


@dataclass(frozen=True)
class Run:
    draws: int
    tune: int | None  # None, here and for `sweeps_per_draw`, leaves the choice to the run
    chains: int
    cores: int | None
    seed: int | list[int]
    progressbar: bool | str
    storage_budget: float
    executor: Any
    compute_convergence_checks: bool
    pymc_options: dict[str, Any] = field(default_factory=dict)
    sweeps_per_draw: int | None = 1
    max_sweeps: int | None = None

    def __post_init__(self) -> None:
        if self.chains is None:  # PyMC's way to ask for the default.
            object.__setattr__(self, "chains", 4)
        if isinstance(self.tune, str):
            raise ValueError(
                f"tune must be a number, not {self.tune!r}. Leave it out to have it chosen."
            )
        for name in ("draws", "chains", "tune", "cores", "sweeps_per_draw", "max_sweeps"):
            if (value := getattr(self, name)) is not None or name in ("draws", "chains"):
                check_count(name, value, 0 if name == "tune" else 1)
                object.__setattr__(self, name, int(value))  # JSON takes no NumPy integer.
        self._check_limit()
        check_positive("storage_budget", self.storage_budget or 0)
        if unknown := sorted(self.pymc_options.keys() - set(_PYMC_OPTIONS)):
            if unknown[0] in ("tune", "sweeps_per_draw", "max_sweeps"):
                raise TypeError(f"{unknown[0]}= cannot be changed here. Pass it to a new fit.")
            raise TypeError(
                f"Unknown option {unknown[0]!r}. Of pm.sample's other arguments, {_PYMC_OPTIONS} "
                "are passed on; for the rest, build a model with Concord and call pmc.sample."
            )
        if self.executor is None:
            return
        if not callable(getattr(self.executor, "submit", None)):
            raise ValueError(
                "executor must be a concurrent.futures executor or a distributed.Client, not "
                f"{self.executor!r}."
            )
        if self.pymc_options.get("mp_ctx") is not None:
            raise ValueError("mp_ctx cannot be used with executor=, which has workers of its own.")

    def _check_limit(self) -> None:
        if self.max_sweeps is None:
            return
        if self.tune is not None and self.sweeps_per_draw is not None:
            raise ValueError(
                "max_sweeps= has no effect when tune= and sweeps_per_draw= are both numbers. "
                "Leave one of the three out."
            )
        if self.max_sweeps < (needed := (self.draws + (self.tune or 0)) * self.unit):
            raise ValueError(
                f"max_sweeps={self.max_sweeps} is too low: tuning and the draws asked for take "
                f"{needed} sweeps. Raise it, or ask for fewer of those."
            )

    @property
    def unit(self) -> int:
        """The sweeps for each draw, as far as the user has fixed them."""
        return self.sweeps_per_draw or 1

    @property
    def workers(self) -> int:
        """How many chains run at once."""
        return min(self.chains, self.cores or usable_cores())

    @property
    def threads(self) -> int:
        """For each chain. An executor's workers get one unless `cores` asks for more."""
        if self.executor is not None:
            return self.cores or 1
        # Threads spin while they wait for each other, so each needs a core.
        return max(1, min(self.cores or usable_cores(), usable_cores()) // self.workers)

    def generator(self, chain: int) -> np.random.Generator:
        """The stream that `pm.sample` would hand this chain's network for the same seed."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(chain, 0)))
