"""What the user is told when sampling ends."""

import logging
import warnings

from pymc_concord.results.convergence import ConvergenceWarning, assess
from pymc_concord.results.posterior import Posterior

# A child of PyMC's logger, so that it is shown and silenced along with PyMC's messages.
logger = logging.getLogger("pymc.concord")

_QUICK_CHECK = 300


def report(posterior: Posterior, check: bool, stacklevel: int, name: str = "") -> None:
    lead = f"Network {name!r}: " if name else ""
    if (thin := posterior.draws.thin) > 1:
        logger.info(f"{lead}One draw in {thin} was stored, to stay within storage_budget.")
    if check and (problems := assess(posterior, most=_QUICK_CHECK).problems):
        text = f"{lead}{' '.join(problems)} See pmc.diagnose(idata)."
        warnings.warn(text, ConvergenceWarning, stacklevel=stacklevel + 1)
