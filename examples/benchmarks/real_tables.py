"""Default fits of whole real tables, twice each: seconds, verdict and agreement between seeds."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Table, default_fit, fit, options, timed, upper
from sklearn import datasets

import pymc_concord as pmc

LOG, AUTO = {"transform": "log"}, {"factors": "auto"}
RAW = LOG | {"missing": "half_min"}
Case = tuple[str, Callable[[], pd.DataFrame], dict[str, Any]]


def digits() -> pd.DataFrame:
    pixels = datasets.load_digits(as_frame=True).data
    return pixels.loc[:, pixels.std() > 0]


def cases(folder: Path | None) -> list[Case]:
    found: list[Case] = [
        ("diabetes", lambda: datasets.load_diabetes(as_frame=True).frame, {}),
        ("wine", lambda: datasets.load_wine(as_frame=True).data, {}),
        ("breast cancer", lambda: datasets.load_breast_cancer(as_frame=True).data,
         {"transform": "nonparanormal"}),
        ("digits", digits, {}),
    ]  # fmt: skip
    if folder is None:
        return found

    def read(name: str, **how: Any) -> Callable[[], pd.DataFrame]:
        return partial(pmc.read_table, folder / name, **how)

    ihmp, genes = read("ihmp_female_ibd_log.csv"), read("bsubtilis.csv.gz")

    def some_genes() -> pd.DataFrame:
        return genes().iloc[np.random.default_rng(0).permutation(266)[:200], 1500:2300]

    hilic = read("wild/HILIC_Positive.txt", variables="rows")
    return [
        *found,
        ("bfi", read("bfi25.csv"), {"missing": "drop"}),
        ("sachs", read("sachs.csv"), LOG),
        ("cachexia", read("wild/human_cachexia.csv"), LOG),
        ("COREAD", read("wild/COREAD_CMS13_gex.csv", variables="rows"), {}),
        ("ST000002", read("wild/ST000002_AN000002_clean.csv", variables="rows"), LOG),
        ("HILIC", hilic, RAW),
        ("HILIC", hilic, RAW | AUTO),
        ("iHMP, TAG", lambda: ihmp().filter(like="TAG"), {}),
        ("iHMP", ihmp, {}),
        ("iHMP", ihmp, AUTO),
        ("B. subtilis, slice", some_genes, {}),
        ("B. subtilis, slice", some_genes, AUTO),
    ]


def unknown_signs(idata: Any) -> float:
    """The share of selected edges with over 2.5% of their mass on the other sign."""
    if not len(edges := pmc.edge_table(idata)):
        return 0.0
    draws = pmc.edge_draws(idata, edges).values
    return float((np.minimum((draws > 0).mean((0, 1)), (draws < 0).mean((0, 1))) > 0.025).mean())


def main() -> None:
    args = options(
        __doc__,
        data={"type": Path, "help": "folder of the tables that scikit-learn does not ship"},
        tables={"nargs": "+", "help": "only these, by name"},
    )
    warnings.simplefilter("ignore", pmc.DataWarning)
    table = Table(
        "table", "rows x columns", "options", "seconds", "sweeps a chain", "converged", "edges",
        "seeds agree", "chains agree", "sign unknown",
    )  # fmt: skip
    for name, load, settings in cases(args.data)[: 2 if args.quick else None]:
        if args.tables and name not in args.tables:
            continue
        data = load()
        fit(data, 0, 4, **settings | {"factors": None})  # Loads the kernels.
        seconds, fits = zip(
            *(timed(default_fit, data, seed, **settings) for seed in (101, 102)), strict=True
        )
        runs, verdicts = list(map(pmc.settings, fits)), list(map(pmc.diagnose, fits))
        first, second = (upper(pmc.select_graph(idata)) for idata in fits)
        words = [f"{runs[0]['factors']} factors" if v == "auto" else v for v in settings.values()]
        table.add(
            name,
            "{} x {}".format(*data.shape),
            ", ".join(words),
            ", ".join(f"{each:.{int(each < 10)}f}" for each in seconds),
            ", ".join(f"{r['tune'] + r['draws'] * r['sweeps_per_draw']:,}" for r in runs),
            ", ".join("yes" if verdict.ok else "no" for verdict in verdicts),
            first.sum(),
            f"{(first & second).sum() / max((first | second).sum(), 1):.3f}",
            np.mean([verdict.agreement for verdict in verdicts]),
            f"{np.mean(list(map(unknown_signs, fits))):.1%}",
        )


if __name__ == "__main__":
    main()
