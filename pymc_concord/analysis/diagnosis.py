"""How a result was sampled, and whether that was enough."""

import json
from typing import Any

from pymc_concord.diagnostics.convergence import Diagnosis, assess
from pymc_concord.problem.description import Description
from pymc_concord.problem.settings import to_json
from pymc_concord.results.container import Result
from pymc_concord.results.format import read_any


def diagnose(idata: Result, *, name: str | None = None) -> Diagnosis:
    """Check whether a network's chains have converged.

    Parameters
    ----------
    idata : result
        Of `fit`, `refit`, `sample` or `pm.sample`.
    name : str, optional
        The network, if the model had several. For a joint fit, a group's label leaves out the
        other groups and the single differences.

    Returns
    -------
    Diagnosis
        Readable when printed; its ``ok`` attribute is the verdict.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, random_seed=1, progressbar=False)
    >>> pmc.diagnose(idata).ok
    True
    """
    return assess(read_any(idata, name))


def settings(idata: Result, *, name: str | None = None) -> dict[str, Any]:
    """Every setting that a result records, with the defaults filled in.

    Parameters
    ----------
    idata, name
        As for `diagnose`.

    Returns
    -------
    dict
        The model's and the run's options, ``n``, ``names``, ``thin``, and under ``data`` what was
        done to the table. ``effective_n`` is what the rows count for, and ``discounts`` holds the
        factors by which that is less than their number, each under its cause.

    Examples
    --------
    >>> import pymc_concord as pmc
    >>> data = pmc.simulate(p=5, n=300, graph="hub", random_seed=1).data
    >>> idata = pmc.fit(data, random_seed=1, progressbar=False)
    >>> pmc.settings(idata)["n"]
    300
    """
    posterior = read_any(idata, name)
    found = json.loads(to_json(description := posterior.description)) | _worth(description)
    for label, group in description.groups.items():
        found["groups"][label] |= _worth(group)
    return found | {"thin": posterior.draws.thin}


def _worth(description: Description) -> dict[str, Any]:
    discounts = {} if description.groups else {"discounts": description.discounts}
    return {"effective_n": description.effective_n, **discounts}
