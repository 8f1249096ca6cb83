"""Six real studies, from the file to a fit by the advice alone, beside a plain fit.

The plain fit takes the same columns with no option, but for `missing="half_min"` where there are
gaps. Two halves agree by the share of their selected edges that both select (Dice's coefficient),
among the columns that have three values in each half.
"""

import argparse
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from common import Table, default_fit, fit, options, timed
from known_designs import follow, in_words

import pymc_concord as pmc

FITS = "advised", "bagged", "plain"
# The table, the options that name people, times and depth, and each row's half.
Study = tuple[pd.DataFrame, dict[str, Any], np.ndarray]


def at_random(n: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(n) % 2 == 0


def early(n: int) -> np.ndarray:
    return np.arange(n) < n // 2


def esm_fried(folder: Path) -> Study:
    data = pd.read_csv(folder / "esm_fried.csv").drop_duplicates(["person", "day", "beep"])
    people = pd.factorize(data["person"])[0]
    return data, {"subject": "person", "time": ["day", "beep"]}, at_random(people.max() + 1)[people]


def esm_kossakowski(folder: Path) -> Study:
    data = pd.read_csv(folder / "esm_kossakowski.csv")
    data["date"] = pd.to_datetime(data["date"], format="%d/%m/%y")
    data = data.drop(columns=["dayno", "beeptime", "resptime_s", "resptime_e", "time_norm"])
    return data, {"time": ["date", "beepno"]}, early(len(data))


def fmri_hcp_one(folder: Path) -> Study:
    data = pd.read_csv(folder / "fmri_hcp_one.csv.gz")
    return data.assign(scan=range(len(data))), {"time": "scan"}, early(len(data))


def microbiome_amgut(folder: Path) -> Study:
    data = pd.read_csv(folder / "microbiome_amgut.csv", index_col=0)
    return data, {}, at_random(len(data))


def lod_csf_proteome(folder: Path) -> Study:
    data = pmc.read_table(folder / "lod_csf_proteome.csv.gz", drop_constant=True)
    data = data.dropna(axis=1, thresh=3)  # `advise` asks to leave these two columns out.
    return data, {}, at_random(len(data))


def sc_pbmc(folder: Path) -> Study:
    data, cells = (pd.read_csv(folder / name) for name in ("sc_pbmc.csv.gz", "sc_pbmc_cells.csv"))
    variance = np.log1p(data.div(cells["total"], axis=0) * 1e4).var()
    data = data[variance.nlargest(2000).index].join(cells[["total", "celltype"]])
    given = {"depth": "total", "covariates": "celltype", "factors": "auto"}
    return data, given, at_random(len(data))


STUDIES: dict[str, Callable[[Path], Study]] = {
    study.__name__: study
    for study in (
        esm_fried, esm_kossakowski, fmri_hcp_one, microbiome_amgut, lod_csf_proteome, sc_pbmc
    )
}  # fmt: skip


def agreement(data: pd.DataFrame, half: np.ndarray, given: dict[str, Any]) -> float:
    def part(value: Any, rows: np.ndarray) -> Any:
        if isinstance(value, list):
            return [part(each, rows) for each in value]
        return value[rows] if isinstance(value, pd.Series) else value

    def has_enough(rows: np.ndarray) -> pd.Series:
        return data[rows].notna().sum() >= 3

    found, data = [], data.loc[:, has_enough(half) & has_enough(~half)]
    for rows in (half, ~half):
        own = {name: part(each, rows) for name, each in given.items()}
        idata = fit(
            data[rows],
            0,
            150,
            **own | ({"bootstrap": 30, "tune": 50, "cores": None} if "bootstrap" in own else {}),
        )
        found.append({*pmc.edge_table(idata)[["source", "target"]].itertuples(index=False)})
    return 2 * len(found[0] & found[1]) / max(sum(map(len, found)), 1)


def main() -> None:
    args = options(
        __doc__,
        *STUDIES,
        data={"type": Path, "required": True, "help": "the studies' folder"},
        fits={"nargs": "+", "choices": FITS, "default": FITS},
        halves={"action": argparse.BooleanOptionalAction, "default": True},
    )
    warnings.simplefilter("ignore")
    table = Table("study", "options", "remains", "seconds", "converged", "edges", "halves agree")
    for name in args.parts:
        data, keys, half = STUDIES[name](args.data)
        for kind in args.fits:
            if kind != "plain":
                given, steps = follow(data, **keys)
                used, remains = data, list(steps[-1]["finding"])
                given |= {"bootstrap": True} if kind == "bagged" else {}
            else:
                used = data.drop(columns=np.hstack([[], *keys.values()]), errors="ignore")
                given, remains = {"missing": "half_min"} if used.isna().any(axis=None) else {}, []
            seconds, idata = timed(default_fit, used, 0, **given)
            converged, edges = pmc.diagnose(idata).ok, len(pmc.edge_table(idata))
            try:
                agree: float | str = agreement(used, half, given) if args.halves else ""
            except ValueError as error:
                agree = f"refused: {str(error)[:60]}"
            words = in_words(given) or "none"
            table.add(name, words, ", ".join(remains), round(seconds), converged, edges, agree)


if __name__ == "__main__":
    main()
