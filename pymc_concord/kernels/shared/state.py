"""The two ways in which one point of a chain is written down."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pymc_concord.kernels.shared.pairs import to_nodes


@dataclass
class State:
    """In the model's own terms."""

    pairs: np.ndarray
    omega: np.ndarray
    x: np.ndarray  # see `Likelihood`
    hyper: dict[str, np.ndarray] = field(default_factory=dict)


class Draw(NamedTuple):
    """In terms that are the same for every method and prior, as results store it."""

    pairs: np.ndarray  # numbers of the non-zero pairs
    partial_correlation: np.ndarray  # float32
    diagonal: np.ndarray  # of the precision matrix, in the data's units
    scalars: dict[str, float]

    def to_state(self, x: np.ndarray, omega_diagonal: np.ndarray) -> State:
        first, second = to_nodes(self.pairs, len(x))
        omega = -np.sqrt(omega_diagonal[first] * omega_diagonal[second]) * self.partial_correlation
        return State(self.pairs, omega, x, {key: np.array(v) for key, v in self.scalars.items()})
