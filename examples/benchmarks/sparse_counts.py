"""`depth=` on simulated counts: false discoveries by the share of zeros."""

import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import Table, fit, options
from studies import sc_pbmc

import pymc_concord as pmc

LOG_RATES = (3, 2, 1, 0, -1, -2, -3)


def counts(graph: str, level: float, p: int, n: int, rng: np.random.Generator) -> tuple:
    """Poisson counts around log-normal rates, in four types of cell and at varying depth."""
    if graph == "chain":
        precision = np.eye(p) - 0.35 * (np.eye(p, k=1) + np.eye(p, k=-1))
    else:
        precision = pmc.simulate(p, 3, density=2 / p, random_seed=rng).precision.to_numpy()
    z = rng.multivariate_normal(np.zeros(p), np.linalg.inv(precision), n)
    kind, depth = np.arange(n) % 4, np.exp(rng.normal(0, 0.5, n))
    rates = level + rng.normal(0, 0.5, p) + rng.normal(0, 0.7, (4, p))[kind] + 0.8 * z / z.std(0)
    needs = {"depth": 1e5 * depth, "covariates": pd.Categorical(kind)}
    return rng.poisson(depth[:, None] * np.exp(rates - 0.5)), needs, precision != 0


def independent_genes(folder: Path, sets: int) -> None:
    """Draw 400 independent genes with the depths and the cell types' means of real cells."""
    data = sc_pbmc(folder)[0]
    depth, kind = data.pop("total"), data.pop("celltype")
    rates = data.groupby(kind).transform("sum").div(depth.groupby(kind).transform("sum"), axis=0)
    table = Table("data set", "edges: depth=", "log counts, with the same covariates")
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        mean = rates.sample(400, axis=1, random_state=rng).mul(depth, axis=0).to_numpy()
        y, both = rng.poisson(mean * rng.gamma(3, 1 / 3, mean.shape)), [kind, np.log(depth)]
        fits = (
            fit(y, seed, 300, depth=depth, covariates=kind),
            fit(np.log1p(y), seed, 300, covariates=both),
        )
        table.add(seed, *(len(pmc.edge_table(each)) for each in fits))


def main() -> None:
    folder = {"type": Path, "help": "the studies' folder, for the depths of real cells"}
    args = options(__doc__, sets={"type": int, "default": 3}, data=folder)
    warnings.simplefilter("ignore", pmc.DataWarning)
    if args.data:
        independent_genes(args.data, args.sets)
    p, n = (30, 1000) if args.quick else (100, 2000)
    table = Table("graph", "zeros", "selected", "false share", "sensitivity", "warned")
    for graph in ("chain", "random")[: 1 if args.quick else None]:
        for level in LOG_RATES[: 1 if args.quick else None]:
            found = []
            for seed in range(1 if args.quick else args.sets):
                y, needs, truth = counts(graph, level, p, n, np.random.default_rng(seed))
                idata = fit(y, seed, 300, **needs)
                edges = pmc.edge_table(idata)
                true = truth[edges["source"], edges["target"]].sum()
                warned = "sparse counts" in set(pmc.advise(y, **needs)["finding"])
                found.append((np.mean(y == 0), len(edges), true, (truth.sum() - p) / 2, warned))
            zeros, selected, true, edges, warned = np.mean(found, axis=0)
            table.add(
                graph,
                zeros,
                selected,
                (selected - true) / max(selected, 1e-9),
                true / edges,
                warned,
            )


if __name__ == "__main__":
    main()
