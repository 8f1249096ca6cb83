"""The model's logp is the density that the kernels sample."""

import exact
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import pymc_concord as pmc
from pymc_concord.kernels.refit.mode import find_mode
from pymc_concord.kernels.shared.pairs import to_matrix, to_nodes
from pymc_concord.kernels.spike_slab.adjacency import build_graph
from pymc_concord.kernels.spike_slab.conditional_odds import conditional_log_factors
from pymc_concord.kernels.spike_slab.slabs import Slab, student_slab
from pymc_concord.model.registry import find_networks


def logp_of(model):
    return model.compile_logp(mode="FAST_COMPILE")


def random_point(model, seed=0):
    rng, point = np.random.default_rng(seed), model.initial_point()
    for name, value in point.items():
        if name == "net_omega":
            point[name] = rng.normal(0, 0.1, value.shape) * (rng.random(value.shape) < 0.3)
        elif name == "net_node_effect":
            point[name] = rng.normal(size=value.shape)
        elif name.startswith("net_"):
            point[name] = np.asarray(value * rng.uniform(0.7, 1.3, value.shape))
    return point


def test_concord_logp_and_its_gradient():
    data, omega = (frame.to_numpy() for frame in pmc.simulate(4, 30, density=0.5, random_seed=0))
    cov, symbol = data.T @ data / 30, pt.matrix()
    logp = pmc.concord_logp(symbol, cov, 30)
    evaluate = pytensor.function([symbol], [logp, pt.grad(logp, symbol)], mode="FAST_COMPILE")
    value, gradient = evaluate(omega)
    assert value == pytest.approx(
        30 * np.log(np.diag(omega)).sum() - ((data @ omega) ** 2).sum() / 2
    )
    np.testing.assert_allclose(gradient, 30 * (np.diag(1 / np.diag(omega)) - omega @ cov))
    assert evaluate(-omega)[0] == -np.inf
    with pytest.raises(ValueError, match="p x p"):
        pmc.concord_logp(np.eye(3), cov, 30)


@pytest.mark.parametrize("method", ["calibrated", "original"])
@pytest.mark.parametrize("p", [2, 63, 65, 130])
def test_kernel_odds_equal_differences_of_logp(p, method):
    with pm.Model() as model:
        prior = pmc.SpikeSlab(q=0.2, slab_precision=7)
        pmc.Concord("net", pmc.simulate(p, 80, random_seed=p).data, prior=prior, method=method)
    logp, point = logp_of(model), random_point(model)
    description, omega = find_networks(model)[0].description, point["net_omega"]
    pairs = np.unique(np.linspace(0, len(omega) - 1, 6).astype(int))
    for pair, found in zip(pairs, log_factors(description, point, pairs, Slab(7.0)), strict=True):
        zero, low, middle, high = (
            logp(point | {"net_omega": np.where(np.arange(len(omega)) == pair, x, omega)})
            for x in (0.0, -1.0, 1e-30, 1.0)
        )
        curvature, slope = 2 * middle - low - high, (high - low) / 2
        log_odds = middle - zero + np.log(2 * np.pi / curvature) / 2 + slope**2 / curvature / 2
        assert found + np.log(0.2 / 0.8) == pytest.approx(log_odds, abs=1e-6)


def log_factors(description, point, pairs, slab):
    likelihood, omega, out = description.likelihood(), point["net_omega"], np.empty(len(pairs))
    conditional_log_factors(
        build_graph(description.p, np.arange(len(omega)), omega), likelihood.corr,
        likelihood.weight, *likelihood.roles(point[f"net_{description.x_name}"]), slab,
        *to_nodes(pairs, description.p), np.empty((0, 0)), out,
    )  # fmt: skip
    return out


@pytest.mark.filterwarnings("ignore:Too few rows")
def test_student_slab_odds_equal_the_integral_of_logp():
    with pm.Model() as model:
        pmc.Concord("net", pmc.simulate(2, 15, density=1, random_seed=1).data, method="original")
    logp, point = logp_of(model), random_point(model)
    u = np.linspace(-13, 13, 401)
    x = 1e-4 * np.sinh(u) + 1e-30
    logs = np.array([logp(point | {"net_omega": np.array([v])}) for v in [0.0, *x]])
    odds = integrate.trapezoid(np.exp(logs[1:] - logs[0]) * 1e-4 * np.cosh(u), u)
    description = find_networks(model)[0].description
    found = log_factors(description, point, np.arange(1), student_slab(1e-4, 1e-8))
    assert found[0] == pytest.approx(np.log(odds), abs=0.01)


