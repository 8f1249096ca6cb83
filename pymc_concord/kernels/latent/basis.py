"""Weighted least squares on the covariates: a level for each group, and slopes."""

import math

import numpy as np

from pymc_concord.kernels.latent.table import Basis
from pymc_concord.kernels.shared.jit import inline, kernel, summing


@inline
def add_multiple(out: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] += factor * values[i]


@inline
def add_combination(out: np.ndarray, factor: float, terms: np.ndarray, rows: np.ndarray) -> None:
    """Add `factor` times terms @ rows, at no cost for zeros. Four rows at once are faster."""
    waiting, held = (0, 0, 0, 0), 0
    for d in range(len(terms)):
        if terms[d]:
            waiting, held = (d, *waiting[:3]), held + 1
        if held == 4:
            (j, k, m, r), held = waiting, 0
            a, b, c, e = factor * terms[j], factor * terms[k], factor * terms[m], factor * terms[r]
            for i in range(len(out)):
                out[i] += a * rows[j, i] + b * rows[k, i] + c * rows[m, i] + e * rows[r, i]
    for place in range(held):
        add_multiple(out, factor * terms[waiting[place]], rows[waiting[place]])


@summing
def _inner(weight: np.ndarray, left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(weight)):
        total += weight[i] * left[i] * right[i]
    return total


@summing
def sum_of_squares(values: np.ndarray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += values[i] ** 2
    return total


@summing
def project(basis: Basis, values: np.ndarray, out: np.ndarray) -> None:
    """Write the coordinates of `values` in the basis, as many as `out` has room for."""
    group, weight, height, slopes, _, runs = basis
    groups = len(height)
    out[:groups] = 0.0
    for run in range(1, len(runs)):
        g, total = group[runs[run - 1]], 0.0
        for i in range(runs[run - 1], runs[run]):
            total += weight[i] * values[i]
        out[g] += total * height[g]
    if not len(runs):
        for i in range(len(weight)):
            out[group[i]] += weight[i] * values[i] * height[group[i]]
    on_slopes = out[groups:]
    fours = len(on_slopes) // 4 * 4
    for d in range(0, fours, 4):
        a = b = c = e = 0.0
        for i in range(len(weight)):
            own = weight[i] * values[i]
            a, b = a + own * slopes[d, i], b + own * slopes[d + 1, i]
            c, e = c + own * slopes[d + 2, i], e + own * slopes[d + 3, i]
        on_slopes[d], on_slopes[d + 1], on_slopes[d + 2], on_slopes[d + 3] = a, b, c, e
    for d in range(fours, len(on_slopes)):
        on_slopes[d] = _inner(weight, values, slopes[d])


@inline
def add_fit(basis: Basis, factor: float, coordinates: np.ndarray, out: np.ndarray) -> None:
    """Add `factor` times the column that has these first coordinates."""
    group, _, height, slopes, _, runs = basis
    groups = len(height)
    for run in range(1, len(runs)):
        g = group[runs[run - 1]]
        level = factor * coordinates[g] * height[g]
        for i in range(runs[run - 1], runs[run]):
            out[i] += level
    if not len(runs):
        for i in range(len(out)):
            out[i] += factor * coordinates[group[i]] * height[group[i]]
    add_combination(out, factor, coordinates[groups:], slopes)


@inline
def reweigh(basis: Basis, scratch: np.ndarray) -> None:
    """Make the basis orthonormal under new weights, by Gram and Schmidt's method."""
    group, weight, height, slopes, _, _ = basis
    height[:] = 0.0
    for i in range(len(weight)):
        height[group[i]] += weight[i]
    for g in range(len(height)):
        height[g] = 1 / math.sqrt(height[g])
    for d in range(len(slopes)):
        slope, earlier = slopes[d], scratch[: len(height) + d]
        project(basis, slope, earlier)
        add_fit(basis, -1.0, earlier, slope)
        factor = 1 / math.sqrt(_inner(weight, slope, slope))
        for i in range(len(slope)):
            slope[i] *= factor


@kernel
def take_out(basis: Basis, columns: np.ndarray, scratch: np.ndarray) -> None:
    """Replace each of these columns, held as a row, by its residual."""
    for j in range(len(columns)):
        project(basis, columns[j], scratch)
        add_fit(basis, -1.0, scratch, columns[j])
