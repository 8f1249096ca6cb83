"""The estimate as a model of new rows, and what is derived from it."""

import numpy as np
import pytest
from scipy import stats
from sklearn.datasets import load_breast_cancer
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import check_estimator

import pymc_concord as pmc
from pymc_concord.estimator import ConcordCovariance

pytestmark = pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")
SHORT = {"draws": 200, "tune": 100, "chains": 1, "compute_convergence_checks": False}
RUN = SHORT | {"random_seed": 1, "progressbar": False}
TRUTH = pmc.simulate(p=10, n=3000, graph="band", random_seed=1)
COV = np.linalg.inv(TRUTH.precision)


@pytest.mark.parametrize(
    "options",
    [{}, {"factors": 3}, {"prior": pmc.Horseshoe()}, {"method": "original"}],
    ids=["plain", "factors", "horseshoe", "original"],
)
def test_the_covariance_has_the_datas_variances(options):
    data = load_breast_cancer(as_frame=True).data[:25]
    idata = pmc.fit(data, **options, **RUN)
    cov, precision = pmc.covariance(idata), pmc.precision(idata, estimate="predictive")
    np.testing.assert_allclose(np.diag(cov), data.var(ddof=0), rtol=1e-6)
    sd = data.std().to_numpy()
    np.testing.assert_allclose((precision @ cov) * sd[:, None] / sd, np.eye(30), atol=1e-6)
    assert np.linalg.eigvalsh(precision * np.outer(sd, sd))[0] > 0
    if "factors" not in options:
        off = ~np.eye(30, dtype=bool)
        np.testing.assert_allclose(precision.to_numpy()[off], pmc.precision(idata).to_numpy()[off])


@pytest.mark.parametrize("kind", ["impute", "censored", "student"])
def test_a_latent_table_gives_the_variances_of_the_whole_columns(kind):
    data, rng, cov = TRUTH.data.to_numpy().copy(), np.random.default_rng(0), COV
    if kind == "student":
        data, cov = data / np.sqrt(rng.gamma(4, 1 / 4, (3000, 1))), COV * 8 / 6
    else:
        data[rng.random(3000) < 0.5 if kind == "impute" else data[:, 3] < 0, 3] = np.nan
    idata = pmc.fit(data, **{"tails" if kind == "student" else "missing": kind}, **RUN)
    # Four standard errors of a variance from half of the rows, or from heavy tails.
    error = 4 * np.sqrt(2 / 1500 * np.outer(np.diag(cov), np.diag(cov)))
    assert (np.abs(pmc.covariance(idata).to_numpy() - cov) < error).all()


def test_predictability_and_bridge_strength():
    data = TRUTH.data.assign(alone=np.random.default_rng(0).normal(size=3000))
    idata, groups = pmc.fit(data, **RUN), ["a"] * 5 + ["b"] * 6
    table = pmc.centrality(idata, groups)
    expected = np.r_[1 - 1 / (np.diag(COV) * np.diag(TRUTH.precision)), 0]
    np.testing.assert_allclose(table["predictability"], expected, atol=4 * 0.77 / 3000**0.5)
    assert (table["predictability_hdi_low"] <= expected).sum() >= 10
    assert (table["predictability_hdi_high"] >= expected).sum() >= 10
    across = [(0, name) for name in data.columns[5:]]
    assert table["bridge_strength"][0] == pytest.approx(
        np.abs(pmc.edge_draws(idata, across)).sum("edge").mean()
    )
    assert table["bridge_strength"].iloc[:5].sum() == pytest.approx(
        table["bridge_strength"].iloc[5:].sum()
    )
    assert "bridge_strength" not in pmc.centrality(idata)
    axes = pmc.plot_centrality(idata, measure="bridge_strength", groups=groups)
    assert axes.get_xlabel().startswith("bridge strength")


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.SkipTestWarning")
def test_scikit_learns_own_checks():
    results = check_estimator(ConcordCovariance(**SHORT))
    assert sum(result["status"] == "passed" for result in results) > 30


def test_the_estimator_scores_rows():
    data = TRUTH.data.to_numpy()[:300] + 7
    model = ConcordCovariance(random_state=1, **SHORT).fit(data[:200])
    np.testing.assert_allclose(model.covariance_, pmc.covariance(pmc.fit(data[:200], **RUN)))
    density = stats.multivariate_normal(data[:200].mean(axis=0), model.covariance_).logpdf
    assert model.score(data[200:]) == pytest.approx(density(data[200:]).mean())
    np.testing.assert_allclose(
        model.mahalanobis(data), 2 * (density(model.location_) - density(data))
    )
    assert (model.inclusion_probability_[TRUTH.graph] > 0.5).mean() > 0.8
    with pytest.raises(ValueError, match="With transform="):
        ConcordCovariance(transform="nonparanormal", **SHORT).fit(data).score(data)


def test_rows_with_gaps_are_scored_on_their_other_cells():
    data = np.where(np.eye(200, 10), np.nan, TRUTH.data[:200])
    model = ConcordCovariance(missing="impute", random_state=1, **SHORT).fit(data)
    rest = stats.multivariate_normal(model.location_[1:], model.covariance_[1:, 1:])
    assert model.score(data[:1]) == pytest.approx(rest.logpdf(data[0, 1:]))


def test_the_estimator_inside_other_tools():
    from nilearn.connectome import ConnectivityMeasure

    data, estimator = TRUTH.data.to_numpy()[:600], ConcordCovariance(random_state=1, **SHORT)
    best = stats.multivariate_normal(cov=COV).logpdf(data).mean()
    assert cross_val_score(estimator, data, cv=3).mean() > best - 0.2
    label = np.arange(600) % 2
    lda = LinearDiscriminantAnalysis(solver="lsqr", covariance_estimator=estimator)
    shifted = data + 6 * np.outer(label, COV[0] / COV[0, 0] ** 0.5)
    assert lda.fit(shifted, label).score(shifted, label) > 0.98
    (found,) = ConnectivityMeasure(estimator, kind="precision", standardize=False).fit_transform(
        [data]
    )
    np.testing.assert_allclose(found, estimator.fit(data).precision_, atol=1e-8)
