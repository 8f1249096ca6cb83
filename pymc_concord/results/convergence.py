"""Convergence checks that suit a sparse network."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigsh

from pymc_concord.kernels.shared.pairs import to_nodes
from pymc_concord.kernels.spike_slab.twins import NEAR_DUPLICATE
from pymc_concord.model.description import Rule
from pymc_concord.results.posterior import Posterior
from pymc_concord.results.selection import select
from pymc_concord.results.statistics import rhat_and_ess

_HIGH_RHAT = 1.05
_LOW_ESS = 100
# Hyperparameters move with the sum of all edges: slowly, but by a few percent of their value.
_SCALAR_RHAT, _SCALAR_ESS = 1.1, 30
# Among thousands of items a few look bad by chance.
_TOLERATED_SHARE = 0.02
_CONTESTED_GAP = 0.5
_NAMED = 5


class ConvergenceWarning(UserWarning):
    """The chains are too short, or disagree."""


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """What `diagnose` found. Print it for a short report.

    Attributes
    ----------
    table : DataFrame
        For each scalar, the diagonal and the selected edges: how many were checked, the largest
        R-hat, the smallest bulk ESS, and the shares with R-hat above 1.05 and ESS below 100.
    agreement : float
        The mean Jaccard index between the graphs that single chains select (the two halves, for
        one chain). NaN where no graph is selected by inclusion.
    unsettled : DataFrame
        The variables at whose edges the chains disagree, worst first, each with the column that it
        is most correlated with.
    not_positive_definite : float
        That share of a subsample of the draws. The model allows such draws.
    problems : tuple of str
        Reasons not to trust the result yet, each with its remedy.
    notes : tuple of str
        Advice that is not about convergence.
    """

    table: pd.DataFrame
    agreement: float
    unsettled: pd.DataFrame
    not_positive_definite: float
    problems: tuple[str, ...]
    notes: tuple[str, ...]

    @property
    def ok(self) -> bool:
        """Whether no check failed."""
        return not self.problems

    def __repr__(self) -> str:
        lines = ["Convergence: " + ("no problem found." if self.ok else "NOT REACHED.")]
        digits = {"max_r_hat": 3, "min_ess": 0, "share_high_r_hat": 3, "share_low_ess": 3}
        lines.append(self.table.round(digits).to_string())
        if not np.isnan(self.agreement):
            lines.append(f"Single chains agree on {self.agreement:.0%} of their selected edges.")
        if len(self.unsettled):
            lines.append(f"Chains differ most at {_name_variables(self.unsettled)}.")
        lines.append(f"Draws that are not positive definite: {self.not_positive_definite:.0%}.")
        lines += [f"Problem: {text}" for text in self.problems]
        return "\n".join(lines + [f"Note: {text}" for text in self.notes])


def chain_inclusion(draws: np.ndarray) -> np.ndarray:
    """Inclusion probabilities by chain, or by half if there is one chain."""
    if len(draws) == 1 and (half := draws.shape[1] // 2):
        draws = draws[0, : 2 * half].reshape(2, half, draws.shape[2])
    return (draws != 0).mean(axis=1)


def _subsample(items: np.ndarray, most: int | None) -> np.ndarray:
    if most is None or len(items) <= most:
        return items
    return items[np.linspace(0, len(items) - 1, most).astype(int)]


def _row(rhat: np.ndarray, ess: np.ndarray) -> dict[str, float]:
    return {
        "checked": len(rhat),
        "max_r_hat": np.fmax.reduce(rhat, initial=np.nan),
        "min_ess": np.fmin.reduce(ess, initial=np.nan),
        "share_high_r_hat": (rhat > _HIGH_RHAT).sum() / max(len(rhat), 1),
        "share_low_ess": (ess < _LOW_ESS).sum() / max(len(ess), 1),
    }


def assess(posterior: Posterior, *, most: int | None = None) -> Diagnosis:
    """Run every check; with `most`, a quick version on that many variables and edges."""
    draws, sparse_prior = posterior.draws, posterior.description.sampler == "spike_slab"
    scalars = ({"n_edges": draws.size} if sparse_prior else {}) | draws.scalars
    rows = {name: _row(*rhat_and_ess(values[..., None])) for name, values in scalars.items()}
    nodes = _subsample(np.arange(posterior.p), most)
    node_rhat, node_ess = rhat_and_ess(draws.diagonal[..., nodes])
    rows["diagonal"] = _row(node_rhat, node_ess)

    if sparse_prior:  # Also the edges that only one chain selects.
        pairs = np.flatnonzero(posterior.counts > posterior.total / (2 * max(2, len(draws.start))))
        pairs = _subsample(pairs, most)
        selected = posterior.counts[pairs] > posterior.total / 2
    else:
        pairs = _subsample(select(posterior), most)
        selected = np.ones(len(pairs), bool)
    rhat, ess, by_chain = np.full(len(pairs), np.nan), np.full(len(pairs), np.nan), []
    for part, values in posterior.in_chunks(pairs):
        chosen = selected[part]
        rhat[part][chosen], ess[part][chosen] = rhat_and_ess(values[..., chosen])
        by_chain.append(chain_inclusion(values))
    rows["edges"] = _row(rhat[selected], ess[selected])
    inclusion = np.hstack(by_chain) if by_chain else np.empty((1, 0))
    contested = np.ptp(inclusion, axis=0) > _CONTESTED_GAP
    troubled = np.concatenate(to_nodes(pairs[contested | (rhat > _SCALAR_RHAT)], posterior.p))
    unsettled = _unsettled(posterior, troubled, nodes[node_rhat > _SCALAR_RHAT])

    table = pd.DataFrame.from_dict(rows, orient="index")
    share = contested.sum() / max(int(selected.sum()), 1)
    return Diagnosis(
        table,
        _agreement(inclusion > 0.5) if sparse_prior else np.nan,
        unsettled,
        np.nan if most else _share_not_positive_definite(posterior),
        tuple(_problems(posterior, table, share, unsettled)),
        tuple(notes(posterior)),
    )


def _agreement(graphs: np.ndarray) -> float:
    both = graphs.astype(float) @ graphs.T
    first, second = np.triu_indices(len(graphs), 1)
    either = both[first, first] + both[second, second] - both[first, second]
    if not len(either):
        return np.nan
    return float(np.mean(np.where(either > 0, both[first, second] / np.maximum(either, 1), 1)))


def _unsettled(posterior: Posterior, edge_ends: np.ndarray, slow_nodes: np.ndarray) -> pd.DataFrame:
    counts = np.bincount(edge_ends, minlength=posterior.p)
    nodes = np.union1d(edge_ends, slow_nodes).astype(int)
    cov, names, records = posterior.description.data.cov, posterior.names, []
    sd = np.sqrt(np.diag(cov))
    for j in nodes[np.argsort(-counts[nodes], kind="stable")]:
        correlation = cov[j] / (sd[j] * sd)
        twin = np.argmax(np.where(np.arange(len(sd)) == j, -1, np.abs(correlation)))
        records.append((names[j], counts[j], names[twin], correlation[twin]))
    return pd.DataFrame(records, columns=["variable", "edges", "most_similar", "correlation"])


def _name_variables(unsettled: pd.DataFrame) -> str:
    parts = [
        repr(name) + (f" (r = {r:.3f} with {twin!r})" if abs(r) > NEAR_DUPLICATE else "")
        for name, _, twin, r in unsettled.head(_NAMED).itertuples(index=False)
    ]
    more = len(unsettled) - _NAMED
    return ", ".join(parts) + (f" and {more} more (see .unsettled)" if more > 0 else "")


def _problems(
    posterior: Posterior, table: pd.DataFrame, contested: float, unsettled: pd.DataFrame
) -> list[str]:
    findings = []
    if len(posterior.draws.sweep) < 4:
        findings.append("there are too few draws to check convergence")
    for name, row in table.iterrows():
        if name not in ("diagonal", "edges"):
            if row.max_r_hat > _SCALAR_RHAT or row.min_ess < _SCALAR_ESS:
                findings.append(f"{name} has R-hat {row.max_r_hat:.2f} and ESS {row.min_ess:.0f}")
        elif (share := max(row.share_high_r_hat, row.share_low_ess)) > _TOLERATED_SHARE:
            what = "the diagonal" if name == "diagonal" else "the selected edges"
            findings.append(f"{share:.0%} of {what} have R-hat > {_HIGH_RHAT} or ESS < {_LOW_ESS}")
    if contested > _TOLERATED_SHARE:
        findings.append(f"the chains disagree on whether {contested:.0%} of the edges exist")
    if not findings:
        return []
    remedy = "Raise tune and draws"
    if posterior.description.run:
        remedy += ", or add draws with pmc.resume(idata, draws=...)"
    if posterior.draws.thin > 1:
        remedy += "; a larger storage_budget keeps more of them"
    problems = [f"The chains have not converged: {'; '.join(findings)}. {remedy}."]
    if len(twins := unsettled[unsettled["correlation"].abs() > NEAR_DUPLICATE]):
        problems.append(
            f"Near-duplicate columns slow the chains: {_name_variables(twins)}. Averaging such "
            "columns, or keeping one of each set, removes the cause."
        )
    return problems


def notes(posterior: Posterior) -> list[str]:
    """Advice that is not about convergence."""
    description, found = posterior.description, []
    inflation = description.data.tail_inflation
    if inflation and inflation > 1.2 + 4 / description.data.n**0.5 and not description.robust:
        found.append(
            f"The data have heavy tails: sampling variances are about {inflation:.1f} times those "
            "of Gaussian data, so intervals are too narrow. Use refit(idata, robust=True)."
        )
    if description.q is Rule.LEARN and posterior.draws.scalars["q"].mean() > 0.5:
        found.append(
            "The learned q exceeds 1/2: the data do not point to a sparse network, so even weak "
            "pairs are selected. Judge them by edge_evidence, or fix q, as in SpikeSlab(q=0.2)."
        )
    if (thin := posterior.draws.thin) > 1:
        found.append(f"One draw in {thin} was stored, to stay within storage_budget.")
    return found


def _share_not_positive_definite(posterior: Posterior) -> float:
    p, failures = posterior.p, []
    for chain, draw in posterior.spread(int(np.clip(1e10 / p**3, 8, 100))):
        pairs, values, *_ = posterior.draw(chain, draw)
        upper = sparse.csr_array((values.astype(float), to_nodes(pairs, p)), shape=(p, p))
        failures.append(len(pairs) > 0 and _reaches_one(upper + upper.T))
    return float(np.mean(failures))


def _reaches_one(partial: sparse.csr_array) -> bool:
    """Whether I - partial is not positive definite."""
    p = partial.shape[0]
    if p > 2000:
        try:
            return bool(eigsh(partial, 1, which="LA", v0=np.linspace(1, 2, p), tol=1e-7)[0][0] >= 1)
        except ArpackNoConvergence:
            pass
    try:
        np.linalg.cholesky(np.eye(p) - partial)
    except np.linalg.LinAlgError:
        return True
    return False
