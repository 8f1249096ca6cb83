"""What the user is told: findings as values, their wording, and the phrases that they share."""

from pymc_concord.messages.causes import Cause
from pymc_concord.messages.finding import Finding, finding_of, refusal
from pymc_concord.messages.phrases import LEAVE_OUT, columns, count, join, listing, quote
from pymc_concord.messages.telling import DataWarning, collecting, warn, worded, worded_by
from pymc_concord.messages.text import Code, Option, Placeholder, Text, Wording, say, use

__all__ = [
    "LEAVE_OUT", "Cause", "Code", "DataWarning", "Finding", "Option", "Placeholder", "Text",
    "Wording", "collecting", "columns", "count", "finding_of", "join", "listing", "quote",
    "refusal", "say", "use", "warn", "worded", "worded_by",
]  # fmt: skip
