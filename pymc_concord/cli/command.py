"""`pymc-concord fit`."""

import argparse
import io
import logging
import sys
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any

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
    args = flags.build_parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    # The summary repeats what the library would log. The pace is given even without a bar.
    logging.getLogger("pymc.concord").setLevel(logging.WARNING)
    logging.getLogger("pymc.concord.pace").setLevel(logging.DEBUG)
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: _say("warning", message)  # type: ignore[assignment]
        try:
            with worded_by(CommandWording()):
                return _fit(args)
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


def _fit(args: argparse.Namespace) -> int:
    prior, folder = _prior(args), Folder(args.out, args.overwrite)
    named = dict.fromkeys(args.covariates or (), False) | dict.fromkeys(args.groups or (), True)
    data, covariates = read_file(args.table, ReadOptions(**given(args, ReadOptions)), named)
    rows = {"data": data, "covariates": covariates if named else None}
    matrix = {}
    if args.n is not None:
        rows["data"], matrix = None, {"cov": data, "n": args.n}
    elif looks_like_covariance(data.to_numpy()):
        raise ValueError(
            f"{args.table.name} is square and symmetric, like a covariance or correlation matrix. "
            "Give the number of observations behind it with --n."
        )
    if args.ordinal == []:
        args.ordinal = True
    run = given(args, Run)
    run |= {"progressbar": sys.stdout.isatty(), "compute_convergence_checks": False}
    idata = pmc.fit(
        **given(args, RowOptions, ModelOptions) | rows | matrix | run | {"prior": prior}
    )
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
    save_plots(folder, idata, args.threshold, args.prior == "horseshoe")

    settings = pmc.settings(idata)
    lines = [
        f"{args.table.name}: {len(data.columns)} variables, {args.n or len(data)} observations "
        f"(n = {settings['n']} used), seed {settings['random_seed']}.",
        f"{len(edges)} edges selected.",
    ]
    if len(edges):
        columns = ["source", "target", "inclusion_probability", "mean", "hdi_low", "hdi_high"]
        lines.append(edges[columns].head(5).round(3).to_string(index=False))
    verdicts = {"Fit": pmc.diagnose(idata)}
    if args.refit:
        run = {name: run[name] for name in run.keys() - {"tune", "sweeps_per_draw", "max_sweeps"}}
        refitted = pmc.refit(idata, threshold=args.threshold, robust=args.robust, **rows, **run)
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
