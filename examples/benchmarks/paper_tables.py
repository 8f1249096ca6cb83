"""The paper's table of specificity, sensitivity and MCC, for both methods."""

import numpy as np
from common import Table, fit, options

import pymc_concord as pmc

# Jalali, Khare and Michailidis, in percent: SP/SE/MCC for n = p/2, 3p/4, p and 2p.
PAPER = {
    (150, 0.04): "99/26/41 99/41/55 100/53/67 100/86/89",
    (300, 0.04): "100/28/44 100/43/58 100/57/70 100/89/91",
    (500, 0.04): "100/29/45 100/45/60 100/60/71 100/91/92",
    (1000, 0.04): "100/30/46 100/47/62 100/61/73 100/92/93",
    (150, 0.1): "99/12/24 99/18/33 99/25/40 99/49/63",
    (300, 0.1): "99/11/24 99/17/33 99/24/41 99/49/64",
    (500, 0.1): "99/10/23 99/17/32 99/23/40 99/48/63",
    (1000, 0.1): "99/11/24 99/18/33 99/25/41 99/51/65",
}
PLAN = {150: (8, 1000), 300: (4, 1000), 500: (2, 500), 1000: (1, 300)}  # p: data sets, sweeps


def scores(p: int, n: int, density: float, seed: int, sweeps: int) -> np.ndarray:
    truth = pmc.simulate(p, n, density=density, random_seed=[p, n, seed])
    rows = ["specificity", "sensitivity", "mcc"]
    fits = (fit(truth.data, seed, sweeps, method=method) for method in ("original", "calibrated"))
    return 100 * np.array([pmc.score_graph(f, truth.graph)["estimate"][rows] for f in fits])


def main() -> None:
    args = options(__doc__, sizes={"type": int, "nargs": "+", "choices": PLAN, "default": PLAN})
    table = Table("p", "density", "n", "paper", "original", "calibrated", "MCC gain on the paper")
    for p in [150] if args.quick else args.sizes:
        count, sweeps = (1, 100) if args.quick else PLAN[p]
        gaps = []
        for density in (0.04, 0.1):
            for n, paper in zip(
                (p // 2, 3 * p // 4, p, 2 * p), PAPER[p, density].split(), strict=True
            ):
                mean = np.mean([scores(p, n, density, s, sweeps) for s in range(count)], axis=0)
                gaps.append(mean[:, 2] - int(paper.split("/")[2]))
                cells = ("/".join(f"{value:.0f}" for value in row) for row in mean)
                table.add(p, density, n, paper, *cells, "{:+.1f} / {:+.1f}".format(*gaps[-1]))
        table.add(p, "mean", "", "", "", "", "{:+.1f} / {:+.1f}".format(*np.mean(gaps, axis=0)))


if __name__ == "__main__":
    main()
