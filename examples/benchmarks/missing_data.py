"""Graph recovery with missing="em", against the same data before cells were deleted.

Run ``python examples/benchmarks/missing_data.py``; add ``--quick`` for a small trial.
"""

import argparse
import logging
import warnings

import numpy as np
import pandas as pd

import pymc_concord as pmc

# Graph, p and n.
DESIGNS = [
    ("random", 100, 50),
    ("random", 100, 100),
    ("random", 100, 200),
    ("random", 100, 1000),
    ("random", 200, 100),
    ("hub", 100, 100),
    ("band", 100, 100),
]
QUICK_DESIGNS = [("random", 30, 100)]


def recovery(data: pd.DataFrame, truth: pd.DataFrame, seed: int) -> tuple[float, float]:
    """Fit, and return the selected graph's Matthews correlation and false discovery rate."""
    with warnings.catch_warnings():
        # One short chain is enough to select a graph, but not to pass the convergence checks.
        warnings.simplefilter("ignore")
        idata = pmc.fit(
            data,
            missing="em",
            draws=300,
            tune=300,
            sweeps_per_draw=1,
            chains=1,
            cores=1,
            progressbar=False,
            random_seed=seed,
        )
    pairs = np.triu_indices(len(truth), 1)
    found, true = pmc.select_graph(idata).to_numpy()[pairs], truth.to_numpy()[pairs] != 0
    if not found.any():
        return 0.0, 0.0
    return float(np.corrcoef(found, true)[0, 1]), float(np.mean(~true[found]))


def compare(graph: str, p: int, n: int, share: float, seed: int) -> list[float]:
    """Return MCC and FDR on one complete data set, and then with `share` of its cells deleted."""
    rng = np.random.default_rng(seed)
    density = 0.04 if graph == "random" else None
    data, truth = pmc.simulate(p=p, n=n, graph=graph, density=density, random_seed=rng)
    gapped = data.mask(rng.random(data.shape) < share)
    return [*recovery(data, truth, seed), *recovery(gapped, truth, seed)]


def main() -> None:
    """Print the means over data sets as a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small design, two data sets")
    parser.add_argument("--share", type=float, default=0.1, help="share of cells to delete")
    parser.add_argument("--seed", type=int, default=1000, help="seed of the first data set")
    args = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)

    seeds = range(args.seed, args.seed + (2 if args.quick else 5))
    print("| graph | p | n | MCC, complete | MCC, EM | FDR, complete | FDR, EM |")
    print("|---|---|---|---|---|---|---|")
    for graph, p, n in QUICK_DESIGNS if args.quick else DESIGNS:
        results = [compare(graph, p, n, args.share, seed) for seed in seeds]
        mcc, fdr, em_mcc, em_fdr = np.mean(results, axis=0)
        print(
            f"| {graph} | {p} | {n} | {mcc:.2f} | {em_mcc:.2f} | {fdr:.2f} | {em_fdr:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
