"""The package's shape: its layers, its imports and where it can be installed."""

import re
import resource
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import pymc_concord as pmc
from pymc_concord import _memory
from pymc_concord.kernels.shared import jit

LAYERS = ["data", "kernels", "model", "steps", "results", "sampling", "analysis", "plots", "cli"]
PACKAGE = Path(pmc.__file__).parent


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    source = "".join(path.read_text("utf-8") for path in (PACKAGE / layer).rglob("*.py"))
    assert source
    assert not set(re.findall(r"from pymc_concord\.(\w+)", source)) & set(
        LAYERS[LAYERS.index(layer) + 1 :]
    )
    if layer in ("data", "kernels"):
        assert not re.search(r"(import|from) (pymc|pytensor|arviz)\b", source)


def test_importing_adds_no_plotting_library_to_what_pymc_loads():
    code = (
        "import sys, pymc; before = set(sys.modules); import pymc_concord; "
        "print([m for m in set(sys.modules) - before if m.startswith(('matplotlib', 'networkx'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def unwritable(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", unwritable)

    def double(x):
        return 2 * x

    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(double, cache=True)
    assert jit.kernel(double)(2) == 4


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"pymc_concord\.(\w+)", (PACKAGE.parent / "docs/api.md").read_text("utf-8"))
    )
    assert set(pmc.__all__) - {"__version__"} <= listed


@pytest.mark.parametrize("folder", ["shared", "spike_slab", "horseshoe", "refit", "latent"])
def test_a_sampler_imports_only_itself_and_what_is_shared(folder):
    source = "".join(p.read_text("utf-8") for p in (PACKAGE / "kernels" / folder).glob("*.py"))
    assert set(re.findall(r"from pymc_concord\.kernels\.(\w+)", source)) | {folder} == {
        "shared",
        folder,
    }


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
    known = {f"/sys/fs/cgroup/{name}": text for name, text in files.items()}
    known |= {"/proc/self/cgroup": files["own"], "/proc/self/status": "VmRSS: 8000000 kB"}

    def read(path):
        if str(path) not in known:
            raise FileNotFoundError(path)
        return known[str(path)]

    monkeypatch.setattr(Path, "read_text", read)
    monkeypatch.setattr("resource.getrlimit", lambda _: (resource.RLIM_INFINITY,) * 2)
    assert _memory.available_memory() == 9e9 - 8e6 * 1024
    assert _memory.usable_cores() == 1
