"""The bagged posterior: its replicates, its checks, and that it is a result like any other."""

from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import arviz as az
import exact
import numpy as np
import pandas as pd
import pytest
from prepare.test_stages import CASES, with_named
from sklearn.datasets import load_breast_cancer, load_diabetes

import pymc_concord as pmc
from pymc_concord.cli import main
from pymc_concord.estimator import ConcordCovariance
from pymc_concord.kernels.spike_slab import scout
from pymc_concord.linalg.gram import to_array
from pymc_concord.problem.options import ModelOptions, describe
from pymc_concord.problem.replicates import Replicates
from pymc_concord.problem.summarising import summarise_data
from pymc_concord.results.format import read
from pymc_concord.results.statistics import between_replicates
from pymc_concord.tables.row_options import RowOptions

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")
QUIET = {"random_seed": 1, "progressbar": False, "compute_convergence_checks": False}
RUN = QUIET | {"bootstrap": 10, "draws": 40, "chains": 2, "tune": 20, "sweeps_per_draw": 1}
TRUTH = pmc.simulate(6, 300, graph="band", random_seed=1)
DATA = TRUTH.data.add_prefix("v")


@pytest.fixture(scope="module")
def bagged():
    return pmc.fit(DATA, bootstrap=True, random_seed=1, progressbar=False)


def replicates_of(table, **options):
    summary = summarise_data(table, None, None, RowOptions.take(options), resampled=True)
    return Replicates.of(describe(summary, ModelOptions.take(options)))


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("design", ["rows", "weighted clusters"])
def test_replicates_give_the_average_of_their_exact_posteriors(design):
    rng, count = np.random.default_rng(0), 16
    data = rng.multivariate_normal([0, 0, 0], [[1, 0.5, 0.3], [0.5, 1, 0], [0.3, 0, 1]], 40)
    unit, survey, options = np.arange(40), np.ones(40), {}
    if design != "rows":
        unit, survey = np.arange(40) % 10, rng.uniform(0.5, 2, 40)
        options = {"cluster": unit, "weights": survey}
    run = QUIET | {"draws": count * 4000, "chains": 1, "tune": 50, "sweeps_per_draw": 1}
    idata = pmc.fit(data, prior=pmc.SpikeSlab(q="learn"), bootstrap=count, **options, **run)
    centred, errors = data - np.average(data, axis=0, weights=survey), []
    for number, draws in enumerate(np.split(read(idata).gather(np.arange(3))[0], count)):
        seed = np.random.SeedSequence(1, spawn_key=(number,))
        weight = survey * np.random.default_rng(seed).exponential(size=unit.max() + 1)[unit]
        held = idata.posterior.isel(chain=0, draw=number * 4000)
        truth = exact.exact_posterior(
            centred.T * weight @ centred, pmc.settings(idata)["effective_n"] / 2, calibrated=True,
            log_graph_prior=exact.bernoulli(float(held["q"])), log_x_prior=exact.exponential(0.01),
            slab=exact.fixed_slab(float(held["slab_precision"])),
        )  # fmt: skip
        errors.append(np.c_[(draws != 0) - truth.inclusion, draws + truth.omega])
    # Each replicate has its own answer, so wrong weights cannot cancel.
    exact.assert_mean(np.hstack(errors), 0, slack=1e-3)


@pytest.mark.parametrize(
    "case", [pytest.param(c, marks=[pytest.mark.slow] * (c == "factors")) for c in CASES]
)
def test_equal_weights_give_back_the_table_and_others_do_not(case):
    table, options = CASES[case]
    summary = summarise_data(
        with_named(table, options), None, None, RowOptions.take(options), resampled=True
    )
    for part in describe(summary, ModelOptions.take(options)).data.parts:
        if part.latent:
            assert len(part.sample.unit) == part.latent.values.shape[1]
            continue
        ones = np.ones(len(part.sample.unit))
        np.testing.assert_allclose(to_array(part.sample.cov(ones)), part.cov, atol=1e-7)
        assert not np.allclose(part.sample.cov(np.linspace(0, 2, len(ones))), part.cov, atol=1e-3)


