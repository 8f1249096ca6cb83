"""Match a user's p x p matrix to the variables, by name where it has names."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_concord.linalg.blocks import row_blocks
from pymc_concord.messages import listing, quote
from pymc_concord.tables.containers import Table, to_table
from pymc_concord.tables.names import check_unique, plain_label


def align_matrix(matrix: Any, names: Sequence[Hashable], *, what: str) -> np.ndarray:
    """Return a symmetric matrix over the variables, in their order.

    Parameters
    ----------
    matrix : array_like, DataFrame or DataArray of shape (p, p)
        Numbers or booleans. A labelled matrix may list the variables in any order; an array is
        taken to be in the order of `names`.
    names : sequence of str or int
        The variables.
    what : str
        The argument's name, for messages.

    Returns
    -------
    ndarray of shape (p, p)
        A float64 copy, exactly symmetric, with NaN kept.

    Raises
    ------
    ValueError
        If the shape or the labels do not match `names`, or the matrix is not symmetric.

    Examples
    --------
    >>> import pandas as pd
    >>> from pymc_concord.data import align_matrix
    >>> q = pd.DataFrame([[0.1, 1], [1, 0.2]], ["b", "a"], ["b", "a"])
    >>> align_matrix(q, ["a", "b"], what="q").tolist()
    [[0.2, 1.0], [1.0, 0.1]]
    """
    values = in_order(to_table(matrix, what), names, what)
    symmetrize(values, names, what)
    return values


def in_order(table: Table, names: Sequence[Hashable], what: str) -> np.ndarray:
    """Return the table's cells with both axes in the order of `names`."""
    p = len(names)
    rows, labels = table.rows, table.columns
    # Row numbers that pandas made up are not labels: the rows then follow the columns.
    numbered = isinstance(rows, pd.RangeIndex) and rows.equals(pd.RangeIndex(len(rows)))
    if numbered and set(names) != set(range(p)):
        rows = None
    by_column = None if labels is None else _positions(labels, names, what, "column")
    by_row = by_column if rows is None else _positions(rows, names, what, "row")
    if table.values.shape != (p, p):
        raise ValueError(
            f"{what} must have shape ({p}, {p}), a row and a column for each variable; got "
            f"{table.values.shape}."
        )
    if by_row is None or by_row == (by_column or by_row) == list(range(p)):
        return table.values
    return table.values[np.ix_(by_row, by_column or by_row)]


def symmetrize(
    values: np.ndarray, names: Sequence, what: str, scale: Any = None, tolerance: float = 1e-10
) -> None:
    """Even out rounding between the two triangles, in place, and refuse anything larger.

    Differences count relative to `scale[j] * scale[k]` if given, else to the entry itself.
    """
    for block in row_blocks(*values.shape):
        rest = slice(block.start, None)
        upper, lower = values[block, rest], values[rest, block].T
        if not (differs := upper != lower).any():
            continue
        differs &= ~(np.isnan(upper) & np.isnan(lower))
        with np.errstate(invalid="ignore"):
            size = np.abs(upper) if scale is None else np.outer(scale[block], scale[rest])
            wrong = differs & ~(np.abs(upper - lower) < tolerance * size)
        if wrong.any():
            j, k = np.argwhere(wrong)[0] + block.start
            first, second = quote(names[j]), quote(names[k])
            raise ValueError(
                f"{what} is not symmetric: entry ({first}, {second}) is {values[j, k]:.12g} but "
                f"({second}, {first}) is {values[k, j]:.12g}. Give both triangles the same values."
            )
        mean = np.where(differs, upper / 2 + lower / 2, upper)
        values[block, rest], values[rest, block] = mean, mean.T


def _positions(labels: Any, names: Sequence[Hashable], what: str, axis: str) -> list[int]:
    # Compared as text: a matrix read from a CSV file has integer names on one axis only.
    given = [str(plain_label(label)) for label in labels]
    check_unique(given, what)
    position = {label: j for j, label in enumerate(given)}
    wanted, p = {str(name) for name in names}, len(names)
    unknown = [label for label in given if label not in wanted]
    absent = [name for name in names if str(name) not in position]
    odd: dict[str, list] = {"unknown": unknown, "missing": absent}
    if faults := [f"{fault} {listing(found)}" for fault, found in odd.items() if found]:
        raise ValueError(
            f"The {axis} labels of {what} do not match the variables: {'; '.join(faults)}. Label "
            f"both axes with the variables' names, or pass an array of shape ({p}, {p}) in their "
            "order."
        )
    return [position[str(name)] for name in names]
