"""Runs that choose their own length, and what they report."""

import logging
import operator
import os
import re
import signal
import threading

import numpy as np
import pytest
from rich.theme import Theme
from sklearn.datasets import load_diabetes

import pymc_concord as pmc
from pymc_concord.diagnostics import measurements, pacing
from pymc_concord.results.format import read
from pymc_concord.sampling import execution

pytestmark = [pytest.mark.slow, pytest.mark.statistical]

QUIET = {"random_seed": 1, "progressbar": False}
UNCHECKED = QUIET | {"compute_convergence_checks": False}
EASY = pmc.simulate(10, 200, random_seed=0).data
SLOW = load_diabetes(as_frame=True).frame


@pytest.fixture
def ctrl_c():
    """A job in the background starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def slow_fit(**options):
    return pmc.fit(SLOW, **options)


def diagonal(idata):
    return idata["network"]["diagonal"].values


def test_an_easy_table_gets_less_work_than_a_slow_one_and_both_converge(caplog):
    with caplog.at_level(logging.INFO, "pymc"):
        easy = pmc.fit(pmc.simulate(200, 200, random_seed=0).data, random_seed=1)
    assert re.search(r"Tuned for \d+ sweeps. 1,000 draws of 1 sweep each will take", caplog.text)
    assert pmc.settings(easy)["tune"] < 1000
    slow = slow_fit(**QUIET)
    assert pmc.settings(slow)["sweeps_per_draw"] > 1
    assert slow.posterior.sizes["draw"] == 1000
    assert pmc.diagnose(easy).ok
    assert pmc.diagnose(slow).ok
    assert not pmc.diagnose(slow_fit(tune=1000, sweeps_per_draw=1, **UNCHECKED)).ok


def test_a_draw_of_several_sweeps_is_the_last_of_them():
    fine = pmc.fit(EASY, tune=30, draws=60, sweeps_per_draw=1, **UNCHECKED)
    coarse = pmc.fit(EASY, tune=10, draws=20, sweeps_per_draw=3, **UNCHECKED)
    np.testing.assert_array_equal(diagonal(coarse), diagonal(fine)[:, 2::3])
    longer = pmc.resume(coarse, draws=5, **UNCHECKED)
    assert (pmc.settings(longer)["sweeps_per_draw"], pmc.settings(longer)["draws"]) == (3, 25)


@pytest.mark.parametrize(("draws", "budget"), [(1000, 1e9), (1001, 1e9), (1000, 1.5e6)])
def test_doubling_keeps_evenly_spaced_draws_of_the_same_chain(draws, budget):
    """Without tuning to judge by, the run starts at one sweep for each draw."""
    idata = slow_fit(tune=0, draws=draws, storage_budget=budget, **UNCHECKED)
    every, thin = (pmc.settings(idata)[key] for key in ("sweeps_per_draw", "thin"))
    assert every >= 2
    assert (thin > 1) == (budget < 1e9)
    assert pmc.settings(idata)["draws"] == draws
    fine = slow_fit(tune=0, draws=draws * every, sweeps_per_draw=1, **UNCHECKED)
    np.testing.assert_array_equal(diagonal(idata), diagonal(fine)[:, :: every * thin])


def test_at_the_limit_the_warning_names_the_settled_edges_and_a_remedy_that_works():
    with pytest.warns(pmc.ConvergenceWarning, match="limit of 1,500 sweeps") as caught:
        idata = slow_fit(max_sweeps=1500, **QUIET)
    text, settings = str(caught[0].message), pmc.settings(idata)
    assert settings["tune"] + 1000 * settings["sweeps_per_draw"] <= 1500
    assert pmc.diagnose(idata).problems[0] in text
    table = pmc.edge_table(idata)
    trusted = len(table.query(re.search(r"those with (.*) in the edge table", text)[1]))
    assert 0 < trusted < len(table)
    assert f"Of the {len(table)} selected edges, {trusted} have converged" in text
    raised = int(re.search(r"max_sweeps=(\d+)", text)[1])
    assert pmc.diagnose(slow_fit(max_sweeps=raised, **QUIET)).ok


def test_the_default_limit_is_an_amount_of_work(monkeypatch):
    monkeypatch.setattr(pacing, "WORK_LIMIT", 1.2e7)
    monkeypatch.setattr(pacing, "STRETCH", 1)
    with pytest.warns(pmc.ConvergenceWarning, match="within the limit"):
        settings = pmc.settings(slow_fit(**QUIET))
    assert 1800 < settings["max_sweeps"] < 1.2e7 / 3700  # the cost of a sweep with ten edges


def test_the_default_limit_gives_way_to_a_run_that_is_nearly_there(monkeypatch):
    needed = pmc.settings(slow_fit(**QUIET))
    sweeps = needed["tune"] + 1000 * needed["sweeps_per_draw"]
    monkeypatch.setattr(pacing, "default_limit", lambda *_: sweeps // 2)
    idata = slow_fit(**QUIET)
    assert pmc.diagnose(idata).ok
    assert sweeps // 2 < pmc.settings(idata)["max_sweeps"] <= 2 * sweeps
    with pytest.warns(pmc.ConvergenceWarning, match="within the limit"):
        slow_fit(max_sweeps=sweeps // 2, **QUIET)  # The user's own limit never does.


def test_no_share_in_a_warning_exceeds_the_whole():
    """Chains of one sweep from nothing disagree on more pairs than all of them select."""
    noise = np.random.default_rng(0).normal(size=(20, 40))
    idata = pmc.fit(noise, prior=pmc.SpikeSlab(q=0.3), tune=0, draws=1, **UNCHECKED)
    (share,) = re.findall(r"whether (\d+)% of the edges", str(pmc.diagnose(idata)))
    assert 50 < int(share) <= 100


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sweeps_per_draw": 0}, "sweeps_per_draw"),
        ({"sweeps_per_draw": "fast"}, '"auto" or a whole number'),
        ({"sweeps_per_draw": None}, '"auto" or a whole number'),
        ({"max_sweeps": 500}, "take 1000 sweeps"),
        ({"max_sweeps": 5000, "tune": 10, "sweeps_per_draw": 1}, "no effect"),
        ({"progressbar": "loud"}, "progressbar must"),
    ],
)
def test_bad_lengths(options, message):
    with pytest.raises(ValueError, match=message):
        pmc.fit(EASY, **options)


@pytest.mark.parametrize("tune", [7, 120])
def test_a_callback_hears_of_each_draw_once_on_the_callers_thread(tune):
    calls, threads = [], set()

    def callback(trace, draw):
        calls.append((draw.chain, draw.draw_idx, len(trace), draw.tuning, draw.is_last))
        threads.add(threading.current_thread())

    pmc.fit(EASY, tune=tune, draws=9, chains=2, callback=callback, **UNCHECKED)
    expected = [(c, i, i + 1, i < tune, i == tune + 8) for c in (0, 1) for i in range(tune + 9)]
    assert sorted(calls) == expected
    assert threads == {threading.current_thread()}


@pytest.mark.parametrize(("style", "count"), [(True, "30/30 draws"), ("combined", "60/60 draws")])
def test_the_bar_counts_the_draws_asked_for_in_the_given_theme(style, count, capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    look = {"progressbar": style, "progressbar_theme": Theme({"bar.finished": "magenta"})}
    pmc.fit(EASY, draws=30, chains=2, sweeps_per_draw=7, **UNCHECKED | look)
    shown = capsys.readouterr().out
    assert count in shown
    assert "\x1b[35m" in shown


@pytest.mark.skipif(os.name != "posix", reason="sends itself a signal")
def test_a_real_ctrl_c_keeps_the_draws_and_leaves_no_thread(ctrl_c):
    threads, sent = threading.active_count(), []

    def soon(trace, draw):
        if draw.draw_idx == 20 and not sent:
            sent.append(threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)))
            sent[0].start()

    run = UNCHECKED | {"tune": 0, "chains": 2, "cores": 2, "sweeps_per_draw": 1000}
    with pytest.warns(UserWarning, match="interrupted"):
        idata = pmc.fit(EASY, draws=5000, callback=soon, **run)
    sent[0].join()
    assert threading.active_count() == threads
    kept = diagonal(idata)
    assert kept.shape[1] >= 10
    whole = diagonal(pmc.fit(EASY, draws=kept.shape[1], **run))
    assert all(any(np.array_equal(chain, row) for row in whole) for chain in kept)


def test_numpy_integers_serve_as_counts():
    counts = {"tune": 5, "draws": 6, "chains": 2, "cores": 1, "sweeps_per_draw": 2}
    idata = pmc.fit(EASY, **{key: np.int64(value) for key, value in counts.items()}, **UNCHECKED)
    assert pmc.settings(idata)["tune"] == 5
    limited = pmc.fit(EASY, draws=6, max_sweeps=np.int32(50), **UNCHECKED)
    assert pmc.settings(limited)["max_sweeps"] == 50


def test_a_callback_that_stops_a_run_leaves_all_chains_equally_long():
    def stop(trace, draw):
        if len(trace) == 30:
            raise KeyboardInterrupt

    first = pmc.fit(EASY, tune=10, draws=50, **UNCHECKED)
    with pytest.warns(UserWarning, match="80 of 100 draws from 4 of 4 chains"):
        pmc.resume(first, draws=50, callback=stop, **UNCHECKED)


def test_only_one_draw_of_a_chain_is_its_last_when_the_run_doubles():
    lasts = []
    idata = slow_fit(tune=0, callback=lambda trace, draw: lasts.append(draw.is_last), **UNCHECKED)
    assert pmc.settings(idata)["sweeps_per_draw"] > 1
    assert sum(lasts) == sum(lasts[-4:]) == 4


@pytest.mark.parametrize("step", ["join", "build_result", "report"])
def test_ctrl_c_after_the_last_sweep_loses_nothing(step, monkeypatch, ctrl_c):
    original = operator.attrgetter(step)(execution)

    def interrupted(*args, **kwargs):
        signal.raise_signal(signal.SIGINT)
        return original(*args, **kwargs)

    monkeypatch.setattr(f"pymc_concord.sampling.execution.{step}", interrupted)
    assert diagonal(pmc.fit(EASY, tune=5, draws=20, **UNCHECKED)).shape == (4, 20, 10)


def test_the_quick_check_samples_enough_selected_edges_among_many_doubtful_ones():
    data = pmc.simulate(150, 100, random_seed=0).data
    posterior = read(pmc.fit(data, prior=pmc.SpikeSlab(q=0.25), tune=100, **UNCHECKED))
    whole = measurements.run_checks(posterior)
    assert len(whole.pairs) > 4 * whole.selected.sum() > 4 * measurements.SAMPLE
    assert measurements.check_economically(posterior).selected.sum() > 0.8 * measurements.SAMPLE


def test_sensitivity_keeps_the_fits_limit(caplog):
    idata = slow_fit(max_sweeps=1200, **UNCHECKED)
    with caplog.at_level(logging.INFO, "pymc"):
        caplog.clear()
        pmc.sensitivity(idata, q=0.1)
    assert "Tuned for 200 sweeps. 1,000 draws of 1 sweep each" in caplog.text
    with pytest.raises(TypeError, match="a new fit"):
        pmc.resume(idata, max_sweeps=5000)


def test_without_the_bar_nothing_is_said_of_the_pace(caplog):
    with caplog.at_level(logging.INFO, "pymc"):
        slow_fit(tune=0, factors="auto", **UNCHECKED)
        slow_fit(**UNCHECKED)
    assert not [record for record in caplog.records if record.name.endswith("pace")]
