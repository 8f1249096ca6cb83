"""Checks and transforms tables into a covariance matrix, n and names."""

from pymc_concord.data.alignment import align_matrix
from pymc_concord.data.moments import Moments
from pymc_concord.data.preparation import prepare
from pymc_concord.messages.findings import DataWarning

# `released` adds `read_table`, which lives in a later layer.
__all__ = ["DataWarning", "Moments", "align_matrix", "prepare", "read_table"]
