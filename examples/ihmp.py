"""The paper's application: stool metabolites in inflammatory bowel disease (iHMP).

The data is Metabolomics Workbench study ST000923 (Lloyd-Price et al. 2019), which is not shipped.
"""

import argparse
from pathlib import Path

import pandas as pd

import pymc_concord as pmc


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", type=Path, help="samples in rows, log intensities in columns")
    parser.add_argument(
        "--groups",
        type=Path,
        help="a CSV with columns `variable` and `method` (default: ihmp_st000923_variables.csv "
        "beside the table)",
    )
    parser.add_argument("--raw", action="store_true", help="impute half-minima and take logs first")
    parser.add_argument("--figure", type=Path, default="ihmp_network.png")
    args = parser.parse_args()
    annotation = args.groups or args.table.with_name("ihmp_st000923_variables.csv")
    if not annotation.is_file():
        parser.error(f"{annotation} does not exist. Give the metabolites' groups with --groups.")

    data = pmc.read_table(args.table)
    groups = pd.read_csv(annotation, index_col="variable")["method"][data.columns]
    preparation = {"missing": "half_min", "transform": "log"} if args.raw else {}
    print(
        "Whole classes of metabolites rise and fall together, and a plain fit of this table does "
        'not converge.\nSo this fit uses factors="auto": its edges are what those factors leave.'
    )
    idata = pmc.fit(data, factors="auto", random_seed=1, **preparation)
    print(pmc.diagnose(idata))

    edges = pmc.edge_table(idata)
    print(f"\n{len(edges)} edges; the most certain:")
    print(edges[["source", "target", "mean", "hdi_low", "hdi_high"]].head(10).round(3).to_string())
    print("\nHubs:")
    hubs = pmc.centrality(idata).nlargest(10, "selected_degree")
    print(hubs.filter(like="degree").round(1).to_string())
    print("\nEdges within and between LC-MS methods (C8pos holds the lipids):")
    print(pmc.group_edges(idata, groups).round(1).to_string(index=False))
    pmc.plot_network(idata, groups=groups).figure.savefig(args.figure, dpi=150)
    print(f"\nSaved {args.figure}")


if __name__ == "__main__":
    main()
