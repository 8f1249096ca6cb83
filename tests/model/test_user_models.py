"""Networks inside larger models."""

import exact
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from pymc.model.transform.optimization import freeze_dims_and_data

import pymc_concord as pmc

pytestmark = pytest.mark.slow

RUN = {"draws": 150, "tune": 150, "chains": 2, "random_seed": 1, "progressbar": False}
RUN |= {"compute_convergence_checks": False}
NAMES = [f"g{j}" for j in range(10)]
HUB = pmc.simulate(10, 400, graph="hub", random_seed=0)
Y, GRAPH = HUB.data.to_numpy(), HUB.graph.to_numpy()
NOISE = np.random.default_rng(0).normal(size=(300, 10))


def every_way(model, **options):
    """The results of both samplers on one core and on two, which must have the same draws."""
    results = [
        sampler(model=model, cores=cores, **RUN | options)
        for sampler in (pm.sample, pmc.sample)
        for cores in (1, 2)
    ]
    for name in (potential.name for potential in model.potentials):
        for other in results[1:]:
            pd.testing.assert_frame_equal(
                pmc.edge_table(results[0], name=name), pmc.edge_table(other, name=name)
            )
    return results[0], results[-1]


def assert_graph(idata, graph=GRAPH, **options):
    np.testing.assert_array_equal(pmc.select_graph(idata, threshold=0.9, **options), graph)


def test_a_covariate_that_drives_every_column_makes_no_edges():
    x = np.random.default_rng(1).normal(size=(300, 1))
    y = NOISE + 2 * x
    assert pmc.select_graph(pmc.fit(y, **RUN)).to_numpy().sum() > 20
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 5, shape=(1, 10))
        with pm.Model("inner"):
            pmc.Concord("net", y - x @ beta)
    for idata in every_way(model):
        assert_graph(idata, np.zeros((10, 10)))
        draws = idata.posterior["beta"].values
        assert (np.abs(draws.mean((0, 1)) - 2) < 4 * draws.std((0, 1))).all()
        assert draws.std((0, 1)).max() < 2 * np.sqrt(2 / 300)
        # In the residuals' units, and so is a refit.
        for result in (idata, pmc.refit(idata, **RUN)):
            np.testing.assert_allclose(np.diag(pmc.precision(result)), 1, atol=4 * np.sqrt(2 / 300))


def test_data_coords_nesting_and_two_networks():
    with pm.Model(coords={"gene": NAMES}) as model:
        y = pm.Data("y", NOISE, dims=("row", "gene"))
        with pm.Model("cases"):
            pmc.Concord("net", y)
        pmc.Concord("controls", NOISE, dims="gene")
        pmc.ConcordRefit("fixed", y, graph=GRAPH)
        pm.set_data({"y": Y + 100})
    assert "cases" in pm.model_to_graphviz(model).source
    for idata in every_way(model):
        assert_graph(idata, name="cases::net")
        assert_graph(idata, np.zeros((10, 10)), name="controls")
        assert list(pmc.precision(idata, name="controls").columns) == NAMES
        assert "gene" in idata.posterior["cases::net_diagonal"].dims
        direct = pmc.precision(
            pmc.refit(idata, name="cases::net", graph=GRAPH, **RUN), estimate="mode"
        )
        np.testing.assert_allclose(pmc.precision(idata, name="fixed", estimate="mode"), direct)
        # On a fixed graph the posterior is Gaussian, so its mean is its mode.
        draws = pmc.edge_draws(idata, GRAPH, quantity="precision", name="fixed").values
        exact.assert_mean(np.vstack(draws), direct.to_numpy()[np.triu(GRAPH)])
        truth = HUB.precision.to_numpy()
        error = np.sqrt((np.outer(truth.diagonal(), truth.diagonal()) + truth**2) / len(Y))
        assert (np.abs(direct.to_numpy() - truth) < 3.5 * error).all()
        with pytest.raises(ValueError, match="name="):
            pmc.edge_table(idata)


