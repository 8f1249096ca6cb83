"""Keeps public names at the paths where a release had them, for old imports and old pickles."""

import sys
from types import ModuleType
from typing import Any

from pymc_concord.diagnostics.convergence import Diagnosis

_FORMER_HOMES = {
    "analysis.prior_sensitivity": "sensitivity",
    "data": "read_table",
    "data.files": "",
    "data.files.reading": "read_table",
    "data.messages": "DataWarning",
    "model.likelihood": "concord_logp",
    "model.priors": "Horseshoe SpikeSlab",
    "plots.matrices": "plot_evidence plot_matrix",
    "results.convergence": "ConvergenceWarning Diagnosis",
    "sampling.in_model": "sample",
    "sampling.standalone": "fit refit resume",
}


def keep_former_paths(public: dict[str, Any]) -> None:
    """Make a module for each path that is gone, and give it the `public` names that it had."""
    public = public | {"Diagnosis": Diagnosis}
    for path, names in _FORMER_HOMES.items():
        module = sys.modules.setdefault(path := f"{__package__}.{path}", ModuleType(path))
        vars(module).update({name: public[name] for name in names.split()})
        parent, _, child = path.rpartition(".")
        setattr(sys.modules[parent], child, module)
