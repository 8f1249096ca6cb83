import exact
import numpy as np
import pytest

from pymc_concord.kernels.refit.chain import plan_refit
from pymc_concord.kernels.refit.mode import find_mode
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.linalg.gram import to_correlation

COV = np.array(
    [[1, 0.97, 0.4, 0.1], [0.97, 1, 0.36, 0.1], [0.4, 0.36, 1, -0.3], [0.1, 0.1, -0.3, 1]]
) * np.outer([1, 2, 0.5, 1], [1, 2, 0.5, 1])
PAIRS = np.array([0, 1, 3, 5])


def gaussian(t, m):
    """The mean and covariance of (diagonal, edges) under exp(m tr Omega - m/2 tr(Omega^2 T))."""
    places = [(j, j) for j in range(4)] + list(np.transpose(np.triu_indices(4, 1))[PAIRS])
    basis = np.zeros((len(places), 4, 4))
    for matrix, (j, k) in zip(basis, places, strict=True):
        matrix[j, k] = matrix[k, j] = 1
    hessian = np.einsum("aij,bjk,ki->ab", basis, basis, t)
    return np.linalg.solve(hessian, np.einsum("aii->a", basis)), np.linalg.inv(m * hessian)


def run(likelihood, joint_moves, count):
    plan = plan_refit(likelihood, PAIRS, joint_moves)
    assert (len(plan.blocks.members) > 0) == joint_moves
    chain = plan.chain(likelihood, plan.start(likelihood), np.random.default_rng(0))
    draws = np.empty((count, 8))
    for row in draws:
        chain.sweep()
        row[:] = chain.theta
    return plan, draws


@pytest.mark.parametrize("joint_moves", [False, True])
@pytest.mark.parametrize("calibrated", [False, True])
def test_draws_have_the_gaussian_mean_and_covariance(calibrated, joint_moves):
    likelihood = Likelihood(*to_correlation(COV), 200.0, calibrated)
    plan, draws = run(likelihood, joint_moves, 60_000)
    mean, cov = gaussian(likelihood.corr * np.outer(plan.t, plan.t), 200.0)
    np.testing.assert_allclose(plan.mode, mean, rtol=1e-6)
    exact.assert_mean(draws, mean)
    exact.assert_mean(np.einsum("na,nb->nab", draws - mean, draws - mean), cov)


def test_the_diagonal_is_cut_off_at_zero():
    likelihood = Likelihood(*to_correlation(COV), 1.0, False)
    mean, cov = gaussian(COV, 1.0)
    reference = np.random.default_rng(0).multivariate_normal(mean, cov, 2_000_000)
    reference = reference[(reference[:, :4] > 0).all(axis=1)]
    assert len(reference) < 1_800_000
    draws = run(likelihood, True, 60_000)[1]
    exact.assert_mean(draws, reference.mean(0), slack=4 * reference.std(0) / len(reference) ** 0.5)


def test_calibrated_mode_has_a_unit_diagonal_and_recovers_the_precision():
    likelihood = Likelihood(*to_correlation(COV), 50.0, True)
    t, mode, _ = find_mode(likelihood, np.arange(6))
    np.testing.assert_allclose(mode[:4], 1, atol=1e-5)
    np.testing.assert_allclose((t / likelihood.sd) ** 2, np.diag(np.linalg.inv(COV)), rtol=1e-4)


def test_an_improper_posterior_is_refused():
    data = np.random.default_rng(0).normal(size=(3, 3))
    with pytest.raises(ValueError, match="improper"):
        find_mode(Likelihood(*to_correlation(np.cov(data.T)), 3.0, False), np.arange(3))
