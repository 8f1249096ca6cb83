"""How much memory this process may still use."""

import contextlib
import math
import os
import sys
from pathlib import Path

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _kilobytes(path: str, field: str) -> int:
    return 1024 * int(Path(path).read_text().split(f"{field}:")[1].split()[0])


def available_memory() -> float:
    """The tightest of free memory, a container's limit and `ulimit`; infinite if none is known."""
    limits = [math.inf]
    unknown = contextlib.suppress(OSError, ValueError, IndexError, AttributeError)
    with unknown:
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with unknown:
        limits.append(_kilobytes("/proc/meminfo", "MemAvailable"))
    for path in _CGROUP_LIMITS:
        with unknown:
            limits.append(int(Path(path).read_text()) - _kilobytes("/proc/self/status", "VmRSS"))
    if sys.platform == "linux":
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                with unknown:
                    limits.append(cap - _kilobytes("/proc/self/status", used))
    return max(0, min(limits))


def gigabytes(size: float) -> str:
    if size < 1e7:
        return f"{size / 1e6:.2g} MB"
    return f"{size / 1e9:,.{2 if size < 1e9 else 1}f} GB"
