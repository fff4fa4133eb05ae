"""The equilibria of a planar system that attract interior starts, and their capture sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_kernels.ellipsoids import attraction
from sweep_kernels.planar.extinction import extinction_boxes, is_invaded
from sweep_kernels.results import Boxes, Ellipsoids
from sweep_kernels.stability import Linearised
from sweep_kernels.system import Points, System, Vector
from sweep_kernels.table import Table, rank_within

# Where the origin attracts along some directions only, as in ratio-dependent models, a trajectory has
# ended there once both populations are below this share of the box.
DEEP = 1e-30


@dataclass(frozen=True)
class Sinks(Table):
    """Capture sets (point, entry), whose fates are entries of the table of equilibria."""

    ellipsoids: Ellipsoids
    boxes: Boxes


@dataclass(frozen=True)
class Verdicts(Table):
    """For each equilibrium."""

    attracts: np.ndarray
    unresolved: np.ndarray


def in_ellipsoid(state: Vector, centre: Any, shape: Any) -> Any:
    x, y = state[0] - centre[0], state[1] - centre[1]
    return (shape[0][0] * x + shape[0][1] * y) ** 2 + (shape[1][0] * x + shape[1][1] * y) ** 2 < 1


def in_box(state: Vector, low: Any, high: Any) -> Any:
    return (state[0] >= low[0]) & (state[0] <= high[0]) & (state[1] >= low[1]) & (state[1] <= high[1])


def sink_of(sinks: Sinks, row: np.ndarray, state: Vector) -> np.ndarray:
    """The equilibrium whose capture set holds each state, or -1."""
    fate = np.full(len(row), -1)
    ellipsoids, boxes = sinks.ellipsoids, sinks.boxes
    for k in range(ellipsoids.fate.shape[1]):
        centre, shape = (
            ellipsoids.centre[:, k].T.take(row, -1),
            ellipsoids.shape[:, k].transpose(1, 2, 0).take(row, -1),
        )
        fate = np.where(in_ellipsoid(state, centre, shape), ellipsoids.fate[row, k], fate)
    for k in range(boxes.fate.shape[1]):
        inside = in_box(state, boxes.low[:, k].T.take(row, -1), boxes.high[:, k].T.take(row, -1))
        fate = np.where(inside, boxes.fate[row, k], fate)
    return fate


def find_sinks(
    system: System, points: Points, linear: Linearised, states: np.ndarray, sign: float
) -> tuple[Sinks, Verdicts]:
    """Forward in time, or backward if `sign` is -1. `states` is (point, equilibrium, state)."""
    lost = np.any(
        ~linear.absent & np.array(system.populations) & (linear.state <= points.threshold[linear.point]), -1
    )
    rows = np.flatnonzero(np.all(sign * linear.spectrum.real <= 0, -1) & ~lost)
    degenerate = rows[np.all(linear.spectrum[rows] == 0, -1)]
    rows = np.setdiff1d(rows, degenerate[is_invaded(system, points, linear[degenerate], sign)])
    chosen, entry = linear[rows], rank_within(linear.point)[rows].astype(np.int16)
    others = states[chosen.point]

    found = attraction(system, points, chosen, others, np.zeros_like(chosen.absent), sign)
    boxes = extinction_boxes(system, points, chosen, others, sign)
    boxed = np.isfinite(boxes.high).all(-1)
    unresolved = found.unresolved & ~boxed
    deep = unresolved & chosen.absent.all(-1)
    boxes.low[deep], boxes.high[deep] = 0.0, DEEP * points.width[chosen.point[deep]]

    verdicts = Verdicts(*np.zeros((2, len(linear)), bool))
    verdicts.attracts[rows], verdicts.unresolved[rows] = found.attracts | boxed, unresolved
    sinks = Sinks(
        found.ellipsoid.replace(fate=entry)[found.attracts].spread(chosen.point[found.attracts], len(points)),
        boxes.replace(fate=entry)[boxed | deep].spread(chosen.point[boxed | deep], len(points)),
    )
    return sinks, verdicts
