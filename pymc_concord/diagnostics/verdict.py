"""What the user is told when sampling ends."""

import logging

from pymc_concord.diagnostics.convergence import ConvergenceWarning, assess
from pymc_concord.diagnostics.explanations import notes
from pymc_concord.diagnostics.measurements import Checks, check_economically
from pymc_concord.diagnostics.overlooked import find_overlooked
from pymc_concord.messages import Code, say, warn, worded
from pymc_concord.results.posterior import Posterior

# A child of PyMC's logger, so that it is shown and silenced along with PyMC's messages.
logger = logging.getLogger("pymc.concord")


def report(posterior: Posterior, check: bool, name: str = "", checks: Checks | None = None) -> None:
    """Log the notes on a network and, if asked to `check`, warn unless it has converged."""
    lead = [f"Network {name!r}:"] * bool(name)
    for note in notes(posterior):
        logger.info(" ".join([*lead, worded(note)]))
    if not check:
        return
    checks = checks or check_economically(posterior)
    if problems := find_overlooked(posterior) if checks.ok else assess(posterior, checks).problems:
        more = say("See {}.", Code("pmc.diagnose(idata)"))
        warn(*lead, *problems, more, category=ConvergenceWarning)
