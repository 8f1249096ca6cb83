"""A scan finds the likely pairs, from the conditional odds of all, by blocked matrix products."""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64
from scipy import sparse

from pymc_concord.kernels.shared import lanes
from pymc_concord.kernels.shared.jit import kernel
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.spike_slab.adjacency import Graph
from pymc_concord.kernels.spike_slab.residuals import form_residuals, new_residuals
from pymc_concord.system.phases import in_parallel, step

LISTED_PER_NODE = 40
_STRIP, _TILE = 512, 1024  # rows and columns of a product, which then stays in the cache
_FOUND = np.dtype([("j", np.int32), ("k", np.int32), ("log_odds", float32)])


class Conditionals(NamedTuple):
    """What a pair's odds depend on, besides the data."""

    rows: Graph
    t: np.ndarray
    slab: float
    node_odds: np.ndarray


@kernel
def _pick(
    given: Conditionals, m: float, least: float, cut: np.ndarray, square: np.ndarray,
    top: int, left: int, linear: np.ndarray, found: np.ndarray,
) -> int:  # fmt: skip
    """List the pairs of a tile whose log odds pass `least`.

    `linear` holds b. An absent pair cannot pass unless b^2 / a0 reaches the `cut` of one end.
    """
    rows, t, slab, node_odds = given
    count, width = 0, linear.shape[1]
    for row in range(len(linear)):
        j = top + row
        for slot in range(rows.degree[j]):
            i = np.int64(rows.column[j, slot])
            if left <= i < left + width:
                linear[row, i - left] -= rows.value[j, slot] * (t[j] ** 2 + t[i] ** 2)
        for part in range(0, width, lanes.PART):
            b = lanes.load_part(linear, row * width + part)
            a0 = lanes.load_part(square, left + part) + square[j]
            passed = lanes.not_below(b * b, a0 * cut[j])
            passed |= lanes.not_below(b * b, a0 * lanes.load_part(cut, left + part))
            while passed:
                k = left + part + lanes.lowest_bit(passed)
                passed &= passed - uint64(1)
                if not j < k < len(t):
                    continue
                variance = 1 / (m * (t[j] ** 2 + t[k] ** 2) + slab)
                odds = node_odds[j] + node_odds[k] * (1 + node_odds[j])
                gain = (m * linear[row, k - left]) ** 2 * variance
                log = (math.log(odds * odds * slab * variance) + gain) / 2
                if log > least:
                    found[count].j, found[count].k, found[count].log_odds = j, k, log
                    count += 1
    return count


def count_strips(p: int) -> int:
    return -(-p // _STRIP)


def likely_pairs(
    likelihood: Likelihood, given: Conditionals, least: float,
) -> sparse.csr_array:  # fmt: skip
    """Find the pairs j < k whose odds, given all others, pass `least`. Returns their probabilities.

    If those are too many to hold, the limit rises for all of them alike.
    """
    (rows, t, slab, odds), p, m = given, likelihood.p, likelihood.weight
    form_residuals(rows, t, residuals := new_residuals(likelihood))
    padded, width = -(-p // lanes.PART) * lanes.PART, residuals.root.shape[1]
    # Row j is (t_j Y_j, E_j). With its halves exchanged, its product with row k is b.
    both = np.zeros((padded, 2, width), float32)
    np.multiply(residuals.root, t[:, None], out=both[:p, 0], casting="same_kind")
    both[:p, 1], halves = residuals.error, 2 if rows.degree.any() else 1
    del residuals
    square = np.pad(t**2, (0, padded - p), constant_values=1).astype(float32)
    with np.errstate(divide="ignore"):
        ceiling = np.log(odds * (2 + odds)) - np.log1p(m * (t**2 + t.min() ** 2) / slab) / 2
    ceiling, most = np.pad(ceiling, (0, padded - p)), LISTED_PER_NODE * p
    limit = [math.log(least)]  # Threads add higher ones; the highest decides what is returned.

    def likeliest(parts: list[np.ndarray], spare: int) -> list[np.ndarray]:
        if sum(map(len, parts)) <= most + spare:
            return parts
        found = np.concatenate(parts)
        limit.append(float(np.partition(found["log_odds"], -most - 1)[-most - 1]))
        return [found[found["log_odds"] > max(limit)]]

    def scan_strip(top: int) -> list[np.ndarray]:
        own = both[top : min(top + _STRIP, p), ::-1]
        # Without edges the two halves are equal, and one product serves.
        own = own.reshape(len(own), -1) if halves == 2 else 2 * own[:, 0]
        parts: list[np.ndarray] = []
        found = np.empty(_STRIP * _TILE, _FOUND)
        cut = (2 * (max(limit) - ceiling - 0.01) / m).astype(float32)
        for left in range(top, padded, _TILE):
            others = both[left : left + _TILE].reshape(-1, 2 * width)[:, : halves * width]
            count = _pick(given, m, max(limit), cut, square, top, left, own @ others.T, found)
            parts = likeliest([*parts, found[:count].copy()], most // 2)
        return parts

    parts: list[np.ndarray] = []
    for more in in_parallel(scan_strip, range(0, p, _STRIP)):
        parts = likeliest(parts + more, most // 2)
        step()
    found = np.concatenate(likeliest(parts, 0))
    found = found[found["log_odds"] > max(limit)]
    chance = 1 / (1 + np.exp(-found["log_odds"]))
    return sparse.csr_array((chance, (found["j"], found["k"])), shape=(p, p))
