"""Exact posteriors of tiny networks, written from the model's definition alone.

Given the graph and the p positive values x, the edges are Gaussian and integrate in closed form.
x is integrated by Gauss-Hermite quadrature around its mode, and the graphs are enumerated.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations, product

import numba
import numpy as np
from scipy import linalg, optimize, special, stats


@dataclass
class Exact:
    inclusion: np.ndarray
    omega: np.ndarray  # posterior means, as are the next two
    log_x: np.ndarray
    log_evidence: float


def _basis(p, pairs):
    basis = np.zeros((len(pairs), p, p))
    for matrix, (j, k) in zip(basis, pairs, strict=True):
        matrix[j, k] = matrix[k, j] = 1
    return basis


def given_x(x, cov, m, calibrated, basis, precisions):
    """log of the integral over the edges, and their mean. x is (points, p)."""
    if calibrated:
        sd = np.sqrt(np.diag(cov))
        t = (cov / np.outer(sd, sd)) * x[:, :, None] * x[:, None, :]
        diagonal = np.ones_like(x)
    else:
        t, diagonal = np.broadcast_to(cov, (len(x), *cov.shape)), x
    log = m * np.log(x).sum(1) - m / 2 * np.einsum("nj,njj->n", diagonal**2, t)
    if not len(basis):
        return log, np.zeros((len(x), 0))
    quadratic = m * np.einsum("efik,nki->nef", np.einsum("eij,fjk->efik", basis, basis), t)
    quadratic = quadratic + precisions[..., None] * np.eye(len(basis))
    linear = -m * np.einsum("eij,nij->ne", basis, t * diagonal[:, :, None])
    mean = np.linalg.solve(quadratic, linear[..., None])[..., 0]
    log += (
        (linear * mean).sum(1) + np.log(precisions).sum(-1) - np.linalg.slogdet(quadratic)[1]
    ) / 2
    return log, mean


def hermite_grid(log_density, start, points):
    """Nodes and log weights that integrate over R^d a density with one mode."""
    size = len(start)
    mode = optimize.minimize(lambda u: -log_density(u[None])[0], start, method="BFGS", tol=1e-3).x
    step = 1e-4 * np.eye(size)
    corners = [(a + b, a - b, b - a, -a - b) for a in step for b in step]
    values = log_density(mode + np.reshape(corners, (-1, size))).reshape(size, size, 4)
    root = np.linalg.cholesky(np.linalg.inv(-(values @ [1, -1, -1, 1]) / 4e-8))
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.array(list(product(range(points), repeat=size)))
    logs = (np.log(weights) + nodes**2 / 2)[index].sum(1) + np.log(np.diag(root)).sum()
    return mode + nodes[index] @ root.T, logs


def exact_posterior(cov, m, *, calibrated, log_graph_prior, slab, log_x_prior, points=7):
    """`slab(count)` gives rows of precisions for that many edges, and each row's log weight."""
    p = len(cov)
    pairs = np.transpose(np.triu_indices(p, 1))
    logs, summaries = [], []
    for pattern in product([False, True], repeat=len(pairs)):
        pattern = np.array(pattern)
        if (prior := log_graph_prior(pattern)) == -np.inf:
            continue
        basis = _basis(p, pairs[pattern])
        rows, row_logs = slab(pattern.sum())

        def terms(u, precisions, basis=basis):
            log, mean = given_x(np.exp(u), cov, m, calibrated, basis, precisions)
            return log + u.sum(1) + log_x_prior(np.exp(u)).sum(1), mean

        start = np.zeros(p) if calibrated else -np.log(np.diag(cov)) / 2
        typical = rows[np.argmax(row_logs + np.log(rows / (rows + 2 * m)).sum(1) / 2)]
        u, weights = hermite_grid(lambda u, row=typical: terms(u, row)[0], start, points)
        every_u = np.tile(u, (len(rows), 1))
        log, mean = terms(every_u, np.repeat(rows, len(u), axis=0))
        log += np.add.outer(row_logs, weights).ravel()
        share, omega = special.softmax(log), np.zeros(len(pairs))
        omega[pattern] = share @ mean
        logs.append(prior + special.logsumexp(log))
        summaries.append(np.r_[pattern, omega, share @ every_u, pattern.sum()])
    mean = special.softmax(logs) @ np.array(summaries)
    return Exact(*np.split(mean[:-1], [len(pairs), 2 * len(pairs)]), special.logsumexp(logs))


