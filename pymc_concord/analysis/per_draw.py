"""Statistics of whole graphs, computed one sparse draw at a time."""

from collections.abc import Iterator

import numpy as np

from pymc_concord.results.posterior import Posterior

SUMMARY = ("mean", "sd", "hdi_low", "hdi_high")


def each_draw(posterior: Posterior) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The pair numbers and the partial correlations of every draw, chain by chain."""
    for chain, index in np.ndindex(posterior.draws.start.shape):
        pairs, values, *_ = posterior.draw(chain, index)
        yield pairs, values


def blank_summary(length: int, fill: float = np.nan) -> dict[str, np.ndarray]:
    return {key: np.full(length, fill) for key in SUMMARY}
