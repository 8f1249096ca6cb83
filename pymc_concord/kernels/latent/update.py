"""One update of the whole table, and its new correlations."""

import math

import numpy as np

from pymc_concord.data.latent import Latent
from pymc_concord.kernels.latent.basis import add_fit, project, reweigh
from pymc_concord.kernels.latent.row_effects import redraw_offsets, redraw_weights
from pymc_concord.kernels.latent.table import Filled, Precision, Scratch, list_neighbours
from pymc_concord.kernels.latent.unobserved import redraw_column
from pymc_concord.kernels.shared.blas import multiply
from pymc_concord.kernels.shared.jit import inline, kernel

BLOCK = 64


@inline
def _fill_residuals(table: Filled, residual: np.ndarray) -> None:
    for j in range(len(residual)):
        out, z = residual[j], table.z[j]
        for i in range(len(z)):
            out[i] = z[i]
        add_fit(table.basis, -1.0, table.fitted[j], out)


@inline
def _products_afresh(table: Filled, scratch: Scratch, student: bool, out: np.ndarray) -> None:
    """The lower triangle of E'WE."""
    residual, root, p = scratch.residual, scratch.rows[0], len(out)
    _fill_residuals(table, residual)
    if student:
        for i in range(len(root)):
            root[i] = math.sqrt(table.basis.weight[i])
        for j in range(p):
            for i in range(len(root)):
                residual[j, i] *= root[i]
    for j in range(0, p, BLOCK):
        multiply(residual[j : j + BLOCK], residual[: j + BLOCK], out[j:])


@inline
def _products_from_half(table: Filled, out: np.ndarray) -> None:
    p, half = len(out), table.half
    for j0 in range(0, p, BLOCK):
        multiply(table.fitted[j0 : j0 + BLOCK], table.fitted[: j0 + BLOCK], out[j0:])
        for k0 in range(0, j0 + 1, BLOCK):
            for j in range(np.uint64(j0), np.uint64(min(p, j0 + BLOCK))):
                for k in range(np.uint64(k0), np.uint64(min(p, k0 + BLOCK))):
                    out[j, k] = half[j, k] + half[k, j] - out[j, k]


@inline
def _to_correlations(matrix: np.ndarray, factor: np.ndarray) -> None:
    p = len(matrix)
    for j0 in range(0, p, BLOCK):
        for k0 in range(0, j0 + 1, BLOCK):
            for j in range(np.uint64(j0), np.uint64(min(p, j0 + BLOCK))):
                for k in range(np.uint64(k0), np.minimum(j, np.uint64(k0 + BLOCK))):
                    matrix[j, k] = matrix[k, j] = matrix[j, k] * factor[j] * factor[k]
    for j in range(p):
        matrix[j, j] = 1.0


@inline
def _restandardise(table: Filled, j: int, cuts: np.ndarray) -> None:
    """Centre and scale an ordinal column. It has no origin or unit, so both would drift."""
    z, centre, factor = table.z[j], 0.0, 1 / table.sd[j]
    for c in range(1, len(cuts) - 1):
        centre += cuts[c] / (len(cuts) - 2)
    for c in range(len(cuts)):
        cuts[c] = (cuts[c] - centre) * factor
    for i in range(len(z)):
        z[i] = (z[i] - centre) * factor
    project(table.basis, z, table.fitted[j])
    table.sd[j] = 1.0


@kernel
def update_table(
    known: Latent, table: Filled, pairs: np.ndarray, omega: np.ndarray, damping: float, n: float,
    network: Precision, scratch: Scratch, x: np.ndarray, corr: np.ndarray, stream: np.ndarray,
) -> None:  # fmt: skip
    """Redraw the table given Omega and the scales `x`, and form its correlations again.

    The scales then follow the columns' new sd, so that K stays as it was.
    """
    p, u, factor, shifts = len(x), network.u, 1.0, False
    list_neighbours(pairs, omega, 1 - damping, network)
    for j in range(p):
        u[j] = x[j] / table.sd[j]
        if known.shift[j]:
            # The offsets can absorb one part whole, and its sd would then sink without bound.
            shifts, u[j] = True, u[j] / (1 + damping * max(0, 1 / table.sd[j] - 1))
    for j in range(p):
        redraw_column(known, table, network, j, scratch, stream)
    if shifts:
        redraw_offsets(known, table, network, scratch, stream)
    if known.student:
        _fill_residuals(table, scratch.residual)
        factor = redraw_weights(table, network, scratch, stream)
        reweigh(table.basis, scratch.coordinates)
        for j in range(p):
            project(table.basis, table.z[j], table.fitted[j])
    if len(table.half):
        _products_from_half(table, corr)
    else:
        _products_afresh(table, scratch, known.student, corr)
    for j in range(p):
        table.sd[j] = math.sqrt(corr[j, j] / n)
        x[j] = u[j] * table.sd[j] / math.sqrt(factor)
        u[j] = 1 / math.sqrt(corr[j, j])
        if known.cut_ends[j] < known.cut_ends[j + 1]:
            _restandardise(table, j, table.cuts[known.cut_ends[j] : known.cut_ends[j + 1]])
    _to_correlations(corr, u)


@kernel
def refit_columns(table: Filled, scratch: np.ndarray) -> None:
    reweigh(table.basis, scratch)
    for j in range(len(table.z)):
        project(table.basis, table.z[j], table.fitted[j])
