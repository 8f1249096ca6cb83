"""Takes hidden common factors out of S.

Factors that stand clear of the spectrum are fitted along with a network and removed whole. Beyond
them that would remove edges too, so further directions are only trimmed. What a table needs is
settled by how well short fits predict held-out rows.
"""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pymc_concord.data import Moments, spectrum
from pymc_concord.data.gram import less
from pymc_concord.data.messages import is_count
from pymc_concord.kernels.shared.likelihood import standardise
from pymc_concord.model.factor_fits import SMALL, FactorFits, Removal

logger = logging.getLogger("pymc.concord.pace")

_FEWEST_ROWS = 20
_MOST_CHOSEN = 200
_HELD_OUT = 0.2
_GAP, _NOMINEES = 1.4, 4
_WORTH_TRIMMING = 0.01  # of the variance of the prediction errors


def take_out_factors(moments: Moments, factors: Any) -> Moments:
    """The moments of what is left, with the loadings. They depend on S and n alone."""
    if factors is None:
        return moments
    p, n, auto = len(moments.names), moments.n, isinstance(factors, str) and factors == "auto"
    if not (auto or is_count(factors, 0)):
        raise ValueError(f'factors must be None, "auto" or a whole number, not {factors!r}.')
    if factors and (latent := moments.record.get("latent")):
        raise ValueError(
            f"factors= cannot be used with {latent[0]}, as factors are taken from a fixed table. "
            'Leave one of them out. With factors=, use missing="em" or missing="half_min" for '
            'gaps and transform="nonparanormal" for the rest.'
        )
    if factors and n < _FEWEST_ROWS:
        raise ValueError(f"factors= needs {_FEWEST_ROWS} rows or more, not {n}. Leave it out.")
    if factors:
        logger.info("Estimating the hidden factors.")
    corr, sd = standardise(moments.cov)
    with threadpool_limits(1):  # BLAS threads would change the rounding, and so the draws.
        root = spectrum.find_root(corr)
        most = min(root.shape[1] + (n <= p), n) // 2
        if not auto and factors > most:
            raise ValueError(
                f"factors={factors} would leave too little of {p} variables and {n} rows. Take at "
                f'most {most}, or use factors="auto".'
            )
        fits = FactorFits(root, n, min(most, _MOST_CHOSEN) if auto else int(factors))
        removal = _choose(fits, None if auto else int(factors)) if factors else Removal()
        clear, trimmed = fits.loadings(removal)
        loadings = np.hstack([clear, trimmed]) * sd[:, None]
        cov = less(moments.cov, loadings)
    n -= clear.shape[1]  # The scores of a factor use up a row.
    record = moments.record | {
        "n": n,
        "factors_asked": factors if auto else int(factors),
        "factors_removed": clear.shape[1],
        "factors_trimmed": trimmed.shape[1],
        "factor_share": float(1 - np.mean(cov.diagonal() / moments.cov.diagonal())),
    }
    return replace(moments, cov=cov, n=n, record=record, loadings=loadings)


def _nominees(fits: FactorFits) -> list[int]:
    """The numbers of factors after which the spectrum drops most, while it is above the noise."""
    values = fits.values[: fits.most + 1]
    rest = (fits.variance.sum() - np.cumsum(values[:-1])) / (fits.p - np.arange(1, len(values)))
    drops = values[:-1] / values[1:] * (values[:-1] > spectrum.noise_edge(fits.p, fits.n) * rest)
    return [int(i) + 1 for i in np.argsort(-drops)[:_NOMINEES] if drops[i] > _GAP]


def _choose(fits: FactorFits, count: int | None) -> Removal:
    rng, rows = np.random.default_rng(0), max(fits.n, fits.root.shape[1])
    splits = []
    for _ in range(int(np.clip(400 // fits.p, 1, 3))):
        train, test = spectrum.split_rows(fits.root, rows, round(_HELD_OUT * rows), rng)
        splits.append((FactorFits(train, round((1 - _HELD_OUT) * fits.n), fits.most, fits), test))
    losses: dict[Removal, np.ndarray] = {}

    def better(simple: Removal, other: Removal, least: float = 0.0) -> Removal:
        """The other must win by a standard error."""
        for removal in (simple, other):
            if removal not in losses:
                losses[removal] = np.mean([part.loss(removal, test) for part, test in splits], 0)
        if np.isinf(losses[simple] + losses[other]).any():
            return other if np.isfinite(losses[other]).all() else simple
        gain = losses[simple] - losses[other]
        # A few columns give a wide standard error, so there a factor that saves more edges than
        # it has loadings need only be ahead.
        added = other.clear - simple.clear
        if fits.p <= SMALL and added and fits.edges(simple) - fits.edges(other) > fits.p * added:
            return other if gain.mean() > 0 else simple
        return other if gain.mean() > max(least, gain.std() / len(gain) ** 0.5) else simple

    def removing(clear: int) -> Removal:
        return Removal(clear, 0 if count is None else count - clear)

    nominees = {*_nominees(fits), *([count] if count else [])}
    if nominees and fits.p <= SMALL:  # There a direction of the network itself can hide the gap.
        nominees |= set(range(1, min(max(nominees) + 1, _NOMINEES, fits.most) + 1))
    best = removing(0)
    for clear in sorted(nominees):
        best = better(best, removing(clear))
    if count is None and fits.loadings(trimming := best._replace(trimmed=None))[1].size:
        best = better(best, trimming, _WORTH_TRIMMING)
    return best
