"""Bayesian networks of partial correlations (B-CONCORD) for PyMC."""

from pymc_concord._version import __version__
from pymc_concord.analysis.diagnosis import diagnose
from pymc_concord.analysis.edges import edge_draws, edge_table
from pymc_concord.analysis.matrices import (
    inclusion_probability,
    partial_correlation,
    precision,
    select_graph,
)
from pymc_concord.data import DataWarning, read_table
from pymc_concord.data.simulation import simulate
from pymc_concord.model.concord import Concord, ConcordRefit
from pymc_concord.model.likelihood import concord_logp
from pymc_concord.model.priors import Horseshoe, SpikeSlab
from pymc_concord.results.convergence import ConvergenceWarning
from pymc_concord.sampling.in_model import sample
from pymc_concord.sampling.standalone import fit, refit, resume
from pymc_concord.steps.gibbs import HorseshoeGibbs, RefitGibbs, SpikeSlabGibbs

__all__ = [
    "Concord", "ConcordRefit", "ConvergenceWarning", "DataWarning", "Horseshoe", "HorseshoeGibbs",
    "RefitGibbs", "SpikeSlab", "SpikeSlabGibbs", "__version__", "concord_logp", "diagnose",
    "edge_draws", "edge_table", "fit", "inclusion_probability", "partial_correlation", "precision",
    "read_table", "refit", "resume", "sample", "select_graph", "simulate",
]  # fmt: skip
