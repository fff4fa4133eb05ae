"""Sections of a planar system.

Every cycle surrounds a hub: an interior equilibrium that is no saddle. So it crosses the ray that runs
from the hub in the direction of the first state. The ray is cut where the field is tangent to it; each
piece is a section, which a cycle crosses at most once.
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.coordinates.chart import ESCAPE
from sweep_kernels.coordinates.domain import on_wall
from sweep_kernels.device.rows import each
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.field import Frame, frames_of, sampled_growth
from sweep_kernels.geometry import REACH
from sweep_kernels.results import EquilibriumType
from sweep_kernels.system import MOST_POINTS, Count, Flag, Points, Scalar, State, System
from sweep_kernels.table import Table, picked, rank_within

# Where the ray is tested for tangency, in box widths from the hub: densely within reach, then sparsely.
WITHIN_REACH = np.linspace(0.02**0.5, 2**0.5, 48) ** 2
SAMPLES = np.concatenate(
    [np.geomspace(1e-6, 0.02, 8)[:-1], WITHIN_REACH, np.geomspace(2, 10 * ESCAPE, 8)[1:]]
)
TANGENT = 1e-13  # of the speed: a smaller normal component is rounding error on an invariant line
BISECTIONS = 30  # place a tangency to 1e-9 of the distance between samples
MOST_HUBS = 48  # a lap's signature has a bit for each, and must fit a float


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Sections(Table):
    point: Count
    hub: Count  # the entry among the point's hubs
    equilibrium: Count  # the hub's entry among the point's equilibria
    origin: State  # the hub
    near: Scalar  # the ends, as distances from the hub; `near` is 0 for the piece that touches it
    far: Scalar
    reach: Scalar  # the distance at which the ray leaves the region that the census searches
    upward: Scalar  # 1 or -1: the sign of the second state's rate
    gain: Scalar  # the return map's slope at a hub that is a focus, less 1; otherwise NaN
    period: Scalar  # of small laps round such a hub
    sink: Flag  # the hub has an ellipsoid
    source: Flag  # it repels
    width: Scalar  # of the box, along the ray
    relative: Flag  # the ray runs along a population, whose errors are relative to its level


def _tangency(
    system: System, row: tuple[Frame, State, Count]
) -> tuple[Scalar, Scalar, Scalar, Scalar, Count]:
    """The sides of the field across a hub's ray, at the hub and beyond the tangency of a given number.

    Then that tangency's bounds, and the number of all tangencies.
    """
    frame, (x, y), number = row

    def side(distance: Array) -> Array:
        place = x + distance, y
        rates = zip(sampled_growth(system, frame, place), place, frame.width, system.populations, strict=True)
        along, across = (rate * (z if population else 1.0) / width for rate, z, width, population in rates)
        return jnp.sign(across) * (abs(across) > TANGENT * abs(along))

    distance = SAMPLES * frame.width[0]
    sides = side(distance)
    changes = sides[1:] != sides[:-1]
    gaps = jnp.arange(len(changes))
    gap = lax.fori_loop(0, number + 1, lambda _, last: jnp.argmax(changes & (gaps > last)), -1)

    def halved(_: Count, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (ends[0] + ends[1]) / 2
        same = side(middle) == sides[gap]
        return jnp.where(same, middle, ends[0]), jnp.where(same, ends[1], middle)

    inner, outer = lax.fori_loop(0, BISECTIONS, halved, (distance[gap], distance[gap + 1]))
    return sides[0], sides[gap + 1], inner, outer, changes.sum()


def find_hubs(system: System, points: Points, linear: Linearised) -> tuple[np.ndarray, np.ndarray]:
    """Their rows among the equilibria, and the points at which there are too many."""
    floor = picked(np.where(system.populations, points.threshold, -np.inf), linear.point)
    is_inside = np.all(linear.state > floor, -1) & ~on_wall(system, linear.state)
    rows = np.flatnonzero(is_inside & (linear.type != EquilibriumType.SADDLE))
    crowded = np.bincount(linear.point[rows], minlength=len(points)) > MOST_HUBS
    return rows[rank_within(linear.point[rows]) < MOST_HUBS], crowded


def find_sections(
    system: System, points: Points, hubs: Linearised, entry: np.ndarray, sink: np.ndarray
) -> Sections:
    """`entry` is each hub's among the equilibria, and `sink` says whether it has an ellipsoid."""

    def tangencies(hub: np.ndarray, number: np.ndarray) -> tuple[np.ndarray, ...]:
        rows = frames_of(points, hubs.point[hub]), picked(hubs.state, hub), number
        return each(_tangency, system, rows, batch=MOST_POINTS)

    every = np.arange(len(hubs))
    first_side, *_, count = tangencies(every, every * 0)
    hub = np.repeat(every, count + 1)
    number = rank_within(hub)
    width = points.width[hubs.point[hub], 0]
    near = np.zeros(len(hub))
    far = SAMPLES[-1] * width
    upward = first_side[hub]
    later = np.flatnonzero(number)
    _, upward[later], far[later - 1], near[later], _ = tangencies(hub[later], number[later] - 1)

    own = hubs[hub]
    period = 2 * np.pi / abs(own.spectrum[:, 0].imag)
    turn = period * own.spectrum[:, 0].real
    sections = Sections(
        point=own.point,
        hub=rank_within(hubs.point)[hub],
        equilibrium=entry[hub],
        origin=own.state,
        near=near,
        far=far,
        reach=points.high[own.point, 0] + REACH * width - own.state[:, 0],
        upward=upward,
        # A very strong focus is in effect a node: no lap can resolve its turning.
        gain=np.where((near == 0) & (abs(turn) < 10), np.expm1(turn), np.nan),
        period=period,
        sink=sink[hub],
        source=np.all(own.spectrum.real > 0, -1),
        width=width,
        relative=np.full(len(hub), system.populations[0]),
    )
    # No cycle crosses a wall.
    for here, further in zip(
        *(system.wall_gaps((x, own.state[:, 1])) for x in own.state[:, 0] + [[0], [1]]), strict=True
    ):
        distance = here / (here - further)
        sections = sections.replace(
            far=np.where(distance > 0, np.minimum(distance, sections.far), sections.far)
        )
    return sections[(upward != 0) & (near < np.minimum(sections.reach, sections.far))]
