"""The regressors that change with the table: earlier rows, and the scores of hidden factors.

The table's basis holds, in this order: the covariates, the past of all columns, the scores of the
factors that are removed whole, and the weak directions that are only reduced. It is rebuilt
whenever one of them has changed. This is small linear algebra, so it is in NumPy.
"""

import numpy as np
from scipy import linalg

from pymc_concord.kernels.latent.basis import take_out
from pymc_concord.kernels.latent.lagged import Lagged, form_errors
from pymc_concord.kernels.latent.table import (
    Basis,
    Filled,
    Precision,
    Scratch,
    apply_precision,
    find_runs,
)
from pymc_concord.kernels.latent.update import find_residuals, refit_columns
from pymc_concord.kernels.shared.lanes import WIDTH
from pymc_concord.linalg.spectrum import find_root
from pymc_concord.prepare.design import Design
from pymc_concord.prepare.latent import Latent, Moving

_DEPENDENT = 1e-7


def new_basis(design: Design) -> Basis:
    groups, slopes = design.group.max() + 1, design.slopes.T.copy()
    weight, share = np.ones(len(design.group)), np.ones(groups + len(slopes))
    group, height = design.group.astype(np.uint32), np.bincount(design.group) ** -0.5
    return Basis(group, weight, height, slopes, share, find_runs(group))


