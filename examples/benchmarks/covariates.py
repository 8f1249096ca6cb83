"""Coverage of regression coefficients when the residuals follow a CONCORD network."""

import numpy as np
import pymc as pm
from common import QUIET, Table, options

import pymc_concord as pmc

P, N = 20, 300


def main() -> None:
    args = options(__doc__)
    count, sweeps = (1, 50) if args.quick else (5, 500)
    with pm.Model() as model:
        y, x = pm.Data("y", np.eye(N, P)), pm.Data("x", np.ones((N, 1)))
        pmc.Concord("net", y - x @ pm.Normal("beta", 0, 2, shape=(1, P)))
    table = Table(
        "residuals", "95% intervals cover", "sd over that of least squares", "MCC", "converged"
    )
    for label, design in (
        ("independent", {"density": 0.0}),
        ("hub", {"graph": "hub"}),
        ("random, nearly singular", {"density": 0.1}),
    ):
        rows = []
        for seed in range(count):
            truth, rng = (
                pmc.simulate(P, N, random_seed=[10, seed], **design),
                np.random.default_rng(seed),
            )
            covariate, beta = rng.normal(size=(N, 1)), rng.normal(size=(1, P))
            noise = truth.data.to_numpy() / np.sqrt(np.diag(np.linalg.inv(truth.precision)))
            pm.set_data({"y": noise + covariate @ beta, "x": covariate}, model=model)
            idata = pmc.sample(
                sweeps, tune=sweeps, chains=2, model=model, random_seed=seed, **QUIET
            )
            draws = idata.posterior["beta"].values.reshape(-1, P)
            low, high = np.quantile(draws, [0.025, 0.975], axis=0)
            rows.append(
                [
                    ((low <= beta) & (beta <= high)).mean(),
                    draws.std(axis=0).mean() * np.linalg.norm(covariate),
                    pmc.score_graph(idata, truth.graph)["estimate"]["mcc"],
                    pmc.diagnose(idata).table["max_r_hat"].max() < 1.1,
                ]
            )
        table.add(label, *np.mean(rows, axis=0))


if __name__ == "__main__":
    main()
