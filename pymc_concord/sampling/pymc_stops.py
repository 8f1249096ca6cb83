"""Makes `pm.sample` stop on Ctrl-C as `fit` does.

PyMC has no hook for that. tests/steps/test_pymc_assumptions.py pins what this relies on.
"""

from collections.abc import Callable
from typing import Any

NO_DRAWS_TEXT = "Not enough samples"


def stopping_all_chains(callback: Callable[..., None], length: int, processes: int) -> Callable:
    """Wrap a callback so that Ctrl-C stops every chain.

    In one process, PyMC answers Ctrl-C by starting the next chain. Stop those too.
    """
    calls = 0

    def guarded(trace: Any, draw: Any) -> None:
        nonlocal calls
        if processes == 1 and calls != draw.chain * length + draw.draw_idx:
            raise KeyboardInterrupt
        callback(trace=trace, draw=draw)
        calls += 1

    return guarded