class Regressors:
    """One chain's lagged values and factor scores, with their effects."""

    def __init__(self, known: Latent, moving: Moving, used: int, rng: np.random.Generator) -> None:
        n, self.lags = len(known.group), moving.lags
        self.rng, self.fixed = np.random.default_rng(rng.integers(2**63)), known.slopes
        self.scores = np.empty((0, n)) if moving.scores is None else moving.scores
        self.trimmed = np.empty((0, n)) if moving.trimmed is None else moving.trimmed
        self.correction: np.ndarray | None = None  # on the slopes; see `Lags.correction`
        self.corr = np.eye(len(known.values) if self.lags else 0)  # of the last update's residuals
        self.terms = np.empty(0, int)  # the lagged columns that are not combinations of others
        if self.lags and not self.lags.own:
            past = self.lags.design.take_out(self._past(known.values).reshape(-1, n).T)
            triangle, order = linalg.qr(past, mode="r", pivoting=True)
            size = np.abs(np.diag(triangle))
            self.terms = np.sort(order[: np.sum(size > _DEPENDENT * size[0])])
        self.everywhere = moving.everywhere and new_basis(moving.everywhere)
        flat = int(known.group.max()) + 1 + len(self.fixed) + len(self.terms) + len(self.scores)
        self.share = np.r_[np.ones(flat), () if moving.share is None else moving.share]
        # The table's sd divide by the rows that are `used`, and not by the degrees of freedom.
        self.widening = (used / (n - self.share.sum())) ** 0.5
        first = len(self.fixed)
        self.lag_slopes = slice(first, first + len(self.terms))
        self.score_slopes = slice(self.lag_slopes.stop, self.lag_slopes.stop + len(self.scores))

    def _past(self, z: np.ndarray) -> np.ndarray:
        """Gather the regressors of a (p, rows) table as (lags, p, n)."""
        assert self.lags
        return np.ascontiguousarray(self.lags.centred(z.T).T.take(self.lags.past, 1).swapaxes(0, 1))

    def follow(self, table: Filled) -> None:
        """Rebuild the basis and the fitted values, after the table or the scores have changed."""
        basis, scratch = table.basis, np.empty(table.fitted.shape[1])
        n = len(basis.weight)
        past = self._past(table.z) if self.lags else np.empty((0, 0, n))
        parts = self.fixed, past.reshape(-1, n)[self.terms], self.scores, self.trimmed
        np.concatenate(parts, out=basis.slopes)
        refit_columns(table, scratch)
        if len(table.own):
            take_out(basis, past.reshape(-1, n), scratch)
            table.own[:] = np.einsum("jl,lji->ji", self._own_slopes(table, past)[0], past)

    def _own_slopes(self, table: Filled, past: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Regress each column on its own past, from which the basis has been taken out."""
        weighted = past * table.basis.weight
        inverse = np.linalg.pinv(np.einsum("aji,bji->jab", weighted, past), hermitian=True)
        products = np.einsum("lji,ji->jl", weighted, table.z[:, : past.shape[2]])
        return np.einsum("jab,jb->ja", inverse, products), inverse

    def draw_effects(self, table: Filled, scratch: Scratch) -> Lagged:
        """Draw the slopes of the past and all other effects, and return the residuals under them.

        The effects are matrix normal around their least-squares values. Its covariance among the
        columns is that of the residuals, since K need not be positive definite.
        """
        lags, basis, rng = self.lags, table.basis, self.rng
        assert lags and self.everywhere
        (p, rows), (order, n), groups = table.z.shape, lags.past.shape, len(basis.height)
        past, root = self._past(table.z), find_root(self.corr).T * (table.sd * self.widening)
        doubt = root.T @ rng.standard_normal((len(root), len(basis.share))) * np.sqrt(basis.share)
        doubt *= table.doubt
        effects = table.fitted * basis.share + doubt
        error, first = np.empty((p, rows), np.float32), np.empty(p)
        room = np.empty((4 + order, rows))
        form_errors(table, effects, self.everywhere, room, first, error)
        slopes = np.zeros((order * p, p))
        if lags.own:
            take_out(basis, past.reshape(-1, n), scratch.coordinates)
            mean, inverse = self._own_slopes(table, past)
            noise = root.T @ rng.standard_normal((len(root), order))
            step = np.einsum("jab,jb->ja", np.linalg.cholesky(inverse), noise)
            error[:, :n] -= np.einsum("jl,lji->ji", step, past)
            slopes[np.arange(order * p), np.tile(np.arange(p), order)] = (mean + step).T.ravel()
        else:
            directions = basis.slopes[self.lag_slopes] * basis.weight
            triangle = (directions @ past.reshape(-1, n).T)[:, self.terms]
            slopes[self.terms] = np.linalg.solve(triangle, effects[:, groups:].T[self.lag_slopes])
        slopes = slopes.reshape(order, p, p)
        if self.correction is not None:
            slopes += self.correction
            for step, earlier in zip(self.correction, self._past(table.z), strict=True):
                error[:, :n] -= step.T @ lags.design.take_out(earlier.T).T
        if lags.part.max() >= 0:
            slopes = lags.centred(np.eye(p)) @ slopes
        space = np.empty((2, order + 1, p)), np.empty((order + 1, order + 1))
        return Lagged(error, slopes, lags.past, first, *space, room, np.ones(n + WIDTH, np.float32))

    def loadings(self, table: Filled) -> np.ndarray:
        """Estimate the clear factors' loadings, as (factors, p), for scores of unit variance."""
        directions = table.basis.slopes[self.score_slopes]
        coordinates = table.fitted[:, len(table.basis.height) :][:, self.score_slopes]
        rows = directions.shape[1] - len(table.basis.height) - self.score_slopes.start
        directions = directions * np.sqrt(table.counted[: directions.shape[1]])
        return np.linalg.cholesky(directions @ directions.T / rows).T @ coordinates.T

    def draw_scores(self, table: Filled, network: Precision, scratch: Scratch) -> None:
        """Draw each row's scores from their normal conditional, given the loadings and K.

        The loadings then follow by least squares, which makes this a stochastic EM step with
        parameter expansion (Liu, Rubin and Wu, 1998).
        """
        basis, loadings = table.basis, self.loadings(table)
        apply_precision(network, loadings, pulled := np.empty(loadings.shape))
        find_residuals(table, scratch)
        coordinates = table.fitted[:, len(basis.height) :][:, self.score_slopes]
        seen = pulled @ scratch.residual + pulled @ coordinates @ basis.slopes[self.score_slopes]
        values, vectors = np.linalg.eigh(pulled @ loadings.T)
        # An outlying row may have outlying scores too, so its prior on them is wider.
        own = table.precision
        precision = np.minimum(own, 1) + np.outer(np.maximum(values, 0), own)
        noise = self.rng.standard_normal(precision.shape) * np.sqrt(precision)
        self.scores = vectors @ ((vectors.T @ seen * own + noise) / precision)
