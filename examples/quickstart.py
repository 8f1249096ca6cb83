"""From a real table to a network: which of scikit-learn's diabetes measurements are linked?

Usage: python examples/quickstart.py [output folder]
"""

import sys
from pathlib import Path

import arviz as az
import matplotlib.pyplot as plt
from sklearn.datasets import load_diabetes

import pymc_concord as pmc


def main(folder: Path) -> None:
    table = load_diabetes(as_frame=True, scaled=False).frame
    names = ["cholesterol", "LDL", "HDL", "cholesterol/HDL", "triglycerides", "glucose"]
    table.columns = ["age", "sex", "bmi", "blood pressure", *names, "progression"]

    print("Fitting. The first run also compiles the sampler.")
    idata = pmc.fit(table, bootstrap=True, random_seed=1)
    print(pmc.diagnose(idata))
    edges = pmc.edge_table(idata).round(3)
    print(edges.to_string(formatters={"bayes_factor": "{:.2g}".format}))

    folder.mkdir(parents=True, exist_ok=True)
    idata.to_netcdf(str(folder / "fit.nc"))
    az.plot_trace(idata, var_names=["n_edges", "slab_precision"])
    plt.savefig(folder / "trace.png", bbox_inches="tight")
    pmc.plot_network(idata).figure.savefig(folder / "network.png")
    pmc.explore(idata, folder / "network.html")
    print(f"Saved fit.nc, trace.png, network.png and network.html in {folder}")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "quickstart_output"))
