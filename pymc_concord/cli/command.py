"""`pymc-concord fit` and `pymc-concord advise`."""

import argparse
import io
import logging
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

import pandas as pd

import pymc_concord as pmc
from pymc_concord.cli import flags
from pymc_concord.cli.flags import CommandWording, given
from pymc_concord.cli.outputs import Folder, save_graph, save_plots, save_table
from pymc_concord.data.checks.values import looks_like_covariance
from pymc_concord.data.row_options import RowOptions
from pymc_concord.io.read_options import ReadOptions
from pymc_concord.io.reading import read_file
from pymc_concord.messages.findings import worded, worded_by
from pymc_concord.sampling.run import Run
from pymc_concord.spec.options import ModelOptions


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
    if args.robust and not args.refit:
        raise ValueError("--robust applies to the refit. Add --refit.")
    if args.robust and args.n is not None:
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
    named |= dict.fromkeys([*(args.groups or ()), *filter(None, [args.subject])], True)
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
    folder.write("fit.nc", lambda path: idata.to_netcdf(str(path)))
    edges = pmc.edge_table(idata, threshold=args.threshold)
    folder.write("edges.csv", partial(save_table, edges))
    folder.write(
        "network.graphml", partial(save_graph, pmc.to_networkx(idata, threshold=args.threshold))
    )
    if "row_weight" in idata.posterior:
        weights = idata.posterior["row_weight"].mean(("chain", "draw")).to_dataframe().reset_index()
        folder.write("row_weights.csv", partial(save_table, weights))
    if args.lags:
        folder.write("lags.csv", partial(save_table, pmc.lag_table(idata)))
    save_plots(folder, idata, args.threshold, args.prior == "horseshoe")

    settings = pmc.settings(idata)
    lines = [
        f"{args.table.name}: {len(settings['names'])} variables, "
        f"{args.n or settings['data']['rows_given']} observations "
        f"(n = {settings['n']} used), seed {settings['random_seed']}.",
        f"{len(edges)} edges selected.",
    ]
    if len(edges):
        columns = ["source", "target", "inclusion_probability", "mean", "hdi_low", "hdi_high"]
        lines.append(edges[columns].head(5).round(3).to_string(index=False))
    verdicts = {"Fit": pmc.diagnose(idata)}
    if args.refit:
        run = {name: run[name] for name in run.keys() - {"tune", "sweeps_per_draw", "max_sweeps"}}
        data = options.get("data")
        refitted = pmc.refit(idata, threshold=args.threshold, robust=args.robust, data=data, **run)
        folder.write("refit.nc", lambda path: refitted.to_netcdf(str(path)))
        folder.write("refit_edges.csv", partial(save_table, pmc.edge_table(refitted)))
        verdicts["Refit"] = pmc.diagnose(refitted)
    details = [f"\n{name}. {verdict}" for name, verdict in verdicts.items()]
    folder.write(
        "summary.txt", lambda path: path.write_text("\n".join([*lines, *details, ""]), "utf-8")
    )

    lines.append(f"Wrote {', '.join(folder.written)} to {args.out}.")
    notes = dict.fromkeys(note for verdict in verdicts.values() for note in verdict.notes)
    taken = {"robust": args.robust}  # Advice that was followed is left out.
    lines += [
        f"Note: {worded(note)}" for note in notes if taken not in getattr(note, "options", ())
    ]
    for name, verdict in verdicts.items():
        problems = " ".join(map(worded, verdict.problems))
        lines.append(f"{name} convergence: {problems or 'no problem found.'}")
    print("\n".join(lines))
    return 0
