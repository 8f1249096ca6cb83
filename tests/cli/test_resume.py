"""Signals, failed writes, and `pymc-concord resume`."""

import errno
import os
import shlex
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import pymc_concord as pmc
from pymc_concord.cli import command, main
from pymc_concord.results.container import groups_of

pytestmark = pytest.mark.filterwarnings(
    "default::pymc_concord.DataWarning", "default:Sampling was interrupted"
)
FIT = ["fit", "t.csv", "--out", "my out", "--draws", "60", "--tune", "20", "--seed", "1"]
FIT += ["--chains", "1", "--cores", "1", "--sweeps-per-draw", "1"]
OUT = Path("my out")


@pytest.fixture(autouse=True)
def data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "save_plots", lambda *_: None)
    monkeypatch.setattr(command.page, "is_available", lambda: False)
    data = pmc.simulate(4, 200, graph="hub", random_seed=0).data.add_prefix("v")
    data.to_csv("t.csv", index=False)
    return data


def terminate_at(index, tuning=False):
    def callback(trace, draw):
        if (draw.draw_idx, draw.tuning) == (index, tuning):
            signal.raise_signal(signal.SIGTERM)

    return callback


def saved(path=OUT / "fit.nc"):
    with xr.open_datatree(path) as tree:
        return tree.load()


def summary():
    return (OUT / "summary.txt").read_text("utf-8")


@pytest.mark.parametrize(
    "flags",
    [
        "--threshold 0.01 --refit",
        "--by site --fdr 0.1",
        "--lags 1 --subject site",
        pytest.param("--ordinal v1 --by site --exclude v3 --refit", marks=pytest.mark.slow),
        pytest.param("--missing impute --missing-values 1 --groups site", marks=pytest.mark.slow),
    ],
)
def test_sigterm_keeps_the_draws_and_the_printed_line_finishes_them(
    data, flags, monkeypatch, capsys
):
    if "site" in flags:
        data = data.assign(site=np.repeat([7, 8], 100), v1=data["v1"].round().astype(int))
        data.to_csv("t.csv", index=False)
    monkeypatch.setattr(pmc, "fit", partial(pmc.fit, callback=terminate_at(44)))
    before = signal.getsignal(signal.SIGTERM)
    assert main([*FIT, *flags.split()]) == 0
    assert signal.getsignal(signal.SIGTERM) is before
    said, part = capsys.readouterr().out.splitlines()[-2:], saved()
    assert said == summary().splitlines()[:2]
    assert said[0] == "Fit interrupted: it has 25 of 60 draws from 1 of 1 chains."
    assert not list(OUT.glob("refit*"))

    with monkeypatch.context() as elsewhere:
        elsewhere.chdir(OUT)
        assert main(shlex.split(said[1].partition("pymc-concord ")[2])) == 0
    whole = saved().posterior["partial_correlation"]
    assert whole.sizes["draw"] == 60
    np.testing.assert_array_equal(whole[:, :25], part.posterior["partial_correlation"])
    assert "interrupted" not in summary()
    files = {"--by": "differences.csv", "--lags": "lags.csv", "--refit": "refit_edges.csv"}
    assert all((OUT / file).exists() == (flag in flags) for flag, file in files.items())
    if "--threshold" in flags:
        expected = [len(pmc.edge_table(saved(), threshold=each)) for each in (0.01, 0.5)]
        assert len(pd.read_csv(OUT / "edges.csv")) == expected[0] > expected[1]


def test_more_draws_another_folder_and_what_is_refused(data, capsys):
    data.corr().to_csv("t.csv")
    assert main([*FIT, "--n", "200"]) == 0
    Path("t.csv").unlink()
    first = (OUT / "fit.nc").read_bytes()
    more = ["resume", str(OUT / "fit.nc"), "--draws", "15", "--out", "more"]
    assert [main(more), main(more), main([*more, "--overwrite"])] == [0, 1, 0]
    assert (OUT / "fit.nc").read_bytes() == first
    longer = saved("more/fit.nc")
    assert pmc.settings(longer)["draws"] == 75
    assert main(["resume", "more"]) == 0
    assert "no draws are due" in capsys.readouterr().err
    assert saved("more/fit.nc")["network"].identical(longer["network"])

    Path("more/copy.nc").write_bytes(first)  # It must not replace the other run beside it.
    assert main(["resume", "more/copy.nc"]) == main(["resume", "more", "--draws", "0"]) == 1
    for wrong in ("nothing", "more/edges.csv", "."):
        assert main(["resume", wrong]) == 1
        assert "Found no fit to continue" in capsys.readouterr().err


