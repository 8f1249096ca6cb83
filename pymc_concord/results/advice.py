"""What to tell the user about a result: what went wrong, what still holds, and what to do."""

import numpy as np
import pandas as pd

from pymc_concord.data.moments import has_heavy_tails
from pymc_concord.data.spectrum import largest_eigenvalue
from pymc_concord.kernels.spike_slab.twins import NEAR_DUPLICATE
from pymc_concord.model.description import Rule
from pymc_concord.results.checks import HIGH_RHAT, LOW_ESS, Checks
from pymc_concord.results.posterior import Posterior

_NAMED = 5
_FACTOR_STRENGTH, _FACTOR_DEGREE = 7, 4
_MEASURABLE_ESS = 4  # for each chain; below it, the ESS says little of how slow they are


def name_variables(unsettled: pd.DataFrame) -> str:
    """Two that are each other's twin are named once, together."""
    twins = unsettled["correlation"].abs() > NEAR_DUPLICATE
    pairs = unsettled[["variable", "most_similar"]].itertuples(index=False)
    repeated = pd.Series(map(frozenset, pairs), unsettled.index, object).duplicated()
    unsettled = unsettled[~(twins & repeated)]
    parts = [
        repr(name) + (f" (r = {r:.3f} with {twin!r})" if abs(r) > NEAR_DUPLICATE else "")
        for name, _, twin, r in unsettled.head(_NAMED).itertuples(index=False)
    ]
    more = len(unsettled) - _NAMED
    return ", ".join(parts) + (f" and {more} more (see .unsettled)" if more > 0 else "")


def suggests_factors(posterior: Posterior) -> bool:
    """Whether R's first direction is stronger than a sparse network would make it.

    It is measured against a typical variable's variance given the rest. A hub makes it strong
    too, but with few edges.
    """
    description, p = posterior.description, posterior.p
    if (
        description.sampler != "spike_slab"
        or not description.calibrated
        or description.data.loadings is not None
        or description.latent
        or "residual_cov" in description.traced
        or 2 * posterior.draws.size.mean() / p < _FACTOR_DEGREE
    ):
        return False
    cov = description.data.cov
    precision = np.median(posterior.draws.diagonal.mean(axis=(0, 1)) * cov.diagonal())
    return bool(largest_eigenvalue(cov) * precision > _FACTOR_STRENGTH * p**0.5)


def problems(posterior: Posterior, checks: Checks, unsettled: pd.DataFrame) -> list[str]:
    if checks.ok:
        return []
    run, failed = posterior.description.run, "; ".join(checks.findings)
    if run and run.limit_reached:
        found = [
            f"The chains have not converged within the limit of {run.max_sweeps:,} sweeps: "
            f"{failed}. {_remedy_at_the_limit(posterior, checks)}"
        ]
    else:
        remedy = "Raise tune and draws"
        if run:
            remedy += ", or add draws with pmc.resume(idata, draws=...)"
        if posterior.draws.thin > 1:
            remedy += "; a larger storage_budget keeps more of them"
        if run and posterior.description.graph is None and "sweeps_per_draw" not in run.chosen:
            remedy += '; or let the run lengthen itself with sweeps_per_draw="auto"'
        if suggests_factors(posterior):
            remedy += '. If that helps little, hidden common factors are likely: use factors="auto"'
        found = [f"The chains have not converged: {failed}. {remedy}."]
    if settled := int(checks.settled.sum()):
        found[0] += (
            f" Of the {checks.selected.sum():,} selected edges, {settled:,} can be trusted all the "
            f"same: those with r_hat <= {HIGH_RHAT} and ess >= {LOW_ESS} in the edge table."
        )
    if len(twins := unsettled[unsettled["correlation"].abs() > NEAR_DUPLICATE]):
        found.append(
            f"Near-duplicate columns slow the chains: {name_variables(twins)}. Averaging such "
            "columns, or keeping one of each set, removes that cause."
        )
    return found


def _remedy_at_the_limit(posterior: Posterior, checks: Checks) -> str:
    run, ess = posterior.description.run, checks.slowest_ess
    assert run is not None and run.max_sweeps is not None
    # A run stops once it has converged, so a generous limit costs nothing.
    sweeps = float(f"{max(10, 5 * LOW_ESS / ess) * run.max_sweeps:.1g}")
    if ess > _MEASURABLE_ESS * run.chains:
        return f"They are moving, so a longer run should do: allow it with max_sweeps={sweeps:.0f}."
    stuck = "Some are stuck in different graphs, so more sweeps will help only slowly"
    if suggests_factors(posterior):
        return f'{stuck}. Hidden common factors are the likely cause: use factors="auto".'
    if posterior.description.data.loadings is not None:
        stuck += ", and taking out more factors may help sooner"
    return f"{stuck}. To allow them, use max_sweeps={sweeps:.0f}."


def notes(posterior: Posterior) -> list[str]:
    """Advice that is not about convergence."""
    description, found = posterior.description, []
    inflation, record = description.data.tail_inflation, description.data.record
    mended = description.robust or description.row_labels is not None
    if has_heavy_tails(inflation, description.data.n) and not mended:
        found.append(
            f"The data have heavy tails: sampling variances are about {inflation:.1f} times those "
            "of Gaussian data, so intervals are too narrow. On a known graph, "
            "refit(idata, robust=True) widens them."
        )
    if record.get("lagged") == "own":
        found.append(
            "There are too few rows to regress each column on the past of all columns, so lags= "
            "took out only its own past. What one column predicts of others can remain as edges."
        )
    if description.q is Rule.LEARN and posterior.draws.scalars["q"].mean() > 0.5:
        found.append(
            "The learned q exceeds 1/2: the data do not point to a sparse network, so even weak "
            "pairs are selected. Judge them by edge_evidence, or fix q, as in SpikeSlab(q=0.2)."
        )
    if suggests_factors(posterior):
        found.append(
            "The columns share a few strong directions, as hidden common factors would give them. "
            'Edges then stand in for the factors; factors="auto" takes out any that it finds.'
        )
    if (loadings := description.data.loadings) is not None:
        count, share = loadings.shape[1], record["factor_share"]
        found.append(
            f"This is the network that is left after {count} hidden factor{'s' * (count > 1)}, "
            f"which held {share:.0%} of the variance."
            if count
            else "No hidden factor was taken out."
        )
    if (thin := posterior.draws.thin) > 1:
        found.append(f"One draw in {thin} was stored, to stay within storage_budget.")
    return found
