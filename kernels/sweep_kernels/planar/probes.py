"""Looks for the fates that have no capture set to prove them.

Those are divergence, sinks outside the box, an origin that attracts along some directions only, and
the axes that a threshold makes reachable.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np

from sweep_kernels.field import growth_by_state, rates
from sweep_kernels.geometry import REACH, spread_evenly
from sweep_kernels.planar.axes import axis_limits
from sweep_kernels.planar.laps import ESCAPED, STALLED, Launches, Plane, fly
from sweep_kernels.planar.sections import Sections
from sweep_kernels.table import Table

EDGE = spread_evenly(0, 12, 1)[:, 0]  # shares of each edge of the box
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
        self.infinity[point[outcome == ESCAPED]] = True
        self.unknown[point[outcome == STALLED]] = True


def _leaving_the_box(plane: Plane) -> tuple[np.ndarray, np.ndarray]:
    points, found = plane.points, []
    for i, (edge, outward) in product(range(2), ((points.low, -1), (points.high, 1))):
        rows = np.flatnonzero((edge[:, i] > 0) | (not plane.system.populations[i]))
        place = np.empty((2, len(EDGE), len(rows)))
        place[i], place[1 - i] = (
            edge[rows, i],
            points.low[rows, 1 - i] + np.outer(EDGE, points.width[rows, 1 - i]),
        )
        which, k = np.nonzero(outward * growth_by_state(plane.system, points, rows, place)[i].T > 0)
        found.append((rows[which], place[:, k, which].T))
    point, start = zip(*found, strict=True)
    return np.concatenate(point), np.concatenate(start)


def _note_depletion(plane: Plane, leaks: np.ndarray, reached: Reached) -> None:
    points, system = plane.points, plane.system
    for lost in np.flatnonzero(system.populations):
        kept, rows = 1 - lost, np.flatnonzero(points.threshold[:, lost] > 0)
        margin = REACH * points.width[rows, kept] * leaks[rows]
        low = points.threshold[rows, kept] if system.populations[kept] else points.low[rows, kept] - margin
        place = np.empty((len(rows), len(THRESHOLD_LINE), 2))
        place[..., lost] = points.threshold[rows, lost, None]
        place[..., kept] = low[:, None] + np.outer(points.high[rows, kept] + margin - low, THRESHOLD_LINE)
        which, k = np.nonzero(rates(system, points, rows, place)[..., lost] < 0)
        limit = axis_limits(system, points, plane.equilibria, rows[which], place[which, k] * np.eye(2)[kept])
        reached.note(rows[which], np.where(limit >= 0, limit, STALLED))


def probe(plane: Plane, open_origin: np.ndarray) -> Reached:
    """`open_origin` lists the points at which the origin may attract."""
    count = len(plane.points)
    reached = Reached(np.zeros(plane.equilibria.type.shape, bool), *np.zeros((2, count), bool))
    point, start = _leaving_the_box(plane)
    if plane.points.threshold.any():
        _note_depletion(plane, np.bincount(point, minlength=count) > 0, reached)
    point = np.concatenate([point, np.repeat(open_origin, len(CORNER))])
    start = np.vstack([start, (CORNER * plane.points.width[open_origin, None]).reshape(-1, 2)])
    if len(point):
        zeros = np.zeros(len(point))
        nowhere = Sections(point, point * 0, point * 0, start, *[zeros] * 6)
        reached.note(point, fly(plane, Launches(nowhere, start, zeros + 1, zeros + TOLERANCE)).outcome)
    return reached
