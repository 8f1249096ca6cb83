"""The compiler settings that every kernel shares."""

import zlib
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba


@cache
def _revision(folder: Path) -> str:
    """numba's cache notices edits to a function's own file only, and kernels inline one another."""
    paths = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return f"{zlib.crc32(b''.join(path.read_bytes() for path in paths)):08x}"


def _compile(function: Callable[..., Any], **options: Any) -> Any:
    function.__qualname__ += f"_{_revision(Path(function.__code__.co_filename).parent)}"
    # Kernels never allocate, so reference counts (atomic, and shared by threads) are turned off.
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False}
    try:
        return numba.njit(function, cache=True, **options)
    except RuntimeError:  # No writable cache folder: compile in each process.
        return numba.njit(function, **options)


kernel = partial(_compile, fastmath={"contract"})
"""A function called from Python."""

inline = partial(kernel, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
"""A function called from kernels only.

Were it not inlined, a fresh and a cached kernel would call copies that round differently.
"""

summing = partial(inline, fastmath={"contract", "reassoc", "nsz"})
"""Like `inline`, but its sums may be reordered, so that they are vectorised."""
