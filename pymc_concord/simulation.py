"""Data from a known network."""

from typing import Literal, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.linalg import eigsh

from pymc_concord.arguments import bad_value, check_count
from pymc_concord.linalg.blocks import safe_threads

Shape = Literal["random", "band", "hub", "cluster", "scale-free"]
_BLOCK = {"hub": 10, "cluster": 20}


class Simulation(NamedTuple):
    """What `simulate` returns."""

    data: pd.DataFrame
    precision: pd.DataFrame

    @property
    def graph(self) -> pd.DataFrame:
        """The true edges, False on the diagonal."""
        return (self.precision != 0) & ~np.eye(len(self.precision), dtype=bool)


def simulate(
    p: int = 30,
    n: int = 200,
    *,
    graph: Shape = "random",
    density: float | None = None,
    random_seed: int | np.random.Generator | None = None,
) -> Simulation:
    """Draw Gaussian data from a sparse precision matrix.

    Except for hubs, entries are uniform on +-[0.4, 0.6], and a constant diagonal makes the
    smallest eigenvalue 0.05.

    Parameters
    ----------
    p, n : int
        The numbers of variables and of observations.
    graph : str
        ``"random"``: pairs chosen at random, as in the B-CONCORD paper. ``"band"``: each variable
        joined to the next two. ``"hub"``: blocks of ten, in which nine are 0.9 times the first plus
        noise. ``"cluster"``: random pairs within blocks of twenty. ``"scale-free"``: a tree grown
        by preferential attachment.
    density : float, optional
        The share of pairs that are edges: of all pairs for ``"random"`` (default 0.04), of those
        within a block for ``"cluster"`` (default 0.2).
    random_seed : int or Generator, optional

    Returns
    -------
    Simulation
        ``data`` (n x p) and ``precision`` (p x p) as data frames; ``graph`` holds the true edges.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data, precision = pmc.simulate(p=20, n=100, graph="hub", random_seed=1)
    """
    check_count("p", p, 2)
    check_count("n", n, 1)
    if density is not None and graph not in ("random", "cluster"):
        raise ValueError(f'density applies to "random" and "cluster" graphs only, not {graph!r}.')
    if density is not None and not 0 <= density <= 1:
        raise ValueError(f"density is a share between 0 and 1, not {density!r}.")
    rng = np.random.default_rng(random_seed)
    first, second = _edges(p, graph, density, rng)
    precision = np.zeros((p, p))
    if graph == "hub":
        precision[first, second] = precision[second, first] = -0.9
        np.fill_diagonal(precision, 1 + 0.81 * np.bincount(first, minlength=p))
    else:
        values = rng.uniform(0.4, 0.6, len(first)) * rng.choice([-1, 1], len(first))
        precision[first, second] = precision[second, first] = values
        np.fill_diagonal(precision, 0.05 - _smallest_eigenvalue(precision))
    with safe_threads(p):
        root = linalg.cholesky(precision)
    data = linalg.solve_triangular(root, rng.standard_normal((p, n))).T
    return Simulation(pd.DataFrame(data), pd.DataFrame(precision, copy=False))


def _edges(
    p: int, graph: str, density: float | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    nodes = np.arange(p)
    if graph in ("random", "cluster"):
        size = _BLOCK.get(graph, p)
        share = {"random": 0.04, "cluster": 0.2}[graph] if density is None else density
        later = np.minimum((nodes // size + 1) * size, p) - nodes - 1
        ends = np.cumsum(later)
        chosen = rng.choice(ends[-1], round(share * ends[-1]), replace=False)
        first = np.searchsorted(ends, chosen, side="right")
        return first, first + ends[first] - chosen
    if graph == "band":
        return np.r_[nodes[:-1], nodes[:-2]], np.r_[nodes[1:], nodes[2:]]
    if graph == "hub":
        leaves = nodes[nodes % _BLOCK["hub"] > 0]
        return leaves - leaves % _BLOCK["hub"], leaves
    if graph == "scale-free":
        stubs = [0, 1]
        for node in range(2, p):
            stubs += [stubs[rng.integers(len(stubs))], node]
        return np.array(stubs[::2]), np.array(stubs[1::2])
    raise bad_value("graph", '"random", "band", "hub", "cluster" or "scale-free"', graph)


def _smallest_eigenvalue(matrix: np.ndarray) -> float:
    if len(matrix) <= 500 or not matrix.any():
        return np.linalg.eigvalsh(matrix)[0]
    start = np.linspace(1, 2, len(matrix))  # The default start is random.
    return eigsh(sparse.csr_array(matrix), k=1, which="SA", v0=start, return_eigenvectors=False)[0]
