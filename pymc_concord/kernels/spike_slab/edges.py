"""The spike-and-slab sweep over all pairs, in O(p^2 + p x edges).

With G = Omega diag(t) R, pair (j, k) has a0 = t_j^2 + t_k^2 and
b = G_jk t_k + G_kj t_j - omega_jk a0. For each 64 x 64 tile both blocks of G are formed afresh
from the sparse rows, so no rounding error builds up. A row's 64 pairs are screened at once against
a bound on their odds; only existing edges and the pairs that pass get the scalar update.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32, uint64

from pymc_concord.kernels.shared import lanes, random
from pymc_concord.kernels.shared.jit import inline
from pymc_concord.kernels.shared.lanes import EPSILON, ROUNDING_LIMIT, STRIP, WIDTH, aligned_zeros
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.spike_slab import rows as sparse
from pymc_concord.kernels.spike_slab import slabs
from pymc_concord.kernels.spike_slab.edge_prior import EdgePrior, admits, book, prior_odds
from pymc_concord.kernels.spike_slab.rows import Rows
from pymc_concord.kernels.spike_slab.schedule import (
    Schedule,
    atomic_increment,
    atomic_read,
    build_schedule,
)

_LOG2_E = 1 / math.log(2)
_NEXT_TASK, _HALT, _PROGRESS = 0, 8, 16  # a cache line apart
_BLOCKS_PER_THREAD = 6
_SMALL_PANEL, _LARGE_PANEL = 500, 1500  # the p at which R, then two panels, outgrow a 1 MB cache
_LOOK_AHEAD, _SHORT_ROW, _LINE = 4, 24, 16


class Terms(NamedTuple):
    corr: np.ndarray
    panels: np.ndarray
    m: float
    diagonal: np.ndarray
    t: np.ndarray
    # What `begin_tiles` works out for each sweep; the first two are padded to whole blocks.
    relative_t: np.ndarray  # t / max(t), in single precision
    node_odds: np.ndarray  # in single precision
    epsilon: np.ndarray  # (1,): the relative rounding error of the panels' products
    key: np.ndarray  # of the tiles' random streams
    schedule: Schedule
    counters: np.ndarray  # shared by the threads


class Scratch(NamedTuple):
    own: np.ndarray  # G[j, K] for the current row j
    other: np.ndarray  # G[K, J]
    strip: np.ndarray  # STRIP columns of `other`, transposed
    size: np.ndarray  # sum_i |omega_ki t_i| for k in K, which bounds the rounding
    uniforms: np.ndarray
    hurdles: np.ndarray  # at most log2(uniform / prior odds)
    generators: np.ndarray
    stream: np.ndarray
    low_bits: np.ndarray


def new_scratch() -> Scratch:
    return Scratch(
        aligned_zeros((WIDTH,), float32),
        aligned_zeros((WIDTH, WIDTH), float32),
        aligned_zeros((STRIP, WIDTH), float32),
        aligned_zeros((WIDTH,), np.float64),
        aligned_zeros((WIDTH,), np.uint32),
        aligned_zeros((WIDTH,), float32),
        aligned_zeros((4 * WIDTH,), np.uint32),
        aligned_zeros((8,), uint64),
        aligned_zeros((8,), uint64),
    )


def build_panels(likelihood: Likelihood) -> np.ndarray:
    """R in single precision, as (block, row, column in the block)."""
    p = likelihood.p
    return fill_panels(aligned_zeros((-(-p // WIDTH), p, WIDTH), float32), likelihood.corr)


def fill_panels(panels: np.ndarray, corr: np.ndarray) -> np.ndarray:
    for block, panel in enumerate(panels):
        columns = corr[:, block * WIDTH : (block + 1) * WIDTH]
        panel[:, : columns.shape[1]] = columns
    return panels


def new_terms(likelihood: Likelihood, x: np.ndarray) -> Terms:
    """They follow `x` as it changes in place."""
    panels = likelihood.derived(build_panels)
    relative_t, node_odds = np.ones((2, len(panels) * WIDTH), float32)
    return Terms(
        likelihood.corr,
        panels,
        likelihood.weight,
        *likelihood.roles(x),
        relative_t,
        node_odds,
        np.empty(1),
        np.empty(4, uint64),
        build_schedule(len(panels)),
        np.zeros(_PROGRESS + len(panels), np.int64),
    )


def useful_threads(p: int, most: int) -> int:
    return max(1, min(most, -(-p // WIDTH) // _BLOCKS_PER_THREAD))


@inline
def begin_tiles(terms: Terms, prior: EdgePrior, stream: np.ndarray) -> None:
    least, largest = math.inf, 0.0
    for scale in terms.t:
        least, largest = min(least, scale), max(largest, scale)
    for j in range(len(terms.t)):
        terms.relative_t[j] = terms.t[j] / largest
        terms.node_odds[j] = max(prior.node_odds[j], 1e-30)  # Not rounded down to zero.
    # Beyond this spread the squares underflow in single precision, so nothing is screened.
    terms.epsilon[0] = EPSILON if least > 1e-12 * largest else math.inf
    for i in range(4):
        terms.key[i] = random.bits(stream)
    terms.counters[:] = 0


@inline
def have_halted(terms: Terms) -> bool:
    """Whether tiles are left for lack of space; the next visit then takes them up."""
    halted = terms.counters[_HALT] > 0
    terms.counters[:_PROGRESS] = 0
    return halted


@inline
def _row_product(
    rows: Rows, terms: Terms, j: int, block: int, out: np.ndarray, offset: int
) -> float:
    """Write G[j, block] and return sum_i |omega_ji t_i|."""
    panel = block * len(terms.t) * WIDTH
    row = uint64(j)
    size = terms.diagonal[row] * terms.t[row]
    total = lanes.load(terms.panels, panel + j * WIDTH) * size
    for slot in range(rows.degree[row]):
        i = rows.column[row, slot]
        weight = rows.value[row, slot] * terms.t[i]
        total = total + lanes.load(terms.panels, panel + i * WIDTH) * weight
        size += abs(weight)
    lanes.store(out, offset, total)
    return size


@inline
def _prefetch_panel(terms: Terms, block: int, part: int) -> None:
    """Small p: fetch the next tile's panel, one part for each row of this tile."""
    p = len(terms.t)
    if block >= 0 and _SMALL_PANEL < p <= _LARGE_PANEL:
        for line in range(0, p, _LINE):
            lanes.prefetch(terms.panels, (block * WIDTH + part) * p + line)


