import numba
import numpy as np
import pytest
from scipy import integrate, stats

from pymc_concord.kernels.shared import random

LEVEL = 1e-4  # of each test; the seeds are fixed


def many(function, *args, count=200_000):
    @numba.njit
    def fill(stream, args):
        return np.array([function(stream, *args) for _ in range(count)])

    return fill(random.new_stream(np.random.default_rng(0)), args)


@pytest.mark.parametrize(
    ("function", "args", "truth"),
    [
        (random.uniform, (), stats.uniform()),
        (random.normal, (), stats.norm()),
        (random.exponential, (), stats.expon()),
        (random.gamma, (0.5001,), stats.gamma(0.5001)),
        (random.gamma, (21.0,), stats.gamma(21)),
        (random.positive_normal, (1.0, 2.0), stats.truncnorm(-0.5, np.inf, 1, 2)),
        (random.positive_normal, (-9.0, 2.0), stats.truncnorm(4.5, np.inf, -9, 2)),
    ],
)
def test_distribution_including_its_tails(function, args, truth):
    cuts = np.r_[0, 1e-5, 1e-4, 1e-3, np.linspace(0.01, 0.99, 99), 1 - 1e-3, 1 - 1e-4, 1 - 1e-5, 1]
    counts = np.histogram(many(function, *args, count=2_000_000), truth.ppf(cuts))[0]
    assert stats.chisquare(counts, np.diff(cuts) * counts.sum()).pvalue > LEVEL


@pytest.mark.parametrize("terms", [(2.0, 1.0, -3.0), (2.0, 1.0, 3.0), (500.0, 400.0, 1e4)])
def test_modified_half_normal(terms):
    m, a, b = terms
    draws = many(random.modified_half_normal, *terms)
    x = np.linspace(1e-12, 2 * draws.max(), 200_001)
    log = m * np.log(x) - a * x**2 / 2 - b * x
    cdf = integrate.cumulative_trapezoid(np.exp(log - log.max()), x, initial=0)
    assert stats.kstest(draws, lambda v: np.interp(v, x, cdf / cdf[-1])).pvalue > LEVEL


def test_lanes_and_branches_are_uniform_and_unrelated():
    @numba.njit
    def fill(key, out):
        stream, state = np.zeros(4, np.uint64), np.zeros(256, np.uint32)
        for tile in range(len(out)):
            random.branch(stream, key, tile)
            random.seed_lanes(state, stream)
            for row in out[tile]:
                random.fill_lanes(state, row)

    out = np.zeros((100, 64, 64), np.uint32)
    fill(random.new_stream(np.random.default_rng(0)), out)
    u = out / 2**24
    assert stats.kstest(u.ravel(), "uniform").pvalue > LEVEL
    for axis in range(3):
        assert stats.pearsonr(u.ravel(), np.roll(u, 1, axis).ravel()).pvalue > LEVEL
