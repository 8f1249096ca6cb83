"""Real tables whose design is known: whether their rows are in time, and their columns shares.

The designs were labelled by a model, from the tables' own documentation.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from sklearn import datasets

import pymc_concord as pmc

# The options that state each fact of a study.
FACTS = {
    "time": {"lags", "autocorrelated", "time", "trend"},
    "people": {"subject"},
    "shares": {"compositional", "depth", "offsets"},
}
_STATSMODELS = {
    "anes96": "", "ccard": "", "committee": "", "cpunish": "", "fair": "", "randhie": "people",
    "scotland": "", "spector": "", "stackloss": "time", "star98": "", "statecrime": "",
    "copper": "time", "danish_data": "time", "elnino": "time", "longley": "time",
    "macrodata": "time", "grunfeld": "time people", "modechoice": "people",
}  # fmt: skip
_FILES = {
    "bfi25.csv": "",
    "sachs.csv": "",
    "ihmp_female_ibd.csv": "people",
    "ihmp_female_ibd_log.csv": "people",
    "bsubtilis.csv.gz": "",
    "wild/human_cachexia.csv": "",
    "wild/HILIC_Positive.txt": "people",
    "wild/COREAD_CMS13_gex.csv": "",
    "studies/esm_fried.csv": "time people",
    "studies/esm_kossakowski.csv": "time",
    "studies/esm_rowland.csv.gz": "time people",
    "studies/fmri_hcp_one.csv.gz": "time",
    "studies/groups_alzheimer_metabolites.csv": "",
    "studies/groups_boredom.csv": "",
    "studies/lod_csf_proteome.csv.gz": "",
    "studies/microbiome_amgut.csv": "shares",
    "studies/microbiome_oaks.csv": "shares",
    "studies/microbiome_yachida.csv.gz": "shares",
    "studies/wide_all.csv.gz": "",
}
# Columns that count the time or name the rows, which a user would not take for variables.
_KEYS = (
    "(?i)^(id|person|individual|day|beep|group|year|quarter|time|dayno|beepno|time_norm|sample)$"
)


class Known(NamedTuple):
    name: str
    data: pd.DataFrame
    facts: set[str]


def _known(name: str, data: pd.DataFrame, facts: str) -> Known:
    """Keep the measurements. The index goes, so that nothing tells `advise` of the design."""
    data = data.select_dtypes("number").reset_index(drop=True)
    data = data.drop(columns=data.filter(regex=_KEYS).columns)
    return Known(name, data.loc[:, (data.nunique() > 1) & (data.count() > 2)], set(facts.split()))


def shipped_tables() -> Iterator[Known]:
    import statsmodels.api as sm

    for name in ("breast_cancer", "diabetes", "digits", "iris", "wine"):
        yield _known(name, getattr(datasets, f"load_{name}")(as_frame=True).data, "")
    for name, facts in _STATSMODELS.items():
        yield _known(name, getattr(sm.datasets, name).load_pandas().data, facts)


def tables_in(folder: Path) -> Iterator[Known]:
    for row in pd.read_csv(folder / "classic/designs.csv").itertuples():
        facts = "time " * (row.in_time_order != "no") + "shares" * (row.composition != "no")
        yield _known(row.table, pd.read_csv(folder / f"classic/{row.table}.csv"), facts)
    for file, facts in _FILES.items():
        if "HILIC" in file or "COREAD" in file:
            data = pmc.read_table(folder / file, variables="rows")
        else:
            data = pd.read_csv(folder / file)
        yield _known(Path(file).name.split(".")[0], data, facts)


def follow(data: Any, **given: Any) -> tuple[dict[str, Any], list[pd.DataFrame]]:
    """Add the first remedy until none is left. Return the options, and the advice at each step."""
    steps = []
    for _ in range(10):
        steps.append(pmc.advise(data, **given))
        if not (remedies := [each for each in steps[-1]["options"] if each]):
            return given, steps
        given = given | remedies[0]
    raise RuntimeError(f"The advice does not end: {sorted(given)}")


def in_words(given: dict[str, Any]) -> str:
    def short(value: Any) -> str:
        if isinstance(value, list):
            return f"{len(value)} columns"
        return "a column" if isinstance(value, pd.Series | pd.DataFrame) else str(value)

    return ", ".join(f"{name}={short(value)}" for name, value in _stated(given).items())


def _stated(given: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in given.items() if isinstance(value, pd.Series) or value}


def judge(table: Known) -> tuple[dict[str, Any], set[str], set[str], set[str]]:
    """Follow the advice blindly.

    Returns its options, the facts that those wrongly assert, the true series and compositions that
    no message names, and all findings on the way.
    """
    given, steps = follow(table.data)
    stated = _stated(given).keys() | {
        getattr(each, "name", None) for each in given.get("covariates", ())
    }
    advice = pd.concat(steps)
    said = " ".join(advice["message"])
    false = {fact for fact, options in FACTS.items() if options & stated} - table.facts
    named = {fact for fact, options in FACTS.items() if any(f"{o}=" in said for o in options)}
    return given, false, table.facts - named - {"people"}, set(advice["finding"])
