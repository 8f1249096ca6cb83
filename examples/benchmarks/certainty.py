"""Whether a second sample bears a fit out: the plain posterior beside the bootstrap's."""

import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import (
    GRAPHS,
    Table,
    covered,
    default_fit,
    mcc,
    options,
    partial_correlations,
    timed,
    upper,
)
from real_tables import cases, digits
from scipy.special import ndtri
from sklearn import datasets

import pymc_concord as pmc

SURE, DENIED, APART, FDR = 0.95, 0.1, 0.3, 0.05
HALVED = "bfi", "bfi, ordinal", "breast cancer", "gut microbiome", "digits", "HILIC"
HALVED += "iHMP", "B. subtilis", "COREAD"
DRAWN = "diabetes", "Sachs", "bfi", "breast cancer", "breast cancer, ranks", "digits"
# Plain fits of a fixed length, since many would run to the limit. The bootstrap has its defaults.
KINDS: dict[str, dict[str, Any]] = {
    "plain": {"tune": 500, "draws": 500, "sweeps_per_draw": 1},
    "bagged": {"bootstrap": True},
}


def real(folder: Path) -> dict[str, Callable[[], tuple[pd.DataFrame, dict]]]:
    def read(name: str, **how: Any) -> pd.DataFrame:
        return pmc.read_table(folder / name, **how)

    def some(table: pd.DataFrame, count: int) -> pd.DataFrame:
        return table.sample(count, axis=1, random_state=0)

    def ranks(table: pd.DataFrame) -> pd.DataFrame:
        return ndtri(table.rank() / (len(table) + 1))

    def common_taxa() -> pd.DataFrame:
        counts = pd.read_csv(folder / "studies/microbiome_amgut.csv", index_col=0)
        return counts[(counts > 0).sum().nlargest(40).index]

    def hilic() -> pd.DataFrame:
        table = read("wild/HILIC_Positive.txt", variables="rows")
        table = table.loc[
            :, table.nunique() > len(table) / 10
        ]  # Rare drugs are constant in a part.
        return np.log(table.fillna(table.min() / 2))

    return {
        "diabetes": lambda: (datasets.load_diabetes(as_frame=True).frame, {}),
        "Sachs": lambda: (np.log(read("sachs.csv")), {}),
        "bfi": lambda: (read("bfi25.csv").dropna(), {}),
        "bfi, ordinal": lambda: (read("bfi25.csv"), {"ordinal": True, "missing": "impute"}),
        "breast cancer": lambda: (datasets.load_breast_cancer(as_frame=True).data, {}),
        "breast cancer, ranks": lambda: (
            ranks(datasets.load_breast_cancer(as_frame=True).data),
            {},
        ),
        "gut microbiome": lambda: (common_taxa(), {"compositional": True}),
        "digits": lambda: (digits().loc[:, lambda pixels: (pixels > 0).sum() > 50], {}),
        "HILIC": lambda: (hilic(), {}),
        "iHMP": lambda: (some(read("ihmp_female_ibd_log.csv"), 200), {}),
        "B. subtilis": lambda: (some(read("bsubtilis.csv.gz"), 200), {}),
        "COREAD": lambda: (read("wild/COREAD_CMS13_gex.csv", variables="rows"), {}),
    }


def chosen(args: Any, *names: str) -> Iterator[tuple[str, pd.DataFrame, dict]]:
    loaders = real(args.data)
    for name in args.tables or names:
        yield name, *loaders[name]()


def borne_out(first: Any, second: Any) -> np.ndarray:
    """Count the sure edges, and those selected again or denied; the intervals, and those apart."""
    chances = np.array([upper(pmc.inclusion_probability(each)) for each in (first, second)])
    other = chances[::-1][chances > SURE]
    tables = (pmc.edge_table(each, threshold=0) for each in (first, second))
    both = pd.merge(*tables, on=["source", "target"])
    both = both[both.filter(like="inclusion").max(axis=1) > 0.5]
    apart = (both["hdi_low_x"] > both["hdi_high_y"]) | (both["hdi_low_y"] > both["hdi_high_x"])
    return np.array(
        [len(other), np.sum(other > 0.5), np.sum(other < DENIED), len(both), apart.sum()]
    )


def halves(args: Any) -> None:
    heads = "sure edges", "selected again", "denied", "intervals apart"
    table = Table("table", "rows x columns", *(f"{k}: {h}" for k in args.fits for h in heads))
    for name, data, settings in chosen(args, *HALVED):
        cells = []
        for kind in args.fits:
            counts = np.zeros(5)
            for seed in range(args.sets):
                half = np.random.default_rng(seed).permutation(len(data)) % 2 == 0
                fits = (
                    default_fit(data[h], seed, **settings, **KINDS[kind]) for h in (half, ~half)
                )
                counts += borne_out(*fits)
            sure, again, denied, intervals, apart = counts
            cells += [round(sure / 2 / args.sets), again / sure, denied / sure, apart / intervals]
        table.add(name, "{} x {}".format(*data.shape), *cells, digits=3)


def coverage(args: Any) -> None:
    """Rows are drawn from a real table, whose own partial correlations are then the truth."""
    table = Table("table", *(f"{kind}: n = {n}" for kind in args.fits for n in (200, 1000)))
    for name, data, _ in chosen(args, *DRAWN):
        rows, cells = data.to_numpy(float), []
        truth = partial_correlations(np.linalg.inv(np.corrcoef(rows.T)))
        for kind, n in ((kind, n) for kind in args.fits for n in (200, 1000)):
            hits = []
            for seed in range(2 * args.sets):
                drawn = np.random.default_rng([n, seed]).choice(rows, n)
                hits += [*covered(pmc.edge_table(default_fit(drawn, seed, **KINDS[kind])), truth)]
            cells.append(np.mean(hits))
        table.add(name, *cells)


