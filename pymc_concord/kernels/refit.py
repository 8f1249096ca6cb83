"""The refitted posterior on a fixed graph: exp(m tr Omega - (m/2) tr(Omega^2 T)).

In theta = (diagonal, edges) this is a Gaussian with a sparse precision m H, cut off where a
diagonal entry reaches zero.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from pymc_concord.kernels import random
from pymc_concord.kernels.chain import Chain, Plan
from pymc_concord.kernels.jit import inline, kernel
from pymc_concord.kernels.likelihood import Likelihood
from pymc_concord.kernels.pairs import to_nodes
from pymc_concord.kernels.refit_blocks import Blocks, choose_blocks
from pymc_concord.kernels.state import Draw, State

_SCALE_ROUNDS = 50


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

    def start(self, likelihood: Likelihood) -> State:
        p = likelihood.p
        return State(self.pairs, self.mode[p:], self.mode[:p])

    def state_of(self, likelihood: Likelihood, draw: Draw) -> State:
        x = draw.diagonal * (likelihood.sd / self.t) ** 2
        return draw.to_state(x, x)

    def chain(
        self, likelihood: Likelihood, start: State, rng: np.random.Generator, threads: int = 1
    ) -> "RefitChain":
        return RefitChain(self, likelihood, start, rng)


def _incidence(p: int, pairs: np.ndarray) -> sparse.csr_array:
    """Entry (j, k) is one more than omega_jk's place in theta."""
    first, second = to_nodes(pairs, p)
    nodes, edges = np.arange(p), p + np.arange(len(pairs))
    places = np.r_[nodes, edges, edges] + 1
    return sparse.csr_array((places, (np.r_[nodes, first, second], np.r_[nodes, second, first])))


def _hessians(incidence: sparse.csr_array, corr: np.ndarray) -> tuple[sparse.csr_array, ...]:
    """B and P such that H = P' diag(t_k) B diag(t_k) P; P copies theta into Omega's rows."""
    neighbours = np.split(incidence.indices, incidence.indptr[1:-1])
    rows = sparse.block_diag([sparse.coo_array(corr[np.ix_(k, k)]) for k in neighbours], "csr")
    places = incidence.data - 1
    return rows, sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)))


def _solve(hessian: sparse.csr_array, p: int, start: np.ndarray | None) -> np.ndarray:
    root = np.sqrt(hessian.diagonal())
    scaling = sparse.diags_array(1 / root)
    target = (np.arange(len(root)) < p) / root
    with np.errstate(all="ignore"):
        solution, failed = cg(
            scaling @ hessian @ scaling, target, None if start is None else start * root,
            rtol=1e-9, maxiter=20_000,
        )  # fmt: skip
    if failed or not np.abs(solution).max() < 1e11 * np.abs(target).max():
        raise ValueError(
            "The refitted posterior on this graph is improper: some joined variables are exact "
            "linear combinations of one another. Remove one of them, or use a sparser graph."
        )
    return solution / root


def find_mode(
    likelihood: Likelihood, pairs: np.ndarray
) -> tuple[np.ndarray, np.ndarray, sparse.csr_array]:
    """t, the mode and H. Calibrated: t is rescaled until the mode has a unit diagonal."""
    p = likelihood.p
    incidence = _incidence(p, pairs)
    rows, copies = _hessians(incidence, likelihood.corr)
    first, second = to_nodes(pairs, p)
    t, start = (np.ones(p) if likelihood.calibrated else likelihood.sd), None
    for remaining in reversed(range(_SCALE_ROUNDS)):
        weighted = sparse.diags_array(t[incidence.indices]) @ copies
        hessian = sparse.csr_array(weighted.T @ rows @ weighted)
        mode = _solve(hessian, p, start)
        if not likelihood.calibrated or np.abs(mode[:p] - 1).max() < 1e-5 or not remaining:
            break
        factor = np.sqrt(np.maximum(mode[:p], 0.25))
        t, start = t * factor, mode / np.r_[factor**2, factor[first] * factor[second]]
    # The cut-off can exclude the Gaussian's own mode; a chain must start inside it.
    mode[:p] = np.where(mode[:p] > 0, mode[:p], 1 / hessian.diagonal()[:p])
    return t, mode, hessian


def plan_refit(likelihood: Likelihood, pairs: np.ndarray, joint_moves: bool = True) -> RefitPlan:
    t, mode, hessian = find_mode(likelihood, pairs)
    blocks = choose_blocks(hessian, _incidence(likelihood.p, pairs), mode, joint_moves)
    arrays = hessian.indptr.astype(np.int64), hessian.indices.astype(np.uint32), hessian.data
    return RefitPlan(pairs.astype(np.int32), t, mode, Hessian(*arrays, hessian.diagonal()), blocks)


class RefitChain(Chain):
    def __init__(
        self, plan: RefitPlan, likelihood: Likelihood, start: State, rng: np.random.Generator
    ) -> None:
        super().__init__(likelihood, start, rng)
        self.plan, p = plan, likelihood.p
        self.theta = np.r_[start.x, np.zeros(len(plan.pairs))]
        self.theta[p + np.searchsorted(plan.pairs, start.pairs)] = start.omega
        self.x = self.theta[:p]
        self.first, self.second = to_nodes(plan.pairs, p)
        self.scratch = np.empty((2, np.diff(plan.blocks.starts).max(initial=0)))

    def sweep(self) -> None:
        shared = self.plan.hessian, len(self.x), self.likelihood.weight, self.theta, self.stream
        _update_entries(*shared)
        _update_blocks(*shared, self.plan.blocks, self.scratch)

    def edges(self, factor: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        values = self.theta[len(self.x) :] * factor[self.first] * factor[self.second]
        return self.plan.pairs, values

    def diagonals(self) -> tuple[np.ndarray, np.ndarray]:
        return self.x, self.x * (self.plan.t / self.likelihood.sd) ** 2


@inline
def _gradient(hessian: Hessian, p: int, theta: np.ndarray, i: int) -> float:
    total = 1.0 if i < p else 0.0
    for entry in range(np.uint64(hessian.starts[i]), np.uint64(hessian.starts[i + 1])):
        total -= hessian.values[entry] * theta[hessian.columns[entry]]
    return total


@kernel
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


@kernel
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
