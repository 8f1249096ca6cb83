"""Signs that counts are too low for their scores to give a sound network."""

from collections.abc import Iterator

import numpy as np

from pymc_concord.checks.measures import NAMED, SAMPLED_COLUMNS, TINY
from pymc_concord.checks.ranking import on_prepared
from pymc_concord.checks.views import Fitted
from pymc_concord.linalg.blocks import spaced
from pymc_concord.messages import LEAVE_OUT, Cause, Finding, columns, say

# Set on simulations like those of benchmarks/sparse_counts.py, to warn wherever a quarter of the
# edges were false. That also warns of some tables with a tenth.
_MOST_ZEROS, _SPARSE_SHARE = 0.7, 0.5
_MOST_LEAK, _SELECTED = 0.65, 3.0  # partial correlations, in standard errors


@on_prepared
def sparse_counts(fitted: Fitted) -> Iterator[Finding]:
    rows, evidence = fitted.rows, []
    if not (counted := fitted.stages.counts):
        return
    if (sparse := counted.zeros > _MOST_ZEROS)[~rows.ordinal].mean() >= _SPARSE_SHARE:
        evidence.append(
            f"Over {_MOST_ZEROS:.0%} of the counts are zero in "
            f"{columns(rows.names, sparse, NAMED)}, so most true edges are missed."
        )
    if _leak(counted.noise, fitted) >= _MOST_LEAK:
        evidence.append(
            "The counts are low for such strong correlations, so two neighbours of a column are "
            "often joined too."
        )
    if evidence:
        evidence.append("In simulations, a quarter or more of the edges were then often false.")
        remedy = say(
            "No option mends that. Leave the sparsest columns out {}, add up similar rows, or "
            "trust only the strongest edges.", LEAVE_OUT,
        )  # fmt: skip
        yield Finding(Cause.SPARSE_COUNTS, " ".join(evidence), remedy)


def _leak(noise: np.ndarray, fitted: Fitted) -> float:
    """Estimate how strongly a column's two best neighbours stay joined, on average over columns.

    If k lies between j and l, and a share v of its variance is noise, then j and l keep a partial
    correlation of about r_jk r_kl v / (1 - v).
    """
    z, n = fitted.rows.values, fitted.stages.worth.n
    if (p := z.shape[1]) <= 2:
        return 0.0
    some = spaced(p, SAMPLED_COLUMNS)
    # The largest correlation of each column is that with itself.
    second, first, _ = np.sort(np.abs(z[:, some].T @ z) / len(z), axis=1)[:, -3:].T
    chance = (1 + np.sqrt(2 * np.log(p))) / n**0.5
    left = first * second * noise[some] / np.maximum(1 - noise[some], first**2 + TINY)
    left /= np.maximum(1 - first**2, TINY) ** 0.5 * np.maximum(1 - second**2, TINY) ** 0.5
    total = np.minimum(left * n**0.5, _SELECTED) @ (second > chance)
    return float(total / max(np.sum(first > chance), 1))
