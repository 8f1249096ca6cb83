"""With K held fixed, the latent table's moves have a joint density, which is known exactly."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from exact import assert_mean, from_python
from scipy import special, stats

from pymc_concord.kernels.latent import basis, completion, cuts, row_effects
from pymc_concord.kernels.latent.column import Column, LogRates, move_between, move_log_rates
from pymc_concord.kernels.latent.lagged import redraw_lagged_cells
from pymc_concord.kernels.latent.noise import new_noise
from pymc_concord.kernels.latent.table import Precision
from pymc_concord.kernels.latent.update import read_network
from pymc_concord.kernels.shared import random
from pymc_concord.kernels.shared.lanes import WIDTH
from pymc_concord.kernels.shared.state import State
from pymc_concord.prepare.latent import Moving
from pymc_concord.problem.options import describe_by_name

pytestmark = [pytest.mark.slow, pytest.mark.statistical]
pytestmark += [pytest.mark.filterwarnings("ignore::pymc_concord.DataWarning")]
K = np.array([[2.0, -0.9, 0.0], [-0.9, 1.5, 0.5], [0.0, 0.5, 1.0]])
COPIES = 30_000
SURVEY = np.linspace(0.1, 1.9, 90)


@pytest.fixture(autouse=True)
def undamped(monkeypatch):
    monkeypatch.setattr(completion, "DAMPING", 0.0)


def start_chain(data, precision, student=None, moving=None, **options):
    """A chain whose K, in the units of its table, is `precision`."""
    description = describe_by_name(data, estimate=False, **{"joint_moves": False} | options)
    likelihood = description.likelihood()
    table = (plan := description.plan(likelihood)).tables[()]
    if student is not None:
        plan.tables[()] = replace(table, known=table.known._replace(student=student))
    if moving is not None:
        plan.tables[()] = replace(plan.tables[()], moving=moving)
    x = np.sqrt(np.diag(precision))
    omega = (precision / np.outer(x, x))[np.triu_indices(len(x), 1)]
    start = State(np.flatnonzero(omega), omega[omega != 0], x, plan.start(likelihood).hyper)
    chain = plan.chain(likelihood, start, np.random.default_rng(0))
    chain.sweep(0)
    return chain


def own(chain):
    return chain.completions[()]


def trace(chain, read, count=40_000):
    draws = []
    for _ in range(count + 200):
        chain.update()
        draws.append(read(own(chain).table))
    return np.array(draws[200:])


def with_squares(draws):
    return np.hstack([draws, draws**2, draws[:, :1] * draws[:, 1:]])


def exact_moments(start, moves, design):
    """Of a, where the table is start + moves @ a and the covariates' effects are flat."""
    form = np.kron(K, np.eye(len(design)) - design @ np.linalg.pinv(design))
    covariance = np.linalg.inv(moves.T @ form @ moves)
    return -covariance @ moves.T @ form @ start.ravel(), covariance


def exact_gaussian(*model):
    return np.random.default_rng(1).multivariate_normal(*exact_moments(*model), 2_000_000)


def assert_like(draws, exact):
    exact = with_squares(exact)
    slack = 4.5 * exact.std(axis=0) / len(exact) ** 0.5
    assert_mean(with_squares(draws), exact.mean(axis=0), slack=slack)


@pytest.mark.parametrize(
    ("low", "high"),
    [(-np.inf, np.inf), (-np.inf, 0.5), (-np.inf, -2), (0.2, 3), (-0.5, 1), (0.1, 0.2), (1, 1.8),
     (-3, -1), (30, 30.1), (30, 30.001)],
)  # fmt: skip
def test_truncated_normal(low, high):
    stream, draw = random.new_stream(np.random.default_rng(0)), from_python(random.normal_between)
    draws = [draw(stream, float(low), float(high)) for _ in range(30_000)]
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 1e-4


