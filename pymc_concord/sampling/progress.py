"""What the user sees of a run: the progress bar, and the calls of their callback."""

from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pymc.progress_bar import default_progress_theme
from pymc.sampling.parallel import Draw
from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from pymc_concord.kernels.shared.state import Batch
from pymc_concord.sampling.run import Run

_STYLES = ("combined", "split", "combined+stats", "stats+combined", "split+stats", "stats+split")


class Bar:
    """A row for each chain, or one for all. It counts draws, as the user asked for them."""

    def __init__(self, run: Run) -> None:
        style = run.progressbar
        if isinstance(style, str) and style not in _STYLES:
            raise ValueError(f"progressbar must be True, False or one of {_STYLES}, not {style!r}.")
        theme = run.kwargs.get("progressbar_theme") or default_progress_theme
        label, count = TextColumn("{task.description}"), TextColumn("{task.fields[count]}")
        columns, console = (label, BarColumn(), count, TimeElapsedColumn()), Console(theme=theme)
        manner: dict[str, Any] = {"refresh_per_second": 4, "redirect_stdout": False}
        self.display = Progress(*columns, console=console, disable=not style, **manner)
        self.shown, self.chains = bool(style), run.chains
        combined = isinstance(style, str) and "combined" in style
        labels = ["All chains"] if combined else [f"Chain {i}" for i in range(run.chains)]
        self.rows = [self.display.add_task(label, total=None, count="") for label in labels]
        self.begin("tuning draws", None, 1)

    def __enter__(self) -> "Bar":
        if self.shown:
            self.display.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self.shown:
            self.display.stop()

    def begin(self, unit: str, total: int | None, every: int, done: int = 0) -> None:
        """Count towards `total`, if it is known, in units of `every` sweeps."""
        self.unit, self.total, self.every = unit, total, every
        self.sweeps = np.full(self.chains, done * every)
        for task in self.display.tasks:
            task.total = task.finished_time = None
        self.advance(0, 0)

    def advance(self, chain: int, sweeps: int) -> None:
        self.sweeps[chain] += sweeps
        counts = (self.sweeps // self.every).reshape(len(self.rows), -1)
        total = self.total and self.total * counts.shape[1]
        for row, count in zip(self.rows, counts.sum(axis=1).tolist(), strict=True):
            text = f"{count:,}{f'/{total:,}' if total else ''} {self.unit}"
            self.display.update(row, total=total, completed=count, count=text)


@dataclass
class Trace:
    """What a callback can ask of a chain's past, in the terms of PyMC's traces."""

    chain: int
    stats: list[dict[str, int]] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.stats)

    @property
    def draw_idx(self) -> int:
        return len(self)

    def get_sampler_stats(self, stat_name: str) -> np.ndarray:
        return np.array([stats[stat_name] for stats in self.stats])


class Listener:
    """Reports draws to a callback as `pm.sample` would.

    The chains take turns draw by draw, so that all are equally long if the callback stops them.
    """

    def __init__(self, callback: Callable[..., Any], chains: int) -> None:
        self.callback = callback
        self.traces = [Trace(chain) for chain in range(chains)]
        self.waiting: list[deque[Batch]] = [deque() for _ in range(chains)]

    def queue(self, chain: int, batch: Batch) -> Iterator[list[Batch]]:
        """Yields one draw of every chain, as often as there is one."""
        self.waiting[chain].extend(batch.part(slice(i, i + 1)) for i in range(len(batch.size)))
        while all(self.waiting):
            yield [draws.popleft() for draws in self.waiting]

    def report(self, draws: list[Batch], sweeps: int, tuning: bool, last: bool) -> None:
        for trace, draw in zip(self.traces, draws, strict=True):
            stats = {"sweeps": sweeps, "edges": int(draw.size[0])}
            point = {name: values[0] for name, values in draw.traces.items()}
            trace.stats.append(stats)
            record = Draw(trace.chain, last, len(trace) - 1, tuning, [stats], point)
            self.callback(trace=trace, draw=record)
