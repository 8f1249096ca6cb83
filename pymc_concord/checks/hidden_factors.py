"""The one rule by which `advise`, `fit` and `diagnose` suspect hidden common factors."""

from collections.abc import Iterator

from pymc_concord.linalg.spectrum import largest_eigenvalue, noise_edge
from pymc_concord.messages import Cause, Finding, use
from pymc_concord.prepare.summary import Summary

# The first eigenvalue, over the root of p. Strong sparse graphs reach 2; benchmarks/advice.py.
_STRENGTH, _FEWEST_COLUMNS, _FEWEST_ROWS, _CLEAR_OF_NOISE = 2.5, 100, 20, 3


def suggests_factors(summary: Summary) -> bool:
    if summary.groups:
        return any(map(suggests_factors, summary.parts))
    p = len(summary.names)
    if p < _FEWEST_COLUMNS or summary.n < _FEWEST_ROWS or summary.loadings is not None:
        return False
    least = max(_STRENGTH * p**0.5, _CLEAR_OF_NOISE * noise_edge(p, summary.n))
    return largest_eigenvalue(summary.cov) > least


def find_factors(summary: Summary) -> Iterator[Finding]:
    if suggests_factors(summary):
        yield Finding(
            Cause.HIDDEN_FACTORS,
            "The columns share a few strong directions, as hidden common factors would give them.",
            "Edges then stand in for the factors, and chains mix slowly. " + use(factors="auto"),
        )
