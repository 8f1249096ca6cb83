"""The refitted posterior on a fixed graph: exp(m tr Omega - (m/2) tr(Omega^2 T)).

In theta = (diagonal, edges) this is a Gaussian with a sparse precision m H, cut off where a
diagonal entry reaches zero.

Entry by entry, this is the refitting step of Jalali, Khare and Michailidis (B-CONCORD). The draws
in blocks are plain blocked Gibbs.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pymc_concord.kernels.refit.joint_entries import Blocks, choose_blocks
from pymc_concord.kernels.refit.mode import find_mode, incidence_matrix
from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.buffer import ENTRIES, LEFT, Buffer, end_draw, end_sweep, is_due
from pymc_concord.kernels.shared.chain import Chain, Plan
from pymc_concord.kernels.shared.jit import inline, kernel
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.shared.pairs import pair_type, to_nodes
from pymc_concord.kernels.shared.state import Draw, State


class Hessian(NamedTuple):
    starts: np.ndarray
    columns: np.ndarray
    values: np.ndarray
    diagonal: np.ndarray


@dataclass(frozen=True)
class RefitPlan(Plan):
    pairs: np.ndarray
    t: np.ndarray
    mode: np.ndarray
    hessian: Hessian
    blocks: Blocks
    diagonal: None = None

    def start(self, likelihood: Likelihood) -> State:
        p = likelihood.p
        return State(self.pairs, self.mode[p:], self.mode[:p])

    def state_of(self, likelihood: Likelihood, draw: Draw) -> State:
        x = draw.diagonal * (likelihood.sd / self.t) ** 2
        return draw.to_state(x, x)

    def chain(self, *arguments: Any) -> "RefitChain":
        return RefitChain(self, *arguments)


def plan_refit(likelihood: Likelihood, pairs: np.ndarray, joint_moves: bool = True) -> RefitPlan:
    t, mode, hessian = find_mode(likelihood, pairs)
    blocks = choose_blocks(hessian, incidence_matrix(likelihood.p, pairs), mode, joint_moves)
    arrays = hessian.indptr.astype(np.int64), hessian.indices.astype(np.uint32), hessian.data
    return RefitPlan(
        pairs.astype(pair_type(likelihood.p)), t, mode, Hessian(*arrays, hessian.diagonal()), blocks
    )


class RefitChain(Chain):
    def _begin(self, start: State, rng: np.random.Generator) -> None:
        plan, likelihood = self.plan, self.likelihood
        self.theta = np.r_[start.x, np.zeros(len(plan.pairs))]
        self.theta[likelihood.p + np.searchsorted(plan.pairs, start.pairs)] = start.omega

    def _run(self, buffer: Buffer) -> Buffer:
        plan = self.plan
        if self.work is None:
            scratch = np.empty((2, np.diff(plan.blocks.starts).max(initial=0)))
            self.work = np.array(to_nodes(plan.pairs, len(self.x))), scratch
        _run_sweeps(
            plan.hessian, plan.blocks, self.likelihood.weight, plan.pairs, *self.work, self.theta,
            buffer, self.stream,
        )  # fmt: skip
        self.x = self.theta[: len(self.x)]
        return buffer

    def edges(self) -> tuple[np.ndarray, np.ndarray]:
        return self.plan.pairs, self.theta[len(self.x) :].copy()

    def entries(self) -> int:
        return len(self.plan.pairs)

    def to_precision(self, x: np.ndarray) -> np.ndarray:
        return x * (self.plan.t / self.likelihood.sd) ** 2


@inline
def _gradient(hessian: Hessian, p: int, theta: np.ndarray, i: int) -> float:
    total = 1.0 if i < p else 0.0
    for entry in range(np.uint64(hessian.starts[i]), np.uint64(hessian.starts[i + 1])):
        total -= hessian.values[entry] * theta[hessian.columns[entry]]
    return total


@inline
def _update_entries(
    hessian: Hessian, p: int, m: float, theta: np.ndarray, stream: np.ndarray
) -> None:
    for i in range(len(theta)):
        mean = theta[i] + _gradient(hessian, p, theta, i) / hessian.diagonal[i]
        sd = 1 / math.sqrt(m * hessian.diagonal[i])
        if i < p:
            theta[i] = random.positive_normal(stream, mean, sd)
        else:
            theta[i] = mean + sd * random.normal(stream)


@inline
def _update_blocks(
    hessian: Hessian, p: int, m: float, theta: np.ndarray, stream: np.ndarray,
    blocks: Blocks, scratch: np.ndarray,
) -> None:  # fmt: skip
    """Draw each block from its Gaussian conditional; a draw past the cut-off is rejected."""
    gradient, step = scratch[0], scratch[1]
    entry = 0
    for block in range(len(blocks.starts) - 1):
        members = blocks.members[blocks.starts[block] : blocks.starts[block + 1]]
        for a in range(len(members)):
            gradient[a], step[a] = _gradient(hessian, p, theta, members[a]), 0.0
        for a in range(len(members)):
            row = blocks.roots[entry : entry + a + 1]
            entry += a + 1
            weight = random.normal(stream) / math.sqrt(m)
            for b in range(len(row)):
                weight += row[b] * gradient[b]
            for b in range(len(row)):
                step[b] += row[b] * weight
        allowed = True
        for a in range(len(members)):
            allowed &= members[a] >= p or theta[members[a]] + step[a] > 0
        if allowed:
            for a in range(len(members)):
                theta[members[a]] += step[a]


@kernel
def _run_sweeps(
    hessian: Hessian, blocks: Blocks, m: float, pairs: np.ndarray, ends: np.ndarray,
    scratch: np.ndarray, theta: np.ndarray, buffer: Buffer, stream: np.ndarray,
) -> None:  # fmt: skip
    p = len(theta) - len(pairs)
    while buffer.counters[LEFT]:
        _update_entries(hessian, p, m, theta, stream)
        _update_blocks(hessian, p, m, theta, stream, blocks, scratch)
        if is_due(buffer):
            start = buffer.counters[ENTRIES]
            for i in range(len(pairs)):
                root = math.sqrt(theta[ends[0, i]] * theta[ends[1, i]])
                buffer.pair[start + i], buffer.value[start + i] = pairs[i], -theta[p + i] / root
            end_draw(buffer, len(pairs), theta[:p], theta[:0])
        end_sweep(buffer)