@inline
def _prefetch_row(rows: Rows, terms: Terms, j: int, block: int) -> None:
    """Large p: fetch just what a short row needs; long rows overlap their own waits."""
    p = len(terms.t)
    if j < p and p > _LARGE_PANEL and rows.degree[j] < _SHORT_ROW:
        for slot in range(-1, rows.degree[j]):
            i = j if slot < 0 else np.int64(rows.column[j, slot])
            for line in range(0, WIDTH, _LINE):
                lanes.prefetch(terms.panels, (block * p + i) * WIDTH + line)


@inline
def _update_pair(
    rows: Rows, terms: Terms, prior: EdgePrior, scratch: Scratch, j: int, k: int, size: float
) -> float:
    """Redraw omega_jk and return its change."""
    t_j, t_k, m = terms.t[uint64(j)], terms.t[uint64(k)], terms.m
    a0, lane = t_j * t_j + t_k * t_k, uint64(k) & uint64(WIDTH - 1)
    b = scratch.own[lane] * t_k + scratch.strip[j & (STRIP - 1), lane] * t_j
    error = terms.epsilon[0] * (size * t_k + scratch.size[lane] * t_j)
    if m * error * error > ROUNDING_LIMIT**2 * a0:
        b = sparse.linear_term(rows, terms.diagonal, terms.t, terms.corr, j, k)
    old = sparse.get(rows, j, k)
    if not admits(prior, int(old == 0)):
        return 0.0
    b -= old * a0
    # The screen saw the top 24 bits of this uniform. The rest come from a stream of their own, so
    # that the values drawn do not depend on which pairs were screened out.
    u = min((scratch.uniforms[lane] + random.uniform(scratch.low_bits)) * 2.0**-24, 1 - 2.0**-53)
    odds = prior_odds(prior, j, k)
    if prior.slab.precision > 0:
        new = slabs.update_normal(scratch.stream, u, odds, prior.slab, m, a0, b)
    else:
        new = slabs.update_student(scratch.stream, u, odds, prior.slab, m, a0, b, old)
    if new != old:
        sparse.put(rows, j, k, old, new)
        book(prior, int(old == 0) - int(new == 0))
    return new - old


@inline
def _screen(terms: Terms, scratch: Scratch, j: int, k0: int, level: float, size: float) -> uint64:
    """The pairs of a row that may be born: log2(u / odds) < level + log2(e) z^2/2."""
    # With z off by at most `slack`, its square is at most (1 + slack) (z^2 + slack).
    slack = 32 * terms.epsilon[0] * size * math.sqrt(terms.m) + 1e-5
    gain = _LOG2_E * (1 + slack) / 2
    t_j, t_k = terms.relative_t[uint64(j)], lanes.load(terms.relative_t, k0)
    other = lanes.load(scratch.strip, (j & (STRIP - 1)) * WIDTH)
    b = lanes.load(scratch.own, 0) * t_k + other * t_j
    gap = lanes.load(scratch.hurdles, 0) - (24 + level + gain * slack)
    return lanes.not_below(b * b * (gain * terms.m), gap * (t_k * t_k + t_j * t_j))


