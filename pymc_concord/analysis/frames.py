"""Labelled frames from vectors over pairs."""

import numpy as np
import pandas as pd

from pymc_concord.kernels.shared.pairs import to_matrix, to_nodes


def matrix_frame(names: list, vector: np.ndarray, diagonal: object) -> pd.DataFrame:
    matrix = to_matrix(vector, np.broadcast_to(np.asarray(diagonal), len(names)))
    return pd.DataFrame(matrix, index=pd.Index(names), columns=pd.Index(names), copy=False)


def pair_frame(names: list, pairs: np.ndarray, **columns: object) -> pd.DataFrame:
    """One row for each pair: `source`, `target`, then the given columns."""
    first, second = to_nodes(pairs, len(names))
    index = pd.Index(names)
    return pd.DataFrame({"source": index[first], "target": index[second], **columns})
