"""The equilibria of a planar system that attract interior starts, and their capture sets."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_kernels.ellipsoids import LARGEST, attraction
from sweep_kernels.planar.extinction import extinction_boxes, is_invaded
from sweep_kernels.results import Boxes, Ellipsoids
from sweep_kernels.stability import Linearised
from sweep_kernels.system import Points, System, Vector
from sweep_kernels.table import Table, rank_within

# Where the origin attracts along some directions only, as in ratio-dependent models, a trajectory has
# ended there once both populations are below this share of the box.
DEEP = 1e-30
SLOW_SPIRAL = 0.05  # real over imaginary part; such a focus gains less than a third in a lap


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
        inside = in_ellipsoid(state, ellipsoids.centre[row, k].T, ellipsoids.shape[row, k].transpose(1, 2, 0))
        fate[inside] = ellipsoids.fate[row[inside], k]
    for k in range(boxes.fate.shape[1]):
        inside = in_box(state, boxes.low[row, k].T, boxes.high[row, k].T)
        fate[inside] = boxes.fate[row[inside], k]
    return fate


class Sources:
    """The sinks of the backward flow. Most points never need them, so they are found on demand."""

    def __init__(self, system: System, points: Points, linear: Linearised, states: np.ndarray) -> None:
        self._known = np.full(len(points), -1)  # each point's row in the table so far
        self._find = lambda rows: find_sinks(
            system, points, linear[np.isin(linear.point, rows)], states, -1.0
        )[0][rows]
        self._table: Sinks | None = None

    def source_of(self, row: np.ndarray, state: Vector) -> np.ndarray:
        if len(new := np.unique(row[self._known[row] < 0])):
            self._table = Sinks.concatenate([*([self._table] if self._table else []), self._find(new)])
            self._known[new] = len(self._table) - len(new) + np.arange(len(new))
        assert self._table is not None
        return sink_of(self._table, self._known[row], state)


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

    boxes = extinction_boxes(system, points, chosen, others, sign)
    boxed = np.isfinite(boxes.high).all(-1)
    # A box, or a focus's section, does the work of an ellipsoid, so it is not worth checking one there.
    spirals = abs(chosen.spectrum[:, 0].real) < SLOW_SPIRAL * abs(chosen.spectrum[:, 0].imag)
    largest = np.where(boxed | spirals, 0.0, LARGEST)
    found = attraction(system, points, chosen, others, np.zeros_like(chosen.absent), sign, largest)
    rounded = found.attracts & ~boxed
    unresolved = found.unresolved & ~boxed
    deep = unresolved & chosen.absent.all(-1)
    boxes.low[deep], boxes.high[deep] = 0.0, DEEP * points.width[chosen.point[deep]]

    verdicts = Verdicts(*np.zeros((2, len(linear)), bool))
    verdicts.attracts[rows], verdicts.unresolved[rows] = found.attracts | boxed, unresolved
    sinks = Sinks(
        found.ellipsoid.replace(fate=entry)[rounded].spread(chosen.point[rounded], len(points)),
        boxes.replace(fate=entry)[boxed | deep].spread(chosen.point[boxed | deep], len(points)),
    )
    return sinks, verdicts
