"""Errors in the size of the entries: before and after the refit, and under the horseshoe."""

from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
from common import QUIET, Table, fit, options, refit, relative_error

import pymc_concord as pmc

PAPER = {
    50: "0.38 / 0.36",
    100: "0.45 / 0.35",
    150: "0.45 / 0.32",
    200: "0.45 / 0.32",
    300: "0.49 / 0.29",
}


def refit_table(count: int, sweeps: int, sizes: list[int]) -> None:
    table = Table("p = n", "paper", "original", "calibrated", "calibrated, posterior mean")
    for p in sizes:
        errors = []
        for seed in range(count):
            data, truth = pmc.simulate(p, p, random_seed=[1, p, seed])
            estimates = []
            for method in ("original", "calibrated"):
                idata = fit(data, seed, sweeps, method=method)
                estimates.append(pmc.precision(idata, estimate="selected"))
                estimates.append(pmc.precision(refit(idata, seed, draws=sweeps // 2)))
            errors.append([relative_error(e, truth) for e in [*estimates, pmc.precision(idata)]])
        a, b, c, d, mean = np.mean(errors, axis=0)
        table.add(p, PAPER[p], f"{a:.2f} / {b:.2f}", f"{c:.2f} / {d:.2f}", mean)


def horseshoe_table(count: int, sweeps: int) -> None:
    table = Table(
        "method", "relative error", "after refit", "MCC", "ESS of the global scale (least, mean)"
    )
    for method in ("calibrated", "original"):
        rows = []
        for seed in range(count):
            truth = pmc.simulate(100, 200, random_seed=[2, seed])
            idata = fit(truth.data, seed, sweeps, chains=4, prior=pmc.Horseshoe(), method=method)
            estimates = pmc.precision(idata), pmc.precision(refit(idata, seed))
            rows.append(
                [
                    *(relative_error(estimate, truth.precision) for estimate in estimates),
                    pmc.score_graph(idata, truth.graph)["estimate"]["mcc"],
                    float(az.ess(idata, var_names=["global_scale"])["global_scale"]),
                ]
            )
        ess = np.array(rows)[:, 3]
        table.add(method, *np.mean(rows, axis=0)[:3], f"{ess.min():.0f}, {ess.mean():.0f}")


def bias_figure(sweeps: int, path: Path) -> None:
    """The posterior of one entry, the first edge of the true graph, at two sample sizes."""
    figure, axes = plt.subplots(1, 2, figsize=(9, 3), layout="constrained")
    for ax, n in zip(axes, (100, 1000), strict=True):
        truth = pmc.simulate(50, n, random_seed=3)
        edge = tuple(np.argwhere(truth.graph)[0].tolist())
        for method, colour in (("original", "#D55E00"), ("calibrated", "#0072B2")):
            idata = fit(truth.data, 0, sweeps, chains=4, method=method)
            refitted = pmc.refit(idata, graph=truth.graph, draws=sweeps, random_seed=0, **QUIET)
            for result, label, style in ((idata, method, ":"), (refitted, f"{method}, refit", "-")):
                draws = pmc.edge_draws(result, [edge], quantity="precision").values.ravel()
                look = {"histtype": "step", "color": colour, "linestyle": style, "label": label}
                ax.hist(draws[draws != 0], 25, density=True, **look)
        ax.axvline(truth.precision.loc[edge], color="black", label="truth")
        ax.set(title=f"p = 50, n = {n}", xlabel="precision entry, when non-zero", yticks=[])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=90)


def main() -> None:
    args = options(
        __doc__, "refit", "horseshoe", "bias", figure={"type": Path, "default": "bias.png"}
    )
    count, sweeps = (1, 50) if args.quick else (5, 1000)
    if "horseshoe" in args.parts:
        horseshoe_table(count, sweeps)
    if "refit" in args.parts:
        refit_table(count, sweeps, [50] if args.quick else list(PAPER))
    if "bias" in args.parts:
        bias_figure(sweeps, args.figure)


if __name__ == "__main__":
    main()
