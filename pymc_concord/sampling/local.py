"""Runs stand-alone chains through `pm.sample`.

PyMC copies a model's whole point between processes for every draw, which for p^2/2 entries costs
more than a sweep. So PyMC is given a model of two numbers, the chain and its progress; the step
keeps the network to itself and sends several sparse draws with each trip.
"""

import contextlib
import logging
import warnings
from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np
import pymc as pm
import pytensor
from rich.progress import TextColumn
from rich.table import Column

from pymc_concord.kernels.shared.chain import Chain, Plan
from pymc_concord.kernels.shared.likelihood import Likelihood
from pymc_concord.kernels.shared.state import Draw
from pymc_concord.kernels.warm_up import warm_up
from pymc_concord.model.description import Description
from pymc_concord.results.store import ChainStore
from pymc_concord.sampling.interrupts import interrupted_in_tuning, stopping_all_chains
from pymc_concord.sampling.run import Run
from pymc_concord.steps.gibbs import ChainStep, Point


class Parcel:
    """Opaque to PyMC, which would otherwise try to stack the draws into an array."""

    def __init__(self, draws: list[Draw]) -> None:
        self.draws = draws


class Sweeps(ChainStep):
    name = "sweeps"
    stats_dtypes_shapes: ClassVar[dict] = {
        "parcel": (object, []),
        "sweeps": (np.int64, []),
        "edges": (np.int64, []),
    }

    def __init__(
        self,
        vars: list,
        *,
        likelihood: Likelihood,
        plan: Plan,
        starts: list[tuple[Draw | None, np.random.Generator]],
        ends: list[int],
        tune: int,
        threads: int,
        **_: Any,
    ) -> None:
        self.vars, self.likelihood, self.plan, self.starts = vars, likelihood, plan, starts
        self.ends, self.tuning_sweeps, self.threads = ends, tune, threads
        self.rng = np.random.default_rng(0)  # PyMC expects one; the chains bring their own.
        self.chain: Chain | None = None

    def begin_chain(self) -> None:
        self.chain = None

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        number, trip = point["position"].astype(int)
        if self.chain is None:
            previous, rng = self.starts[number]
            start = self.plan.start_from(self.likelihood, previous)
            self.chain = self.plan.chain(self.likelihood, start, rng, self.threads)
        done, end = self.ends[trip], self.ends[trip + 1]
        if done < self.tuning_sweeps:
            draws, last = [], next(self.chain.run(end - done - 1, 1))
        else:
            draws = list(self.chain.run(0, end - done))
            last = draws[-1]
        stats = {"parcel": Parcel(draws), "sweeps": end, "edges": len(last.pairs)}
        return {"position": np.array([number, trip + 1.0])}, [stats]

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list, dict[str, list[int]]]:
        columns = [
            TextColumn(f"{{task.fields[{name}]}}", table_column=Column(name.title(), ratio=1))
            for name in ("sweeps", "edges")
        ]
        return columns, {"sweeps": [0] * n_chains, "edges": [0] * n_chains}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple:
        return (lambda stats: {"sweeps": stats["sweeps"], "edges": stats["edges"]},)


@contextlib.contextmanager
def _without_pymc_summary() -> Iterator[None]:
    """PyMC's messages would count trips as draws."""

    def only_errors(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.ERROR

    logger = logging.getLogger("pymc.sampling.mcmc")
    logger.addFilter(only_errors)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "More chains|Found chain dimension")
            yield
    finally:
        logger.removeFilter(only_errors)


def _sweeps_per_trip(p: int, dense: bool) -> int:
    """Enough to hide the cost of a trip, few enough for the progress bar and for Ctrl-C."""
    return int(np.clip((2e6 if dense else 2e7) / p**2, 1, 50))


def run_locally(description: Description, run: Run, stores: list[ChainStore]) -> None:
    likelihood = description.likelihood()
    plan, dense = description.plan(likelihood), description.sampler == "horseshoe"
    warm_up(description.sampler, likelihood)
    options = dict(run.pymc_options)
    user_callback = options.pop("callback", None)
    # A user's callback counts sweeps, as it does in any other PyMC model.
    size = 1 if user_callback else _sweeps_per_trip(likelihood.p, dense)
    total = run.tune + run.draws
    tuning, sampling = range(0, run.tune, size), range(run.tune, total, size)

    def collect(trace: Any, draw: Any) -> None:
        # PyMC keeps the parcel until the end, so it is emptied.
        parcel = draw.stats[0]["parcel"]
        while parcel.draws:
            stores[draw.chain].add(parcel.draws.pop(0))
        if user_callback:
            user_callback(trace=trace, draw=draw)

    with (
        pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""),
        _without_pymc_summary(),
        pm.Model(model=None),
    ):
        step = Sweeps(
            [pm.modelcontext(None).rvs_to_values[pm.Flat("position", shape=2)]],
            likelihood=likelihood,
            plan=plan,
            starts=[(run.last_draw(chain), run.generator(chain)) for chain in range(run.chains)],
            ends=[*tuning, *sampling, total],
            tune=run.tune,
            threads=run.threads,
        )
        with interrupted_in_tuning():
            pm.sample(
                draws=len(sampling),
                tune=len(tuning),
                chains=run.chains,
                cores=run.processes,
                blas_cores=run.processes,
                step=step,
                initvals=[{"position": np.array([chain, 0.0])} for chain in range(run.chains)],
                random_seed=0,
                progressbar=run.progressbar,
                callback=stopping_all_chains(collect, len(tuning) + len(sampling), run.processes),
                compute_convergence_checks=False,
                **options,
            )
