"""Follows starts on sections for one lap, forward or backward in time."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.coordinates.chart import WALL_FLOOR
from sweep_kernels.device import scratch
from sweep_kernels.device.lanes import Driven, Pooled, Queue, count_work, drive, pooled
from sweep_kernels.device.programs import call
from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import Packed, copied_out, joined, packed, rows_of
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.field import frames_of
from sweep_kernels.integration.stepping import Method
from sweep_kernels.planar.lap_kernel import Course, LapKernel, Laps, Launch, Plane
from sweep_kernels.planar.leaps import slow_passages
from sweep_kernels.planar.sections import Sections
from sweep_kernels.planar.sinks import Sinks, entries
from sweep_kernels.results import ORBIT_SAMPLES, RETURNED, STALLED, Boxes, Ellipsoids, Equilibria
from sweep_kernels.system import Count, Points, System
from sweep_kernels.table import picked, rank_within

# For laps, in one call on a CPU. More would slow the census of a single point, and with a power of two the
# values of one lap would collide in the cache.
SLOTS = 129 * 512
COURSES = SLOTS // 16  # in one call; the survey has at least so many slots for each
NOTE_VALUES = 4  # the lap, the number of a sample, and its state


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


def _no_laps() -> Packed:
    """Room on the device for the results of laps."""
    whole = np.zeros(0, int)
    number = np.zeros(0)
    state = np.zeros((0, 2))
    laps = Laps(whole, whole > 0, number, number, state, number, number, whole, number, number, state, state)
    return packed(laps, batch_size(SLOTS))


def launches_from(x: np.ndarray, direction: Any, tolerance: Any, course: Any = 0) -> Launch:
    zeros = np.zeros(len(x))
    return Launch((zeros + course).astype(np.int32), x, zeros + direction, zeros + tolerance, zeros)


def _flown(
    pools: Pooled, laps: Packed, trail: Array, launches: Packed, count: Count, courses: Packed
) -> tuple[Driven, Array]:
    """Also whether any lap has stalled."""
    kernel = pools.kernel
    assert isinstance(kernel, LapKernel)

    def is_stalled(results: Array) -> Array:
        """The robust method would do no better beside a wall."""
        lap = laps.layout.record(results)
        gaps = kernel.method.chart.system.wall_gaps(tuple(lap.end))
        return reduce(jnp.logical_and, (abs(gap) >= WALL_FLOOR for gap in gaps), lap.outcome == STALLED)

    wanted = (launches.layout.record(launches.matrix).direction != 0) & (
        jnp.arange(laps.matrix.shape[1]) < count
    )
    wanted &= is_stalled(laps.matrix) if kernel.method.stiff else True
    driven = drive(pools, launches, courses, (), Queue.where(wanted), laps.matrix, trail)
    return driven, jnp.any(wanted & is_stalled(driven.results.matrix))


class Circuit:
    """Up to COURSES courses on the device, where one set of laps after another is flown."""

    def __init__(self, system: System, courses: Course) -> None:
        n_hubs = courses.plane.hubs.shape[1]
        self._kernels = [
            LapKernel(method, n_hubs) for method in (Method.quick(system), Method.robust(system))
        ]
        self._courses = packed(courses, batch_size(COURSES))
        self.laps = _no_laps()

    def run(self, launches: Packed, count: int, on_trail: Callable[[Driven], None] | None = None) -> None:
        """Flies the first launches into `laps`. Those that stall start again with the robust method."""
        for kernel in self._kernels:
            trail = scratch.borrowed("trail of laps", (NOTE_VALUES, batch_size(SLOTS)))
            arguments = self.laps, trail, launches, np.int32(count), self._courses
            driven, stalled = call(_flown, pooled(kernel, count), *arguments, reused=(0, 1))
            self.laps = driven.results
            count_work(driven.work)
            assert driven.trail
            if on_trail:
                on_trail(driven)
            scratch.kept("trail of laps", driven.trail.matrix)
            if not stalled:
                break

    def fly(self, launches: Launch) -> Laps:
        count = len(launches.x)
        self.run(packed(launches, batch_size(SLOTS)), count)
        return copied_out(self.laps, count)

    def samples(self, launches: Launch) -> np.ndarray:
        """The states (lap, sample, state) that laps of known length pass. NaN is a sample within a step."""
        states = np.full((len(launches.x), ORBIT_SAMPLES, 2), np.nan)

        def read(driven: Driven) -> None:
            assert driven.trail
            lap, (sample, state) = copied_out(driven.trail, int(driven.notes))
            states[np.unique(lap)] = np.nan  # the samples of an attempt that stalled
            states[lap, sample] = state

        self.run(packed(launches, batch_size(SLOTS)), len(states), read)
        return states


def _circuits(
    system: System, courses: Course, launches: Launch, batch: int
) -> Iterator[tuple[Circuit, Launch]]:
    """So many courses at a time, with a launch on each."""
    for first in range(0, max(len(launches.x), 1), batch):
        own_courses, own = rows_of((courses, launches), slice(first, first + batch))
        yield Circuit(system, own_courses), own._replace(course=np.arange(len(own.x), dtype=np.int32))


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
