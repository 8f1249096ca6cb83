"""`refit`: the sizes of the edges on one fixed graph."""

from typing import Any

from pymc_concord.problem.options import describe_refit, read_graph
from pymc_concord.problem.restore import with_rows
from pymc_concord.results.container import Result
from pymc_concord.results.format import read
from pymc_concord.results.selection import THRESHOLD
from pymc_concord.sampling.execution import execute
from pymc_concord.sampling.run import STORAGE_BUDGET, Run
from pymc_concord.sampling.sizing import check_memory
from pymc_concord.tables.row_options import RowOptions


def refit(
    idata: Result,
    *,
    graph: Any = None,
    threshold: float = THRESHOLD,
    robust: bool = False,
    data: Any = None,
    covariates: Any = None,
    subject: Any = None,
    time: Any = None,
    depth: Any = None,
    by: Any = None,
    weights: Any = None,
    cluster: Any = None,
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
    data, covariates, subject, time, depth, by, weights, cluster : optional
        The fit's own, again. They are needed if its sampler drew gaps, ordinal items, row weights
        or compositions, since a result holds no rows. Names of columns are remembered.
    name : str, optional
        The network, if the model had several.
    draws, tune : int
        Sweeps of each chain that are kept, and that are discarded first. Chains start at the mode.
    chains, cores, random_seed, progressbar, storage_budget, executor
        As for `fit`, as are `compute_convergence_checks` and `kwargs`.

    Returns
    -------
    InferenceData or DataTree

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, random_seed=1, progressbar=False)
    >>> len(pmc.edge_table(pmc.refit(idata, threshold=0.9, progressbar=False)))
    4
    """
    run = Run(
        draws=draws, tune=tune, sweeps_per_draw=1, chains=chains, cores=cores,
        random_seed=random_seed, progressbar=progressbar, storage_budget=storage_budget,
        executor=executor, compute_convergence_checks=compute_convergence_checks, kwargs=kwargs,
    )  # fmt: skip
    posterior = read(idata, name)
    if graph is not None and threshold != THRESHOLD:
        raise ValueError("graph and threshold are two ways to choose the edges. Give only one.")
    edges, names = posterior.edges, posterior.names
    pairs = edges.select(threshold) if graph is None else read_graph(graph, names)
    per_row = RowOptions(
        covariates=covariates, subject=subject, time=time, depth=depth, by=by, weights=weights,
        cluster=cluster,
    )  # fmt: skip
    description = describe_refit(with_rows(posterior.description, data, per_row), pairs, robust)
    check_memory(run, description)
    return execute(description, run)
