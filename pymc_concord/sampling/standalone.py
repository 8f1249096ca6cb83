"""`fit`, `refit` and `resume`: one network with nothing else in its model."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, Literal

from pytensor.graph import Variable

from pymc_concord.data.gram import is_wide
from pymc_concord.data.options import Treatment
from pymc_concord.data.preparation import summarise
from pymc_concord.model.description import Rule
from pymc_concord.model.factors import take_out_factors
from pymc_concord.model.options import describe, describe_refit, read_graph
from pymc_concord.model.priors import Horseshoe, SpikeSlab
from pymc_concord.model.restore import with_rows
from pymc_concord.results import layout
from pymc_concord.results.container import Result
from pymc_concord.results.selection import THRESHOLD, select
from pymc_concord.sampling.execution import execute
from pymc_concord.sampling.run import STORAGE_BUDGET, Run, read_sweeps_per_draw, resolve_seed
from pymc_concord.sampling.sizing import check_memory

_NEEDS_MODEL = "{} is a PyMC expression: use Concord inside its model, then pmc.sample."


def fit(
    data: Any = None,
    *,
    cov: Any = None,
    n: int | None = None,
    prior: SpikeSlab | Horseshoe | None = None,
    method: Literal["calibrated", "original"] = "calibrated",
    diagonal_rate: float | Literal["learn"] | None = None,
    learning_rate: float | None = None,
    diagonal: Literal["exact", "mode"] = "exact",
    joint_moves: bool = True,
    transform: Literal["log", "nonparanormal"] | None = None,
    missing: Literal["raise", "drop", "half_min", "em", "impute", "censored"] = "raise",
    ordinal: bool | Sequence[Hashable] | None = None,
    tails: Literal["normal", "student"] = "normal",
    compositional: bool = False,
    covariates: Any = None,
    lags: int = 0,
    factors: int | Literal["auto"] | None = None,
    draws: int = 1000,
    tune: int | None = None,
    sweeps_per_draw: int | Literal["auto"] = "auto",
    max_sweeps: int | None = None,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool | str = True,
    storage_budget: float = STORAGE_BUDGET,
    executor: Any = None,
    compute_convergence_checks: bool = True,
    **kwargs: Any,
) -> Result:
    """Sample the posterior over which variables depend directly on which.

    By default the run is as long as the table needs, up to a limit. Ctrl-C returns the draws so
    far. Given `tune` and ``sweeps_per_draw=1``, an integer seed gives the draws of `Concord`
    followed by `sample`, below 6,000 variables.

    Parameters
    ----------
    data : array, data frame or DataArray of shape (n, p)
        Observations in rows. Columns are centred; the table is not modified.
    cov, n : matrix of shape (p, p), and int
        Instead of `data`: a covariance or correlation matrix, and its number of observations.
    prior : SpikeSlab or Horseshoe, optional
        Default: ``SpikeSlab()``.
    method : {"calibrated", "original"}
        The default is free of units and learns its hyperparameters; the other is the paper's.
    diagonal_rate : float or "learn", optional
        The rate of the exponential priors on the scales (calibrated, default 0.01) or on the
        diagonal (original, default learned).
    learning_rate : float, optional
        The power of the generalized likelihood. Default 1/2 (calibrated) or 1 (original).
    diagonal : {"exact", "mode"}
        "mode" is the paper's shortcut: the conditional mode instead of a draw.
    joint_moves : bool
        Whether to add the exact moves that help on collinear columns. They leave the posterior
        unchanged.
    transform : {"log", "nonparanormal"}, optional
        For skewed data.
    missing : {"raise", "impute", "censored", "drop", "em", "half_min"}
        What to do about missing cells. The sampler draws them if they are missing at random
        ("impute") or lie below their column's smallest observed value ("censored"). "em" and
        "half_min" fill them in beforehand instead.
    ordinal : True or list of names, optional
        Columns of which only the order of the values counts, such as ratings and yes/no items.
        Ordered pandas categories are ordinal without asking.
    tails : {"normal", "student"}
        "student" gives each row a weight, which is low for outlying ones. The result has them as
        ``row_weight``, and the learned degrees of freedom as ``nu``.
    compositional : bool
        Whether the rows are counts or proportions that are known only up to a factor. Pass the raw
        table: the network is that of the log amounts. Small counts are Poisson, and other zeros
        censored. The rows get weights too.
    covariates : table or series with a row for each observation, optional
        The network is of what they leave. Numbers get a slope; text and categories, such as a
        batch or a subject, a level each. Rows are matched by index where both tables have one.
    lags : int
        For a time series: the network is of what so many earlier rows do not predict.
    factors : int or "auto", optional
        Take so many hidden common factors out, and fit the network that is left. "auto" takes
        those, if any, whose removal improves the prediction of held-out rows.
    draws : int
        For each chain.
    tune : int, optional
        Draws that are discarded first. Default: until the chains have forgotten their start.
    sweeps_per_draw : int or "auto"
        A sweep updates every pair once. "auto" makes as many as it takes to converge.
    max_sweeps : int, optional
        The limit on those two choices, for each chain and with tuning. The default is a fixed
        amount of work: about a minute on two cores, or 1800 sweeps if that is more.
    chains : int
    cores : int, optional
        Default: all. Chains run on threads, and spare cores help with their sweeps. With
        `executor`, the threads for each chain (default 1). The draws do not depend on it.
    random_seed : int, sequence of int or Generator, optional
    progressbar : bool
    storage_budget : float
        Bytes for the stored draws, which are thinned to fit.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Runs the chains, and is sent only S, the settings and their states.
    compute_convergence_checks : bool
        Whether to give a `ConvergenceWarning` if the chains have not converged.
    **kwargs
        ``callback`` and ``progressbar_theme``, as for `pm.sample`; ``mp_ctx`` runs the chains in
        processes of that kind.

    Returns
    -------
    InferenceData or DataTree
        Whichever the installed ArviZ uses.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=10, n=200, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, random_seed=1, progressbar=False)
    >>> pmc.edge_table(idata).shape[1]
    10
    """
    run = Run(
        draws, tune, chains, cores, resolve_seed(random_seed), progressbar, storage_budget,
        executor, compute_convergence_checks, kwargs, read_sweeps_per_draw(sweeps_per_draw),
        max_sweeps,
    )  # fmt: skip
    dense = isinstance(prior, Horseshoe)
    shape = getattr(cov if data is None else data, "shape", ())
    treatment = Treatment(transform, missing, ordinal, tails, compositional, covariates, lags)
    if isinstance(shape, tuple) and len(shape) == 2 and all(isinstance(s, int) for s in shape):
        wide = is_wide(*shape) and treatment.is_plain and method == "calibrated"
        check_memory(shape[1], run, dense, factors=factors is not None, root=wide * shape[0])
    if isinstance(data, Variable):
        raise ValueError(_NEEDS_MODEL.format("data"))
    description = describe(
        summarise(data, cov, n, treatment),
        prior=prior,
        method=method,
        diagonal_rate=diagonal_rate,
        learning_rate=learning_rate,
        diagonal=diagonal,
        joint_moves=joint_moves,
    )
    if description.latent:
        check_memory(description.p, run, dense, rows=description.data.record["rows_used"])
    if description.q is Rule.EXPRESSION:
        raise ValueError(_NEEDS_MODEL.format("q"))
    return execute(replace(description, data=take_out_factors(description.data, factors)), run)


def refit(
    idata: Result,
    *,
    graph: Any = None,
    threshold: float = THRESHOLD,
    robust: bool = False,
    data: Any = None,
    covariates: Any = None,
    name: str | None = None,
    draws: int = 1000,
    tune: int = 200,
    chains: int = 4,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool | str = True,
    storage_budget: float = STORAGE_BUDGET,
    executor: Any = None,
    compute_convergence_checks: bool = True,
    **kwargs: Any,
) -> Result:
    """Sample the sizes of the edges, without shrinkage, on one fixed graph.

    It is for a graph that was known beforehand, and for the paper's method. Its intervals ignore
    that a graph was selected; on selected edges, the fit's own cover better.

    Parameters
    ----------
    idata : result
        Supplies S, n, the names and the method.
    graph : boolean matrix of shape (p, p), optional
        Default: ``select_graph(idata, threshold=threshold)``. A data frame is aligned by name.
    threshold : float
    robust : bool
        Widen the intervals for heavy tails, by the sandwich correction for elliptical data.
    data, covariates : optional
        The fit's own, again. They are needed if its sampler drew gaps, ordinal items, row weights
        or compositions, since a result holds no rows.
    name : str, optional
        The network, if the model had several.
    draws, tune : int
        Sweeps of each chain that are kept, and that are discarded first. Chains start at the mode.
    chains, cores, random_seed, progressbar, storage_budget, executor
        As for `fit`, as are `compute_convergence_checks` and `kwargs`.

    Returns
    -------
    InferenceData or DataTree
    """
    run = Run(
        draws, tune, chains, cores, resolve_seed(random_seed), progressbar, storage_budget,
        executor, compute_convergence_checks, kwargs,
    )  # fmt: skip
    posterior = layout.read(idata, name)
    if graph is not None and threshold != THRESHOLD:
        raise ValueError("graph and threshold are two ways to choose the edges. Give only one.")
    if graph is None:
        pairs = select(posterior, threshold=threshold)
    else:
        pairs = read_graph(graph, posterior.names)
    check_memory(posterior.p, run, dense=False, edges=len(pairs), root=posterior.description.root)
    fitted = with_rows(posterior.description, data, covariates)
    description = describe_refit(
        fitted.data,
        pairs,
        method="calibrated" if fitted.calibrated else "original",
        learning_rate=fitted.learning_rate,
        robust=robust,
        joint_moves=fitted.joint_moves,
    )
    return execute(description, run)


def resume(
    idata: Result,
    *,
    data: Any = None,
    covariates: Any = None,
    draws: int = 1000,
    cores: int | None = None,
    random_seed: Any = None,
    progressbar: bool | str = True,
    storage_budget: float | None = None,
    executor: Any = None,
    compute_convergence_checks: bool = True,
    **kwargs: Any,
) -> Result:
    """Continue each chain of a finished or interrupted `fit` or `refit`, without tuning again.

    Parameters
    ----------
    idata : result
        In memory, or opened with ``arviz.from_netcdf``. It is not modified.
    data, covariates : optional
        As for `refit`. Where they are needed, the chains first repeat their tuning.
    draws : int
        Further draws of each chain, at the first run's sweeps for each.
    random_seed : optional
        Default: derived from the first run's seed and its length.
    storage_budget : float, optional
        Default: the first run's.
    cores, progressbar, executor, compute_convergence_checks, **kwargs
        As for `fit`.

    Returns
    -------
    InferenceData or DataTree
        The old draws followed by the new ones.
    """
    posterior = layout.read(idata)
    first, stored = posterior.description.run, posterior.draws
    if first is None:
        raise ValueError(
            "Only results of fit and refit can be resumed: a result does not hold the rest of "
            "your model. Sample that model again with more draws."
        )
    # The length is part of the seed, so that no run repeats the random numbers of an earlier one.
    seed = resolve_seed(first.random_seed if random_seed is None else random_seed)
    seed = [*(seed if isinstance(seed, list) else [seed]), 1 + int(stored.sweep[-1])]
    description, tune = with_rows(posterior.description, data, covariates), 0
    if description.latent:  # The chains' tables were not stored.
        tune = -(-first.tune // (first.sweeps_per_draw if "sweeps_per_draw" in first.chosen else 1))
    run = Run(
        draws, tune, len(stored.start), cores, seed, progressbar,
        first.storage_budget if storage_budget is None else storage_budget,
        executor, compute_convergence_checks, kwargs, first.sweeps_per_draw,
    )  # fmt: skip
    check_memory(posterior.p, run, dense=False, edges=int(stored.size.max()), root=description.root)
    # Chains restart from their last stored draw, so the sweeps thinned away after it are redone.
    redone = (first.draws - 1) % stored.thin
    return execute(description, replace(run, draws=draws + redone), posterior)
