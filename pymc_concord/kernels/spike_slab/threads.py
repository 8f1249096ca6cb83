"""What the threads of one sweep need to work together."""

import ctypes
import sys
import threading
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
# Called by name, since a cached kernel must hold no address.
binding.add_symbol("pymc_concord_yield", ctypes.cast(_yield, ctypes.c_void_p).value)


def run_threads(work: Callable[[int], object], count: int) -> None:
    """Call `work(0) ... work(count - 1)` at once. No thread outlives it: forks are safe."""
    others = [threading.Thread(target=work, args=(i,)) for i in range(1, count)]
    for thread in others:
        thread.start()
    try:
        work(0)
    finally:
        for thread in others:
            thread.join()


def _cell(context: Any, builder: Any, kind: Any, args: Any) -> Any:
    return builder.gep(context.make_array(kind)(context, builder, args[0]).data, [args[1]])


@intrinsic
def atomic_read(_: Any, counters: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load_atomic(_cell(context, builder, counters, args), "acquire", 8)

    return types.int64(counters, types.intp), emit


@intrinsic
def atomic_increment(_: Any, counters: Any, index: Any) -> Any:
    """Add one and return the earlier value."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        one = context.get_constant(types.int64, 1)
        return builder.atomic_rmw("add", _cell(context, builder, counters, args), one, "acq_rel")

    return types.int64(counters, types.intp), emit


@intrinsic
def give_way(_: Any) -> Any:
    """Offer this core to another thread, which may be the one that is waited for."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.IntType(32), [])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "pymc_concord_yield"), [])

    return types.void(), emit