@pytest.mark.parametrize("few", [True, False])
@pytest.mark.parametrize("missing", ["impute", "censored"])
def test_gaps_beside_covariates(missing, few, monkeypatch):
    monkeypatch.setattr(completion, "_FEW_CELLS", 1.0 * few)
    rng = np.random.default_rng(0)
    data, group, age = rng.normal(size=(10, 3)), np.arange(10) % 2, rng.normal(size=10)
    data[[0, 0, 3], [0, 1, 1]] = np.nan
    covariates = pd.DataFrame({"group": pd.Categorical(group), "age": age})
    chain = start_chain(data, K, missing=missing, covariates=covariates)
    assert own(chain).plan.follows_cells == few
    start, gaps = own(chain).plan.known.values, np.flatnonzero(np.isnan(data.T))
    exact = exact_gaussian(start, np.eye(30)[:, gaps], np.c_[group, 1 - group, age])
    exact += start.ravel()[gaps]
    if missing == "censored":
        least = np.where(np.isnan(data.T), np.inf, start).min(axis=1)
        exact = exact[(exact < least[gaps // 10]).all(axis=1)]
    assert_like(trace(chain, lambda table: table.z.ravel()[gaps]), exact)


def test_offsets_with_a_censored_zero():
    data = np.exp(np.random.default_rng(3).normal(size=(5, 3))) * [1, 1, 5]
    data[1, 2] = 0
    chain = start_chain(data, K, student=False, compositional=True)
    start, shift = own(chain).plan.known.values, own(chain).plan.known.shift
    # The offsets' mean is not identified, so the last is minus the sum of the rest.
    offsets = np.kron(shift[:, None], np.r_[np.eye(4), -np.ones((1, 4))])
    exact = exact_gaussian(start, np.c_[np.eye(15)[:, 11], offsets], np.ones((5, 1)))
    # The zero starts 0.3 below its row's least value, on the log scale.
    exact = exact[exact[:, 0] < 0.3 * shift[2]]

    def read(table):
        offset = table.offset[0]
        return np.r_[table.z[2, 1] - start[2, 1] - offset[1] * shift[2], offset[:4]]

    assert_like(trace(chain, read), exact)


def settled(move, copies, *arguments):
    """Move many copies of one cell until they have forgotten their start."""
    noise, move = new_noise(COPIES), from_python(move)
    from_python(random.seed_lanes)(noise.generators, random.new_stream(np.random.default_rng(0)))
    for _ in range(60):
        move(copies, *arguments, noise)
    return copies.value


@pytest.mark.parametrize(
    ("low", "high"), [(-np.inf, 0.3), (7.0, np.inf), (-1.0, 4.0), (-20.0, -19.9), (1.0, 1.001)]
)
def test_a_cell_between_two_cuts(low, high):
    copies = Column(*np.outer([5, 1, 2**-2.0, 1], np.ones(COPIES)))
    first, *draws, last = settled(move_between, copies, 1, COPIES - 1, low, high)
    assert first == last == 5  # They are of other levels.
    truth = stats.truncnorm((low - 1) / 2, (high - 1) / 2, 1, 2)
    assert stats.kstest(draws, truth.cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("count", "mean", "sd"),
    [
        (0, -3, 2),
        (0, 4, 1),
        (0, 0, 0.01),
        (1, 0, 1),
        (7, -5, 3),
        (99, 4, 0.05),
        (99, 0, 30),
        (0, 30, 1),
        (0, -12, 0.5),
        (10_000, 0, 3),
        (99, 0, 3000),
    ],
)
def test_the_log_rate_of_a_count(count, mean, sd):
    copies = LogRates(
        *np.outer([5, mean, sd**-2.0, count], np.ones(COPIES + WIDTH)).astype(np.float32)
    )
    draws = settled(move_log_rates, copies, COPIES)[:COPIES]
    grid = np.linspace(-15, 10, 500_001)
    log = count * grid - np.exp(grid) - (grid - mean) ** 2 / (2 * sd**2)
    mass = np.cumsum(np.exp(log - log.max()))
    assert stats.kstest(draws, lambda x: np.interp(x, grid, mass / mass[-1])).pvalue > 1e-4


def test_small_counts_beside_offsets():
    data = np.array([[501, 300, 2], [101, 240, 1], [150, 777, 31], [400, 121, 9]])
    data = np.r_[data, np.random.default_rng(0).integers(100, 900, (3, 3))]
    chain = start_chain(data, K, student=False, compositional=True)
    start, shift = own(chain).plan.known.values, own(chain).plan.known.shift
    offsets = np.kron(shift[:, None], np.r_[np.eye(6), -np.ones((1, 6))])
    # A move of one is a factor of e on the rate, which starts at the count.
    moves = np.c_[np.eye(21)[:, 14:18] * shift[2], offsets]
    mean, cov = exact_moments(start, moves, np.ones((7, 1)))
    counts = data[:4, 2]
    exact = np.log(np.random.default_rng(1).gamma(counts, 1 / counts, (1_000_000, 4)))
    weights = stats.multivariate_normal(mean[:4], cov[:4, :4]).pdf(exact)
    expected = np.average(with_squares(exact), axis=0, weights=weights)
    slack = 4.5 * with_squares(exact).std(axis=0) * np.linalg.norm(weights / weights.sum())

    def read(table):
        return (table.z[2, :4] - start[2, :4]) / shift[2] - table.offset[0, :4]

    assert_mean(with_squares(trace(chain, read)), expected, slack=slack)


def test_ordinal_cells_and_their_cuts():
    """An ordered probit, with a known slope on the other column and one gap."""
    rng = np.random.default_rng(0)
    level = np.r_[np.repeat([0, 1, 2, 3], [4, 2, 5, 3]), np.nan]
    data = np.c_[level, np.nan_to_num(level) + rng.normal(size=15)]
    chain = start_chain(data, np.array([[1.0, -0.6], [-0.6, 1.0]]), ordinal=[0], missing="impute")
    means = 0.6 * own(chain).plan.known.values[1, :14]

    grids = np.linspace(-3.5, 1.5, 61), *[np.arange(0.025, 4.5, 0.05)] * 2
    grid = np.array(list(product(*grids)))
    ends = np.pad(np.cumsum(grid, axis=1), ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    mass = 1 / np.var(ends[:, 1:4], axis=1)
    for c, mean in zip(level[:14].astype(int), means, strict=True):
        mass *= special.ndtr(ends[:, c + 1] - mean) - special.ndtr(ends[:, c] - mean)

    def read(table):  # In units of the conditional sd, which no rescaling changes.
        return np.diff(table.cuts[1:4]) * chain.network.x[0] / table.sd[0]

    expected = np.average(with_squares(grid[:, 1:]), axis=0, weights=mass)
    assert_mean(with_squares(trace(chain, read, 100_000)), expected, slack=1e-3)


def test_row_weights_and_degrees_of_freedom():
    """K is known up to a factor, which is flat on the log scale, as is the mean."""
    rng = np.random.default_rng(2)
    data = rng.normal(size=(40, 2)) / np.sqrt(rng.gamma(1.5, 1 / 1.5, (40, 1)))
    chain = start_chain(data, K[:2, :2], tails="student")
    z = own(chain).plan.known.values.T
    centres = np.array(
        list(product(*(np.median(z, axis=0) + np.linspace(-0.6, 0.6, 19)[:, None]).T))
    )
    errors = z - centres[:, None]
    log_nu, log_factor = np.linspace(-1, 5.5, 50), np.linspace(-2, 3.5, 45)
    nu, factor = np.exp(log_nu)[:, None, None, None], np.exp(log_factor)[:, None, None]
    distance = factor * np.einsum("cij,jk,cik->ci", errors, K[:2, :2], errors)
    log = (np.log(factor) - (nu + 2) / 2 * np.log1p(distance / nu)).sum(axis=3, keepdims=True)
    mass = np.exp(log - log.max()) * nu**2 * np.exp(-0.1 * nu)
    terms = np.log(nu), np.log(factor), (nu + 2) / (nu + distance)
    expected = np.concatenate([(mass * term).sum(axis=(0, 1, 2)) / mass.sum() for term in terms])

    def read(table):
        factor = (chain.network.x[0] / table.sd[0]) ** 2 / K[0, 0]
        return np.r_[np.log(table.nu), np.log(factor), table.basis.weight]

    # Rows take the doubt about the mean one by one, which is exact to the order of 1 / n^2.
    assert_mean(trace(chain, read, 60_000), expected, slack=1 / 40**2)


def test_weighted_gaps_have_the_rows_variance():
    data = np.random.default_rng(0).normal(size=(200, 3))
    data[0] = np.nan, 6, -6
    chain = start_chain(data, K, tails="student", missing="impute")
    found = []
    for _ in range(20_000):
        table, u = own(chain).table, chain.network.x / own(chain).table.sd
        weight, slope = table.basis.weight.copy(), K[0, 1] / (K[0, 0] * K[1, 1]) ** 0.5
        errors = u[0] * table.z[0] + slope * u[1] * table.z[1]
        chain.update()
        new = u[0] * table.z[0, 0] + slope * u[1] * table.z[1, 0]
        spread = (1 / weight[0] + 1 / weight.sum()) ** 0.5
        found.append((new - np.average(errors, weights=weight)) / spread)
    assert stats.kstest(found, "norm").pvalue > 1e-4


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"tails": "student", "ordinal": [3]},
        {"compositional": True},
        {"weights": SURVEY},
        {"weights": SURVEY, "tails": "student"},
    ],
    ids=["few cells", "tails", "offsets", "survey", "survey and tails"],
)
def test_the_chain_sees_the_correlations_of_the_residuals(options):
    rng = np.random.default_rng(0)
    data, group = np.exp(rng.normal(size=(90, 70))), np.arange(90) % 7
    others = rng.normal(size=(90, 6))
    data[rng.random(data.shape) < 0.02] = np.nan
    covariates = pd.DataFrame(others, columns=list("abcdef")).assign(g=group.astype(str))
    chain = start_chain(data, np.eye(70), missing="impute", covariates=covariates, **options)
    assert own(chain).plan.follows_cells == (not options)
    chain.sweep(20)
    root = np.sqrt(own(chain).table.precision * options.get("weights", 1))[:, None]
    design, z = np.c_[np.eye(7)[group], others] * root, own(chain).table.z.T * root
    left = z - design @ np.linalg.lstsq(design, z)[0]
    squares = np.square(own(chain).table.fitted).sum(axis=1)
    np.testing.assert_allclose(squares, np.square(z - left).sum(axis=0))
    cov = left.T @ left / (90 - 12)
    np.testing.assert_allclose(own(chain).table.sd, np.sqrt(np.diag(cov)))
    corr = cov / np.outer(own(chain).table.sd, own(chain).table.sd)
    np.testing.assert_allclose(chain.network.likelihood.corr, corr, atol=1e-10)
    np.testing.assert_allclose(chain.network.work.terms.panels[0], corr[:, :64], atol=1e-6)


@pytest.mark.parametrize("count", range(0, 14, 3))
def test_a_combination_of_rows_with_zeros_among_its_terms(count):
    rng = np.random.default_rng(count)
    terms, rows = rng.normal(size=count) * (np.arange(count) % 5 > 0), rng.normal(size=(count, 40))
    from_python(basis.add_combination)(out := np.ones(37), -2.0, terms, rows)
    np.testing.assert_allclose(out, 1 - 2 * terms @ rows[:, :37])


def network_of(chain):
    pairs, omega = chain.network.edges()
    p, room = len(chain.x), 2 * len(pairs)
    rows = Precision(np.empty(p), np.empty(p + 1, int), np.empty(room, np.uint32), np.empty(room))
    read_network(own(chain).plan.known, own(chain).table, pairs, omega, 0.0, chain.network.x, rows)
    return rows


def test_two_compositions_have_an_offset_each():
    precision = np.eye(6) - 0.4 * (np.eye(6, k=1) + np.eye(6, k=-1)) - 0.2 * np.eye(6)[::-1]
    data = np.exp(np.random.default_rng(3).normal(size=(5, 6)))
    chain = start_chain(data, precision, student=False, compositional=[[0, 1, 2], [3, 4, 5]])
    start, shift = own(chain).plan.known.values, own(chain).plan.known.shift
    moves = np.kron(np.repeat(np.eye(2), 3, 0) * shift[:, None], np.r_[np.eye(4), -np.ones((1, 4))])
    form = np.kron(precision, np.eye(5) - 0.2)
    cov = np.linalg.inv(moves.T @ form @ moves)
    exact = np.random.default_rng(1).multivariate_normal(
        -cov @ moves.T @ form @ start.ravel(), cov, 1_000_000
    )
    assert_like(trace(chain, lambda table: table.offset[:, :4].flatten()), exact)


def test_gaps_beside_a_trimmed_direction():
    rng = np.random.default_rng(0)
    data, direction = rng.normal(size=(8, 3)), np.r_[5.0, 2, -np.ones(5), -2] / 38**0.5
    data[[0, 0, 1], [0, 1, 1]] = np.nan
    moving = Moving(scores=np.empty((0, 8)), trimmed=direction[None], share=np.array([0.7]))
    chain = start_chain(data, K, moving=moving, missing="impute")
    start, gaps = own(chain).plan.known.values.ravel(), np.flatnonzero(np.isnan(data.T))
    left = np.eye(8) - 1 / 8 - 0.7 * np.outer(direction, direction)
    form = np.kron(K, left)[gaps]
    cov = np.linalg.inv(form[:, gaps])
    exact = rng.multivariate_normal(start[gaps] - cov @ form @ start, cov, 1_000_000)
    assert_like(trace(chain, lambda table: table.z.ravel()[gaps]), exact)
    products = own(chain).table.z @ left @ own(chain).table.z.T
    np.testing.assert_allclose(own(chain).table.sd, np.sqrt(products.diagonal() / 8))


@pytest.mark.parametrize("order", [1, 2])
def test_gaps_in_a_series_given_its_slopes(order):
    """Neighbouring gaps, one of them in a row that is only a past, under unequal weights."""
    rng = np.random.default_rng(order)
    data = rng.normal(size=(30, 3))
    data[[0, 2, 3, 3, 4, 29], [0, 0, 0, 1, 0, 2]] = np.nan
    chain = start_chain(data, K, missing="impute", lags=order)
    known, table, rows, scratch = (
        own(chain).plan.known, own(chain).table, network_of(chain), chain.work.scratch[()]
    )  # fmt: skip
    lagged, n = own(chain).regressors.draw_effects(table, scratch), 30 - order
    lagged.slopes[:] = 0.6 * np.eye(3) + rng.normal(0, 0.3, (order, 3, 3))
    lagged.first[:], table.precision[:] = 0.7, rng.uniform(0.5, 2, n)

    def errors(z):
        past = np.einsum("jlt,ljk->kt", z[:, lagged.past], lagged.slopes)
        return np.c_[z[:, :n] - past, 0.7 * z[:, n:]]

    lagged.error[:], start = errors(table.z), table.z.flatten()
    gaps = np.repeat(np.arange(3), np.diff(known.ends)) * 30 + known.row
    linear = np.transpose([errors(unit.reshape(3, 30)).ravel() for unit in np.eye(90)])
    form = np.kron(K, np.diag(np.r_[table.precision, np.ones(order)]))
    form = (linear.T @ form @ linear)[gaps]
    cov, draws = np.linalg.inv(form[:, gaps]), []
    for _ in range(60_000):
        redraw_lagged_cells(known, table, rows, lagged, scratch, chain.stream)
        draws.append(table.z.ravel()[gaps])
    exact = rng.multivariate_normal(start[gaps] - cov @ form @ start, cov, 1_000_000)
    assert_like(np.array(draws[200:]), exact)
    np.testing.assert_allclose(lagged.error, errors(table.z), atol=1e-3)  # in single precision


@pytest.mark.parametrize("p", [3, 16], ids=["all columns", "own past"])
def test_the_slopes_are_drawn_around_least_squares(p):
    rng = np.random.default_rng(0)
    data = np.cumsum(rng.normal(size=(31, p)), axis=0) + rng.normal(size=(31, 1))
    data[5, 0] = np.nan
    chain = start_chain(data, np.eye(p), missing="impute", lags=1)
    chain.update()
    table, lags = own(chain).table, own(chain).plan.moving.lags
    now, past = table.z[:, :30].T, table.z[:, lags.past[0]].T
    chosen = [0] if lags.own else [0, 1, 2]
    design = np.c_[past[:, chosen], np.ones(30)]
    mean, squares = np.linalg.lstsq(design, now[:, 0])[:2]
    cov = np.linalg.inv(design.T @ design) * squares / (30 - 1 - (0 if lags.own else 3))
    draws = []
    for _ in range(5000):
        lagged = own(chain).regressors.draw_effects(table, chain.work.scratch[()])
        intercept = now - past @ lagged.slopes[0] - lagged.error[:, :30].T
        assert np.ptp(intercept, axis=0).max() < 1e-5  # The errors are in single precision.
        draws.append(np.r_[lagged.slopes[0, chosen, 0], intercept[0, 0]])
    assert_like(np.array(draws), rng.multivariate_normal(mean, cov, 1_000_000))
    # The first row has no past, so its error is its distance from the mean, on a residual's scale.
    shrunk = (table.z[:, 30] - table.z.mean(axis=1)) * np.minimum(1, table.sd / table.z.std(axis=1))
    np.testing.assert_allclose(lagged.error[:, 30], shrunk, rtol=1e-6)


def test_the_slopes_of_two_columns_are_correlated_as_their_residuals_are():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(12, 3)) + 2 * rng.normal(size=(12, 1))
    data[5, 0] = np.nan
    chain = start_chain(data, np.eye(3), missing="impute", lags=1)
    chain.update()
    table, moving, scratch = own(chain).table, own(chain).regressors, chain.work.scratch[()]
    now, design = table.z[:, :11].T, np.c_[table.z[:, moving.lags.past[0]].T, np.ones(11)]
    left = now - design @ (mean := np.linalg.lstsq(design, now)[0])
    cov = np.linalg.inv(design.T @ design)[0, 0] * left.T @ left / (11 - 4)
    draws = [moving.draw_effects(table, scratch).slopes[0, 0] for _ in range(20_000)]
    assert_like(np.array(draws), rng.multivariate_normal(mean[0], cov, 1_000_000))


