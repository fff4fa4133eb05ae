"""Looks for the fates that have no capture set to prove them.

Those are divergence, sinks outside the box, an origin that attracts along some directions only, and
the axes that a threshold makes reachable.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np

from sweep_kernels.device.rows import each
from sweep_kernels.device.transfer import rows_of
from sweep_kernels.field import Frame, frames_of, rates, sampled_growth
from sweep_kernels.geometry import REACH, spread_evenly
from sweep_kernels.planar.axes import axis_limits
from sweep_kernels.planar.lap_kernel import Course, Plane
from sweep_kernels.planar.laps import fly, launches_from
from sweep_kernels.results import DIVERGED, STALLED, Equilibria
from sweep_kernels.system import MOST_POINTS, Count, Points, System
from sweep_kernels.table import Table, anywhere

# Places on the edges of the box, in widths from its centre, and the outward normals there.
OUTWARD = np.repeat([[-1, 0], [1, 0], [0, -1], [0, 1]], 12, 0)
EDGES = np.where(OUTWARD, OUTWARD / 2, np.tile(spread_evenly(0, 12, 1), (4, 1)) - 0.5)
THRESHOLD_LINE = np.concatenate([np.geomspace(1e-6, 0.02, 16), np.linspace(0.03, 0.999, 48)])
CORNER = 1e-3 * np.minimum(1, 10.0 ** np.outer(np.linspace(-6, 6, 25), [1, -1]))  # a fan, in box widths
TOLERANCE = 1e-6  # a probe only has to end in the same place as some start near it


@dataclass(frozen=True)
class Reached(Table):
    equilibria: np.ndarray  # (point, equilibrium) bool
    infinity: np.ndarray  # (point,) bool
    unknown: np.ndarray  # (point,) bool: a probe came to no end

    def note(self, point: np.ndarray, outcome: np.ndarray) -> None:
        self.equilibria[point[outcome >= 0], outcome[outcome >= 0]] = True
        self.infinity[point[outcome == DIVERGED]] = True
        self.unknown[point[outcome == STALLED]] = True


def _outflow(system: System, frame: Frame) -> Count:
    """A bit for each of EDGES where the flow leaves the box."""
    place = (frame.centre + EDGES * frame.width).T
    is_axis = jnp.any(np.array(system.populations) & (place.T <= 0), -1)
    outflow = sum(
        rate * normal for rate, normal in zip(sampled_growth(system, frame, place), OUTWARD.T, strict=True)
    )
    return jnp.sum(((outflow > 0) & ~is_axis) * 2 ** np.arange(len(EDGES)))


def _note_depletion(
    system: System, points: Points, equilibria: Equilibria, leaks: np.ndarray, reached: Reached
) -> None:
    for lost in np.flatnonzero(system.populations):
        kept = 1 - lost
        rows = np.flatnonzero(points.threshold[:, lost] > 0)
        margin = REACH * points.width[rows, kept] * leaks[rows]
        low = points.threshold[rows, kept] if system.populations[kept] else points.low[rows, kept] - margin
        place = np.empty((len(rows), len(THRESHOLD_LINE), 2))
        place[..., lost] = points.threshold[rows, lost, None]
        place[..., kept] = low[:, None] + np.outer(points.high[rows, kept] + margin - low, THRESHOLD_LINE)
        which, k = np.nonzero(rates(system, points, rows, place)[..., lost] < 0)
        limit = axis_limits(system, points, equilibria, rows[which], place[which, k] * np.eye(2)[kept])
        reached.note(rows[which], np.where(limit >= 0, limit, STALLED))


def probe(
    system: System, points: Points, equilibria: Equilibria, planes: Plane, open_origin: np.ndarray
) -> Reached:
    """`open_origin` lists the points at which the origin may attract."""
    reached = Reached(np.zeros(equilibria.type.shape, bool), *np.zeros((2, len(points)), bool))
    bits = each(_outflow, system, frames_of(points), batch=MOST_POINTS)
    leaking = np.flatnonzero(bits)
    row, edge = np.nonzero(bits[leaking, None] >> np.arange(len(EDGES)) & 1)
    point = leaking[row]
    start = points.centre[point] + EDGES[edge] * points.width[point]
    if points.threshold.any():
        _note_depletion(system, points, equilibria, anywhere(point, len(points)), reached)
    point = np.concatenate([point, np.repeat(open_origin, len(CORNER))])
    start = np.vstack([start, (CORNER * points.width[open_origin, None]).reshape(-1, 2)])
    if len(point):
        nowhere = Course(rows_of(planes, point), point * 0, start, *np.zeros((3, len(point))))
        reached.note(point, fly(system, nowhere, launches_from(start[:, 0], 1.0, TOLERANCE)).outcome)
    return reached
