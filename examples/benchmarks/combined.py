"""Tables that need several options at once, beside the same fit to the complete latent table."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from common import Table, fit, mcc, options, timed

import pymc_concord as pmc

# What is added to a table of residuals, and then what hides it.
DESIGNS = [
    ("factors", "gaps"), ("factors", "limits"), ("factors", "five levels"),
    ("factors", "yes or no"), ("factors", "tails"), ("factors", "counts"),
    ("factors", "tails five levels gaps"),
    ("weak factors", "limits"), ("weak factors", "five levels"),
    ("lags", "gaps"), ("lags", "limits"), ("lags", "five levels"), ("lags", "yes or no"),
    ("lags", "counts"), ("lags", "tails gaps"), ("people lags", "five levels gaps"),
    ("lags factors", "five levels"), ("batches", "limits"), ("batches factors", "limits"),
]  # fmt: skip


def latent_table(
    parts: str, p: int, n: int, rng: np.random.Generator, tails: bool = False
) -> tuple[np.ndarray, dict[str, Any], Any, np.ndarray]:
    """Return the table, the options that it needs, its graph and its lagged effects."""
    truth = pmc.simulate(p, n, density=2.5 / p, random_seed=rng)
    z, needs = (truth.data / truth.data.std()).to_numpy().copy(), {}
    if "factors" in parts:
        sizes = np.geomspace(0.5, 0.15, 12) if "weak" in parts else np.full(2, 0.8)
        z += rng.normal(size=(n, len(sizes))) * sizes @ rng.normal(size=(len(sizes), p))
        needs["factors"] = "auto"
    if tails:
        z /= np.sqrt(rng.gamma(2, 1 / 2, (n, 1)))
        needs["tails"] = "student"
    step = 0.5 * np.eye(p) + 0.25 * np.roll(np.eye(p), 3, axis=1)
    if "lags" in parts:
        for t in range(1, n):
            z[t] += z[t - 1] @ step
        needs["lags"] = 1
    if "people" in parts:
        needs["subject"] = np.arange(n) // 40
        z += rng.normal(0, 0.7, (n, p))[needs["subject"]]
    if "batches" in parts:
        needs["covariates"] = pd.Categorical(np.arange(n) % 3)
        z += rng.normal(0, 0.5, (3, p))[np.arange(n) % 3]
    return z, needs, truth.graph, step


def hide(z: np.ndarray, how: str, rng: np.random.Generator, batches: bool = False) -> tuple:
    """Return what is seen of a latent table, and the options for that."""
    unit, needs = (z - z.mean(axis=0)) / z.std(axis=0), {}
    if "five levels" in how or "yes or no" in how:
        cuts = [-0.8, 0, 0.6, 1.3] if "five" in how else [0.3]
        z, needs["ordinal"] = np.digitize(unit, cuts) * 1.0, True
    if "counts" in how:
        depth = 20 * np.exp(rng.normal(0, 0.7, (len(z), 1)))
        z, needs["compositional"] = rng.poisson(depth * np.exp(unit)), True
    if "limits" in how:
        limit = np.array([-1.5, -0.5, 0.3])[np.arange(len(z)) % 3, None] if batches else -0.4
        z, needs["missing"] = np.where(unit < limit, np.nan, z), "censored"
    if "gaps" in how:
        z, needs["missing"] = np.where(rng.random(z.shape) < 0.2, np.nan, z), "impute"
    return z, needs


def main() -> None:
    args = options(
        __doc__,
        sizes={"type": int, "nargs": 2, "default": (40, 800)},
        sets={"type": int, "default": 3},
    )
    p, n = args.sizes
    warnings.simplefilter("ignore", pmc.DataWarning)
    table = Table("added", "hidden by", "MCC: complete", "MCC: fit", "largest loss", "seconds")
    for parts, how in DESIGNS[9:10] if args.quick else DESIGNS:
        found = []
        for seed in range(1 if args.quick else args.sets):
            rng = np.random.default_rng([seed, p])
            z, needs, graph, _ = latent_table(parts, p, n, rng, "tails" in how)
            seen, more = hide(z, how, rng, "batches" in parts)
            seconds, idata = timed(fit, seen, seed, 500, **needs, **more)
            found.append((mcc(fit(z, seed, 500, **needs), graph), mcc(idata, graph), seconds))
        complete, hidden, times = np.transpose(found)
        table.add(parts, how, complete.mean(), hidden.mean(), max(complete - hidden), times.mean())


if __name__ == "__main__":
    main()
