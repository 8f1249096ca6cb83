"""Labelled frames from vectors over pairs."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array, eye_array

from pymc_concord.kernels.shared.pairs import to_matrix, to_nodes


def matrix_frame(names: list, vector: np.ndarray, diagonal: object) -> pd.DataFrame:
    matrix = to_matrix(vector, np.broadcast_to(np.asarray(diagonal), len(names)))
    return pd.DataFrame(matrix, index=pd.Index(names), columns=pd.Index(names), copy=False)


def sparse_matrix(p: int, pairs: np.ndarray, values: np.ndarray, diagonal: float = 0) -> csr_array:
    """Make the symmetric matrix that has these values at these pairs."""
    upper = csr_array((values, to_nodes(pairs, p)), shape=(p, p))
    matrix = upper + upper.T
    return csr_array(matrix + diagonal * eye_array(p) if diagonal else matrix)


def pair_frame(names: list, pairs: np.ndarray, **columns: object) -> pd.DataFrame:
    """One row for each pair: `source`, `target`, then the given columns."""
    first, second = to_nodes(pairs, len(names))
    index = pd.Index(names)
    return pd.DataFrame({"source": index[first], "target": index[second], **columns})