@pytest.mark.slow
@pytest.mark.statistical
@pytest.mark.parametrize("case", [*CASES, "horseshoe", "original", "all at once"])
def test_it_combines_with_every_option(case):
    table, options = CASES.get(case) or {
        "horseshoe": (DATA, {"prior": pmc.Horseshoe()}),
        "original": (DATA, {"method": "original"}),
        "all at once": (CASES["impute"][0], {"missing": "impute", "tails": "student", "factors": 1,
                        "subject": "who", "time": "t", "lags": 1, "weights": "total"}),
    }[case]  # fmt: skip
    table = with_named(table, options)
    bagged = pmc.fit(table, **options, **RUN | {"draws": 400, "bootstrap": 40})
    # A lower power shrinks the edges, so the plain fit is given the same. Offsets mix slowly: their
    # Monte Carlo error is 0.07 with one sweep for each draw, and 0.03 with eight.
    told = pmc.settings(bagged)
    power = told["learning_rate"] / told["overconfidence"]
    run = RUN | {"draws": 400, "bootstrap": False, "sweeps_per_draw": 8 if case == "offsets" else 1}
    fits = pmc.fit(table, learning_rate=power, **options, **run), bagged
    name = "0" if case == "by" else None
    plain, averaged = (read(idata, name).gather(np.arange(10)) for idata in fits)
    assert np.abs(plain.mean((0, 1)) - averaged.mean((0, 1))).max() < 0.15
    assert averaged.var((0, 1)).sum() > 1.1 * plain.var((0, 1)).sum()
    assert pmc.resume(bagged, data=table, draws=20, **QUIET).posterior.sizes["draw"] == 420


@pytest.mark.slow
@pytest.mark.statistical
def test_the_thinned_sweep_gives_the_same_answer(monkeypatch):
    data = pmc.simulate(80, 60, graph="band", random_seed=0).data
    run = RUN | {"bootstrap": 60, "draws": 900, "tune": 60, "sweeps_per_draw": 2}
    full = pmc.inclusion_probability(pmc.fit(data, **run))
    monkeypatch.setattr(scout, "thinning_pays", lambda *_: True)
    monkeypatch.setattr("pymc_concord.prepare.resampling.is_wide", lambda *_: True)
    assert replicates_of(data).reweighted(np.random.default_rng(0))[1].rates
    # The weights are the same, so only the chains' error is left: at most 0.5 / sqrt(60) each.
    assert np.abs(pmc.inclusion_probability(pmc.fit(data, **run)) - full).max(axis=None) < 0.2


def test_which_rows_share_a_weight():
    def units(**options):
        data = summarise_data(DATA, None, None, RowOptions(**options), resampled=True)
        return [part.sample.unit for part in data.parts]

    who, by = np.arange(300) // 10, np.arange(300) % 2
    assert len(np.unique(units())) == 300
    np.testing.assert_array_equal(*units(subject=who, by=by))
    assert not np.intersect1d(*units(by=by)).size
    for series in ({"lags": 1}, {"autocorrelated": True}, {"subject": np.zeros(300)}):
        (blocks,) = units(**series)
        assert (np.diff(blocks) >= 0).all()
        assert np.median(np.unique(blocks, return_counts=True)[1]) == round(300 ** (1 / 3))


def test_a_replicate_holds_the_prior_also_in_a_joint_fit():
    idata = pmc.fit(DATA, by=np.arange(300) % 2, **RUN)
    for name in ("q", "slab_precision", "difference_rate"):
        each = (
            idata.posterior[name].to_series().groupby(idata["network"]["replicate"].values.ravel())
        )
        assert (each.nunique() == 1).all()
        assert each.mean().nunique() == 10


def test_a_clean_table_is_not_tempered_and_a_collinear_one_is(bagged):
    assert pmc.settings(bagged)["overconfidence"] < 1.5
    wide = pmc.simulate(40, 200, random_seed=0).data
    assert pmc.settings(pmc.fit(wide, **RUN))["discounts"] == {}
    idata = pmc.fit(load_breast_cancer().data, **RUN)
    assert pmc.settings(idata)["effective_n"] <= 569 / 2
    assert "for an overconfident model" in str(pmc.diagnose(idata))


