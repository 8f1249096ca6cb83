"""Memory, cores and BLAS threads."""

import os
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import xarray as xr
from scipy import sparse
from threadpoolctl import threadpool_info

import pymc_concord as pmc
from pymc_concord.system import resources


def pretend(files, monkeypatch):
    known = {f"/sys/fs/cgroup/{name}": text for name, text in files.items()}
    known |= {"/proc/self/cgroup": files["own"]}

    def read(path):
        if str(path) not in known:
            raise FileNotFoundError(path)
        return known[str(path)]

    monkeypatch.setattr(Path, "read_text", read)


@pytest.mark.parametrize(
    "files",
    [
        {"own": "0::/job", "job/memory.max": "90000000000", "job/memory.current": "89999999000",
         "job/memory.stat": "anon 5\nfile 7000\nshmem 6650\ninactive_file 200\nactive_file 100\n"
         "slab_reclaimable 50\nworkingset_refault_file 9"},
        {"own": "4:memory:/job", "memory/job/memory.limit_in_bytes": "90000000000",
         "memory/job/memory.usage_in_bytes": "89999999000",
         "memory/job/memory.stat": "cache 7000\ninactive_file 3\nactive_file 4\n"
         "total_inactive_file 250\ntotal_active_file 100"},
    ],
    ids=["v2", "v1"],
)  # fmt: skip
def test_a_control_groups_other_processes_count_but_not_its_cache(files, monkeypatch):
    pretend(files, monkeypatch)
    assert resources.available_memory() == 1000 + 350


@pytest.mark.parametrize(
    "files",
    [
        {"own": "0::/job/step", "job/memory.max": "9000000000", "job/step/memory.max": "max",
         "job/cpu.max": "150000 100000", "cpu.max": "max 100000"},
        {"own": "4:memory:/job/step\n3:cpu,cpuacct:/job", "cpu/job/cpu.cfs_quota_us": "100000",
         "cpu/job/cpu.cfs_period_us": "100000", "memory/job/memory.limit_in_bytes": "9000000000"},
    ],
    ids=["v2", "v1"],
)  # fmt: skip
def test_the_limits_of_an_enclosing_control_group_count(files, monkeypatch):
    pretend(files, monkeypatch)
    used = SimpleNamespace(rss=8e6 * 1024, vms=0, data=0)
    monkeypatch.setattr(psutil.Process, "memory_info", lambda _: used)
    monkeypatch.setattr(psutil.Process, "rlimit", lambda *_: (psutil.RLIM_INFINITY,) * 2)
    assert resources.available_memory() == 9e9 - 8e6 * 1024
    assert resources.usable_cores() == 1


def test_free_memory_is_known_without_linux(monkeypatch):
    monkeypatch.setattr(psutil, "LINUX", False)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1234))
    monkeypatch.setattr(resources, "_limits", lambda *_: [])
    monkeypatch.delattr(os, "sysconf")
    assert resources.available_memory() == 1234


@pytest.mark.parametrize("kind", ["array", "dict", "dataset", "lazy", "cov", "sparse"])
def test_memory_is_checked_whatever_holds_the_table(kind, monkeypatch):
    import polars as pl

    values = np.random.default_rng(0).normal(size=(30, 40))
    columns = {f"v{j}": column for j, column in enumerate(values.T)}
    given = {
        "array": {"data": values},
        "dict": {"data": columns},
        "dataset": {"data": xr.Dataset({name: ("row", c) for name, c in columns.items()})},
        "lazy": {"data": pl.LazyFrame(columns)},
        "cov": {"cov": np.eye(40).tolist(), "n": 50},
        "sparse": {"data": sparse.csr_array((10**6, 10**6))},
    }
    monkeypatch.setattr(resources, "_ALWAYS_FREE", 0)
    monkeypatch.setattr(resources, "available_memory", lambda: 1e5)
    with pytest.raises(
        MemoryError, match="dense table" if kind == "sparse" else "40 variables need"
    ):
        pmc.fit(**given[kind])


def test_overlapping_fits_keep_one_blas_thread_and_then_give_the_rest_back():
    data, seen = pmc.simulate(4, random_seed=0).data, []
    first_in, second_in, first_out = (threading.Event() for _ in range(3))

    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    def fit(entered, leave):
        def callback(**_):
            entered.set()
            assert leave.wait(60)
            seen.append(threads())

        pmc.fit(data, draws=1, tune=0, callback=callback, compute_convergence_checks=False,
                progressbar=False)  # fmt: skip

    before = threads()
    with ThreadPoolExecutor(2) as pool:
        first = pool.submit(fit, first_in, second_in)
        assert first_in.wait(120)
        second = pool.submit(fit, second_in, first_out)
        first.result()
        first_out.set()
        second.result()
    assert threads() == before
    assert seen == [{1}] * 8
