"""Cutting, joining, flattening and saving results."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_concord as pmc
from pymc_concord.results.container import groups_of, new_result

DATA = pmc.simulate(p=8, n=100, graph="band", random_seed=1).data
RUN = {"draws": 40, "tune": 10, "chains": 2, "cores": 1, "progressbar": False}
RUN |= {"compute_convergence_checks": False}
PAIRS = [(0, 1), (2, 7)]
old_arviz = pytest.mark.skipif(az.__version__ >= "1", reason="only InferenceData has this")


@pytest.fixture(scope="module")
def jobs():
    return [pmc.fit(DATA, random_seed=seed, **RUN) for seed in (1, 2)]


def edited(idata, change, group="posterior"):
    groups = groups_of(idata)
    return new_result(groups | {group: change(groups[group])})


@pytest.mark.parametrize("group", ["posterior", "network"])
@pytest.mark.parametrize(
    "cut", [{"draw": slice(30, None)}, {"draw": slice(None, None, 3)}, {"chain": [1]}, {"chain": 1}]
)
def test_a_cut_of_one_group_is_honoured(jobs, cut, group):
    found = pmc.edge_draws(edited(jobs[0], lambda each: each.sel(cut), group), PAIRS)
    np.testing.assert_array_equal(
        found.squeeze(), pmc.edge_draws(jobs[0], PAIRS).sel(cut).squeeze()
    )


def test_a_cut_of_a_thinned_models_posterior_is_honoured():
    with pm.Model():
        pmc.Concord("net", DATA)
        idata = pmc.sample(random_seed=1, storage_budget=20_000, var_names=[], **RUN)
    assert pmc.settings(idata)["thin"] > 1
    found = pmc.edge_draws(edited(idata, lambda each: each.sel(draw=slice(21, None))), PAIRS)
    assert found.equals(pmc.edge_draws(idata, PAIRS).sel(draw=slice(21, None)))


@pytest.mark.parametrize(
    "change",
    [
        lambda each: each.sel(draw=slice(30, None)).assign_coords(draw=range(10)),
        lambda each: each.assign_coords(draw=each["draw"] + 100),
        lambda each: each.isel(chain=[0, 1, 0]),
        lambda each: each.stack(sample=("chain", "draw")),
    ],
)
def test_other_edits_of_the_posterior_alone_are_refused(jobs, change):
    with pytest.raises(ValueError, match="whole result"):
        pmc.edge_table(edited(jobs[0], change))


@pytest.mark.parametrize(
    "join", [pmc.concat, pytest.param(lambda jobs: az.concat(*jobs, dim="chain"), marks=old_arviz)]
)
def test_separate_jobs_are_joined(jobs, join, tmp_path):
    join(jobs).to_netcdf(str(tmp_path / "joined.nc"))
    joined = az.from_netcdf(tmp_path / "joined.nc")
    expected = np.concatenate([pmc.edge_draws(job, PAIRS, quantity="precision") for job in jobs])
    np.testing.assert_array_equal(pmc.edge_draws(joined, PAIRS, quantity="precision"), expected)
    longer = pmc.resume(joined, draws=5, progressbar=False, compute_convergence_checks=False)
    assert longer.posterior["n_edges"].shape == (4, 45)
    with pytest.raises(ValueError, match="one random_seed"):
        pmc.edge_table(join([jobs[0], jobs[0]]))
    with pytest.raises(ValueError, match="settings differ in"):
        pmc.edge_table(join([jobs[0], pmc.fit(DATA * 2, random_seed=3, **RUN)]))


def test_unequal_jobs_are_refused(jobs):
    with pytest.raises(ValueError, match=r"\[40, 20\] draws"):
        pmc.concat([jobs[0], pmc.fit(DATA, random_seed=3, **RUN | {"draws": 20})])
    graphs = np.eye(8, k=1) + np.eye(8, k=-1), np.eye(8, k=2) + np.eye(8, k=-2)
    with pytest.raises(ValueError, match="graph differs"):
        pmc.concat([pmc.refit(jobs[0], graph=graph, **RUN) for graph in graphs])


@old_arviz
def test_to_dataframe(jobs):
    table = jobs[0].to_dataframe()
    assert len(table) == 80
    assert table["posterior", "n_edges"].equals(table["network", "size"])


def test_saved_files_are_compressed(tmp_path):
    idata = pmc.fit(pmc.simulate(p=60, n=100, random_seed=1).data, **RUN | {"draws": 200})
    idata.to_netcdf(str(tmp_path / "fit.nc"))
    held = sum(group.nbytes for group in groups_of(idata).values())
    assert (tmp_path / "fit.nc").stat().st_size < held / 4


@pytest.mark.parametrize("name", ["a\0b", "a\udc80", 2**70], ids=["null", "surrogate", "huge"])
def test_names_that_cannot_be_saved_are_refused_first(name):
    labels = pd.Index([name, *range(1, 100)], dtype=object)
    with pytest.raises(ValueError, match="cannot hold"):
        pmc.fit(DATA.set_axis(labels[:8], axis=1))
    with pytest.raises(ValueError, match=r"index of data .* cannot hold"):
        pmc.fit(DATA.set_axis(labels), tails="student")
