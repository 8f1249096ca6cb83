"""One seed, one set of draws, wherever the chains run."""

import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pymc as pm
import pytest
from sklearn.datasets import load_diabetes

import pymc_concord as pmc
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.system.interrupts import sigterm_as_interrupt

pytestmark = pytest.mark.slow

RUN = {"draws": 40, "tune": 20, "chains": 2, "random_seed": 5, "progressbar": False}
RUN |= {"compute_convergence_checks": False}
TRUTH = pmc.simulate(12, 100, density=0.2, random_seed=0)
DATA = TRUTH.data.copy()
DATA[11] = DATA[0] + 0.1 * DATA[11]  # twins, so that the joint moves run too
EVERY_PAIR = ~np.eye(12, dtype=bool)
FORK = pytest.param(
    "fork",
    marks=pytest.mark.skipif(
        "fork" not in multiprocessing.get_all_start_methods(), reason="no fork"
    ),
)


def draws(idata):
    return pmc.edge_draws(idata, EVERY_PAIR, quantity="precision").values


@pytest.fixture(scope="module")
def reference():
    return draws(pmc.fit(DATA, cores=1, **RUN))


@pytest.mark.parametrize("context", [FORK, "spawn"])
def test_processes(reference, context):
    workers = set()

    def note(trace, draw):
        workers.update(multiprocessing.active_children())

    idata = pmc.fit(DATA, cores=2, mp_ctx=context, callback=note, **RUN)
    np.testing.assert_array_equal(draws(idata), reference)
    assert any(type(worker).__name__.lower().startswith(context) for worker in workers)
    with pm.Model():
        pmc.Concord("net", DATA)
        np.testing.assert_allclose(draws(pm.sample(cores=2, mp_ctx=context, **RUN)), reference)


@pytest.mark.parametrize("context", [FORK])
def test_a_program_that_handles_sigterm_keeps_its_draws_if_its_workers_get_it_first(context):
    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGTERM))
    others = set(multiprocessing.active_children())

    def end_the_job(trace, draw):
        if not draw.tuning and timer.ident is None:
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()
            timer.start()

    run = RUN | {"draws": 10**5, "sweeps_per_draw": 100, "cores": 2, "mp_ctx": context}
    with sigterm_as_interrupt(), pytest.warns(UserWarning, match="interrupted"):
        try:
            idata = pmc.fit(DATA, callback=end_the_job, **run)
        finally:
            timer.cancel()
    assert 0 < pmc.settings(idata)["draws"] < 10**5
    assert set(multiprocessing.active_children()) == others


def test_chains_and_seeds_differ(reference):
    assert not np.array_equal(*reference)
    assert not np.array_equal(draws(pmc.fit(DATA, cores=1, **RUN | {"random_seed": 6})), reference)


@pytest.mark.parametrize("method", ["calibrated", "original"])
@pytest.mark.parametrize("kind", ["spike_slab", "horseshoe", "refit"])
def test_every_route_gives_the_same_draws(kind, method):
    options = {"method": method, "prior": pmc.Horseshoe() if kind == "horseshoe" else None}

    def alone(**more):
        if kind != "refit":
            return pmc.fit(DATA, **options, **RUN, **more)
        return pmc.refit(pmc.fit(DATA, cores=1, **options, **RUN), graph=TRUTH.graph, **RUN, **more)

    with pm.Model(), ThreadPoolExecutor(2) as pool:
        if kind == "refit":
            pmc.ConcordRefit("net", DATA, graph=TRUTH.graph, method=method)
        else:
            pmc.Concord("net", DATA, **options)
        others = pm.sample(cores=1, **RUN), pmc.sample(cores=2, **RUN), alone(executor=pool)
    expected = draws(alone(cores=2))
    for idata in others:
        np.testing.assert_allclose(draws(idata), expected, rtol=1e-6)