def test_the_error_between_replicates():
    rng, replicate = np.random.default_rng(0), np.arange(4000).reshape(4, -1) // 20
    frozen, free = rng.normal(size=(200, 300))[replicate], rng.normal(size=(4, 1000, 300))
    rhat, ess = between_replicates(frozen, replicate)
    np.testing.assert_allclose(rhat, 1)
    np.testing.assert_allclose(ess, 199)
    half = between_replicates(frozen + free, replicate)[1]
    assert half.mean() == pytest.approx(2 / (1 / 200 + 1 / 4000), rel=0.02)
    # The last quarter of each replicate lies 1 above the first, with a variance of 1 + 1/8 in all.
    drifting = free + np.tile(np.repeat([-0.5, 0, 0, 0.5], 5), 50)[:, None]
    assert between_replicates(drifting, replicate)[0].mean() == pytest.approx(1.2019, abs=0.005)


def test_short_replicates_are_lengthened_or_reported(monkeypatch):
    data = load_diabetes().data
    short = {"bootstrap": 200, "draws": 400, "random_seed": 0, "progressbar": False}
    with pytest.warns(pmc.ConvergenceWarning, match="still changing.*tune="):
        pmc.fit(data, tune=0, sweeps_per_draw=1, **short)
    with pytest.warns(pmc.ConvergenceWarning, match="limit of 450 sweeps.*max_sweeps="):
        pmc.fit(data, max_sweeps=450, **short)
    monkeypatch.setattr("pymc_concord.diagnostics.bagging.REPLICATE_SWEEPS", 1)
    assert pmc.settings(pmc.fit(data, **short))["sweeps_per_draw"] > 1
    heard = []

    def stop_in_the_second_round(trace, draw):
        heard.append(draw)
        if len(heard) > 4 * 400:
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="earlier, shorter replicates"):
        cut = pmc.fit(data, callback=stop_in_the_second_round, **short | QUIET)
    assert (pmc.settings(cut)["draws"], pmc.settings(cut)["sweeps_per_draw"]) == (400, 1)
    with pytest.warns(pmc.ConvergenceWarning, match="8 replicates are too few"):
        pmc.fit(data, **short | {"bootstrap": 8})


def test_a_replicate_of_one_draw_cannot_be_checked():
    idata = pmc.fit(DATA, **RUN | {"bootstrap": 200, "draws": 100})
    assert "too few draws to check" in str(pmc.diagnose(idata))


def test_every_reader_takes_it_also_from_a_file(bagged, tmp_path):
    bagged.to_netcdf(str(tmp_path / "fit.nc"))
    saved = az.from_netcdf(str(tmp_path / "fit.nc"))
    pd.testing.assert_frame_equal(pmc.edge_table(saved), pmc.edge_table(bagged))
    assert saved.posterior.sizes["chain"] == 4 and saved.posterior.sizes["draw"] == 1000
    assert pmc.score_graph(saved, TRUTH.graph.to_numpy())["estimate"]["mcc"] > 0.8
    assert (verdict := pmc.diagnose(saved)).ok and "240 short fits" in str(verdict)
    assert pmc.diagnose(saved.sel(draw=slice(100, None))).ok
    for reader in (pmc.edge_evidence, pmc.centrality, pmc.covariance, pmc.select_graph):
        assert len(reader(saved)) in (6, 15)
    assert pmc.plot_chains(saved) is not None
    pmc.explore(saved, tmp_path / "page.html")
    assert not pmc.settings(pmc.refit(saved, draws=5, **QUIET))["bootstrap"]
    assert len(pmc.sensitivity(pmc.fit(DATA, **RUN), q=0.5, data=DATA, progressbar=False)) == 2