@inline
def _sweep_tile(
    rows: Rows,
    terms: Terms,
    prior: EdgePrior,
    scratch: Scratch,
    block_j: int,
    block_k: int,
    coming: int,
) -> None:
    p, t = len(terms.t), terms.t
    j0, k0 = block_j * WIDTH, block_k * WIDTH
    height, width = min(WIDTH, p - j0), min(WIDTH, p - k0)
    panel_j, panel_k = block_j * p * WIDTH, block_k * p * WIDTH
    least_j, least_k, largest_size = math.inf, math.inf, 0.0
    for row in range(height):
        least_j = min(least_j, t[j0 + row])
    for lane in range(width):
        _prefetch_row(rows, terms, k0 + lane + _LOOK_AHEAD, block_j)
        size = _row_product(rows, terms, k0 + lane, block_j, scratch.other, lane * WIDTH)
        scratch.size[lane] = size
        largest_size = max(largest_size, size)
        least_k = min(least_k, t[k0 + lane])
    level = math.log2(slabs.ceiling(prior.slab, terms.m, least_j**2 + least_k**2))
    random.seed_lanes(scratch.generators, scratch.stream)

    for row in range(height):
        j = j0 + row
        if row % STRIP == 0:
            for lane in range(0, width, STRIP):
                lanes.transpose_square(scratch.other, lane * WIDTH + row, scratch.strip, lane)
        ahead = ~uint64(0) >> uint64(WIDTH - width)
        if block_j == block_k:
            ahead &= ~uint64(1) << uint64(row)
        _prefetch_row(rows, terms, j + _LOOK_AHEAD, block_k)
        _prefetch_panel(terms, coming, row)
        size = _row_product(rows, terms, j, block_k, scratch.own, 0)
        random.fill_lanes(scratch.generators, scratch.uniforms)
        own = max(terms.node_odds[uint64(j)], prior.row_odds[uint64(j)])
        odds = lanes.load(terms.node_odds, k0) * (1 + own) + own
        lanes.store(
            scratch.hurdles, 0, lanes.log2_ratio_floor(lanes.load(scratch.uniforms, 0), odds)
        )
        # A pair stays on the list once it has passed a screen, so that the processor can run on
        # with the next pair while the screen after a change is still being worked out.
        visit = rows.linked[block_k, j] | _screen(terms, scratch, j, k0, level, size + largest_size)
        passed = uint64(0)
        while visit & ahead:
            while visit & ahead:
                lane = lanes.lowest_bit(visit & ahead)
                ahead &= ~uint64(1) << uint64(lane)
                k = k0 + lane
                change = _update_pair(rows, terms, prior, scratch, j, k, size)
                if change == 0:
                    continue
                # Rows j and k of G have moved, which changes the odds of the pairs still ahead.
                step_j, step_k = change * t[uint64(k)], change * t[uint64(j)]
                moved = lanes.load(terms.panels, panel_k + k * WIDTH) * step_j
                lanes.store(scratch.own, 0, lanes.load(scratch.own, 0) + moved)
                size += abs(step_j)
                scratch.size[uint64(lane)] += abs(step_k)
                largest_size = max(largest_size, scratch.size[uint64(lane)])
                passed = _screen(terms, scratch, j, k0, level, size + largest_size)
                moved = lanes.load(terms.panels, panel_j + j * WIDTH) * step_k
                offset = lane * WIDTH
                lanes.store(scratch.other, offset, lanes.load(scratch.other, offset) + moved)
                lanes.copy_to_column(scratch.other, offset + row - row % STRIP, scratch.strip, lane)
                if passed & ahead & ~visit:
                    break
            visit |= passed


@inline
def _is_crowded(rows: Rows, block: int) -> bool:
    degree = 0
    for j in range(block * WIDTH, min((block + 1) * WIDTH, len(rows.degree))):
        degree = max(degree, rows.degree[j])
    return degree + WIDTH > rows.value.shape[1]


@inline
def visit_tiles(rows: Rows, terms: Terms, prior: EdgePrior, scratch: Scratch) -> None:
    """Take tasks until none is left, or until a row needs more space. Threads may share them."""
    key, schedule, counters = terms.key, terms.schedule, terms.counters
    while True:
        task = atomic_increment(counters, _NEXT_TASK)
        if task >= len(schedule.starts) - 1:
            return
        for tile in range(schedule.starts[task], schedule.starts[task + 1]):
            block_j, block_k = schedule.tiles[tile, 0], schedule.tiles[tile, 1]
            turn_j, turn_k = schedule.tiles[tile, 2], schedule.tiles[tile, 3]
            if atomic_read(counters, _PROGRESS + block_j) > turn_j:
                continue  # Done before the rows were widened.
            while (
                atomic_read(counters, _PROGRESS + block_j) < turn_j
                or atomic_read(counters, _PROGRESS + block_k) < turn_k
            ):
                if atomic_read(counters, _HALT):
                    return
            if _is_crowded(rows, block_j) or _is_crowded(rows, block_k):
                atomic_increment(counters, _HALT)
                return
            random.branch(scratch.stream, key, tile)
            random.branch(scratch.low_bits, key, len(schedule.tiles) + tile)
            _sweep_tile(rows, terms, prior, scratch, block_j, block_k, schedule.tiles[tile, 4])
            atomic_increment(counters, _PROGRESS + block_j)
            if block_k != block_j:
                atomic_increment(counters, _PROGRESS + block_k)
