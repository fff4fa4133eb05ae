"""Follows starts on sections for one lap, forward or backward in time."""

from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.coordinates.chart import WALL_FLOOR
from sweep_kernels.device.lanes import Pooled, Queue, count_work, drive, pooled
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


def _no_laps(count: int) -> Packed:
    """Room on the device for the results of laps."""
    whole = np.zeros(count, int)
    number = np.zeros(count)
    state = np.zeros((count, 2))
    laps = Laps(whole, whole > 0, number, number, state, number, number, whole, number, number, state, state)
    return packed(laps, batch_size(SLOTS))


def no_launches(count: int) -> Launch:
    return Launch(np.zeros(count, np.int32), *np.zeros((4, count)))


def _flown(
    pools: Pooled, laps: Packed, launches: Packed, count: Count, courses: Packed
) -> tuple[Packed, Array, Array]:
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
    results, work, *_ = drive(pools, launches, courses, (), Queue.where(wanted), laps.matrix)
    return results, work, jnp.any(wanted & is_stalled(results.matrix))


class Circuit:
    """Up to COURSES courses on the device, where one set of laps after another is flown."""

    def __init__(self, system: System, courses: Course, cleared: int = 0) -> None:
        """The results in so many slots start as zeros."""
        n_hubs = courses.plane.hubs.shape[1]
        self._kernels = [
            LapKernel(method, n_hubs) for method in (Method.quick(system), Method.robust(system))
        ]
        self._courses = packed(courses, batch_size(COURSES))
        self.laps = _no_laps(cleared)

    def run(self, launches: Packed, count: int) -> None:
        """Flies the first launches into `laps`. Those that stall start again with the robust method."""
        for kernel in self._kernels:
            arguments = self.laps, launches, np.int32(count), self._courses
            self.laps, work, stalled = call(_flown, pooled(kernel, count), *arguments, reused=(0,))
            count_work(work)
            if not stalled:
                break

    def fly(self, launches: Launch) -> Laps:
        count = len(launches.x)
        self.run(packed(launches, batch_size(SLOTS)), count)
        return copied_out(self.laps, count)


def fly(system: System, courses: Course, launches: Launch, slots: int = 1) -> Laps:
    """A lap for each course, with so many slots for its records."""
    batch = min(batch_size(COURSES), batch_size(SLOTS) // slots)
    laps = []
    for first in range(0, max(len(launches.x), 1), batch):
        own_courses, own = rows_of((courses, launches), slice(first, first + batch))
        spaced = no_launches(len(own.x) * slots)
        for column, values in zip(spaced, own._replace(course=np.arange(len(own.x))), strict=True):
            column[::slots] = values
        laps.append(Circuit(system, own_courses, cleared=len(spaced.x)).fly(spaced))
    return joined(laps)


def launches_from(x: np.ndarray, direction: Any, tolerance: Any, course: Any = 0) -> Launch:
    zeros = np.zeros(len(x))
    return Launch((zeros + course).astype(np.int32), x, zeros + direction, zeros + tolerance, zeros)


def trace_orbits(system: System, courses: Course, launches: Launch) -> np.ndarray:
    """Each lap as a closed line (lap, sample, state), dense where the solver's steps are."""
    whole = fly(system, courses, launches)
    records = fly(system, courses, launches._replace(length=whole.steps), ORBIT_SAMPLES)
    state = records.end
    state[::ORBIT_SAMPLES] = np.column_stack([launches.x, courses.origin[:, 1]])
    state[ORBIT_SAMPLES - 1 :: ORBIT_SAMPLES] = whole.end
    slot = np.arange(len(state))
    filled = np.flatnonzero((records.steps > 0) | ((slot + 1) % ORBIT_SAMPLES < 2))
    lines = np.stack([np.interp(slot, filled, x[filled]) for x in state.T], -1) if len(slot) else state
    returned = whole.outcome[:, None, None] == RETURNED
    return np.where(returned, lines.reshape(-1, ORBIT_SAMPLES, 2), np.nan).astype(np.float32)
