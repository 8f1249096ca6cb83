"""Effective draws a second with the joint moves, over those without. Run it on an idle machine."""

import warnings
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
import real_tables
from common import Table, fit, options, timed
from speed import alternate

import pymc_concord as pmc
from pymc_concord.results.format import read

# rows, columns, factors, near-duplicates
DESIGNS = [(300, 40, 12, 4), (1000, 100, 30, 10), (300, 200, 60, 30), (650, 620, 300, 60)]
REAL = "breast cancer", "HILIC", "iHMP, TAG", "iHMP", "B. subtilis, slice"


def collinear(n: int, p: int, factors: int, twins: int) -> np.ndarray:
    """Ever weaker factors that load on every column, which gives many weak links."""
    rng = np.random.default_rng(p)
    loadings = rng.normal(size=(factors, p)) / np.sqrt(1 + np.arange(factors))[:, None]
    table = rng.normal(size=(n, factors)) @ loadings
    table = table / table.std(axis=0) + 0.25 * rng.normal(size=(n, p))
    copies, originals = rng.choice(p, (2, twins), replace=False)
    noise = rng.uniform(0.05, 0.35, twins) * rng.normal(size=(n, twins))
    table[:, copies] = table[:, originals] + noise
    return table


def sweep_seconds(fits: list[Any]) -> np.ndarray:
    """From many short turns, as the difference is below the noise of a whole fit."""
    timers = []
    for posterior in map(read, fits):
        likelihood = posterior.description.likelihood()
        plan = posterior.description.plan(likelihood)
        start = plan.state_of(likelihood, posterior.draw(0, -1))
        chain = plan.chain(likelihood, start, np.random.default_rng(0))
        chain.sweep(400 * plan.adapts(likelihood))
        sweeps = 2 + 300_000 // likelihood.p**2
        timers.append(lambda c=chain, s=sweeps: timed(c.sweep, s)[0] / s)
    return alternate(*timers, rounds=21)


def compare(table: Table, name: str, data: Any, draws: int, **settings: Any) -> None:
    every = int(np.clip(100_000 // data.shape[1] ** 2, 1, 30))
    run = {"chains": 4, "cores": None, "tune": 400, "sweeps_per_draw": every} | settings
    fits = [fit(data, 1, draws, joint_moves=joint, **run) for joint in (True, False)]
    edges = pmc.edge_table(fits[0])
    edges = edges.sample(min(len(edges), 1000), random_state=0)
    sizes = []
    for idata in fits:
        ess = az.ess(pmc.edge_draws(idata, edges).to_dataset(name="r"))["r"]
        scales = az.ess(idata, var_names="diagonal")["diagonal"]
        sizes.append([*np.nanquantile(ess, [0.5, 0.1]), np.quantile(scales, 0.02)])
    cost = np.divide(*sweep_seconds(fits))
    degree = 2 * read(fits[0]).draws.size.mean() / data.shape[1]
    table.add(name, "{} x {}".format(*data.shape), round(degree), cost, *np.divide(*sizes) / cost)


def main() -> None:
    args = options(__doc__, data={"type": Path, "help": "as for real_tables.py"})
    warnings.simplefilter("ignore", pmc.DataWarning)
    table = Table(
        "table", "rows x columns", "edges a node", "time a sweep", "median edge",
        "slowest tenth of edges", "slowest 2% of scales",
    )  # fmt: skip
    if args.quick:
        return compare(table, "factors and twins", collinear(100, 20, 5, 2), 50)
    for name, load, settings in real_tables.cases(args.data):
        if name in REAL and "factors" not in settings:
            compare(table, name, load(), 1000, **settings)
    for design in DESIGNS:
        compare(table, "factors and twins", collinear(*design), 1000)


if __name__ == "__main__":
    main()