@pytest.mark.parametrize("case", ["calibrated", "one rate", "original", "horseshoe"])
def test_logp_is_the_documented_density(case):
    data = pmc.simulate(4, 50, density=0.5, random_seed=0).data.to_numpy() * [1, 2, 3, 4] + 5
    priors = {"horseshoe": pmc.Horseshoe(), "one rate": pmc.SpikeSlab(q="learn")}
    options = {"prior": priors[case]} if case in priors else {"method": case}
    with pm.Model() as model:
        pmc.Concord("net", data, **options)
    assert [potential.name for potential in model.potentials] == ["net"]
    point, centred = random_point(model, 1), data - data.mean(0)
    value = {name.removeprefix("net_"): v for name, v in point.items()}
    omega, edges = value["omega"], value["omega"][value["omega"] != 0]
    if case == "original":
        x = value["diagonal"]
        expected = 50 * np.log(x).sum() - ((centred @ to_matrix(omega, x)) ** 2).sum() / 2
        expected += stats.expon.logpdf(x, scale=1 / value["diagonal_rate"]).sum()
        expected += stats.gamma.logpdf(value["diagonal_rate"], 1e-4, scale=1e8).sum()
        expected += 6 * np.log(0.5) + stats.t.logpdf(edges, 2e-4, scale=1e-2).sum()
    else:
        x = value["scale"]
        residuals = centred / data.std(0) * x @ to_matrix(omega, np.ones(4))
        expected = (50 * np.log(x).sum() - (residuals**2).sum() / 2) / 2
        expected += stats.expon.logpdf(x, scale=100).sum()
    if case == "calibrated":
        expected += -np.log(0.4) + stats.t.logpdf(value["node_effect"], 2, scale=0.2).sum()
        value["q"] = exact.pair_probabilities(value["q"][None], value["node_effect"][None])
    if case in ("calibrated", "one rate"):
        expected += stats.bernoulli.logpmf(omega != 0, value["q"]).sum()
        expected += stats.norm.logpdf(edges, 0, value["slab_precision"] ** -0.5).sum()
        expected += stats.gamma.logpdf(value["slab_precision"], 2, scale=10)
    if case == "horseshoe":
        expected += stats.norm.logpdf(omega, 0, value["local_scale"] * value["global_scale"]).sum()
        expected += stats.halfcauchy.logpdf([*value["local_scale"], value["global_scale"]]).sum()
    assert len(edges)
    assert logp_of(model)(point) == pytest.approx(expected, rel=1e-7)


def test_graphs_beyond_the_cap_have_no_density():
    with pm.Model() as model:
        pmc.Concord("net", pmc.simulate(3, random_seed=0).data, prior=pmc.SpikeSlab(max_edges=1))
    logp, point = logp_of(model), model.initial_point()
    assert np.isfinite(logp(point | {"net_omega": np.array([0.1, 0, 0])}))
    assert logp(point | {"net_omega": np.array([0.1, 0.1, 0])}) == -np.inf


@pytest.mark.parametrize("method", ["calibrated", "original"])
def test_refit_logp_is_the_kernels_gaussian(method):
    truth = pmc.simulate(6, 60, density=0.4, random_seed=0)
    with pm.Model() as model:
        pmc.ConcordRefit("net", truth.data, graph=truth.graph, method=method)
    description = find_networks(model)[0].description
    likelihood = description.likelihood()
    _, mode, hessian = find_mode(likelihood, description.sampler.graph)
    logp, point = logp_of(model), random_point(model)
    step = np.r_[point["net_omega_diagonal"], point["net_omega"]] - mode
    drop = logp(model.initial_point()) - logp(point)
    assert drop == pytest.approx(likelihood.weight * step @ hessian @ step / 2, rel=1e-6)
