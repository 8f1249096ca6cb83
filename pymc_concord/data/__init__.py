"""The public names for tables. The work is done in `tables`, `prepare` and `checks`."""

from pymc_concord.data.moments import Moments
from pymc_concord.data.preparation import prepare
from pymc_concord.io.reading import read_table
from pymc_concord.messages import DataWarning
from pymc_concord.tables.alignment import align_matrix

__all__ = ["DataWarning", "Moments", "align_matrix", "prepare", "read_table"]
