"""`pymc-concord fit` and `pymc-concord advise`."""

import argparse
import io
import logging
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import pymc_concord as pmc
from pymc_concord.cli import flags
from pymc_concord.cli.flags import CommandWording, given
from pymc_concord.cli.outputs import Folder, numbered, save_graph, save_plots, save_table, stacked
from pymc_concord.diagnostics.convergence import assess
from pymc_concord.explorer import page
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.reading import read_file
from pymc_concord.messages import collecting, count, quote, warn, worded_by
from pymc_concord.problem.options import ModelOptions
from pymc_concord.results.format import read_any
from pymc_concord.sampling.run import Run
from pymc_concord.tables.limits import looks_like_covariance
from pymc_concord.tables.row_options import RowOptions


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    args = flags.parse(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # The summary repeats what the library would log. The pace is given even without a bar.
    logging.getLogger("pymc.concord").setLevel(logging.WARNING)
    logging.getLogger("pymc.concord.pace").setLevel(logging.DEBUG)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: _say("warning", message)  # type: ignore[assignment]
        try:
            with worded_by(CommandWording()):
                return _fit(args) if args.command == "fit" else _advise(args)
        except (ValueError, OSError, ImportError, MemoryError) as error:
            _say("error", error)
            return 1
        except KeyboardInterrupt as error:
            _say("interrupted", str(error) or "the files written so far are complete.")
            return 130


def _say(kind: str, message: object) -> None:
    print(f"pymc-concord: {kind}: {message}", file=sys.stderr)


def _prior(args: argparse.Namespace) -> Any:
    if args.fdr is not None and args.by is None:
        raise ValueError("--fdr selects the differences between groups. Add --by.")
    if args.robust and args.refit and args.n is not None:
        raise ValueError("--robust needs the observations, which a matrix lacks. Leave it out.")
    if args.robust and (args.tails == "student" or args.compositional):
        raise ValueError("--robust is for rows without weights. Leave it out.")
    if args.prior != "horseshoe":
        return pmc.SpikeSlab(q=args.q, max_edges=args.max_edges)
    if args.q is not None or args.max_edges is not None or args.threshold != 0.5:
        raise ValueError("--q, --max-edges and --threshold do not apply to --prior horseshoe.")
    return pmc.Horseshoe()


def _read(args: argparse.Namespace) -> dict[str, Any]:
    """Read the file, and return the arguments of `fit` that describe the data and the model."""
    covariates = [*(args.covariates or ()), *(args.groups or ())]
    named = dict.fromkeys([*covariates, *(args.time or ()), *filter(None, [args.depth])], False)
    named |= dict.fromkeys([*(args.groups or ()), *filter(None, [args.subject, args.by])], True)
    data, beside = read_file(args.table, ReadOptions(**given(args, ReadOptions)), named)
    options = given(args, RowOptions, ModelOptions) | {"prior": _prior(args)}
    if args.n is not None:
        return options | {"cov": data, "n": args.n}
    if looks_like_covariance(data.to_numpy()):
        raise ValueError(
            f"{args.table.name} is square and symmetric, like a covariance or correlation matrix. "
            "Give the number of observations behind it with --n."
        )
    data = pd.concat([data, beside], axis=1) if named else data
    return options | {"data": data, "covariates": list(dict.fromkeys(covariates)) or None}


def _advise(args: argparse.Namespace) -> int:
    advice, wording = pmc.advise(**_read(args), **given(args, Run)), CommandWording()
    for number, (finding, message, options) in enumerate(advice.itertuples(index=False), 1):
        add = " ".join(wording.option(*each) for each in options.items())
        print(f"{number}. {finding}: {message}\n   Options: {add or 'none mends this'}")
    if advice.empty:
        print(f"No finding: {args.table.name} suits these options.")
    return 0


def _fit(args: argparse.Namespace) -> int:
    _prior(args)
    folder, options, run = Folder(args.out, args.overwrite), _read(args), given(args, Run)
    run |= {"progressbar": sys.stdout.isatty(), "compute_convergence_checks": False}
    idata = pmc.fit(**options, **run)
    # The draws first: whatever fails later, they are safe.
    folder.write("fit.nc", partial(_save_result, idata))
    settings, threshold = pmc.settings(idata), args.threshold
    labels = list(settings.get("groups", [None]))
    robust = args.robust and _can_be_robust(settings)
    edges = stacked(
        {g: pmc.edge_table(idata, threshold=threshold, robust=robust, name=g) for g in labels}
    )
    folder.write("edges.csv", partial(save_table, edges))
    for label, file in numbered("network.graphml", labels).items():
        graph = pmc.to_networkx(idata, threshold=threshold, name=label)
        folder.write(file, partial(save_graph, graph))
    if "row_weight" in idata.posterior:
        weights = idata.posterior["row_weight"].mean(("chain", "draw")).to_dataframe().reset_index()
        folder.write("row_weights.csv", partial(save_table, weights))
    if args.lags:
        lags = stacked({label: pmc.lag_table(idata, name=label) for label in labels})
        folder.write("lags.csv", partial(save_table, lags))
    lines = [
        f"{args.table.name}: {len(settings['names'])} variables, "
        f"{args.n or settings['data']['rows_given']} observations "
        f"(n = {settings['n']} used), seed {settings['random_seed']}."
    ]
    if args.by is None:
        columns = ["source", "target", "inclusion_probability", "mean", "hdi_low", "hdi_high"]
        lines += [f"{len(edges)} edges selected.", *_first_rows(edges[columns])]
    else:
        lines += _compare_groups(folder, idata, edges, args.fdr)
    with collecting():  # The table of differences has warned.
        chosen = {"network": {"threshold": threshold, "fdr": args.fdr}, "edges": {"robust": robust}}
        save_plots(folder, idata, labels, args.prior == "horseshoe", chosen)
        if page.is_available():
            folder.write("network.html", partial(pmc.explore, idata, robust=robust))

    verdicts = {"Fit": assess(read_any(idata), robust=args.robust)}
    if args.refit:
        verdicts |= _refit(args, folder, idata, labels, run | {"data": options.get("data")})
    details = [f"\n{name}. {verdict}" for name, verdict in verdicts.items()]
    folder.write(
        "summary.txt", lambda path: path.write_text("\n".join([*lines, *details, ""]), "utf-8")
    )

    lines.append(f"Wrote {', '.join(folder.written)} to {args.out}.")
    notes = dict.fromkeys(note for verdict in verdicts.values() for note in verdict.notes)
    lines += [f"Note: {note}" for note in notes]
    for name, verdict in verdicts.items():
        problems = " ".join(verdict.problems)
        lines.append(f"{name} convergence: {problems or 'no problem found.'}")
    print("\n".join(lines))
    return 0


def _can_be_robust(settings: dict[str, Any]) -> bool:
    """Warn, where `edge_table` would refuse, so that the other files are still written."""
    if settings["method"] == "calibrated" and not settings["data"].get("latent"):
        return True
    warn(
        "edges.csv has the plain intervals: robust ones need the default method, and a table that "
        "is not redrawn for gaps, ordinal items or counts."
    )
    return False


def _refit(
    args: argparse.Namespace, folder: Folder, idata: Any, labels: list, run: dict[str, Any]
) -> dict[str, Any]:
    """Refit each network and write it out. Returns the verdicts by their headings."""
    run = {name: run[name] for name in run.keys() - {"tune", "sweeps_per_draw", "max_sweeps"}}
    tables, verdicts = {}, {}
    for label, file in numbered("refit.nc", labels).items():
        refitted = pmc.refit(idata, name=label, threshold=args.threshold, robust=args.robust, **run)
        folder.write(file, partial(_save_result, refitted))
        tables[label] = pmc.edge_table(refitted)
        verdicts["Refit" if label is None else f"Refit of {quote(label)}"] = pmc.diagnose(refitted)
    folder.write("refit_edges.csv", partial(save_table, stacked(tables)))
    return verdicts


def _save_result(idata: Any, path: Path) -> None:
    idata.to_netcdf(str(path))


def _first_rows(table: pd.DataFrame) -> list[str]:
    return [table.head(5).round(3).to_string(index=False)] if len(table) else []


def _compare_groups(
    folder: Folder, idata: Any, edges: pd.DataFrame, fdr: float | None
) -> list[str]:
    """Write the table of differences, and return the summary's lines on the groups."""
    table, sizes = pmc.difference_table(idata, fdr), edges["group"].value_counts()
    folder.write("differences.csv", partial(save_table, table))
    lines = [
        f"Group {number}, {quote(label)}: n = {group['n']}, {sizes.get(label, 0)} edges selected."
        for number, (label, group) in enumerate(pmc.settings(idata)["groups"].items(), 1)
    ]
    some = float((idata.posterior["n_differences"] > 0).mean())
    rule = (
        "with a probability above 0.5" if fdr is None else f"at a false discovery rate of {fdr:g}"
    )
    lines.append(f"The probability that the groups differ at all is {some:.2f}.")
    lines.append(f"{count(int(table['differs'].sum()), 'difference')} selected {rule}.")
    return lines + _first_rows(table[table["differs"]].drop(columns="differs").iloc[:, :7])
