import numpy as np
import pytest

import pymc_concord as pmc

RUN = {"cores": 1, "progressbar": False, "compute_convergence_checks": False}
SHORT = {"draws": 300, "tune": 100, "chains": 2, "random_seed": 1}


@pytest.fixture(scope="session")
def known():
    """Eight named variables, with few enough rows that several edges are in doubt."""
    data, precision = pmc.simulate(p=8, n=50, density=0.3, random_seed=3)
    names = list("hgfedcba")
    precision = precision.set_axis(names).set_axis(names, axis=1)
    return data.set_axis(names, axis=1), precision


@pytest.fixture(scope="session")
def short_fit():
    return lambda data, **options: pmc.fit(data, **RUN | SHORT | options)


@pytest.fixture(scope="session")
def fitted(known, short_fit):
    return short_fit(known[0], prior=pmc.SpikeSlab(q=0.3))


@pytest.fixture(scope="session")
def horseshoe(known, short_fit):
    return short_fit(known[0], prior=pmc.Horseshoe())


@pytest.fixture(scope="session")
def refitted(fitted):
    return pmc.refit(fitted, **RUN | SHORT)


@pytest.fixture(scope="session")
def informed(known, short_fit):
    """h - a is required, and g - b is forbidden."""
    q = np.full((8, 8), np.nan)
    q[0, 7] = q[7, 0] = 1
    q[1, 6] = q[6, 1] = 0
    return short_fit(known[0], prior=pmc.SpikeSlab(q=q))


@pytest.fixture(scope="session")
def cube():
    """A result's partial correlations as a dense (draws, p, p) array: the tests' oracle."""

    def build(idata):
        names = pmc.partial_correlation(idata).index
        j, k = np.triu_indices(len(names), 1)
        draws = pmc.edge_draws(idata, list(zip(names[j], names[k], strict=True))).values
        result = np.zeros((draws[..., 0].size, len(names), len(names)))
        result[:, j, k] = result[:, k, j] = draws.reshape(-1, len(j))
        return result

    return build


@pytest.fixture(scope="session")
def shortest():
    def interval(values, prob=0.95):
        ordered, span = np.sort(values), int(prob * len(values))
        return min(zip(ordered, ordered[span:], strict=False), key=lambda ends: ends[1] - ends[0])

    return interval
