"""The network as a scikit-learn covariance estimator. It needs the `sklearn` extra."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from pymc_concord.messages import Wording, worded_by
from pymc_concord.tables.containers import to_table
from pymc_concord.tables.row_options import RowOptions
from pymc_concord.tables.row_values import split_named
from pymc_concord.tables.rows import read_rows

try:
    from sklearn.base import clone
    from sklearn.covariance import EmpiricalCovariance
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'ConcordCovariance needs scikit-learn 1.6 or later: pip install "pymc-concord[sklearn]".'
    ) from error

from pymc_concord.analysis.prediction import check_room, predictive
from pymc_concord.kernels.shared.pairs import count_pairs, to_matrix
from pymc_concord.results.format import read
from pymc_concord.sampling.fit import fit
from pymc_concord.sampling.run import STORAGE_BUDGET
from pymc_concord.tables.limits import MIN_ROWS

__all__ = ["ConcordCovariance"]


# These leave the rows as they are, up to their order.
_KEEP_THE_ROWS = "missing", "tails", "time", "autocorrelated", "weights", "cluster"


def _means(X: Any, values: np.ndarray, options: dict[str, Any]) -> np.ndarray:
    if options["weights"] is None:
        return np.nanmean(values, axis=0)
    rows = read_rows(X, RowOptions.take(options))
    return rows.weight @ np.nan_to_num(rows.values) / (rows.weight @ rows.seen)


class EstimatorWording(Wording):
    """Names things as the estimator does."""

    phrases: ClassVar[dict[str, str]] = Wording.phrases | {
        "robust": "pmc.edge_table(estimator.idata_, robust={})",
        "cov": "pmc.fit's cov=",
    }

    def code(self, text: str) -> str:
        return text.replace("(idata", "(estimator.idata_").replace("random_seed", "random_state")


class ConcordCovariance(EmpiricalCovariance):
    """A sparse Bayesian covariance estimator, for wherever scikit-learn takes one.

    Parameters
    ----------
    random_state : int, Generator or RandomState, optional
        The seed.
    **options
        Those of `pymc_concord.fit`, with the progress bar off. Those that have a value for each
        row, such as `covariates` and `weights`, may also be given to `fit`.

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
        compositional: Any = False,
        offsets: Any = False,
        depth: Any = None,
        covariates: Any = None,
        subject: Any = None,
        time: Any = None,
        weights: Any = None,
        cluster: Any = None,
        lags: int = 0,
        autocorrelated: bool = False,
        factors: int | str | None = None,
        bootstrap: bool | int = False,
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
        self.__dict__.update(
            prior=prior, method=method, diagonal_rate=diagonal_rate, learning_rate=learning_rate,
            diagonal=diagonal, joint_moves=joint_moves, transform=transform, missing=missing,
            ordinal=ordinal, tails=tails, compositional=compositional, depth=depth,
            covariates=covariates, subject=subject, time=time, lags=lags, offsets=offsets,
            autocorrelated=autocorrelated, factors=factors, draws=draws, tune=tune,
            sweeps_per_draw=sweeps_per_draw, max_sweeps=max_sweeps, chains=chains, cores=cores,
            random_state=random_state, progressbar=progressbar, storage_budget=storage_budget,
            executor=executor, compute_convergence_checks=compute_convergence_checks,
            weights=weights, cluster=cluster, bootstrap=bootstrap,
        )  # fmt: skip

    @property
    def transform(self) -> str:
        """The option of that name. It is hidden unless set, as it would mark a transformer."""
        if (name := vars(self)["transform"]) is None:
            raise AttributeError("transform")
        return name

    @transform.setter
    def transform(self, name: str | None) -> None:
        self.__dict__["transform"] = name

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the options, as scikit-learn's tools expect."""
        return {name: vars(self)[name] for name in self._get_param_names()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An earlier release's pickle lacks the options that were added since.
        super().__setstate__(vars(ConcordCovariance()) | state)

    def __sklearn_clone__(self) -> Self:
        # An executor cannot be copied, so clones share it.
        options = self.get_params()
        return type(self)(executor=options.pop("executor"), **clone(options, safe=False))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan, tags.input_tags.sparse = self.missing != "raise", True
        return tags

    def _read(self, X: Any, reset: bool) -> np.ndarray:
        """Read a table as `fit` does, and keep scikit-learn's record of its columns."""
        if type(X) in (np.ndarray, list) and not np.asarray(X).dtype.names:
            # scikit-learn's tools know its own refusals of bare arrays.
            least = {"ensure_min_samples": MIN_ROWS, "ensure_min_features": 2} if reset else {}
            X = check_array(X, ensure_all_finite="allow-nan", **least)
        values, _, names, _ = to_table(X, "data", ordinal=True)
        names = names if names and all(isinstance(name, str) for name in names) else None
        validate_data(self, pd.DataFrame(values, columns=names), reset=reset, skip_check_array=True)
        return values

    def fit(
        self, X: Any, y: Any = None, covariates: Any = None, *,
        subject: Any = None, time: Any = None, depth: Any = None, weights: Any = None,
        cluster: Any = None,
    ) -> Self:  # fmt: skip
        """Sample the posterior for the rows of `X`; `y` is ignored."""
        per_row = RowOptions(
            covariates=covariates, subject=subject, time=time, depth=depth, weights=weights,
            cluster=cluster,
        )  # fmt: skip
        options = self.get_params() | per_row.given
        if isinstance(seed := options.pop("random_state"), np.random.RandomState):
            seed = seed.randint(2**31)
        with worded_by(EstimatorWording()):
            values = self._read(split_named(X, RowOptions.take(options))[0], reset=True)
            check_room(values.shape[1])  # Before the sampling, which would be lost.
            self.idata_ = fit(X, random_seed=seed, **options)
        posterior = read(self.idata_)
        self.precision_, self.covariance_ = predictive(posterior)
        shares = posterior.edges.probability(np.arange(count_pairs(posterior.p)))
        # Where the probabilities are NaN, so is the diagonal.
        self.inclusion_probability_ = to_matrix(shares, np.zeros(posterior.p) * shares[0])
        record = posterior.description.data.record
        changes = [name for name in record.options.given if name not in _KEEP_THE_ROWS]
        if record.cells_missing and record.options.missing in ("censored", "half_min"):
            changes.append("missing")
        self._named = record.named
        self._changed_by = [str(record.options.mention(name)) for name in changes]
        self.location_ = np.zeros(posterior.p) if changes else _means(X, values, options)
        return self

    def _measure(self, X: Any) -> tuple[np.ndarray, np.ndarray]:
        """Each row's squared distance and log density, from the cells that it has."""
        check_is_fitted(self)
        if self._changed_by:
            raise ValueError(
                f"With {self._changed_by[0]} the covariance is not that of the rows as they are "
                "given, so it cannot score them. Do that step in a Pipeline before this estimator."
            )
        if named := getattr(self, "_named", None):
            X = split_named(X, RowOptions(**named))[0]
        errors = self._read(X, reset=False) - self.location_
        gaps = np.isnan(errors)
        if np.isinf(errors).any() or (gaps.any() and self.missing == "raise"):
            raise ValueError('X has infinite or missing cells. Gaps (NaN) need missing="impute".')
        errors[gaps] = 0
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
