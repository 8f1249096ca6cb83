import numba
import numpy as np
import pytest
from scipy import integrate, stats

from pymc_concord.kernels.latent import noise
from pymc_concord.kernels.shared import elementary, lanes, random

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


@pytest.mark.parametrize(
    ("draw", "truth"),
    [
        (noise.uniforms, stats.uniform()),
        (noise.exponentials, stats.expon()),
        (noise.normals, stats.norm()),
    ],
)
def test_noise_for_many_cells_has_its_law_and_is_unrelated(draw, truth):
    @numba.njit
    def fill(room, stream):
        random.seed_lanes(room.generators, stream)
        for at in range(0, len(room.first), lanes.WIDTH):
            lanes.store(room.first, at, draw(room))

    fill(room := noise.new_noise(2**20), random.new_stream(np.random.default_rng(0)))
    u = truth.cdf(room.first.astype(float))
    assert stats.kstest(u, "uniform").pvalue > LEVEL
    assert stats.binomtest(int(np.sum(u > 0.999)), len(u), 0.001).pvalue > LEVEL
    assert all(stats.pearsonr(u[lag:], u[:-lag]).pvalue > LEVEL for lag in (1, 16, 64))


@pytest.mark.parametrize("shape", [1.0, 3000.0])
def test_the_opposite_of_a_gamma_draw_is_one_too(shape):
    move = numba.njit(lambda stream, old, room: random.opposite_gamma(stream, shape, old, room))
    old = (rng := np.random.default_rng(0)).gamma(shape, size=50_000)
    stream, room = random.new_stream(rng), np.empty(random.RANKED)
    new = [move(stream, each, room) for each in old]
    assert stats.kstest(new, stats.gamma(shape).cdf).pvalue > LEVEL
    assert stats.spearmanr(old, new).statistic < -0.9


def test_exp_agrees_with_the_library():
    x = np.r_[np.linspace(-700, 700, 20_001), np.linspace(-1, 1, 20_001)]
    exp = numba.njit(lambda y: elementary.exp(y))
    np.testing.assert_allclose(list(map(exp, x)), np.exp(x), rtol=2e-15)


@pytest.mark.parametrize(
    ("function", "truth", "prepare"),
    [(elementary.single_exp, np.exp, np.array), (elementary.single_log, np.log, np.exp)],
)
def test_exp_and_log_of_lanes_agree_with_the_library(function, truth, prepare):
    @numba.njit
    def apply(values):
        for at in range(0, len(values), lanes.WIDTH):
            lanes.store(values, at, function(lanes.load(values, at)))

    x = prepare(np.r_[np.linspace(-60, 60, 2**14), np.linspace(-1, 1, 2**14)]).astype(np.float32)
    expected = truth(x.astype(float))
    apply(x)
    np.testing.assert_allclose(x, expected, rtol=4e-7)