def test_inclusion_rates_within_and_between_pathways():
    truth = pmc.simulate(20, 400, graph="hub", random_seed=1)
    same = np.equal.outer(np.arange(20) // 10, np.arange(20) // 10)
    with pm.Model() as model:
        rates = pm.Beta("rates", 1, 1, shape=2)
        pmc.Concord("net", truth.data, prior=pmc.SpikeSlab(q=rates[same.astype(int)]))
    for idata in every_way(model):
        assert pmc.score_graph(idata, truth.graph, threshold=0.9)["estimate"]["mcc"] > 0.9
        between, within = idata.posterior["rates"].values.mean((0, 1))
        # The true shares are 0 and 0.2; a learned rate runs up to twice as high.
        assert between < 0.06
        assert 0.15 < within < 0.45
        assert np.isfinite(pmc.edge_table(idata, threshold=0)["bayes_factor"]).all()


def test_a_scalar_q_of_the_users_has_its_conjugate_posterior():
    with pm.Model() as model:
        pmc.Concord("net", Y, prior=pmc.SpikeSlab(q=pm.Beta("q", 2, 20)))
    for idata in every_way(model):
        assert_graph(idata)
        expected = (2 + idata.posterior["net_n_edges"].values.mean()) / (22 + 45)
        # The posterior sd is 0.045, and NUTS gives at least 50 effective draws.
        assert idata.posterior["q"].values.mean() == pytest.approx(expected, abs=4 * 0.045 / 7)


def test_prior_knowledge_is_aligned_by_name():
    q = pd.DataFrame(np.nan, NAMES[::-1], NAMES[::-1])
    q.loc["g0", "g1"] = q.loc["g1", "g0"] = 0
    q.loc["g7", "g8"] = q.loc["g8", "g7"] = 1
    with pm.Model() as model:
        pmc.Concord("net", pd.DataFrame(Y, columns=NAMES), prior=pmc.SpikeSlab(q=q))
    for idata in every_way(model):
        table = pmc.edge_table(idata, threshold=0).set_index(["source", "target"])
        assert table["inclusion_probability"][[("g0", "g1"), ("g7", "g8")]].tolist() == [0, 1]
        assert table["inclusion_probability"]["g0", "g5"] > 0.99
        assert set(table.index[table["bayes_factor"].isna()]) == {("g0", "g1"), ("g7", "g8")}


@pytest.mark.parametrize("cores", [1, 2])
def test_own_priors_under_nuts(cores):
    truth = np.array([[1, -0.5], [-0.5, 1]])
    with pm.Model():
        diagonal, edge = pm.HalfNormal("diagonal", 5, shape=2), pm.Laplace("edge", 0, 1)
        omega = np.eye(2) * diagonal + (1 - np.eye(2)) * edge
        pm.Potential("concord", pmc.concord_logp(omega, np.linalg.inv(truth), 2000))
        idata = (pm.sample if cores == 1 else pmc.sample)(cores=cores, **RUN)
    assert idata.posterior["edge"].values.mean() == pytest.approx(-0.5, abs=0.01)


@pytest.mark.parametrize("sampler", [pm.sample, pmc.sample])
@pytest.mark.parametrize("use", ["observed", "potential", "prior", "network"])
def test_other_terms_on_the_networks_entries_are_refused(use, sampler):
    with pm.Model():
        precision = pmc.Concord("net", Y)
        if use == "observed":
            pm.Normal("other", precision[0, 1], observed=0.3)
        elif use == "potential":
            pm.Potential("other", -precision.sum())
        elif use == "prior":
            pm.Normal("other", pm.modelcontext(None)["net_q"])
        else:
            pmc.Concord("other", Y @ precision)
        with pytest.raises(ValueError, match=r"'other' depends on 'net_.*concord_logp"):
            sampler(**RUN)


def test_the_returned_precision_serves_in_a_deterministic():
    with pm.Model():
        pm.Deterministic("entry", pmc.Concord("net", Y * 3)[0, 1])
        idata = pmc.sample(cores=1, **RUN)
    draws = pmc.edge_draws(idata, [(0, 1)], quantity="precision").values[..., 0]
    np.testing.assert_allclose(idata.posterior["entry"], draws, rtol=1e-6)


def test_other_step_methods_are_refused():
    with pm.Model():
        pmc.Concord("net", Y[:, :3])
        if not pm.__version__.startswith("5."):  # There it is the readers that refuse.
            with pytest.raises(Exception, match="grad"):
                pm.NUTS()
        step = pm.Metropolis(compile_kwargs={"mode": "FAST_COMPILE"})
        with pytest.raises(ValueError, match="exact zeros"):
            pmc.sample(step=step, **RUN)
        idata = pm.sample(step=step, cores=1, **RUN | {"draws": 3, "tune": 0})
    with pytest.raises(ValueError, match="not sampled by SpikeSlabGibbs"):
        pmc.edge_table(idata)


def test_copies_of_a_model_sample_their_own_data():
    with pm.Model() as model:
        pmc.Concord("net", pm.Data("y", NOISE))
    changed = pm.do(model, {"y": Y})
    pm.set_data({"y": Y}, model=model)
    for copy in (changed, model.copy(), freeze_dims_and_data(model)):
        assert_graph(pmc.sample(model=copy, cores=1, **RUN))
    with pytest.raises(ValueError, match="no longer a free variable"):
        pm.sample(model=pm.do(model, {"net_q": 0.1}), **RUN)


def test_inputs_that_cannot_be_sampled_correctly_are_refused():
    with pm.Model():
        y, shift = pm.Data("y", NOISE), pm.Normal("shift")
        with pytest.raises(ValueError, match="Minibatch"):
            pmc.Concord("a", pm.Minibatch(NOISE, batch_size=20))
        with pytest.raises(ValueError, match="random variables"):
            pmc.ConcordRefit("b", y - shift, graph=GRAPH)
        with pytest.raises(ValueError, match="transform="):
            pmc.Concord("c", y, transform="log")
        with pytest.warns(pmc.DataWarning, match="centred"):
            pmc.Concord("d", y + 5)
    with pm.Model():
        pmc.Concord("net", pm.Data("y", NOISE))
        step = pmc.SpikeSlabGibbs()
        pm.set_data({"y": Y})
        with pytest.raises(ValueError, match="has changed"):
            pm.sample(step=step, cores=1, **RUN)
        pm.set_data({"y": np.where(np.arange(10) == 4, 1.0, Y)})
        with pytest.raises(ValueError, match=r"(?i)constant"):
            pm.sample(**RUN)
