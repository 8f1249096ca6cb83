"""The estimate as a Gaussian model of new rows."""

import numpy as np
from scipy import linalg

from pymc_concord.kernels.shared.pairs import to_matrix
from pymc_concord.linalg.blocks import gram, safe_threads
from pymc_concord.results.posterior import Posterior
from pymc_concord.system.resources import check_square

_MOST_STEPS, _SETTLED = 200, 1e-9


def check_room(p: int) -> None:
    check_square(p, 48, "The covariance matrix")


def predictive(posterior: Posterior) -> tuple[np.ndarray, np.ndarray]:
    """The precision and covariance matrices, with any hidden factors put back."""
    check_room(posterior.p)
    variances = posterior.variances().mean(axis=0)
    sd = np.sqrt(variances)
    matrix = to_matrix(posterior.mean("precision"), posterior.draws.diagonal.mean(axis=(0, 1)))
    matrix *= np.outer(sd, sd)
    with safe_threads(posterior.p):
        cov = _match_variances(matrix)
    if (weights := posterior.draws.hyper.get("row_weight")) is not None:
        sd = sd * np.mean(1 / weights, dtype=float) ** 0.5  # From the scale of a t to its sd.
    if (loadings := posterior.description.data.loadings) is not None and loadings.size:
        loadings = loadings / sd[:, None]
        weighted = matrix @ loadings  # Woodbury's identity.
        root = linalg.cholesky(np.eye(loadings.shape[1]) + loadings.T @ weighted, lower=True)
        half = linalg.solve_triangular(root, weighted.T, lower=True)
        matrix -= gram(half.T)
        cov += gram(loadings)
    units = np.outer(sd, sd)
    return matrix / units, cov * units


def _factor(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The Cholesky factor, and trace - log det, which is infinite unless there is one."""
    root, failed = linalg.lapack.dpotrf(matrix, lower=True)
    return root, np.inf if failed else matrix.trace() - 2 * np.log(root.diagonal()).sum()


def _match_variances(matrix: np.ndarray) -> np.ndarray:
    """Set the diagonal, in place, so that the inverse has a unit diagonal. Returns that inverse.

    This maximises the Gaussian likelihood over the diagonal, by Newton's method.
    """
    diagonal, share = np.abs(matrix.diagonal()), 0.01
    while True:
        np.fill_diagonal(matrix, diagonal := diagonal * (1 + share))
        root, loss = _factor(matrix)
        if np.isfinite(loss):
            break
        share *= 4
    for _ in range(_MOST_STEPS):
        inverse = linalg.lapack.dpotri(root, lower=True)[0]
        inverse += np.tril(inverse, -1).T
        excess = inverse.diagonal() - 1
        if np.abs(excess).max() < _SETTLED:
            break
        step = linalg.lapack.dposv(inverse**2, excess)[1]
        gain, length = excess @ step, 1.0
        if gain < 1e-18:  # Rounding allows no more.
            break
        while True:
            np.fill_diagonal(matrix, diagonal + length * step)
            root, new = _factor(matrix)
            # Close to the optimum a whole step is safe, and the loss too coarse to judge it.
            if new < loss - length * gain / 4 or (length**2 * gain < 0.01 and np.isfinite(new)):
                break
            length /= 2
        diagonal, loss = diagonal + length * step, new
    return inverse