@pytest.mark.parametrize("context", [FORK])
def test_threads_before_and_inside_forked_workers(context, monkeypatch):
    monkeypatch.setattr("pymc_concord.sampling.run.usable_cores", lambda: 4)
    data = pmc.simulate(800, 50, density=0.002, random_seed=0).data
    run = RUN | {"draws": 4, "tune": 4, "mp_ctx": context}
    threaded = pmc.fit(data, cores=2, **run | {"chains": 1})["network"]["diagonal"]
    forked = pmc.fit(data, cores=4, **run)["network"]["diagonal"]
    np.testing.assert_array_equal(forked, pmc.fit(data, cores=1, **run)["network"]["diagonal"])
    np.testing.assert_array_equal(forked[:1], threaded)


def test_a_run_that_chooses_its_length_is_fixed_by_its_seed(monkeypatch):
    run = {"random_seed": 5, "progressbar": False, "compute_convergence_checks": False}
    slow = load_diabetes(as_frame=True).frame
    expected = pmc.fit(slow, cores=1, **run)
    assert pmc.settings(expected)["sweeps_per_draw"] > 1
    with ProcessPoolExecutor(2) as pool:
        others = [pmc.fit(slow, executor=pool, **run)]
    monkeypatch.setattr("pymc_concord.sampling.workers._SLICE", 1e-3)  # as on a slow machine
    others.append(pmc.fit(slow, cores=2, callback=lambda **_: None, **run))
    for idata in others:
        assert pmc.settings(idata) == pmc.settings(expected)
        np.testing.assert_array_equal(idata["network"]["value"], expected["network"]["value"])


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "script.py").write_text(
        "import multiprocessing, pymc_concord as pmc\n"
        "multiprocessing.set_start_method('spawn')\n"
        "pmc.fit(pmc.simulate(5, random_seed=0).data, cores=2, random_seed=0)\n"
        "print('children:', len(multiprocessing.active_children()))\n"
    )
    output = subprocess.check_output([sys.executable, tmp_path / "script.py"], text=True)
    assert output.count("children: 0") == 1
    assert output.count("1,000/1,000 draws") == 4


def test_process_pool(reference):
    with ProcessPoolExecutor(2) as pool:
        np.testing.assert_array_equal(draws(pmc.fit(DATA, executor=pool, **RUN)), reference)


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    layout |= {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(**layout) as cluster, Client(cluster) as client:
        yield client


def test_dask_is_sent_the_correlations_once_and_shows_progress(client, monkeypatch, capsys):
    reduce, sent, counts = Likelihood.__reduce__, [], []
    monkeypatch.setattr(Likelihood, "__reduce__", lambda self: sent.append(1) or reduce(self))
    for chains in (1, 6):
        pmc.fit(DATA, executor=client, **RUN | {"chains": chains, "progressbar": True})
        counts.append(len(sent))
    assert counts[1] == 2 * counts[0] > 0
    assert "".join(capsys.readouterr()).count("40/40 draws") == 7


@pytest.mark.filterwarnings("error:Sending large graph")
def test_dask_does_not_warn_of_the_large_arguments_that_it_needs_to_recover(client, reference):
    import dask

    with dask.config.set({(limit := "distributed.admin.large-graph-warning-threshold"): 100}):
        np.testing.assert_array_equal(draws(pmc.fit(DATA, executor=client, **RUN)), reference)
        assert dask.config.get(limit) == 100


def test_dask_cluster_survives_a_killed_worker(client):
    run, killed = RUN | {"tune": 8000, "sweeps_per_draw": 20}, []

    def kill_a_busy_worker(client):
        pids = client.run(os.getpid)
        deadline = time.monotonic() + 60
        while not killed and time.monotonic() < deadline:
            for address, stacks in client.call_stack().items():
                if not killed and "in _serve" in str(stacks):
                    os.kill(pids[address], signal.SIGKILL)
                    killed.append(address)

    killer = threading.Thread(target=kill_a_busy_worker, args=(client,))
    killer.start()
    idata = pmc.fit(DATA, executor=client, **run)
    killer.join()
    assert killed
    np.testing.assert_array_equal(draws(idata), draws(pmc.fit(DATA, cores=2, **run)))
