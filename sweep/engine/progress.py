"""How far a run has come, and showing it on stderr."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

UNITS = {"cluster": "workers needed", "census": "points", "capture": "starts", "tables": "parts"}
LOG_INTERVAL = 10.0  # seconds between log lines: a day's run leaves a log of under a megabyte


@dataclass(frozen=True)
class Progress:
    """The stage is "start" or one of UNITS. Only dask has "cluster", and only basin maps "capture"."""

    stage: str
    done: int  # includes what an earlier run did
    total: int


Listener = Callable[[Progress], None]


class Meter:
    """Tells a listener of each step, in the thread that called the run. The listener may raise to stop it."""

    def __init__(self, listener: Listener | None = None) -> None:
        self._listener, self._now = listener, Progress("start", 0, 0)

    def begin(self, stage: str, total: int, done: int = 0) -> None:
        self._now = Progress(stage, done, total)
        self.advance(0)

    def advance(self, amount: int = 0) -> None:
        self._now = replace(self._now, done=self._now.done + amount)
        if self._listener:
            self._listener(self._now)


@contextmanager
def display(progress: bool | Listener) -> Iterator[Listener | None]:
    """The listener for this option. True is a bar on a terminal or in a notebook, and lines elsewhere."""
    if progress is not True:
        yield progress or None
        return
    if not sys.stderr.isatty() and "ipykernel" not in sys.modules:
        yield _Log()
        return
    from rich import progress as rich
    from rich.console import Console

    columns = [
        rich.TextColumn("{task.description:<8}"),
        rich.BarColumn(),
        rich.TaskProgressColumn(),
        rich.TextColumn("{task.completed:,} of {task.total:,} {task.fields[unit]}"),
        rich.TimeRemainingColumn(),
    ]
    with rich.Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bars:
        stages: dict[str, rich.TaskID] = {}

        def show(now: Progress) -> None:
            if now.stage in stages:
                bars.update(stages[now.stage], completed=now.done)
            elif now.total:
                unit = UNITS[now.stage]
                stages[now.stage] = bars.add_task(now.stage, total=now.total, completed=now.done, unit=unit)

        yield show


class _Log:
    """A line when a stage begins, when it ends, and now and then between."""

    def __init__(self) -> None:
        self._began = self._printed = time.monotonic()
        self._last: Progress | None = None

    def __call__(self, now: Progress) -> None:
        clock = time.monotonic()
        new_stage = self._last is None or now.stage != self._last.stage
        ended = now.done == now.total and now != self._last
        if now.total and (new_stage or ended or clock - self._printed >= LOG_INTERVAL):
            self._last, self._printed = now, clock
            count = f"{now.done:,} of {now.total:,} {UNITS[now.stage]} ({now.done / now.total:.0%})"
            print(f"[{clock - self._began:7.1f} s] {now.stage}: {count}", file=sys.stderr, flush=True)
