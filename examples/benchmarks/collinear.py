"""Whether default fits with different seeds agree on a table with near-duplicate columns."""

from itertools import combinations
from pathlib import Path

import arviz as az
import numpy as np
from common import Table, fit, options, timed, upper

import pymc_concord as pmc


def main() -> None:
    args = options(__doc__, table={"type": Path, "required": True, "help": "the iHMP log table"})
    data, sweeps = pmc.read_table(args.table), 50 if args.quick else 1000
    fit(data, 0, 5)  # Loads the kernels.
    seconds = np.median(
        [[timed(fit, data, s, sweeps, joint_moves=m)[0] for m in (False, True)] for s in range(5)],
        axis=0,
    )
    table = Table(
        "joint moves", "Jaccard: mean (range)", "ms a sweep", "diagonal ESS/s, 10th centile",
        "refit edges with R-hat at most 1.01",
    )  # fmt: skip
    for moves, count in ((False, 3), (True, 6)):
        graphs, rates = [], []
        for seed in range(1000, 1000 + count):
            idata = fit(data, seed, sweeps, chains=4, cores=None, joint_moves=moves)
            graphs.append(upper(pmc.select_graph(idata)))
            ess = az.ess(idata, var_names=["diagonal"])["diagonal"]
            rates.append(np.quantile(ess, 0.1) / (4 * seconds[int(moves)]))
        jaccard = [(a & b).sum() / (a | b).sum() for a, b in combinations(graphs, 2)]
        refitted = pmc.refit(
            idata, random_seed=0, progressbar=False, compute_convergence_checks=False
        )
        table.add(
            moves,
            f"{np.mean(jaccard):.3f} ({min(jaccard):.3f} to {max(jaccard):.3f})",
            500 * seconds[int(moves)] / sweeps,
            np.mean(rates),
            f"{(pmc.edge_table(refitted)['r_hat'] <= 1.01).mean():.1%}",
        )


if __name__ == "__main__":
    main()
