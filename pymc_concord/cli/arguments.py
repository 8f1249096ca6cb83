"""The command's options. Each has the name of the Python argument that it sets."""

import argparse
import re
from pathlib import Path

from pymc_concord import __version__
from pymc_concord.data.options import MISSING, TAILS, TRANSFORMS

READ_OPTIONS = (
    "variables", "separator", "decimal", "encoding", "sheet", "header_line", "id_column",
    "missing_values", "include", "exclude", "drop_constant",
)  # fmt: skip
FIT_OPTIONS = (
    "method", "transform", "missing", "ordinal", "tails", "compositional", "lags", "factors",
    "tune", "sweeps_per_draw", "max_sweeps",
)  # fmt: skip
RUN_OPTIONS = ("draws", "chains", "cores", "random_seed", "storage_budget")
_FLAGS = (
    *READ_OPTIONS, *FIT_OPTIONS, *RUN_OPTIONS, "covariates", "groups", "q", "max_edges",
    "threshold", "robust", "n",
)  # fmt: skip


def _probability(text: str) -> float:
    try:
        if 0 <= float(text) <= 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 to 1")


def _count_or_auto(text: str) -> int | str:
    try:
        return text if text == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a whole number nor auto") from None


def _prior_q(text: str) -> float | str:
    return text if text in ("nodes", "learn") else _probability(text)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pymc-concord", description="Learn which variables depend directly on which."
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    fit = parser.add_subparsers(dest="command", required=True).add_parser(
        "fit",
        help="fit a network to a table",
        description="Fit a network. Writes edges.csv, network.graphml, fit.nc and plots.",
        allow_abbrev=False,
    )
    fit.add_argument(
        "table", type=Path, help="CSV, TSV or text (gzipped or not), xlsx, Parquet, sav or dta"
    )
    fit.add_argument("--out", type=Path, required=True, metavar="FOLDER", help="for the results")
    fit.add_argument("--overwrite", action="store_true", help="replace earlier results there")

    add = fit.add_argument_group("reading the table (detected unless given)").add_argument
    many: dict = {"action": "extend", "nargs": "+"}
    add("--variables", choices=["columns", "rows"], help="where they are (default: columns)")
    add("--separator", metavar="CHARACTER", help=r"such as , or ; or \t")
    add("--decimal", metavar="CHARACTER", help=". or ,")
    add("--encoding", help="such as cp1252")
    add("--sheet", metavar="NAME", help="of a workbook")
    add("--header-line", type=int, metavar="LINE", help="counted from 1; 0 if there is none")
    add("--id-column", metavar="NAME", help="a column of identifiers, even numeric ones")
    add("--missing-values", metavar="TEXT", help="more spellings of a missing cell", **many)
    add("--include", metavar="PATTERN", help="the file's columns to keep, such as 'Q*'", **many)
    add("--exclude", metavar="NAME", help="variables to leave out", **many)
    add("--drop-constant", action="store_true", help="leave out constant and empty variables")
    add(
        "--n",
        type=int,
        metavar="N",
        help="the file is a covariance or correlation matrix of N rows",
    )

    add = fit.add_argument_group("what the rows are like").add_argument
    add("--missing", choices=MISSING, help="default: raise")
    add("--transform", choices=TRANSFORMS[1:], help="for skewed data")
    add("--ordinal", metavar="NAME", help="ordinal columns; alone, all", action="extend", nargs="*")
    add("--tails", choices=TAILS, help="student gives each row a weight")
    add("--compositional", action="store_true", help="counts or proportions")
    add("--covariates", metavar="NAME", help="adjust for these: text by level", **many)
    add("--groups", metavar="NAME", help="covariates whose numbers are codes: a level each", **many)
    add("--lags", type=int, metavar="N", help="take out what N earlier rows predict")

    add = fit.add_argument_group("the model").add_argument
    add("--factors", type=_count_or_auto, metavar="N|auto", help="hidden factors to take out")
    add("--method", choices=["calibrated", "original"], help="default: calibrated")
    add("--prior", choices=["spike-slab", "horseshoe"], default="spike-slab")
    add("--q", type=_prior_q, help="a probability; learn, for one rate; or nodes (default)")
    add("--max-edges", type=int, metavar="N", help="cap the number of edges")
    add(
        "--threshold",
        type=_probability,
        default=0.5,
        help="of inclusion probability (default: 0.5)",
    )
    add("--refit", action="store_true", help="also refit the selected graph, without shrinkage")
    add("--robust", action="store_true", help="widen the refit's intervals for heavy tails")

    add = fit.add_argument_group("sampling").add_argument
    add("--draws", type=int, metavar="N", help="for each chain (default: 1000)")
    add("--tune", type=int, metavar="N", help="draws discarded first (default: as needed)")
    add("--sweeps-per-draw", type=_count_or_auto, metavar="N|auto", help="default: auto")
    add("--max-sweeps", type=int, metavar="N", help="the limit on those two, for each chain")
    add("--chains", type=int, metavar="N", help="default: 4")
    add("--cores", type=int, metavar="N", help="default: all")
    add("--random-seed", "--seed", type=int, metavar="N")
    add("--storage-budget", type=float, metavar="BYTES", help="for stored draws (default: 1e9)")
    return parser


