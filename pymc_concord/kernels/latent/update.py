"""One update of the whole table, and its new correlations."""

import math

import numpy as np

from pymc_concord.kernels.latent.basis import add_fit, add_multiple, project, reweigh
from pymc_concord.kernels.latent.row_effects import redraw_offsets, redraw_weights
from pymc_concord.kernels.latent.table import Filled, Precision, Scratch, list_neighbours
from pymc_concord.kernels.shared.blas import multiply
from pymc_concord.kernels.shared.jit import inline, kernel
from pymc_concord.prepare.latent import Latent

BLOCK = 64
_COLLAPSED = 1e-10


@inline
def _fill_residuals(table: Filled, scratch: Scratch, whitened: bool) -> None:
    """Take the effects out of the table.

    A direction that is taken out only in part is left with less variance than the others. If
    `whitened`, it is scaled back up, so that the rows behave like independent ones.
    """
    effects, share = scratch.coordinates, table.basis.share
    for j in range(len(scratch.residual)):
        out, z = scratch.residual[j], table.z[j]
        for i in range(len(out)):
            out[i] = z[i]
        if len(table.own):
            add_multiple(out, -1.0, table.own[j])
        for d in range(len(effects)):
            effects[d] = table.fitted[j, d] * (
                1 - math.sqrt(1 - share[d]) if whitened else share[d]
            )
        add_fit(table.basis, -1.0, effects, out)


@inline
def _products_afresh(table: Filled, scratch: Scratch, weighted: bool, out: np.ndarray) -> None:
    """The lower triangle of E'WE."""
    residual, root, p = scratch.residual, scratch.rows[0], len(out)
    _fill_residuals(table, scratch, True)
    if weighted:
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
    fitted, height = table.fitted[j], table.basis.height
    for d in range(len(fitted)):  # A constant has coordinates only for the groups.
        fitted[d] = (fitted[d] - (centre / height[d] if d < len(height) else 0)) * factor
    table.sd[j] = 1.0


@kernel
def read_network(
    known: Latent, table: Filled, pairs: np.ndarray, omega: np.ndarray, damping: float,
    x: np.ndarray, network: Precision,
) -> None:  # fmt: skip
    """Write K, in the table's units, from Omega and the scales `x`."""
    list_neighbours(pairs, omega, 1 - damping, network)
    for j in range(len(x)):
        network.u[j] = x[j] / table.sd[j]
        if known.shift[j]:
            # The rows' offsets could absorb one column whole, and its sd would then fall to zero.
            network.u[j] /= 1 + damping * max(0, 1 / table.sd[j] - 1)


@kernel
def finish_update(
    known: Latent, table: Filled, n: float, network: Precision, scratch: Scratch, x: np.ndarray,
    corr: np.ndarray, stream: np.ndarray,
) -> int:  # fmt: skip
    """Redraw the rows' offsets and weights, and form the residuals' correlations again.

    The scales `x` then follow the columns' new sd, so that K stays as it was. Returns a column
    that has no variance left, or else -1.
    """
    p, u, factor = len(x), network.u, 1.0
    for number in range(max(known.part) + 1):
        redraw_offsets(known, table, network, number, scratch, stream)
    if known.student:
        _fill_residuals(table, scratch, False)
        factor = redraw_weights(table, network, scratch, stream)
        reweigh(table.basis, scratch.coordinates)
        for j in range(p):
            project(table.basis, table.z[j], table.fitted[j])
    if len(table.half):
        _products_from_half(table, corr)
    else:
        _products_afresh(table, scratch, known.student or len(known.weight) > 0, corr)
    for j in range(p):
        table.sd[j] = math.sqrt(corr[j, j] / n)
        x[j] = u[j] * table.sd[j] / math.sqrt(factor)
        u[j] = 1 / math.sqrt(corr[j, j])
        if known.cut_ends[j] < known.cut_ends[j + 1]:
            _restandardise(table, j, table.cuts[known.cut_ends[j] : known.cut_ends[j + 1]])
    _to_correlations(corr, u)
    for j in range(p):
        effect = max(max(table.fitted[j]), -min(table.fitted[j])) / math.sqrt(n)
        if not table.sd[j] > _COLLAPSED * (1 + effect):  # A NaN counts as collapsed.
            return j
    return -1


@kernel
def refit_columns(table: Filled, scratch: np.ndarray) -> None:
    reweigh(table.basis, scratch)
    for j in range(len(table.z)):
        project(table.basis, table.z[j], table.fitted[j])


@kernel
def find_residuals(table: Filled, scratch: Scratch) -> None:
    _fill_residuals(table, scratch, False)
