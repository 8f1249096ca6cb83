"""Whole spike-and-slab sweeps, any number in one compiled call.

A kernel cannot allocate. When it needs something of its caller it notes its place in the sweep and
returns, and the next call carries on from there with the same random numbers.
"""

from typing import NamedTuple

import numpy as np

from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.buffer import ENTRIES, LEFT, Buffer, end_draw, end_sweep, is_due
from pymc_concord.kernels.shared.chain import Positives, draw_rates
from pymc_concord.kernels.shared.jit import inline, kernel, summing
from pymc_concord.kernels.spike_slab import residuals, tiles
from pymc_concord.kernels.spike_slab.adjacency import Graph, count_edges, write_edges
from pymc_concord.kernels.spike_slab.diagonal import Sorted, update_diagonal, update_scales
from pymc_concord.kernels.spike_slab.edge_prior import EdgePrior, open_degree, with_precision
from pymc_concord.kernels.spike_slab.focus import revisit
from pymc_concord.kernels.spike_slab.joint import redraw_squares, share_edges
from pymc_concord.kernels.spike_slab.node_rates import Nodes, set_node_odds, update_node_rates
from pymc_concord.kernels.spike_slab.stretch import stretch_groups
from pymc_concord.kernels.spike_slab.swap import swap_twins
from pymc_concord.kernels.spike_slab.thinned import Thinned, visit_rows
from pymc_concord.kernels.spike_slab.tiles import Scratch, Terms
from pymc_concord.kernels.spike_slab.twins import Twins

SLAB_SHAPE, SLAB_RATE = 2.0, 0.1
"""The Gamma prior of a learned slab precision."""

Q, SLAB, EFFECTS = range(3)
"""The places in `Hyper.values`. The node effects, if there are any, run to its end."""

ALONE, LEADER, HELPER = range(3)
"""A thread's part. A leader returns before the tiles, and helpers do nothing else."""

DONE, NEEDS_HELPERS, NEEDS_WIDER_ROWS, NEEDS_LONGER_BUFFER = range(4)

_BEGIN, _PAIRS, _SHARE, _SQUARES, _REVISIT, _PRIOR, _RECORD = range(7)
_STAGE, _SITE = range(2)


class Work(NamedTuple):
    place: np.ndarray  # the stage of the sweep, and the site within it
    sorted: Sorted
    nodes: Nodes
    factor: np.ndarray


class Hyper(NamedTuple):
    values: np.ndarray
    learn_q: bool
    learn_slab: bool


class Joint(NamedTuple):
    """Where the joint moves go, and their work space."""

    twins: Twins
    visits: np.ndarray
    effort: float  # the share of `visits` that are made
    square: np.ndarray
    inside: np.ndarray


@inline
def draw_shared_q(rows: Graph, prior: EdgePrior, stream: np.ndarray) -> float:
    ends, slots = 0, 0
    for j in range(len(rows.degree)):
        ends += open_degree(rows, prior, j)
        slots += prior.open_pairs[j]
    inside = random.gamma(stream, 1 + ends / 2)
    return inside / (inside + random.gamma(stream, 1 + (slots - ends) / 2))


@summing
def _sum_of_squares(rows: Graph) -> float:
    total = 0.0
    for j in range(len(rows.degree)):
        for slot in range(np.uint64(rows.degree[j])):
            total += rows.value[j, slot] ** 2
    return total / 2


@inline
def _passes(place: np.ndarray, site: int) -> bool:
    """Go on to the next stage if a move got through its sites; else note where it stopped."""
    place[_STAGE] += site < 0
    place[_SITE] = max(site, 0)
    return site < 0


@kernel
def run_sweeps(
    rows: Graph, terms: Terms, given: EdgePrior, positives: Positives, hyper: Hyper,
    joint: Joint | None, thinned: Thinned | None, work: Work, scratch: Scratch, buffer: Buffer,
    stream: np.ndarray, part: int,
) -> int:  # fmt: skip
    corr, t, m, place = terms.corr, terms.t, terms.m, work.place
    x, rate, exact = positives.x, positives.rate, positives.exact
    values, effect = hyper.values, hyper.values[EFFECTS:]
    while buffer.counters[LEFT]:
        prior = with_precision(given, values[SLAB])
        if place[_STAGE] == _BEGIN:
            set_node_odds(values[Q], effect, work.nodes, prior.node_odds)
            if thinned is None:  # Only one kind of sweep is compiled.
                tiles.begin_tiles(rows, terms, prior, stream)
            else:
                residuals.form(rows, t, thinned.residuals)
                draw_rates(positives, stream)
            place[_STAGE] = _PAIRS
            if part == LEADER:
                return NEEDS_HELPERS
        if place[_STAGE] == _PAIRS:
            if thinned is None:
                tiles.visit_tiles(rows, terms, prior, scratch)
                if part == HELPER:
                    return DONE
                if tiles.have_halted(terms):
                    return NEEDS_WIDER_ROWS
                draw_rates(positives, stream)
                if positives.calibrated:
                    update_scales(rows, corr, m, x, rate, exact, stream, work.sorted)
                else:
                    update_diagonal(rows, corr, t, m, x, rate, exact, stream)
            elif not visit_rows(rows, terms, prior, positives, thinned, stream):
                return NEEDS_WIDER_ROWS
            place[_STAGE] = _SHARE
        if joint is not None:  # Otherwise these moves are not even compiled.
            pairs, squares, groups, _ = joint.twins
            if place[_STAGE] == _SHARE:
                site = share_edges(rows, corr, t, m, prior, pairs, place[_SITE], stream)
                if not _passes(place, site):
                    return NEEDS_WIDER_ROWS
            if place[_STAGE] == _SQUARES:
                site = place[_SITE]
                site = redraw_squares(rows, corr, t, m, prior, squares, site, stream, joint.square)
                if not _passes(place, site):
                    return NEEDS_WIDER_ROWS
            if place[_STAGE] == _REVISIT:
                site = place[_SITE]
                site = revisit(rows, corr, t, m, prior, joint.visits, joint.effort, site, stream)
                if not _passes(place, site):
                    return NEEDS_WIDER_ROWS
                if exact:  # The mode shortcut leaves the scales no randomness.
                    slab = values[SLAB]
                    stretch_groups(rows, corr, t, m, slab, rate, groups, joint.inside, stream)
        if place[_STAGE] != _RECORD:
            if len(effect):
                values[Q] = update_node_rates(rows, prior, effect, work.nodes, stream)
            elif hyper.learn_q:
                values[Q] = draw_shared_q(rows, prior, stream)
            if hyper.learn_slab:
                draw = random.gamma(stream, SLAB_SHAPE + count_edges(rows) / 2)
                values[SLAB] = draw / (SLAB_RATE + _sum_of_squares(rows) / 2)
            if joint is not None:  # Last, as the node odds are stale after it.
                swap_twins(rows, corr, t, m, prior, rate, effect, joint.twins.swaps, stream)
            place[_STAGE] = _RECORD
        if is_due(buffer):
            start, count = buffer.counters[ENTRIES], count_edges(rows)
            if start + count >= len(buffer.pair):
                return NEEDS_LONGER_BUFFER
            for j in range(len(x)):
                work.factor[j] = 1 / np.sqrt(terms.diagonal[j])
            write_edges(rows, -1.0, work.factor, buffer.pair[start:], buffer.value[start:])
            end_draw(buffer, count, x, values)
        end_sweep(buffer)
        place[_STAGE] = _BEGIN
    return DONE
