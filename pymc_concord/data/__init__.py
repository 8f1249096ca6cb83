"""Reading, checking and transforming tables into a covariance matrix, n and names."""

from pymc_concord.data.alignment import align_matrix
from pymc_concord.data.files.reading import read_table
from pymc_concord.data.messages import DataWarning
from pymc_concord.data.moments import Moments
from pymc_concord.data.preparation import prepare

__all__ = ["DataWarning", "Moments", "align_matrix", "prepare", "read_table"]
