"""Compiling goes on without a cache, and stops for Ctrl-C."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from pymc_concord.kernels.shared import jit


def test_kernels_compile_where_no_cache_can_be_written(monkeypatch):
    def unwritable(self):
        raise PermissionError

    monkeypatch.setattr(numba.core.caching._CacheLocator, "ensure_cache_path", unwritable)

    def double(x):
        return 2 * x

    with pytest.raises(RuntimeError, match="cannot cache"):
        numba.njit(double, cache=True)
    assert jit.kernel(double)(2) == 4


def test_a_full_cache_does_not_stop_a_kernel(monkeypatch, tmp_path):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(numba.core.caching.IndexDataCacheFile, "save", full)

    def triple(x):
        return 3 * x

    assert jit.kernel(triple)(2) == 6


def test_ctrl_c_in_a_callback_of_llvm_is_heard_and_spoils_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def press(frame, event, _):
        if event == "call" and frame.f_code.co_name == "_raw_object_cache_notify":
            sys.setprofile(None)
            signal.raise_signal(signal.SIGINT)

    @jit.inline
    def halve(x):
        return x / 2

    @jit.kernel
    def quarter(x):
        return halve(halve(x))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    sys.setprofile(press)
    try:
        with pytest.raises(KeyboardInterrupt):
            quarter(2.0)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        sys.setprofile(None)
        signal.signal(signal.SIGINT, before)
    assert not quarter.signatures  # It stopped after the first of the two.
    assert quarter(2.0) == 0.5


@pytest.mark.slow
def test_without_the_compiler_tables_are_read_and_a_fit_says_what_it_needs(tmp_path):
    (tmp_path / "t.csv").write_text("a,b\n1,2\n3,1\n5,7\n2,2\n")
    code = "import pymc_concord as p; t = p.read_table('t.csv'); print(t.shape); p.fit(t)"
    env = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    job = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, env=env, capture_output=True)
    assert job.stdout.startswith(b"(4, 2)")
    assert b"Set NUMBA_DISABLE_JIT=0" in job.stderr.splitlines()[-1]


def test_an_edit_to_an_imported_folder_renews_the_cache(monkeypatch):
    folder, source = Path(jit.__file__).parents[1] / "grouped", jit._source
    revisions = set()
    for edited in ("", "grouped", "spike_slab", "shared", "horseshoe"):
        monkeypatch.setattr(jit, "_source", lambda f, e=edited: source(f) + b"#" * (f.name == e))
        revisions.add(jit._revision.__wrapped__(folder))
    assert len(revisions) == 4  # It does not import the last.