def given(args: argparse.Namespace, names: tuple[str, ...]) -> dict:
    return {name: value for name in names if (value := getattr(args, name)) is not None}


_PYTHON_OPTION = re.compile(
    rf"""(?<![\w'-])({"|".join(_FLAGS)})=(True|"[^"]*"|'[^']*'|\[(?:'[^']*'|"[^"]*"|[^]])*\]|\d+)?"""
)
# A message may begin with an option's bare name, or list it.
_BARE_OPTION = re.compile(
    r"^(draws|tune|chains|cores)(?= must)"
    r"|\b(storage_budget|max_sweeps|max_edges|sweeps_per_draw|random_seed)\b(?!=)"
)
_PYTHON_ADVICE = {
    "On a known graph, refit(idata, robust=True) widens them": "--robust widens those of --refit",
    "Raise tune and draws": "Raise --tune and --draws",
    ", or add draws with pmc.resume(idata, draws=...)": "",
    "Judge them by edge_evidence, or fix q, as in SpikeSlab(q=0.2)": "Fix q, as in --q 0.2",
    "pmc.resume(idata) continues them": "In Python, pmc.resume continues them from fit.nc",
    " (see .unsettled)": "",
    'give each a level with .astype("category")': "name it in --groups",
    "what edge_evidence calls present": "edges with a Bayes factor above 10",
    " does that when reading a file": " does that",
    "Give True, or some": "Give it alone, or with some",
    "make them NaN": "make them missing",
    "with cov=. Omit it, or pass data": "with --n. Omit it",
    "Pass the observations as data": "Give the observations without --n",
    "Pass a table of observations as data": "For a table of observations, leave --n out",
    "pass the observations as data": "give the observations without --n",
    "use prior=SpikeSlab()": "leave out --prior horseshoe",
    "draws or cores": "--draws or --cores",
    ", or load it with pandas and pass the data frame": "",
}


def in_command_terms(message: str) -> str:
    """Reword the library's advice, such as `missing="em"`, as flags."""

    def flag(match: re.Match[str]) -> str:
        value = match[2] or "True"
        if value.startswith("["):
            value = re.sub(r"""(['"\d]), """, r"\1 ", value[1:-1])
        value = re.sub(r'^"(\w+)"$', r"\1", value)
        return f"--{match[1].replace('_', '-')}" + ("" if value == "True" else f" {value}")

    for python, command in _PYTHON_ADVICE.items():
        message = message.replace(python, command)
    message = re.sub(r"^cov\b", "The matrix", _PYTHON_OPTION.sub(flag, message))
    return _BARE_OPTION.sub(lambda match: f"--{match[0].replace('_', '-')}", message)
