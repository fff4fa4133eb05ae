"""How far a computation has come."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

UNITS = {
    "cluster": "workers needed",
    "census": "points",
    "capture": "starts",
    "tables": "parts",
    "bifurcations": "points",
    "borders": "points",
    "orbits": "attractors",
    "plot": "points",
    "measures": "starts",
    "atlas": "frames",
    "export": "values",
    "check": "integrations",
}


@dataclass(frozen=True)
class Progress:
    """A run's stages are "start" and the first four UNITS. Only dask has "cluster", only basins "capture"."""

    stage: str
    done: int  # includes what an earlier run did
    total: int  # 0 if it is not known
    detail: str = ""  # what this process is doing within a step, such as "compiling kernel 3"


Listener = Callable[[Progress], None]


class Activity:
    """What the kernels of this process are doing. It moves while a whole tile or block is still in hand."""

    def __init__(self) -> None:
        self._before = _usage()

    def __call__(self) -> str:
        now = _usage()
        begun, ended, steps = (
            now.get(key, 0) - self._before.get(key, 0)
            for key in ("compilations_begun", "compilations_ended", "useful_steps")
        )
        if begun > ended:
            return f"compiling kernel {begun}"
        return f"{steps:,} steps" if steps > 0 else ""


def _usage() -> Mapping[str, int]:
    """Importing the kernels would import JAX, which drawing a store does not need."""
    return dict(getattr(sys.modules.get("sweep_kernels.device.programs"), "usage", {}))


class Meter:
    """Tells a listener of each step, in the thread that called the run. The listener may raise to stop it."""

    def __init__(self, listener: Listener | None = None) -> None:
        self._listener = listener
        self._activity = Activity()
        self.now = Progress("start", 0, 0)

    def begin(self, stage: str, total: int, done: int = 0) -> None:
        self.now = Progress(stage, done, total)
        self.advance(0)

    def advance(self, amount: int = 0) -> None:
        self.now = replace(self.now, done=self.now.done + amount)
        if self._listener:
            self._listener(replace(self.now, detail=self._activity()))


@contextmanager
def display(progress: bool | Listener, *, patient: bool = False) -> Iterator[Listener | None]:
    """The listener for this option. If it is `patient`, True shows nothing of work that is soon over."""
    if progress is not True:
        yield progress or None
        return
    from sweep.engine.reporting.displays import shown

    with shown(patient) as listener:
        yield listener


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)


@contextmanager
def stage(name: str, total: int = 0, progress: bool | Listener = False) -> Iterator[None]:
    """A stage of an analysis, which `advance` moves. Within another stage, it reports where that one does."""
    outer = _meter.get()
    if outer is not None:
        before = outer.now
        outer.begin(name, total)
        yield
        outer.begin(before.stage, before.total, before.done)
        return
    with display(progress, patient=True) as listener:
        meter = Meter(listener)
        token = _meter.set(meter if listener else None)
        try:
            meter.begin(name, total)
            yield
        finally:
            _meter.reset(token)


def advance(amount: int = 1) -> None:
    if (meter := _meter.get()) is not None:
        meter.advance(amount)
