"""Signs that counts are too low for their scores to give a sound network."""

from collections.abc import Iterator

import numpy as np

from pymc_concord.data.checks.views import NAMED, SAMPLED_COLUMNS, Fitted, spaced
from pymc_concord.data.counts import Counted
from pymc_concord.messages.findings import Finding
from pymc_concord.messages.phrases import LEAVE_OUT, columns

# Set on simulations like those of benchmarks/sparse_counts.py, to warn wherever a quarter of the
# edges were false. That also warns of some tables with a tenth.
_MOST_ZEROS, _SPARSE_SHARE = 0.7, 0.5
_MOST_LEAK, _SELECTED = 0.65, 3.0  # partial correlations, in standard errors


def find_in_counts(counted: Counted, fitted: Fitted) -> Iterator[Finding]:
    rows, evidence = fitted.rows, []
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
        yield Finding(
            "sparse counts",
            " ".join(evidence)
            + " In simulations, a quarter or more of the edges were then often false.",
            f"No option mends that. Leave the sparsest columns out {LEAVE_OUT}, add up similar "
            "rows, or trust only the strongest edges.",
        )


def _leak(noise: np.ndarray, fitted: Fitted) -> float:
    """Estimate how strongly a column's two best neighbours stay joined, on average over columns.

    If k lies between j and l, and a share v of its variance is noise, then j and l keep a partial
    correlation of about r_jk r_kl v / (1 - v).
    """
    z, n = fitted.left.z, fitted.summary.n
    if (p := z.shape[1]) < 3:
        return 0.0
    some = spaced(p, SAMPLED_COLUMNS)
    # The largest correlation of each column is that with itself.
    second, first, _ = np.sort(np.abs(z[:, some].T @ z) / len(z), axis=1)[:, -3:].T
    chance = (1 + np.sqrt(2 * np.log(p))) / n**0.5
    left = first * second * noise[some] / np.maximum(1 - noise[some], first**2 + 1e-12)
    left /= np.maximum(1 - first**2, 1e-12) ** 0.5 * np.maximum(1 - second**2, 1e-12) ** 0.5
    return float(
        np.minimum(left * n**0.5, _SELECTED) @ (second > chance) / max(np.sum(first > chance), 1)
    )