def test_factor_scores_given_their_loadings():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(2, 12))
    data = scores.T @ rng.normal(size=(2, 3)) + rng.normal(size=(12, 3))
    chain = start_chain(data, K, moving=Moving(scores=scores), tails="student")
    moving, table, rows = own(chain).regressors, own(chain).table, network_of(chain)
    table.basis.weight[:] = table.precision[:] = weight = rng.uniform(0.3, 3, 12)
    moving.follow(table)
    loadings, draws = moving.loadings(table), []
    for _ in range(20_000):
        moving.draw_scores(table, rows, chain.work.scratch[()])
        draws.append(moving.scores[:, 4])
    cov = np.linalg.inv(min(weight[4], 1) * np.eye(2) + weight[4] * loadings @ K @ loadings.T)
    row = table.z[:, 4] - np.average(table.z, axis=1, weights=weight)
    exact = rng.multivariate_normal(weight[4] * cov @ loadings @ K @ row, cov, 1_000_000)
    assert_like(np.array(draws), exact)


def test_a_survey_weight_does_not_change_what_a_row_is_like():
    """A gap is drawn about its regression, whose weighted mean has the sandwich's variance."""
    rng = np.random.default_rng(0)
    data, weight = rng.normal(size=(12, 3)), np.r_[4, rng.uniform(0.1, 1, 11)]
    data[0, 0] = np.nan
    chain, found = start_chain(data, K, missing="impute", weights=weight), []
    for _ in range(20_000):
        table, u = own(chain).table, chain.network.x / own(chain).table.sd
        errors = u[0] * table.z[0] + K[0, 1] / (K[0, 0] * K[1, 1]) ** 0.5 * u[1] * table.z[1]
        before = table.z[0, 0]
        chain.update()
        found.append(errors[0] + u[0] * (table.z[0, 0] - before) - errors @ weight / weight.sum())
    spread = (1 + weight @ weight / weight.sum() ** 2) ** 0.5
    assert stats.kstest(np.divide(found, spread), "norm").pvalue > 1e-4


