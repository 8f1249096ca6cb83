"""Statistics of whole graphs, computed one sparse draw at a time."""

from collections.abc import Callable, Iterator

import numpy as np

from pymc_concord.results.posterior import Posterior
from pymc_concord.results.statistics import summarise

SUMMARY = ("mean", "sd", "hdi_low", "hdi_high")


def each_draw(posterior: Posterior) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The pair numbers and the partial correlations of every draw, chain by chain."""
    for chain, index in np.ndindex(posterior.draws.start.shape):
        pairs, values, *_ = posterior.draw(chain, index)
        yield pairs, values


def summarise_statistic(
    posterior: Posterior,
    statistic: Callable[[np.ndarray, np.ndarray], np.ndarray],
    prob: float,
) -> dict[str, np.ndarray]:
    """The `SUMMARY` of a vector that `statistic(pairs, values)` gives for each draw."""
    draws = np.array([statistic(*draw) for draw in each_draw(posterior)], dtype=float)
    return summarise(draws[None], prob)


def blank_summary(length: int, fill: float = np.nan) -> dict[str, np.ndarray]:
    return {key: np.full(length, fill) for key in SUMMARY}
