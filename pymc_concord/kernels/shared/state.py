"""The ways in which the points of a chain are written down.

A joint fit lists its groups' edges one group after another, and the hyperparameter "n_edges" says
how many each has.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pymc_concord.kernels.shared.pairs import pair_type, to_nodes


@dataclass
class State:
    """A point of a chain, in the model's own terms."""

    pairs: np.ndarray
    omega: np.ndarray
    x: np.ndarray  # see `Likelihood`
    hyper: dict[str, np.ndarray] = field(default_factory=dict)


class Draw(NamedTuple):
    """A point of a chain as results store it, in terms that suit every method and prior."""

    pairs: np.ndarray  # numbers of the non-zero pairs
    partial_correlation: np.ndarray  # float32
    diagonal: np.ndarray  # of the precision matrix, in the data's units
    hyper: dict[str, np.ndarray]  # those that a result keeps

    def to_state(self, x: np.ndarray, omega_diagonal: np.ndarray) -> State:
        first, second = to_nodes(self.pairs, x.shape[-1])
        omega = -np.sqrt(omega_diagonal[first] * omega_diagonal[second]) * self.partial_correlation
        return State(
            self.pairs, omega, x, {key: np.array(v, float) for key, v in self.hyper.items()}
        )


class Batch(NamedTuple):
    """Consecutive draws of one chain. Each holds the next `size` entries of `pair` and `value`."""

    pair: np.ndarray
    value: np.ndarray
    size: np.ndarray
    traces: dict[str, np.ndarray]  # "diagonal" and `Draw.hyper`, with a row for each draw

    @classmethod
    def of(cls, draw: Draw) -> "Batch":
        traces = {"diagonal": draw.diagonal, **draw.hyper}
        return cls(
            draw.pairs.astype(pair_type(draw.diagonal.shape[-1]), copy=False),
            draw.partial_correlation,
            np.array([len(draw.pairs)]),
            {name: np.asarray(values)[None] for name, values in traces.items()},
        )

    def part(self, draws: slice) -> "Batch":
        ends = np.r_[0, np.cumsum(self.size)]
        start, stop, step = draws.indices(len(self.size))
        entries: slice | np.ndarray = slice(ends[min(start, stop)], ends[stop])
        if step > 1:
            chosen = np.zeros(len(self.size), bool)
            chosen[draws] = True
            entries = np.repeat(chosen, self.size)
        traces = {name: values[draws] for name, values in self.traces.items()}
        return Batch(self.pair[entries], self.value[entries], self.size[draws], traces)