def bernoulli(q, cap=np.inf):
    """NaN marks the pairs that share a q from Beta(1, 1)."""

    def log_prior(pattern):
        each = np.broadcast_to(q, pattern.shape)
        open_ = np.isnan(each)
        with np.errstate(divide="ignore"):
            fixed = np.log(np.where(pattern, each, 1 - each)[~open_]).sum()
        learned = special.betaln(1 + pattern[open_].sum(), 1 + (~pattern[open_]).sum())
        return fixed + learned if pattern.sum() <= cap else -np.inf

    return log_prior


def pair_probabilities(q, effect):
    """The default prior's, for rows of q and of node effects."""
    p = effect.shape[1]
    hazard = -np.log1p(-q)[:, None] * p / 2 * special.softmax(effect, axis=1)
    first, second = np.triu_indices(p, 1)
    return -np.expm1(-hazard[:, first] - hazard[:, second])


@cache
def _prior_grid():
    uniform = stats.qmc.Sobol(4, seed=0).random(2**17)
    q, effect = 0.4 * uniform[:, 0], stats.t.ppf(uniform[:, 1:], 2, scale=0.2)
    return q, effect, pair_probabilities(q, effect)


def node_rates(fixed, cap=np.inf, weight=lambda q, effect: 1):
    """The default prior on three nodes, times a weight. NaN marks the pairs that it covers."""

    def log_prior(pattern):
        q, effect, learned = _prior_grid()
        each = np.where(np.isnan(fixed), learned, fixed)
        mass = np.mean(np.where(pattern, each, 1 - each).prod(axis=1) * weight(q, effect))
        return np.log(mass) if mass > 0 and pattern.sum() <= cap else -np.inf

    return log_prior


def gamma_grid(shape, rate, low, high, step):
    log = np.arange(low, high, step)
    weight = shape * (log + np.log(rate)) - rate * np.exp(log) - special.gammaln(shape)
    return np.exp(log), weight + np.log(step)


def fixed_slab(precision):
    return lambda count: (np.full((1, count), float(precision)), np.zeros(1))


def shared_slab(values, logs):
    return lambda count: (np.repeat(values[:, None], count, axis=1), logs)


def separate_slabs(values, logs):
    def slab(count):
        index = np.array(list(product(range(len(values)), repeat=count)), int)
        return values[index], logs[index].sum(1)

    return slab


def exponential(rate):
    return lambda x: np.log(rate) - rate * x


def exponential_gamma(r, s):
    return lambda x: np.log(r) + r * np.log(s) - (r + 1) * np.log(s + x)


@cache
def from_python(function):
    """A kernel's helper as a function that Python can call."""
    return numba.njit(lambda *args: function(*args))


