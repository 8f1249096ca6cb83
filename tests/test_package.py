"""The package's shape: its layers, its imports and where it can be installed."""

import re
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import pymc_concord as pmc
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