def test_whole_weights_move_the_cuts_and_nu_as_repeated_rows_do():
    rng, start = np.random.default_rng(0), np.array([-np.inf, -0.6, 0.1, 0.8, np.inf])
    z, times = np.sort(rng.normal(size=30)), rng.integers(1, 5, 30)
    level, means, found = np.digitize(z, start) - 1, z / 2 + rng.normal(size=30), []
    for rows, counted in (
        (np.arange(30), times),
        (np.repeat(np.arange(30), times), times.sum() * [1]),
    ):
        counted, moved, steps = np.array(counted, float), start.copy(), []
        column = Column(z[rows], means[rows], np.full(len(rows), 1.3), counted)
        sums, stream = np.zeros((5, cuts.SUMS)), random.new_stream(np.random.default_rng(1))
        ends = np.searchsorted(level[rows], range(5))
        for c, own in enumerate(sums[:4]):
            own[[cuts._ZERO, cuts._SLOPE]] = [(1, 0), (6 / 7, 1 / 0.7), (-1 / 7, 1 / 0.7), (0, 0)][
                c
            ]
            from_python(cuts._sum_level)(column, ends[c], ends[c + 1], own)
        for _ in range(50):
            moved[:], sums[:, cuts._STEP] = start, 0
            from_python(cuts._move_cuts)(moved, start, sums, stream)
            steps.append(moved[1:-1] - start[1:-1])
        # The kernel's weights have a mean of one, so the two differ by a term that is known.
        density = from_python(row_effects._log_density)(4.0, 2, z[rows] ** 2, counted)
        found.append(np.r_[np.sum(steps, axis=0), density - len(rows) * np.log(1 / 2)])
    assert found[0][:3].all()
    np.testing.assert_allclose(*found)