def assert_mean(draws, expected, *, within=np.inf, slack=0.0):
    """Column means agree within 4.5 batch-means standard errors (plus quadrature `slack`)."""
    draws = np.asarray(draws, dtype=float)
    batches = draws[: len(draws) // 50 * 50].reshape(50, -1, *draws.shape[1:]).mean(1)
    error = batches.std(0, ddof=1) / np.sqrt(50)
    gap = np.abs(batches.mean(0) - expected)
    limit = np.minimum(4.5 * error + slack + 1e-12, within)
    assert (gap <= limit).all(), f"{batches.mean(0)} against {expected}, allowed {limit}"


def group_kinds(groups):
    """None is absent and "shared" is shared; a tuple lists the groups that have a difference."""
    subsets = (combinations(range(groups), k) for k in range(1, groups + 1))
    return [None, "shared", *(subset for each in subsets for subset in each)]


def group_covariance(kind, groups):
    """Of a pair's values in all groups, for a slab of unit variance."""
    if kind in (None, "shared"):
        return np.full((groups, groups), float(kind is not None))
    member = np.isin(range(groups), kind)
    return (np.eye(groups) + 1) / 2 * np.outer(member, member)


def log_sharing_prior(kinds, groups):
    """Of the edges' kinds, with the rate and the weights of the subsets' sizes integrated out."""
    sizes = [len(kind) for kind in kinds if isinstance(kind, tuple)]
    log = special.betaln(0.25 + len(sizes), 1 + kinds.count("shared")) - special.betaln(0.25, 1)
    log += special.gammaln(1 + np.bincount(sizes, minlength=2)).sum() if sizes else 0
    log += special.gammaln(groups) - special.gammaln(groups + len(sizes))
    return log - np.log(special.comb(groups, sizes)).sum()


def exact_groups(corrs, weights, log_graph_prior, slabs=((10.0,), (0.0,)), points=4):
    """Posterior means in a joint fit. `slabs` are precisions, and their log weights."""
    groups, p = np.shape(corrs)[:2]
    basis = _basis(p, np.transpose(np.triu_indices(p, 1)))
    square, size = np.einsum("eij,fjk->efik", basis, basis), len(basis) * groups
    logs, summaries, squares = [], [], []
    for kinds in product(group_kinds(groups), repeat=len(basis)):
        prior = log_graph_prior(np.array([kind is not None for kind in kinds]))
        if (prior := prior + log_sharing_prior(kinds, groups)) == -np.inf:
            continue
        shape = linalg.block_diag(*(group_covariance(kind, groups) for kind in kinds))

        def terms(u, slab, shape=shape):
            x = np.exp(u).reshape(-1, groups, p)
            t = np.array(weights)[:, None, None] * corrs * x[..., None] * x[..., None, :]
            log = (np.add(weights, 1)[:, None] * np.log(x) - 0.01 * x).sum((1, 2))
            quadratic = np.einsum(
                "nefg,gh->negfh", np.einsum("efik,ngki->nefg", square, t), np.eye(groups)
            )
            linear = -np.einsum("eij,ngij->neg", basis, t).reshape(-1, size)
            # The prior's covariance is singular, so it is never inverted.
            system = np.eye(size) + shape / slab @ quadratic.reshape(-1, size, size)
            mean = np.linalg.solve(system, (linear @ shape / slab)[..., None])[..., 0]
            log += ((linear * mean).sum(1) - np.linalg.slogdet(system)[1]) / 2
            return log - np.einsum("ngjj->n", t) / 2, mean, system

        typical = slabs[0][np.argmax(slabs[1])]
        u, grid = hermite_grid(lambda u, s=typical: terms(u, s)[0], np.zeros(groups * p), points)
        differs = [isinstance(kind, tuple) for kind in kinds]
        for slab, weight in zip(*slabs, strict=True):
            log, mean, system = terms(u, slab)
            share = special.softmax(log + grid)
            spread = np.tensordot(share, np.linalg.inv(system), 1) @ shape / slab
            squares.append(spread + mean.T * share @ mean)
            logs.append(prior + weight + special.logsumexp(log + grid))
            rate = (0.25 + sum(differs)) / (1.25 + sum(kind is not None for kind in kinds))
            summaries.append(
                np.r_[np.diag(shape) > 0, share @ mean, share @ u, differs, rate, slab]
            )
    found = np.split(
        special.softmax(logs) @ summaries, np.cumsum([size, size, groups * p, len(basis), 1])
    )
    means = dict(
        zip(["inclusion", "omega", "log_x", "differs", "rate", "slab"], found, strict=True)
    )
    square = np.tensordot(special.softmax(logs), squares, 1)
    return means | {"covariance": square - np.outer(means["omega"], means["omega"])}
