"""Keeps Ctrl-C away from work that it would corrupt."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

NO_DRAWS = "Sampling was interrupted during tuning, so there are no draws to return."


class _Heard(list):
    """A signal handler that only lists its calls. They are passed on to `handler`, if to any."""

    handler: Any = None

    def __call__(self, *event: Any) -> None:
        self.append(event)


@contextmanager
def holding_interrupts(pass_on: bool = False) -> Iterator[list]:
    """Hold Ctrl-C back, and yield the list of those heard. `pass_on` delivers it at the end."""
    before, heard = signal.getsignal(signal.SIGINT), _Heard()
    if threading.current_thread() is not threading.main_thread() or not callable(before):
        yield heard
        return
    if pass_on and isinstance(before, _Heard) and before.handler:
        heard = before  # An enclosing block would pass it on too, but later.
    elif pass_on:
        heard.handler = before
    signal.signal(signal.SIGINT, heard)
    try:
        yield heard
    finally:
        signal.signal(signal.SIGINT, before)
    if heard and pass_on:
        heard.handler(*heard.pop())
