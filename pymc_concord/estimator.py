"""The network as a scikit-learn covariance estimator. It needs the `sklearn` extra."""

from typing import Any

import numpy as np
import pandas as pd

try:
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'ConcordCovariance needs scikit-learn 1.6 or later: pip install "pymc-concord[sklearn]".'
    ) from error

from pymc_concord.analysis.matrices import inclusion_probability
from pymc_concord.analysis.prediction import check_room, predictive
from pymc_concord.data.checks import MIN_ROWS
from pymc_concord.results.layout import read
from pymc_concord.sampling.run import STORAGE_BUDGET
from pymc_concord.sampling.standalone import fit

__all__ = ["ConcordCovariance"]


class ConcordCovariance(EmpiricalCovariance):
    """A sparse Bayesian covariance estimator, for wherever scikit-learn takes one.

    Parameters
    ----------
    random_state : int, Generator or RandomState, optional
        The seed.
    **options
        Those of `pymc_concord.fit`, with the progress bar off. `covariates` has a value for each
        row, so it may also be given to `fit`.

    Attributes
    ----------
    covariance_, precision_ : ndarray of shape (p, p)
        As from `covariance` and ``precision(estimate="predictive")``.
    location_ : ndarray of shape (p,)
        The columns' means. It is zero where the model is of something else than the rows as they
        are given; `score` and `mahalanobis` are then refused.
    inclusion_probability_ : ndarray of shape (p, p)
        NaN under the horseshoe.
    idata_ : InferenceData or DataTree
        The whole result.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=10, n=200, random_seed=1).data
    >>> ConcordCovariance(random_state=1).fit(data).precision_.shape
    (10, 10)
    """

    store_precision, assume_centered = True, False

    def __init__(
        self,
        *,
        prior: Any = None,
        method: str = "calibrated",
        diagonal_rate: float | str | None = None,
        learning_rate: float | None = None,
        diagonal: str = "exact",
        joint_moves: bool = True,
        transform: str | None = None,
        missing: str = "raise",
        ordinal: Any = None,
        tails: str = "normal",
        compositional: bool = False,
        covariates: Any = None,
        lags: int = 0,
        factors: int | str | None = None,
        draws: int = 1000,
        tune: int | None = None,
        sweeps_per_draw: int | str = "auto",
        max_sweeps: int | None = None,
        chains: int = 4,
        cores: int | None = None,
        random_state: Any = None,
        progressbar: bool | str = False,
        storage_budget: float = STORAGE_BUDGET,
        executor: Any = None,
        compute_convergence_checks: bool = True,
    ) -> None:
        options = {key: value for key, value in locals().items() if key != "self"}
        self.__dict__.update(options)

    @property
    def transform(self) -> str:
        """Absent unless it is set, since scikit-learn would take this for a transformer."""
        if (name := vars(self)["transform"]) is None:
            raise AttributeError("transform")
        return name

    @transform.setter
    def transform(self, name: str | None) -> None:
        self.__dict__["transform"] = name

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """The options."""
        return {name: vars(self)[name] for name in self._get_param_names()}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.get_params()["missing"] != "raise"
        return tags

    def fit(self, X: Any, y: Any = None, covariates: Any = None) -> "ConcordCovariance":
        """Sample the posterior for the rows of `X`; `y` is ignored."""
        options, frame = self.get_params(), isinstance(X, pd.DataFrame)
        if covariates is not None:
            options["covariates"] = covariates
        ordered = frame and any(isinstance(kind, pd.CategoricalDtype) for kind in X.dtypes)
        values = validate_data(
            self, X, skip_check_array=ordered, dtype=np.float64, ensure_min_samples=MIN_ROWS,
            ensure_min_features=2, ensure_all_finite=options["missing"] == "raise" or "allow-nan",
        )  # fmt: skip
        if not frame and hasattr(self, "feature_names_in_"):
            X, frame = pd.DataFrame(values, columns=self.feature_names_in_), True
        if isinstance(seed := options.pop("random_state"), np.random.RandomState):
            seed = seed.randint(2**31)
        check_room(np.shape(values)[1])  # Before the sampling, which would be lost.
        self.idata_ = fit(X if frame else values, random_seed=seed, **options)
        posterior = read(self.idata_)
        self.precision_, self.covariance_ = predictive(posterior)
        if posterior.description.sampler == "horseshoe":
            self.inclusion_probability_ = np.full(self.precision_.shape, np.nan)
        else:
            self.inclusion_probability_ = inclusion_probability(self.idata_).to_numpy()
        record = posterior.description.data.record
        changes = ("transform", "ordinal", "compositional", "covariates", "lags")
        self._changed_by = [f"{option}=" for option in changes if record.get(option)]
        if record["cells_missing"] and record["missing"] in ("censored", "half_min"):
            self._changed_by.append(f'missing="{record["missing"]}"')
        self.location_ = np.zeros(posterior.p) if self._changed_by else np.nanmean(values, axis=0)
        return self

    def _measure(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each row's squared distance and log density, from the cells that it has."""
        check_is_fitted(self)
        if self._changed_by:
            raise ValueError(
                f"With {self._changed_by[0]} the covariance is not that of the rows as they are "
                "given, so it cannot score them. Do that step in a Pipeline before this estimator."
            )
        finite = self.get_params()["missing"] == "raise" or "allow-nan"
        errors = validate_data(self, X, reset=False, ensure_all_finite=finite) - self.location_
        gaps, errors = np.isnan(errors), np.nan_to_num(errors)
        pull = errors @ self.precision_
        distance = np.einsum("ij,ij->i", errors, pull)
        log_det = np.full(len(errors), np.linalg.slogdet(self.precision_)[1])
        for i in np.flatnonzero(gaps.any(axis=1)):  # Integrate the gaps out.
            block, own = self.precision_[np.ix_(gaps[i], gaps[i])], pull[i, gaps[i]]
            distance[i] -= own @ np.linalg.solve(block, own)
            log_det[i] -= np.linalg.slogdet(block)[1]
        return distance, (log_det - distance - np.log(2 * np.pi) * (~gaps).sum(axis=1)) / 2

    def score(self, X_test: Any, y: Any = None) -> float:
        """The mean Gaussian log likelihood of these rows' observed cells."""
        return float(self._measure(X_test)[1].mean())

    def mahalanobis(self, X: Any) -> np.ndarray:
        """The squared Mahalanobis distance of each row."""
        return self._measure(X)[0]