@pytest.mark.slow
def test_a_latent_table_that_has_moved_or_changed(data, capsys):
    data.round().to_csv("t.csv", index=False)
    assert main([*FIT, "--ordinal"]) == 0
    Path("t.csv").rename("moved.csv")
    data[1:].round().to_csv("other.csv", index=False)
    more = ["resume", str(OUT), "--draws", "5"]
    assert main(more) == 1
    assert "Add --table FILE" in capsys.readouterr().err
    assert main([*more, "--table", "other.csv"]) == 1
    assert "not the table that was fitted" in capsys.readouterr().err
    assert main([*more, "--table", "moved.csv"]) == main(more) == 0
    assert pmc.settings(saved())["draws"] == 70


def test_sigterm_in_tuning_leaves_nothing(monkeypatch, capsys):
    monkeypatch.setattr(pmc, "fit", partial(pmc.fit, callback=terminate_at(5, tuning=True)))
    assert main(FIT) == 130
    assert "during tuning" in capsys.readouterr().err
    assert not list(OUT.iterdir())


@pytest.mark.parametrize(
    ("at", "status", "text"),
    [((5, True), 130, "files may be missing"), ((209,), 0, "Refit interrupted: it has 10 of 60")],
)
def test_sigterm_in_the_refit(at, status, text, monkeypatch):
    monkeypatch.setattr(pmc, "refit", partial(pmc.refit, callback=terminate_at(*at)))
    assert main([*FIT, "--refit"]) == status
    assert text in summary()
    assert "Fit. Convergence" in summary()
    assert (OUT / "refit.nc").exists() == (status == 0)


@pytest.mark.parametrize("ctrl_c", [signal.default_int_handler, signal.SIG_IGN])
def test_no_signal_cuts_the_writing_of_the_draws_short(ctrl_c, monkeypatch):
    save = command.save_result

    def pestered(*args):
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGTERM, signal.SIGTERM):
            if signal.SIG_IGN is not ctrl_c or number == signal.SIGTERM:
                signal.raise_signal(number)
        save(*args)

    monkeypatch.setattr(command, "save_result", pestered)
    before = signal.signal(signal.SIGINT, ctrl_c)
    try:
        assert main(FIT) == 130
    finally:
        signal.signal(signal.SIGINT, before)
    assert pmc.settings(saved())["draws"] == 60
    assert "pymc-concord resume" in summary()


def test_arviz_reads_back_what_was_fitted(data):
    command.save_result(idata := pmc.fit(data, progressbar=False, random_seed=1), Path("fit.nc"))
    again = groups_of(az.from_netcdf("fit.nc"))
    for name, group in groups_of(idata).items():
        xr.testing.assert_identical(again[name].load(), group)


@pytest.mark.slow
def test_a_full_disk_gives_one_message_and_spares_the_old_fit():
    pytest.importorskip("resource")
    assert main(FIT) == main(["resume", str(OUT), "--draws", "1"]) == 0  # Fills numba's cache.
    before = {path: path.read_bytes() for path in OUT.iterdir()}
    code = """import resource, pymc_concord.cli as cli
for size in (0, 100, 5000, 20000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))
    assert cli.main(["resume", "my out", "--draws", "2000"]) == 1"""
    job = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert job.returncode == 0
    assert "Traceback" not in job.stderr
    assert job.stderr.count(f"fit.nc ({os.strerror(errno.EFBIG)})") == 4
    assert {path: path.read_bytes() for path in OUT.iterdir()} == before
