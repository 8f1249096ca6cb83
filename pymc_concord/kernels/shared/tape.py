"""How a compiled run of sweeps knows when to stop, and where it writes its draws."""

from typing import NamedTuple

import numpy as np

from pymc_concord.kernels.shared.jit import inline

LEFT, WAIT, EVERY, DRAWS, ENTRIES = range(5)
"""The clock: sweeps to go, until the next draw, and between draws; draws and entries written."""


class Tape(NamedTuple):
    clock: np.ndarray
    pair: np.ndarray
    value: np.ndarray  # partial correlations
    size: np.ndarray
    x: np.ndarray
    hyper: np.ndarray


def new_tape(sweeps: int, every: int, wait: int, entries: int, p: int, hyper: int) -> Tape:
    """For a draw after `wait` sweeps and then after `every`; each of about `entries` pairs."""
    draws = len(range(wait, sweeps + 1, every))
    # One spare entry lets a kernel write first and decide afterwards.
    room = draws * entries + 1
    return Tape(
        np.array([sweeps, wait, every, 0, 0], np.int64),
        np.empty(room, np.int32),
        np.empty(room, np.float32),
        np.empty(draws, np.int64),
        np.empty((draws, p)),
        np.empty((draws, hyper)),
    )


def lengthened(tape: Tape) -> Tape:
    room = 2 * len(tape.pair)
    return tape._replace(pair=np.resize(tape.pair, room), value=np.resize(tape.value, room))


@inline
def is_due(tape: Tape) -> bool:
    """Whether the current sweep ends with a draw."""
    return tape.clock[WAIT] == 1


@inline
def end_draw(tape: Tape, entries: int, x: np.ndarray, hyper: np.ndarray) -> None:
    """Complete a draw whose entries have been written from `clock[ENTRIES]` on."""
    draw = tape.clock[DRAWS]
    tape.size[draw] = entries
    for j in range(len(x)):
        tape.x[draw, j] = x[j]
    for i in range(len(hyper)):
        tape.hyper[draw, i] = hyper[i]
    tape.clock[DRAWS] += 1
    tape.clock[ENTRIES] += entries
    tape.clock[WAIT] += tape.clock[EVERY]


@inline
def end_sweep(tape: Tape) -> None:
    tape.clock[LEFT] -= 1
    tape.clock[WAIT] -= 1
