"""What the three samplers have in common."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.shared.state import Draw, State


@dataclass(frozen=True)
class DiagonalPrior:
    """x_j ~ Exponential(rate); without a rate, each has its own from Gamma(r, s)."""

    rate: float | None
    r: float
    s: float
    exact: bool = True  # False takes the conditional mode


class Chain(ABC):
    """A Markov chain on one network. `likelihood` and `plan` may be replaced between sweeps."""

    plan: Any

    def __init__(self, likelihood: Likelihood, start: State, rng: np.random.Generator) -> None:
        self.likelihood = likelihood
        self.rng = rng
        self.stream = random.new_stream(rng)
        self.x = np.array(start.x, dtype=np.float64)
        self.hyper = dict(start.hyper)

    @abstractmethod
    def sweep(self) -> None:
        """Update every unknown once."""

    @abstractmethod
    def edges(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The non-zero pairs, and omega_jk * factor_j * factor_k for each."""

    def draw_rates(self, prior: DiagonalPrior) -> np.ndarray:
        """The rates of the exponential priors on x, redrawn if they are learned."""
        if prior.rate is not None:
            return np.full(len(self.x), prior.rate)
        rates = self.rng.standard_gamma(prior.r + 1, len(self.x)) / (prior.s + self.x)
        self.hyper["diagonal_rate"] = rates
        return rates

    def diagonals(self) -> tuple[np.ndarray, np.ndarray]:
        """The diagonal of Omega, and that of the precision matrix in the data's units."""
        return self.likelihood.roles(self.x)[0], self.likelihood.to_precision(self.x)

    def state(self) -> State:
        return State(*self.edges(np.ones(len(self.x))), self.x.copy(), dict(self.hyper))

    def draw(self) -> Draw:
        diagonal, precision = self.diagonals()
        pairs, values = self.edges(diagonal**-0.5)
        scalars = {name: float(value) for name, value in self.hyper.items() if np.ndim(value) == 0}
        return Draw(pairs, np.negative(values, dtype=np.float32), precision, scalars)

    def run(self, tune: int, draws: int) -> Iterator[Draw]:
        for _ in range(tune):
            self.sweep()
        for _ in range(draws):
            self.sweep()
            yield self.draw()


class Plan(ABC):
    """A prior in numbers, with whatever its chains can share. It is picklable."""

    @abstractmethod
    def start(self, likelihood: Likelihood) -> State:
        """Where a new chain begins; the model's initial point is the same."""

    @abstractmethod
    def chain(
        self, likelihood: Likelihood, start: State, rng: np.random.Generator, threads: int = 1
    ) -> Chain: ...

    def state_of(self, likelihood: Likelihood, draw: Draw) -> State:
        return likelihood.state_of(draw)

    def start_from(self, likelihood: Likelihood, draw: Draw | None) -> State:
        return self.start(likelihood) if draw is None else self.state_of(likelihood, draw)
