"""Follows starts on sections for one lap, forward or backward in time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import joined, rows_of
from sweep_kernels.planar.circuit import COURSES, SLOTS, Circuit
from sweep_kernels.planar.courses import Planes, Rays
from sweep_kernels.planar.lap_kernel import Laps, Launch
from sweep_kernels.results import ORBIT_SAMPLES, RETURNED
from sweep_kernels.system import System


def launches_from(x: np.ndarray, direction: Any, tolerance: Any, course: Any = 0) -> Launch:
    zeros = np.zeros(len(x))
    return Launch((zeros + course).astype(int), x, zeros + direction, zeros + tolerance, zeros)


def _circuits(
    system: System, planes: Planes, rays: Rays, launches: Launch, batch: int
) -> Iterator[tuple[Circuit, Launch]]:
    """So many courses at a time, with a launch on each."""
    for first in range(0, max(len(launches.x), 1), batch):
        own_rays, own = rows_of((rays, launches), slice(first, first + batch))
        with Circuit(system, planes, own_rays) as circuit:
            yield circuit, own._replace(course=np.arange(len(own.x)))


def fly(system: System, planes: Planes, rays: Rays, launches: Launch) -> Laps:
    """A lap for each ray."""
    circuits = _circuits(system, planes, rays, launches, batch_size(COURSES))
    return joined([circuit.fly(own) for circuit, own in circuits])


def trace_orbits(system: System, planes: Planes, rays: Rays, launches: Launch) -> np.ndarray:
    """Each lap as a closed line (lap, sample, state), dense where the solver's steps are."""
    whole = fly(system, planes, rays, launches)
    measured = launches._replace(length=whole.steps)
    circuits = _circuits(system, planes, rays, measured, batch_size(SLOTS) // ORBIT_SAMPLES)
    states = np.concatenate([circuit.samples(own) for circuit, own in circuits])
    states[:, 0] = np.column_stack([launches.x, rays.origin[:, 1]])
    states[:, -1] = whole.end
    flat = states.reshape(-1, 2)
    gaps, filled = (np.flatnonzero(np.isnan(flat[:, 0]) == is_gap) for is_gap in (True, False))
    if len(gaps):
        flat[gaps] = np.column_stack([np.interp(gaps, filled, x[filled]) for x in flat.T])
    states[whole.outcome != RETURNED] = np.nan
    return states.astype(np.float32)