def clean(args: Any) -> None:
    table = Table("graph", "p", "n", *(f"{kind}: MCC" for kind in args.fits))
    for graph, (p, n) in ((graph, size) for graph in GRAPHS for size in ((50, 200), (150, 100))):
        truths = [pmc.simulate(p, n, graph=graph, random_seed=[7, s]) for s in range(args.sets)]
        found = (
            np.mean([mcc(default_fit(each.data, 0, **KINDS[kind]), each.graph) for each in truths])
            for kind in args.fits
        )
        table.add(graph, p, n, *found)


def splits(args: Any) -> None:
    """The people, or the rows, are split at random, so any difference is false."""
    folder, keys = args.data / "studies", ["day", "beep"]
    rowland = pd.read_csv(folder / "esm_rowland.csv.gz").drop(columns="group").dropna()
    fried = pd.read_csv(folder / "esm_fried.csv").drop_duplicates(["person", *keys]).dropna()
    diary, runs = {"time": keys, "lags": 1}, 10 * args.sets
    table = Table("table", *(f"{kind}: splits with a difference" for kind in args.fits))
    for name, data, settings in (
        ("esm_rowland", rowland, diary | {"subject": "id"}),
        ("esm_fried", fried, diary | {"subject": "person"}),
        ("HILIC", *real(args.data)["HILIC"]()),
    ):
        if args.tables and name not in args.tables:
            continue
        who = pd.factorize(data[settings["subject"]] if settings else data.index)[0]
        found = np.zeros((runs, len(args.fits)))
        for seed, kind in np.ndindex(found.shape):
            by = np.random.default_rng(seed).permutation(who.max() + 1)[who] % 2
            idata = default_fit(data, seed, by=by, **settings, **KINDS[args.fits[kind]])
            found[seed, kind] = pmc.difference_table(idata, FDR)["differs"].any()
        table.add(name, *(f"{each:.0f} of {runs}" for each in found.sum(axis=0)))


def survey(args: Any) -> None:
    """In a chain, rows in which the two ends agree in sign are sampled four times as often."""
    p, n = 10, 1500
    precision = np.eye(p) - 0.35 * (np.eye(p, k=1) + np.eye(p, k=-1))
    root, truth = np.linalg.cholesky(np.linalg.inv(precision)), partial_correlations(precision)
    table = Table("items", "fit", "the false edge", "other false edges", "covered")
    fits = {"no weights": KINDS["plain"]} | {kind: KINDS[kind] for kind in args.fits}
    for items, kind in ((items, kind) for items in ("measured", "five levels") for kind in fits):
        found, ordinal = [], items != "measured"
        for seed in range(args.sets * (3 if ordinal else 10)):
            rng = np.random.default_rng(seed)
            z = rng.normal(size=(3 * n, p)) @ root.T
            chance = np.where(z[:, 0] * z[:, -1] > 0, 1, 0.25)
            taken = np.flatnonzero(rng.random(len(z)) < chance)[:n]
            data = np.digitize(z[taken], [-1.5, -0.5, 0.5, 1.5]) if ordinal else z[taken]
            weights = None if kind == "no weights" else 1 / chance[taken]
            idata = default_fit(data, seed, weights=weights, ordinal=ordinal, **fits[kind])
            edges = pmc.edge_table(idata)
            gap = edges["target"] - edges["source"]
            found.append(
                (np.sum(gap == p - 1), gap.between(2, p - 2).sum(), covered(edges, truth).mean())
            )
        made, others, inside = np.transpose(found)
        table.add(items, kind, f"{made.sum():.0f} of {len(made)}", others.mean(), inside.mean())


def seeds(args: Any) -> None:
    """Two default fits of tables whose plain chains stick."""
    table = Table("table", "fit", "seconds", "converged", "edges", f"over {APART} apart")
    for name, load, settings in cases(args.data):
        for kind in args.fits if name in ("iHMP", "B. subtilis, slice") and not settings else ():
            data, bootstrap = load(), kind == "bagged"
            runs = [timed(default_fit, data, seed, bootstrap=bootstrap) for seed in (1, 2)]
            one, other = (upper(pmc.inclusion_probability(idata)) for _, idata in runs)
            either = np.maximum(one, other) > 0.5
            table.add(
                name, kind, ", ".join(f"{seconds:.0f}" for seconds, _ in runs),
                ", ".join("yes" if pmc.diagnose(idata).ok else "no" for _, idata in runs),
                np.sum(one > 0.5), f"{np.mean(np.abs(one - other)[either] > APART):.1%}",
            )  # fmt: skip


def main() -> None:
    parts = {each.__name__: each for each in (halves, coverage, clean, splits, survey, seeds)}
    args = options(
        __doc__,
        *parts,
        data={"type": Path, "required": True, "help": "the folder of real tables"},
        tables={"nargs": "+", "help": "only these, by name"},
        fits={"nargs": "+", "choices": list(KINDS), "default": list(KINDS)},
        sets={"type": int, "default": 2},
    )
    args.sets = 1 if args.quick else args.sets
    warnings.simplefilter("ignore")
    for name in args.parts:
        parts[name](args)


if __name__ == "__main__":
    main()
