"""Diaries of many people: the temporal network's intervals. And series that no lag mends."""

import warnings

import numpy as np
import pandas as pd
from combined import hide
from common import Table, covered, fit, mcc, options
from scipy import signal

import pymc_concord as pmc

# People, days and prompts a day, and what hides the values.
DIARIES = [
    (100, 1, 10, ""), (200, 1, 5, ""), (40, 7, 4, ""), (1, 100, 6, ""),
    (100, 1, 10, "gaps"), (100, 1, 10, "five levels"), (40, 7, 4, "five levels gaps"),
    (600, 1, 3, ""), (60, 1, 70, "differ"),
]  # fmt: skip


def diary(
    people: int, days: int, prompts: int, rng: np.random.Generator, p: int = 10, spread: float = 0
) -> tuple:
    """Return the values, their keys, the graph and the lagged effects. A night ends each series."""
    settling, series = 30, people * days
    truth = pmc.simulate(p, series * (settling + prompts), density=0.25, random_seed=rng)
    z = (truth.data / truth.data.std()).to_numpy().reshape(series, -1, p).copy()
    step = 0.4 * np.eye(p) + 0.2 * np.roll(np.eye(p), 3, axis=1)
    own = step + (rng.normal(0, spread, (people, p, p)).repeat(days, axis=0) if spread else 0)
    for t in range(1, z.shape[1]):
        z[:, t] += (z[:, t - 1, None] @ own)[:, 0]
    keys = pd.DataFrame(np.indices((people, days, prompts)).reshape(3, -1).T)
    z = z[:, settling:].reshape(-1, p) + rng.normal(0, 0.7, (people, p))[keys[0]]
    answered = rng.permutation(len(z))[: round(0.9 * len(z))]
    return z[answered], keys.iloc[answered].reset_index(drop=True), truth.graph, step


def diaries(sets: int, designs: list) -> None:
    table = Table("people x days x prompts", "trouble", "MCC", "covered: own", "others", "bias")
    for *sizes, how in designs:
        found = []
        for seed in range(sets):
            rng = np.random.default_rng([seed, *sizes])
            z, keys, graph, step = diary(*sizes, rng, spread=0.08 * (how == "differ"))
            seen, more = hide(z, how, rng)
            idata = fit(seen, seed, 300, subject=keys[0], time=keys[[1, 2]], lags=1, **more)
            effects = pmc.lag_table(idata, 0.95)
            own, inside = effects["source"] == effects["target"], covered(effects, step)
            bias = effects["mean"][own].mean() - step[0, 0]
            found.append((mcc(idata, graph), inside[own].mean(), inside[~own].mean(), bias))
        table.add(" x ".join(map(str, sizes)), how, *np.mean(found, axis=0))


def filtered(sets: int) -> None:
    filters = {
        "none": ([1], [1]),
        "AR(1), 0.5": ([1], [1, -0.5]),
        "AR(1), 0.8": ([1], [1, -0.8]),
        "band-pass, 0.02 to 0.2": signal.butter(4, [0.02, 0.2], "band"),
        "band-pass, 0.04 to 0.4": signal.butter(4, [0.04, 0.4], "band"),
    }
    table = Table("filter", "false: plain", "false", "most", "strong edges found", "rows' worth")
    for name, coefficients in filters.items():
        found = []
        for seed in range(sets):
            truth = pmc.simulate(20, 900, density=0.1, random_seed=seed)
            series = signal.lfilter(*coefficients, truth.data, axis=0)[500:]
            precision, pairs = truth.precision.to_numpy(), np.triu_indices(20, 1)
            size = np.abs(precision / np.sqrt(np.outer(*[precision.diagonal()] * 2)))[pairs]
            fits = [fit(series, seed, 500, autocorrelated=flag) for flag in (False, True)]
            plain, ours = (np.asarray(pmc.select_graph(each))[pairs] > 0 for each in fits)
            worth = pmc.settings(fits[1])["n"]
            found.append(
                (plain[size == 0].sum(), ours[size == 0].sum(), ours[size > 0.3].mean(), worth)
            )
        plain, false, strong, worth = np.transpose(found)
        table.add(name, plain.mean(), false.mean(), int(false.max()), strong.mean(), worth.mean())


def main() -> None:
    args = options(__doc__, sets={"type": int, "default": 10})
    warnings.simplefilter("ignore", pmc.DataWarning)
    diaries(2 if args.quick else args.sets, DIARIES[: 1 if args.quick else None])
    filtered(1 if args.quick else args.sets)


if __name__ == "__main__":
    main()
