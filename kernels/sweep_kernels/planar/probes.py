"""Looks for the fates that have no capture set to prove them.

Those are divergence, leaving the domain, sinks outside the box, and the axes that a threshold makes
reachable. Every trajectory that leaves the box does so where the flow crosses its edge outward. The tongues
of such trajectories may be thin, but they are bounded by an axis or by the stable manifolds of saddles. So
probes start on the edges, close to the axes too, and on the saddles' unstable manifolds.
"""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.coordinates.domain import in_domain, in_range, leaks
from sweep_kernels.device.rows import each
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.field import Frame, frames_of, rates, sampled_growth
from sweep_kernels.geometry import REACH, spread_evenly, within
from sweep_kernels.integration.poles import drains_into_poles
from sweep_kernels.planar.axes import axis_limits
from sweep_kernels.planar.courses import Planes, Rays
from sweep_kernels.planar.laps import fly, launches_from
from sweep_kernels.results import DIVERGED, LEFT, STALLED, Equilibria, EquilibriumType
from sweep_kernels.system import MOST_POINTS, Points, System
from sweep_kernels.table import Table, anywhere

ALONG = np.append(spread_evenly(0, 12, 1), [1e-2, 1e-4, 1e-8])  # shares of an edge
# The outward normals of the edges, and the places (edge, place, state) on them, in widths from the centre.
OUTWARD = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]])
EDGES = np.where(OUTWARD[:, None], OUTWARD[:, None] / 2, ALONG[:, None] - 0.5)
BRANCH = 1e-4  # of the box, or of a population's level: how far from a saddle its probes start
THRESHOLD_LINE = np.concatenate([np.geomspace(1e-6, 0.02, 16), np.linspace(0.03, 0.999, 48)])
# A probe on an edge only has to end in the same place as some start near it. One beside a saddle has to keep
# to its branch.
EDGE_TOLERANCE, BRANCH_TOLERANCE = 1e-4, BRANCH / 100


@dataclass(frozen=True)
class Reached(Table):
    equilibria: np.ndarray  # (point, equilibrium) bool
    infinity: np.ndarray  # (point,) bool
    outside: np.ndarray  # (point,) bool: starts leave the domain
    unknown: np.ndarray  # (point,) bool: a probe came to no end

    def note(self, point: np.ndarray, outcome: np.ndarray) -> None:
        self.equilibria[point[outcome >= 0], outcome[outcome >= 0]] = True
        self.infinity[point[outcome == DIVERGED]] = True
        self.unknown[point[outcome == STALLED]] = True


def _outflow(system: System, frame: Frame) -> Array:
    """For each edge, a bit for each of its places where the flow leaves the box."""
    place = frame.centre + EDGES * frame.width
    is_axis = jnp.any(np.array(system.populations) & (place <= 0), -1)
    rates = sampled_growth(system, frame, (place[..., 0], place[..., 1]))
    outflow = sum(rate * normal[:, None] for rate, normal in zip(rates, OUTWARD.T, strict=True))
    return jnp.sum(((outflow > 0) & ~is_axis) * 2 ** np.arange(len(ALONG)), -1)


def unstable_branches(system: System, points: Points, saddles: Linearised) -> tuple[np.ndarray, np.ndarray]:
    """The points and starts of a probe on each side of each saddle, along its unstable direction."""
    (a, b), (c, d) = np.moveaxis(saddles.jacobian, 0, -1)
    rate = saddles.spectrum.real.max(-1)
    way = (
        np.where(abs(rate - a) > abs(rate - d), [b, rate - a], [rate - d, c]).T * points.width[saddles.point]
    )
    units = np.where(system.populations & ~saddles.absent, saddles.state, points.width[saddles.point])
    # The sign is fixed, so that a branch keeps its place as parameters change.
    way *= np.where(way @ [1, np.pi] < 0, -1, 1)[:, None]
    way = BRANCH * way / np.max(abs(way) / units, -1, keepdims=True)
    return np.tile(saddles.point, 2), np.vstack([saddles.state + way, saddles.state - way])


def _note_depletion(
    system: System, points: Points, equilibria: Equilibria, is_open: np.ndarray, reached: Reached
) -> None:
    for lost in np.flatnonzero(system.populations):
        kept = 1 - lost
        rows = np.flatnonzero(points.threshold[:, lost] > 0)
        margin = REACH * points.width[rows, kept] * is_open[rows]
        low = points.threshold[rows, kept] if system.populations[kept] else points.low[rows, kept] - margin
        place = np.empty((len(rows), len(THRESHOLD_LINE), 2))
        place[..., lost] = points.threshold[rows, lost, None]
        place[..., kept] = low[:, None] + np.outer(points.high[rows, kept] + margin - low, THRESHOLD_LINE)
        which, k = np.nonzero(rates(system, points, rows, place)[..., lost] < 0)
        limit = axis_limits(system, points, equilibria, rows[which], place[which, k] * np.eye(2)[kept])
        reached.note(rows[which], np.where(limit >= 0, limit, STALLED))


def probe(
    system: System, points: Points, linear: Linearised, equilibria: Equilibria, planes: Planes
) -> Reached:
    reached = Reached(np.zeros(equilibria.type.shape, bool), *np.zeros((3, len(points)), bool))
    reached.outside[:] = leaks(system, points)
    reached.infinity[:] = drains_into_poles(system, points)
    bits = each(_outflow, system, frames_of(points), batch=MOST_POINTS)
    point, edge = np.nonzero(bits)
    row, place = np.nonzero(bits[point, edge, None] >> np.arange(len(ALONG)) & 1)
    point = point[row]
    start = points.centre[point] + EDGES[edge[row], place] * points.width[point]
    is_open = anywhere(point, len(points))
    if points.threshold.any():
        _note_depletion(system, points, equilibria, is_open, reached)
    saddles = linear[linear.interior & (linear.type == EquilibriumType.SADDLE) & is_open[linear.point]]
    saddles = saddles[within(system, points, saddles.point, saddles.state)]
    tolerance = np.repeat([EDGE_TOLERANCE, BRANCH_TOLERANCE], [len(point), 2 * len(saddles)])
    point, start = map(
        np.concatenate, zip((point, start), unstable_branches(system, points, saddles), strict=True)
    )
    inside = in_domain(system, points, point, start) & in_range(system, points, point, start)
    point, start = point[inside], start[inside]
    if len(point):
        nowhere = Rays(point, point * 0, start, *np.zeros((3, len(point))))
        outcome = fly(system, planes, nowhere, launches_from(start[:, 0], 1.0, tolerance[inside])).outcome
        reached.note(point, outcome)
        reached.outside[point[outcome == LEFT]] = True
    return reached
