"""Takes the same hidden factors out of every group of a joint fit.

The factors are found in the pooled rows. Taking them out there is the same as regressing on noisy
readings of their scores, and each group is regressed on those same readings. That adds one and the
same matrix to every group's precision matrix, so the differences between the groups stay as they
are, even if a factor is stronger in one of them.
"""

import numpy as np
from scipy import linalg

from pymc_concord.data.summary import Summary
from pymc_concord.linalg.gram import to_correlation
from pymc_concord.linalg.spectrum import find_root

_LEAST_NOISE = 1e-8  # of a score's variance; it keeps the regression solvable


def share_out(groups: list[Summary], pooled: np.ndarray) -> list[tuple[np.ndarray, int]]:
    """Turn loadings on the pooled correlations into each group's own, with the rows they leave."""
    if not pooled.size:
        return [(pooled, each.n) for each in groups]
    sizes = np.array([each.n for each in groups])
    shares = sizes / sizes.sum()
    roots = [find_root(to_correlation(each.cov)[0]) for each in groups]
    stacked = np.hstack([root * share**0.5 for root, share in zip(roots, shares, strict=True)])
    scores = np.linalg.lstsq(stacked, pooled, rcond=1e-7)[0]
    taken = scores.T @ scores
    noise, used = (1 + _LEAST_NOISE) * np.eye(len(taken)) - taken, np.trace(taken)
    by_group = np.split(scores, np.cumsum([root.shape[1] for root in roots])[:-1])
    found = []
    for each, root, own, share in zip(groups, roots, by_group, shares, strict=True):
        own = own / share**0.5
        # Few rows fit the scores by chance too, which acts as more noise. This makes up for it.
        ridge = noise * (1 - used / each.n) / (1 - used / sizes.sum())
        # A triangular root keeps the clear factors first.
        own = linalg.solve_triangular(np.linalg.cholesky(own.T @ own + ridge), own.T, lower=True).T
        # Each direction among the rows keeps a part of its weight; Kish's formula counts the rows.
        kept = np.r_[1 - np.linalg.eigvalsh(own.T @ own), np.ones(each.n - len(taken))]
        loadings = root @ own * np.sqrt(each.cov.diagonal())[:, None]
        found.append((loadings, round(kept.sum() ** 2 / (kept @ kept))))
    return found
