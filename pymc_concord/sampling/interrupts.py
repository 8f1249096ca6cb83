"""What Ctrl-C does to a run."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

NO_DRAWS = "Sampling was interrupted during tuning, so there are no draws to return."


def stopping_all_chains(callback: Callable[..., None], length: int, processes: int) -> Callable:
    """In one process, PyMC answers Ctrl-C by starting the next chain. Stop those too."""
    calls = 0

    def guarded(trace: Any, draw: Any) -> None:
        nonlocal calls
        if processes == 1 and calls != draw.chain * length + draw.draw_idx:
            raise KeyboardInterrupt
        callback(trace=trace, draw=draw)
        calls += 1

    return guarded


@contextlib.contextmanager
def interrupted_in_tuning() -> Iterator[None]:
    """PyMC swallows Ctrl-C, then fails if it has no draws; the caller reports that case."""
    try:
        yield
    except ValueError as error:
        if "Not enough samples" not in str(error):
            raise


@contextlib.contextmanager
def ignoring_interrupts() -> Iterator[list]:
    """While draws are being moved, Ctrl-C would lose them. Yields the list of those ignored."""
    handler, heard = signal.getsignal(signal.SIGINT), []
    ours = threading.current_thread() is threading.main_thread() and callable(handler)
    if ours:
        signal.signal(signal.SIGINT, lambda *event: heard.append(event))
    try:
        yield heard
    finally:
        if ours:
            signal.signal(signal.SIGINT, handler)
