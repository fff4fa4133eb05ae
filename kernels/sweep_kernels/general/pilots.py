"""Where pilots start: all over the box, beside the model's own start, and beside the unstable equilibria."""

import numpy as np
from numpy.typing import ArrayLike

from sweep_kernels.coordinates.domain import in_domain
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.geometry import directions, spread_evenly
from sweep_kernels.integration.flow import Flow
from sweep_kernels.settings import PILOTS
from sweep_kernels.table import picked, rank_within

OVERSAMPLING = 32  # a domain that fills less than one part in so many of the box gets fewer pilots
NUDGE = 1e-3  # of the box: how far from an unstable equilibrium its pilots start
INWARD = 1e-6  # of the box, at most: enough to leave an invariant face, and too little to leave most basins

Pilots = tuple[np.ndarray, np.ndarray]  # their points and states


def over_the_box(flow: Flow, point: np.ndarray, ranks: range) -> Pilots:
    """Some terms of each point's sequence of pilots, which is evenly spread over its box and domain."""
    system, points = flow.system, flow.points
    shares = spread_evenly(0, PILOTS.most * (OVERSAMPLING if system.domain else 1), system.size)
    # Some start near the faces of the box. Thin tongues that lead to extinction or to infinity lie there.
    shares[PILOTS.first :: PILOTS.hugging] = 1 / (1 + (1 / shares[PILOTS.first :: PILOTS.hugging] - 1) ** 3)
    shares = shares[: OVERSAMPLING * ranks.stop] if system.domain else shares[ranks]
    state = (points.low[point, None] + shares * points.width[point, None]).reshape(-1, system.size)
    point = np.repeat(point, len(shares))
    if system.domain:
        rows = np.flatnonzero(in_domain(system, points, point, state))
        rows = rows[np.isin(rank_within(point[rows]), ranks)]
        point, state = point[rows], state[rows]
    return viable(flow, point, state)


def beside_initial(flow: Flow) -> Pilots:
    """From the model's own start, whose attractor is the published one however small its basin is.

    That start often lies on a face, on the domain's edge or at an equilibrium.
    So the pilot is moved a little towards the first of those over the box.
    """
    has_one = np.flatnonzero(np.isfinite(flow.points.initial).all(-1))
    point, inner = over_the_box(flow, has_one, range(PILOTS.first))  # a small domain may have only a few
    is_first = rank_within(point) == 0
    point, inner = point[is_first], inner[is_first]
    start = flow.points.initial[point]
    size, distance = (np.max(abs(own), -1, keepdims=True) for own in (start, inner - start))
    # A box that was found round trajectories which diverge may dwarf the start.
    share = INWARD * np.where(size > 0, size / np.maximum(size, distance), 1.0)
    return _admissible(flow, point, start + share * (inner - start), unbounded=flow.system.angles)


def beside_unstable(flow: Flow, linear: Linearised, distance: np.ndarray) -> Pilots:
    """On both sides of each unstable equilibrium, since a saddle's two branches may have different fates.

    A centre counts too, since the closed orbits round it may fill too little of the box for any other pilot.
    `distance` is the share of the box within which the fate is known already, for each equilibrium.
    """
    repels = (linear.spectrum.real > 0) | ((linear.spectrum.real == 0) & (linear.spectrum.imag != 0))
    rows = np.flatnonzero((repels.any(-1) | (distance > 0)) & ~linear.absent.any(-1))
    rows = rows[rank_within(linear.point[rows]) < PILOTS.unstable_sources]
    sources = linear[rows]
    rates, vectors = np.linalg.eig(sources.jacobian)
    way = np.take_along_axis(vectors, rates.real.argmax(-1)[:, None, None], -1)[..., 0]
    # A part of a generic direction takes a start out of any invariant subspace.
    way = way.real + way.imag + directions(flow.system.size, 7)[-1] * NUDGE
    width = flow.points.width[sources.point]
    levels = np.where(flow.populations, sources.state / width, 1.0)
    nudge = NUDGE / np.max(abs(way) / levels, -1, keepdims=True)
    way = way * width * np.maximum(nudge, distance[rows, None] / np.linalg.norm(way, axis=-1, keepdims=True))
    return _admissible(flow, np.tile(sources.point, 2), np.vstack([sources.state + way, sources.state - way]))


def _admissible(flow: Flow, point: np.ndarray, state: np.ndarray, unbounded: ArrayLike = False) -> Pilots:
    """Those that are viable, in the domain, and in the box except for their `unbounded` states."""
    between = (state > flow.points.low[point]) & (state < flow.points.high[point])
    inside = np.logical_or(between, unbounded).all(-1) & in_domain(flow.system, flow.points, point, state)
    return viable(flow, point[inside], state[inside])


def viable(flow: Flow, point: np.ndarray, state: np.ndarray) -> Pilots:
    """Those that have all their populations."""
    if not flow.points.threshold.any():
        return point, state
    rows = np.all(~flow.populations | (state > picked(flow.points.threshold, point)), -1)
    return point[rows], state[rows]


def spread_over(point: np.ndarray, count: int, turn: int = 0) -> np.ndarray:
    """The indices of up to so many lanes of each point, evenly spread, and others at each turn."""
    total = np.bincount(point)[point]
    place = (rank_within(point) + np.floor(total * (0.618 * turn % 1))) % total
    return np.flatnonzero(place * count % total < count)
