"""A record of where and when the lanes of a capture ended. Without a witness, lanes keep no such record."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

from sweep_kernels.results import CaptureSets


@dataclass(frozen=True)
class Sighting:
    """The end of one lane."""

    time: float
    state: np.ndarray  # without the first angle, if a common phase shift has been removed
    tolerance: float
    stiff: bool  # the implicit solver had taken over
    sets: CaptureSets  # of its parameter point, as they were at that time
    on_section: bool = False  # in the plane: a crossing decided it
    hits: int = 0  # beyond the plane: its score in a cloud


_sightings: ContextVar[list[Sighting] | None] = ContextVar("sightings", default=None)


def sightings() -> list[Sighting] | None:
    """The list to add to, or None if there is no witness."""
    return _sightings.get()


@contextmanager
def witnessed() -> Iterator[list[Sighting]]:
    """For the capture of one start in this thread. It may be followed several times, and the last counts."""
    seen: list[Sighting] = []
    token = _sightings.set(seen)
    try:
        yield seen
    finally:
        _sightings.reset(token)