def test_resume_and_concat_add_replicates():
    first, second = (pmc.fit(DATA, **RUN | {"random_seed": seed}) for seed in (1, 2))
    assert pmc.settings(pmc.concat([first, second]))["bootstrap"] == 20
    with pytest.raises(ValueError, match=r"differ in \['bootstrap'\]"):
        pmc.concat([first, pmc.fit(DATA, **RUN | {"bootstrap": False, "random_seed": 2})])
    with pytest.raises(ValueError, match="With bootstrap= the sampler needs the rows"):
        pmc.resume(first)
    longer = pmc.resume(first, data=DATA, draws=80, **QUIET)
    assert pmc.settings(longer)["bootstrap"] == len(np.unique(longer["network"]["replicate"])) == 30
    np.testing.assert_array_equal(longer.posterior["diagonal"][:, :40], first.posterior["diagonal"])


def test_an_interrupted_run_keeps_its_draws():
    def stop(trace, draw):
        if draw.draw_idx == 19 and draw.chain == 1:
            raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="20 of 40 draws from 2 of 2 chains"):
        cut = pmc.fit(DATA, callback=stop, **RUN)
    whole = pmc.fit(DATA, **RUN).posterior["diagonal"]
    np.testing.assert_array_equal(cut.posterior["diagonal"], whole[:, :20])


@pytest.mark.parametrize(
    "where", ["threads", *(pytest.param(k, marks=pytest.mark.slow) for k in ("processes", "dask"))]
)
def test_a_seed_fixes_the_result_wherever_it_runs(where):
    if where == "dask":
        from distributed import Client

        executor = Client(processes=False, n_workers=3, dashboard_address=None, protocol="inproc")
    else:
        spawned = where == "processes"
        executor = (
            ProcessPoolExecutor(1, get_context("spawn")) if spawned else ThreadPoolExecutor(5)
        )
    with executor:
        there = pmc.fit(DATA, executor=executor, **RUN)
    here = pmc.fit(DATA, cores=1, **RUN)
    np.testing.assert_array_equal(
        read(there).gather(np.arange(15)), read(here).gather(np.arange(15))
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bootstrap": "yes"}, "True, False or a number"),
        ({"bootstrap": 3, "chains": 4}, "at least 4"),
        ({"bootstrap": 100}, "Use draws=50"),
        ({"data": None, "cov": np.eye(3), "n": 50}, "bootstrap= acts on observations"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        pmc.fit(**{"data": DATA} | RUN | options)


def test_the_estimator_takes_it():
    options = {key: value for key, value in RUN.items() if key != "random_seed"}
    assert pmc.settings(ConcordCovariance(**options).fit(DATA).idata_)["bootstrap"] == 10


@pytest.mark.slow
def test_the_command_takes_it_and_resumes_it(tmp_path):
    DATA.assign(w=1 + np.arange(300) % 3, school=np.arange(300) // 10).to_csv(
        tmp_path / "t.csv", index=False
    )
    flags = ["--weights", "w", "--cluster", "school", "--draws", "30", "--out", str(tmp_path / "o")]
    assert main(["fit", "--bootstrap", str(tmp_path / "t.csv"), *flags]) == 0
    assert main(["resume", str(tmp_path / "o"), "--draws", "10"]) == 0
    summary = (tmp_path / "o/summary.txt").read_text()
    assert "random weights on the 30 clusters" in summary and "unequal weights" in summary


def test_a_fit_that_is_too_sure_names_the_remedy():
    plain = RUN | {"bootstrap": False, "draws": 200}
    notes = str(pmc.diagnose(pmc.fit(load_breast_cancer().data, **plain)))
    assert notes.count("Fitting with bootstrap=True mends that. It takes") >= 2
    assert "can be trusted" not in notes
    assert "bootstrap" not in str(
        pmc.diagnose(pmc.fit(pmc.simulate(40, 200, random_seed=0).data, **plain))
    )
    swollen = pmc.fit(
        pmc.simulate(40, 100, random_seed=0).data,
        prior=pmc.SpikeSlab(q=0.4, slab_precision=1e4),
        **plain,
    )
    assert "edges, but only" in str(pmc.diagnose(swollen))
