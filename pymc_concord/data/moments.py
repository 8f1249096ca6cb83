"""The summary of a table that the models use, as `prepare` returns it."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Moments:
    """What a model needs to know about the data.

    Attributes
    ----------
    cov : ndarray of shape (p, p)
        Y'Y / n of the centred columns, or a copy of the matrix given. Exactly symmetric.
    n : int
        The sample size. Under ``missing="em"`` it is an effective size, below the row count.
    names : tuple of str or int
        The variables' unique names.
    tail_inflation : float or None
        The mean over pairs of E[z_j^2 z_k^2], over its value for Gaussian data with the same
        correlations. Heavy tails raise it above 1. None when only a covariance was given.
    record : dict
        What was done to the data, in types that JSON can hold.
    loadings : ndarray of shape (p, k), optional
        If hidden factors were taken out: `cov` plus ``loadings @ loadings.T`` is the data's own.
    misfits : tuple of str
        How the table departs from the model, and what to do about it; the worst first.
    fingerprint : dict, optional
        Hashes of the data and the covariates.
    latent : optional
        The rows, if the sampler is to redraw some of them. `cov` is then only where it starts.
    """

    cov: np.ndarray
    n: int
    names: tuple[Hashable, ...]
    tail_inflation: float | None
    record: dict[str, Any]
    loadings: np.ndarray | None = None
    misfits: tuple[str, ...] = ()
    fingerprint: dict[str, str] | None = None
    latent: Any = None
