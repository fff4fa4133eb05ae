"""The phase plane of each parameter point on the device, and the courses that laps run in it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sweep_kernels.device.grouping import Grouped, grouped
from sweep_kernels.device.transfer import Packed
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.planar.lap_kernel import Course, Plane
from sweep_kernels.planar.leaps import slow_passages
from sweep_kernels.planar.sections import Sections
from sweep_kernels.planar.sinks import Sinks
from sweep_kernels.planar.surroundings import Surroundings
from sweep_kernels.results import Equilibria
from sweep_kernels.system import Count, Points, Scalar, State, System
from sweep_kernels.table import end_to_end, picked

FEW_SETS = 3  # of one kind at a point; a lap is compiled for so many, or for as many doublings as it needs


class Planes(NamedTuple):
    """The lists from which the device makes each `Plane`."""

    points: Packed  # of (frame, threshold)
    hubs: Grouped
    ellipsoids: Grouped
    boxes: Grouped
    passages: Grouped


class Rays(NamedTuple):
    """Courses with a point in place of its plane."""

    point: Count
    hub: Count
    origin: State
    near: Scalar
    far: Scalar
    upward: Scalar

    @classmethod
    def of(cls, sections: Sections) -> "Rays":
        return cls(*(getattr(sections, name) for name in cls._fields))


def planes_of(
    system: System,
    points: Points,
    surroundings: Surroundings,
    linear: Linearised,
    entry: np.ndarray,
    equilibria: Equilibria,
    hubs: np.ndarray,
    *ends: Sinks,
) -> Planes:
    """From the rows of the hubs, and the sinks of the forward and the backward flow."""

    def listed(rows: list[np.ndarray], place: np.ndarray, *corners: Sequence[np.ndarray]) -> Grouped:
        row = np.concatenate(rows)
        direction = np.repeat([1, -1], list(map(len, rows)))
        records = entry[row], direction, picked(place, row), *map(end_to_end, corners)
        return grouped(records, linear.point[row], len(points), FEW_SETS)

    ellipsoids = zip(*((own.ellipsoids.centre, own.ellipsoids.shape) for own in ends), strict=True)
    boxes = zip(*((own.boxes.low, own.boxes.high, own.boxes.cone) for own in ends), strict=True)
    slow, passages = slow_passages(system, points, equilibria)
    return Planes(
        surroundings.points,
        grouped(picked(linear.state, hubs), linear.point[hubs], len(points), 1),
        listed([own.rounded for own in ends], np.any(linear.absent, 1), *ellipsoids),
        listed([own.boxed for own in ends], linear.state, *boxes),
        grouped(passages, slow, len(points), 1),
    )


def course_along(_: None, index: Count, rays: Packed, planes: Planes) -> Course:
    """On the device."""
    point, *section = rays.at(index)
    lists = planes.hubs, planes.ellipsoids, planes.boxes, planes.passages
    return Course(Plane(*planes.points.at(point), *(own.of(point) for own in lists)), *section)
