"""Sections of a planar system.

Every cycle surrounds a hub: an interior equilibrium that is no saddle. So it crosses the ray that runs
from the hub in the direction of the first state. The ray is cut where the field is tangent to it; each
piece is a section, which a cycle crosses at most once.
"""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.chart import ESCAPE
from sweep_kernels.field import growth_by_state
from sweep_kernels.geometry import REACH
from sweep_kernels.results import EquilibriumType
from sweep_kernels.stability import Linearised
from sweep_kernels.system import Points, System
from sweep_kernels.table import Table, rank_within

# Where the ray is tested for tangency, in box widths from the hub: densely within reach, then sparsely.
SAMPLES = np.concatenate(
    [
        np.geomspace(1e-6, 0.02, 8)[:-1],
        np.linspace(0.02**0.5, 2**0.5, 48) ** 2,
        np.geomspace(2, 10 * ESCAPE, 8)[1:],
    ]
)
TANGENT = 1e-13  # of the speed: a smaller normal component is rounding error on an invariant line
BISECTIONS = 30  # place a tangency to 1e-9 of the distance between samples
MOST_HUBS = 48  # a lap's signature has a bit for each, and must fit a float


@dataclass(frozen=True)
class Sections(Table):
    point: np.ndarray
    hub: np.ndarray  # the entry among the point's hubs
    equilibrium: np.ndarray  # the hub's entry among the point's equilibria
    origin: np.ndarray  # (section, state): the hub
    near: np.ndarray  # the ends, as distances from the hub; `near` is 0 for the piece that touches it
    far: np.ndarray
    reach: np.ndarray  # the distance at which the ray leaves the region that the census searches
    upward: np.ndarray  # 1 or -1: the sign of the second state's rate
    gain: np.ndarray  # the return map's slope at a hub that is a focus, less 1; otherwise NaN
    period: np.ndarray  # of small laps round such a hub


@dataclass(frozen=True)
class Hubs(Table):
    state: np.ndarray  # (point, hub, state)
    equilibrium: np.ndarray  # (point, hub)


def _side(system: System, points: Points, hubs: Linearised, distance: np.ndarray) -> np.ndarray:
    """The sign of the field across each hub's ray, at distances (..., hub)."""
    x, y = hubs.state.T
    place, width = (x + distance, y), points.width[hubs.point].T
    along, across = (
        rate * ((z if population else 1.0) / unit)
        for rate, z, unit, population in zip(
            growth_by_state(system, points, hubs.point, place), place, width, system.populations, strict=True
        )
    )
    return np.sign(across) * (abs(across) > TANGENT * abs(along))


def find_sections(system: System, points: Points, linear: Linearised) -> tuple[Hubs, Sections, np.ndarray]:
    """Also says at which points there are too many hubs."""
    above = np.all(linear.state > np.where(system.populations, points.threshold[linear.point], -np.inf), -1)
    rows = np.flatnonzero(above & (linear.type != EquilibriumType.SADDLE))
    crowded = np.bincount(linear.point[rows], minlength=len(points)) > MOST_HUBS
    rows = rows[rank_within(linear.point[rows]) < MOST_HUBS]
    hubs, entry = linear[rows], rank_within(linear.point)[rows]

    distance = SAMPLES[:, None] * points.width[hubs.point, 0]
    side, distance = _side(system, points, hubs, distance).T, distance.T
    hub, before = np.nonzero(side[:, 1:] != side[:, :-1])
    inner, outer = distance[hub, before], distance[hub, before + 1]
    for _ in range(BISECTIONS if len(hub) else 0):
        middle = (inner + outer) / 2
        same = _side(system, points, hubs[hub], middle) == side[hub, before]
        inner, outer = np.where(same, middle, inner), np.where(same, outer, middle)

    every = np.arange(len(hubs))
    owner = np.concatenate([every, hub])
    order = np.argsort(owner, kind="stable")
    near = np.concatenate([np.zeros(len(hubs)), outer])[order]
    upward = np.concatenate([side[:, 0], side[hub, before + 1]])[order]
    far = np.concatenate([inner, distance[:, -1]])[np.argsort(np.concatenate([hub, every]), kind="stable")]
    owner = owner[order]

    point, eigenvalue = hubs.point[owner], hubs.spectrum[owner, 0]
    # A very strong focus is in effect a node: no lap can resolve its turning.
    period = 2 * np.pi / abs(eigenvalue.imag)
    turn = period * eigenvalue.real
    gain = np.where((near == 0) & (abs(turn) < 10), np.expm1(turn), np.nan)
    reach = points.high[point, 0] + REACH * points.width[point, 0] - hubs.state[owner, 0]
    sections = Sections(
        point,
        rank_within(hubs.point)[owner],
        entry[owner],
        hubs.state[owner],
        near,
        far,
        reach,
        upward,
        gain,
        period,
    )
    table = Hubs(hubs.state, entry).spread(hubs.point, len(points))
    return table, sections[(upward != 0) & (near < reach)], crowded
