import os
from contextlib import nullcontext
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def one_thread_for_long_tests(request, monkeypatch):
    """Beside another test, OpenBLAS's threads wait for each other, and take many times as long."""
    long = any(map(request.node.get_closest_marker, ["statistical", "manual"]))
    if long:
        monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")
    with threadpool_limits(1, "blas") if long else nullcontext():
        yield


@pytest.fixture(scope="session")
def real_data():
    if not (folder := os.environ.get("PYMC_CONCORD_DATA")):
        pytest.skip("set PYMC_CONCORD_DATA to the folder of real data sets")
    return Path(folder)
