"""Runs chains on a `concurrent.futures` executor or a Dask client."""

import copy
from concurrent.futures import BrokenExecutor
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from pymc_concord.kernels.shared.state import Draw
from pymc_concord.model.description import Description
from pymc_concord.results.store import ChainStore
from pymc_concord.sampling.run import Run


def run_chain(
    description: Description,
    last: Draw | None,
    rng: np.random.Generator,
    store: ChainStore,
    tune: int,
    draws: int,
    threads: int,
) -> ChainStore:
    """It leaves its arguments alone, so a scheduler may repeat it after losing a worker."""
    rng, store = copy.deepcopy((rng, store))
    with threadpool_limits(1):
        likelihood = description.likelihood()
        plan = description.plan(likelihood)
        chain = plan.chain(likelihood, plan.start_from(likelihood, last), rng, threads)
        for draw in chain.run(tune, draws):
            store.add(draw)
    return store


def run_remotely(description: Description, run: Run, stores: list[ChainStore]) -> None:
    """Replace each store by its finished chain. After Ctrl-C, the others stay as they were."""
    executor: Any = run.executor
    if hasattr(executor, "get_executor"):
        executor = executor.get_executor(pure=False)
    futures = [
        executor.submit(
            run_chain,
            description,
            run.last_draw(chain),
            run.generator(chain),
            store,
            run.tune,
            run.draws,
            run.threads,
        )
        for chain, store in enumerate(stores)
    ]
    try:
        for chain, future in enumerate(futures):
            stores[chain] = future.result()
    except KeyboardInterrupt:
        for chain, future in enumerate(futures):
            if future.done() and not future.cancelled() and future.exception() is None:
                stores[chain] = future.result()
    except BrokenExecutor as error:
        raise RuntimeError(
            "A worker of the executor died, often for lack of memory. Give it more, lower "
            "storage_budget, or use a Dask client, which repeats a lost chain."
        ) from error
    finally:
        for future in futures:
            future.cancel()
