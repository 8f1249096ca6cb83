"""How much memory, and how many cores, this process may use."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator
from itertools import chain, product
from pathlib import Path, PurePosixPath

_CGROUPS = "/sys/fs/cgroup"
_ALWAYS_FREE = 1e8  # bytes, for which the system is not asked


def _limits(controller: str, *names: str) -> Iterator[list[str]]:
    """The words in these files, for each control group from this process's own up to the root.

    Slurm and systemd set their limits on a group in between.
    """
    own = {"/"}
    with contextlib.suppress(OSError, ValueError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own.add(path)
    groups = {group for path in map(PurePosixPath, own) for group in (path, *path.parents)}
    for root, group in product((_CGROUPS, f"{_CGROUPS}/{controller}"), groups):
        with contextlib.suppress(OSError):
            yield [
                word for name in names for word in Path(f"{root}{group}", name).read_text().split()
            ]


def usable_cores() -> int:
    """Those that this process may run on, or fewer under a container's quota."""
    cores = (
        len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    )
    quotas = chain(
        _limits("cpu", "cpu.max"), _limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    )
    for words in quotas:
        if len(words) == 2 and all(word.isdigit() for word in words):
            cores = min(cores, max(1, int(words[0]) // max(int(words[1]), 1)))
    return cores


def _kilobytes(path: str, field: str) -> int:
    return 1024 * int(Path(path).read_text().split(f"{field}:")[1].split()[0])


def available_memory() -> float:
    """The tightest of free memory, a cgroup's limit and `ulimit`; infinite if none is known."""
    limits = [math.inf]
    unknown = contextlib.suppress(OSError, ValueError, IndexError, AttributeError)
    with unknown:
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with unknown:
        limits.append(_kilobytes("/proc/meminfo", "MemAvailable"))
    for words in chain(_limits("memory", "memory.max"), _limits("memory", "memory.limit_in_bytes")):
        with unknown:
            limits.append(int(words[0]) - _kilobytes("/proc/self/status", "VmRSS"))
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


def check_square(p: int, cell: int, what: str) -> None:
    """Refuse work that needs `cell` bytes for each entry of a p x p matrix, if they are lacking."""
    if (size := cell * p * p) > _ALWAYS_FREE and size > (available := available_memory()):
        raise MemoryError(
            f"{what} of {p:,} variables needs about {gigabytes(size)}, but only "
            f"{gigabytes(available)} is available. Use a larger machine; or use edge_table, "
            "to_networkx and plot_network on a result of fit, as they list only the edges."
        )
