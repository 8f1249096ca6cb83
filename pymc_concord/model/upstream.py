"""The Gaussian likelihood that the variables behind a data expression see, if asked to.

The step method writes a positive definite matrix into the model's point, and the Potential reads
it from there. So the matrix stays fixed while other step methods move the residuals.
"""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.kernels.shared.state import State
from pymc_concord.linalg.blocks import safe_threads
from pymc_concord.linalg.matching import match_variances
from pymc_concord.model.logp import symmetric
from pymc_concord.model.variables import Declarer

GAUSSIAN_ROLES = ("gaussian_scale", "gaussian_diagonal")
"""The matrix has the entries scale_j scale_k omega_jk, and this diagonal."""


def gaussian_logp(declare: Declarer, values: Any, second: Any, rows: Any) -> TensorVariable:
    """Declare the matrix's variables, and return the residuals' log likelihood under it.

    The determinant is left out, as it is constant in every update that reads this.
    """
    p, variances = declare.description.p, declare.description.data.cov.diagonal()
    scale = declare.stock(GAUSSIAN_ROLES[0], pm.HalfFlat, variances**-0.5, declare.variable_dim)
    diagonal = declare.stock(GAUSSIAN_ROLES[1], pm.HalfFlat, variances**-1, declare.variable_dim)
    matrix = symmetric(values, 0.0, pt.triu_indices(p, 1), p) * pt.outer(scale, scale)
    return -rows / 2 * ((matrix * second).sum() + diagonal @ pt.diagonal(second))


def gaussian_values(state: State, sd: np.ndarray) -> dict[str, np.ndarray]:
    """Keep a draw's edges, and choose the diagonal under which the variances are the residuals'."""
    x, (first, second) = state.x, to_nodes(state.pairs, len(sd))
    matrix = np.diag(x**2)
    matrix[first, second] = matrix[second, first] = state.omega * x[first] * x[second]
    with safe_threads(len(sd)):
        match_variances(matrix)
    return dict(zip(GAUSSIAN_ROLES, (x / sd, matrix.diagonal() / sd**2), strict=True))
