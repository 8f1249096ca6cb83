"""What the user is told when sampling ends."""

import logging
import warnings

from pymc_concord.results.advice import notes
from pymc_concord.results.checks import Checks, check_economically
from pymc_concord.results.convergence import (
    ConvergenceWarning,
    assess,
)
from pymc_concord.results.posterior import Posterior

# A child of PyMC's logger, so that it is shown and silenced along with PyMC's messages.
logger = logging.getLogger("pymc.concord")


def report(
    posterior: Posterior, check: bool, stacklevel: int, name: str = "", checks: Checks | None = None
) -> None:
    lead = f"Network {name!r}: " if name else ""
    for note in notes(posterior):
        logger.info(lead + note)
    if check and not (checks := checks or check_economically(posterior)).ok:
        problems = assess(posterior, checks).problems
        text = f"{lead}{' '.join(problems)} See pmc.diagnose(idata)."
        warnings.warn(text, ConvergenceWarning, stacklevel=stacklevel + 1)
