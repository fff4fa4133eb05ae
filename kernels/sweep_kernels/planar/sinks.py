"""The equilibria of a planar system that attract interior starts, and their capture sets."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.planar.ellipses import planar_attraction
from sweep_kernels.planar.extinction import extinction_boxes, is_invaded
from sweep_kernels.planar.origin import origin_cones
from sweep_kernels.planar.surroundings import Surroundings
from sweep_kernels.results import Boxes, Ellipsoids
from sweep_kernels.system import Flag, Matrix, Points, State, System, Vector
from sweep_kernels.table import picked


@dataclass(frozen=True)
class Sinks:
    """What one direction of time does at each row of the equilibria."""

    attracts: np.ndarray
    unresolved: np.ndarray
    rounded: np.ndarray  # the rows that have an ellipsoid
    ellipsoids: Ellipsoids
    boxed: np.ndarray  # the row of each box
    boxes: Boxes


def in_ellipsoid(state: Vector, centre: State, shape: Matrix) -> Flag:
    x = state[0] - centre[0]
    y = state[1] - centre[1]
    return (shape[0, 0] * x + shape[0, 1] * y) ** 2 + (shape[1, 0] * x + shape[1, 1] * y) ** 2 < 1


def in_box(state: Vector, low: State, high: State, cone: State | None = None) -> Flag:
    inside = (state[0] >= low[0]) & (state[0] <= high[0]) & (state[1] >= low[1]) & (state[1] <= high[1])
    if cone is None:
        return inside
    return (
        inside
        & ((cone[0] == 0) | (state[0] >= cone[0] * state[1]))
        & ((cone[1] == 0) | (state[1] >= cone[1] * state[0]))
    )


def find_sinks(
    system: System,
    points: Points,
    surroundings: Surroundings,
    linear: Linearised,
    states: np.ndarray,
    sign: float,
) -> Sinks:
    """Forward in time, or backward if `sign` is -1. `states` is (point, equilibrium, state)."""
    possible = np.all(sign * linear.spectrum.real <= 0, -1)
    if points.threshold.any():
        present = np.array(system.populations) & ~linear.absent
        possible &= ~np.any(present & (linear.state <= picked(points.threshold, linear.point)), -1)
    if len(flat := np.flatnonzero(possible & np.all(linear.spectrum == 0, -1))):
        possible[flat] = ~is_invaded(system, points, linear[flat], sign)

    on_axis = np.flatnonzero(possible & linear.absent.any(-1))
    boxes = extinction_boxes(system, surroundings, linear.point[on_axis], picked(linear.state, on_axis), sign)
    has_box = np.isfinite(boxes.high).all(-1)
    possible[on_axis[has_box]] = False

    rows = np.flatnonzero(possible)
    found = planar_attraction(system, points, surroundings, linear[rows], states, sign)

    attracts, unresolved = np.zeros((2, len(linear)), bool)
    attracts[on_axis] = has_box
    attracts[rows] = found.attracts
    unresolved[rows] = found.unresolved
    origins = np.flatnonzero(unresolved & linear.absent.all(-1))
    point = linear.point[origins]
    distance = np.max(abs(states[point]) / points.width[point, None], -1)
    room = np.min(distance, -1, where=distance > 0, initial=np.inf)
    row, cones = origin_cones(system, points, point, room, sign)
    attracts[origins[row]] = True
    unresolved[origins] = False
    return Sinks(
        attracts,
        unresolved,
        rows[found.attracts],
        found.ellipsoid.where(found.attracts),
        np.concatenate([on_axis[has_box], origins[row]]),
        Boxes.concatenate([boxes.where(has_box), cones]),
    )
