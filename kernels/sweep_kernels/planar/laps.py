"""Follows starts on sections for one lap, forward or backward in time."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import joined, rows_of
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.field import frames_of
from sweep_kernels.planar.circuit import COURSES, SLOTS, Circuit
from sweep_kernels.planar.lap_kernel import Course, Laps, Launch, Plane
from sweep_kernels.planar.leaps import slow_passages
from sweep_kernels.planar.sections import Sections
from sweep_kernels.planar.sinks import Sinks, entries
from sweep_kernels.results import ORBIT_SAMPLES, RETURNED, Boxes, Ellipsoids, Equilibria
from sweep_kernels.system import Points, System
from sweep_kernels.table import picked, rank_within


def planes_of(
    system: System, points: Points, linear: Linearised, equilibria: Equilibria, hubs: np.ndarray, *ends: Sinks
) -> Plane:
    """From the rows of the hubs, and the sinks of the forward and the backward flow."""
    entry = rank_within(linear.point)

    def table(rows: list[np.ndarray], place: np.ndarray, *corners: np.ndarray) -> tuple[np.ndarray, ...]:
        row = np.concatenate(rows)
        direction = np.repeat([1, -1], list(map(len, rows)))
        return entries(linear.point[row], len(points), 3, entry[row], direction, picked(place, row), *corners)

    ellipsoids = Ellipsoids.concatenate([own.ellipsoids for own in ends])
    boxes = Boxes.concatenate([own.boxes for own in ends])
    return Plane(
        frames_of(points),
        points.threshold,
        entries(linear.point[hubs], len(points), 1, picked(linear.state, hubs))[0],
        table([own.rounded for own in ends], np.any(linear.absent, 1), ellipsoids.centre, ellipsoids.shape),
        table([own.boxed for own in ends], linear.state, boxes.low, boxes.high, boxes.cone),
        slow_passages(system, points, equilibria),
    )


def courses_of(planes: Plane, sections: Sections) -> Course:
    plane = rows_of(planes, sections.point)
    return Course(plane, sections.hub, sections.origin, sections.near, sections.far, sections.upward)


def launches_from(x: np.ndarray, direction: Any, tolerance: Any, course: Any = 0) -> Launch:
    zeros = np.zeros(len(x))
    return Launch((zeros + course).astype(int), x, zeros + direction, zeros + tolerance, zeros)


def _circuits(
    system: System, courses: Course, launches: Launch, batch: int
) -> Iterator[tuple[Circuit, Launch]]:
    """So many courses at a time, with a launch on each."""
    for first in range(0, max(len(launches.x), 1), batch):
        own_courses, own = rows_of((courses, launches), slice(first, first + batch))
        with Circuit(system, own_courses) as circuit:
            yield circuit, own._replace(course=np.arange(len(own.x)))


def fly(system: System, courses: Course, launches: Launch) -> Laps:
    """A lap for each course."""
    circuits = _circuits(system, courses, launches, batch_size(COURSES))
    return joined([circuit.fly(own) for circuit, own in circuits])


def trace_orbits(system: System, courses: Course, launches: Launch) -> np.ndarray:
    """Each lap as a closed line (lap, sample, state), dense where the solver's steps are."""
    whole = fly(system, courses, launches)
    measured = launches._replace(length=whole.steps)
    circuits = _circuits(system, courses, measured, batch_size(SLOTS) // ORBIT_SAMPLES)
    states = np.concatenate([circuit.samples(own) for circuit, own in circuits])
    states[:, 0] = np.column_stack([launches.x, courses.origin[:, 1]])
    states[:, -1] = whole.end
    flat = states.reshape(-1, 2)
    gaps, filled = (np.flatnonzero(np.isnan(flat[:, 0]) == is_gap) for is_gap in (True, False))
    if len(gaps):
        flat[gaps] = np.column_stack([np.interp(gaps, filled, x[filled]) for x in flat.T])
    states[whole.outcome != RETURNED] = np.nan
    return states.astype(np.float32)
