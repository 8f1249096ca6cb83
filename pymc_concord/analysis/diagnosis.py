"""The convergence report."""

from pymc_concord.results.container import Result
from pymc_concord.results.convergence import Diagnosis, assess
from pymc_concord.results.layout import read


def diagnose(idata: Result, *, name: str | None = None) -> Diagnosis:
    """Check whether a network's chains have converged.

    Parameters
    ----------
    idata : result
        Of `fit`, `refit`, `sample` or `pm.sample`.
    name : str, optional
        The network, if the model had several.

    Returns
    -------
    Diagnosis
        Readable when printed; its ``ok`` attribute is the verdict.
    """
    return assess(read(idata, name))
