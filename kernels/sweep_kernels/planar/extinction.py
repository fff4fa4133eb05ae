"""Capture boxes beside an axis, in which one population can only decline.

The field enters such a box through both ends, and the axis has one equilibrium within it. So the
population dies out and the other state goes to that equilibrium, whether or not it is hyperbolic.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.coordinates.domain import ON_THE_EDGE, margins
from sweep_kernels.device.loops import fence
from sweep_kernels.device.rows import each
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.field import Frame, growth, sampled_growth
from sweep_kernels.geometry import REACH
from sweep_kernels.planar.surroundings import Surroundings
from sweep_kernels.results import Boxes
from sweep_kernels.system import MOST_POINTS, Count, Flag, Points, Scalar, State, System
from sweep_kernels.table import picked

# Shares of the free length of the axis, on either side of the equilibrium.
ALONG = np.concatenate([[1, 0.8, 0.6, 0.4], 2.0 ** -np.arange(2, 9), 32.0 ** -np.arange(2, 9)])
DEPTHS = np.array([1.0, 0.5, 1e-3, 0.0])  # of the box's depth: where the field is checked
LENGTHS = np.array([0, 1e-3, 0.02, 0.1, 0.25, 0.5, 0.75, 1])  # of its length, likewise
THINNEST = 1e-13  # of the model's box; closer to the axis, growth rates are rounding error
FAN = 1e-7 * np.array([[1, 1e-9], [1, 1e-3], [1, 0.1], [1, 1], [0.1, 1], [1e-3, 1], [1e-9, 1]])


class _Site(NamedTuple):
    """An equilibrium on an axis."""

    point: Count
    loses_first: Flag  # the first state is the population that dies out
    level: Scalar  # of the other state


class _Room(NamedTuple):
    """The space round such an equilibrium that holds no other."""

    frame: Frame
    corner: Flag  # the other population is absent too
    below: Scalar  # the ends of the space along the axis
    above: Scalar
    depth: Scalar


def _swapped(site: _Site, first: Array, second: Array) -> tuple[Array, Array]:
    """From the two states to the lost population and the other state, or back."""
    return jnp.where(site.loses_first, first, second), jnp.where(site.loses_first, second, first)


def _room(system: System, site: _Site, surroundings: Surroundings) -> _Room:
    frame, threshold = surroundings.points.at(site.point)
    reach = (REACH + 0.5) * frame.width
    _, floor = _swapped(site, *jnp.where(np.array(system.populations), threshold, frame.centre - reach))
    _, ceiling = _swapped(site, *frame.centre + reach)
    width, _ = _swapped(site, *frame.width)
    _, keeps_a_population = _swapped(site, *np.array(system.populations))
    across, along = _swapped(site, *surroundings.equilibria.of(site.point).T)
    below = jnp.max(jnp.where((across == 0) & (along < site.level), along, floor))
    above = jnp.min(jnp.where((across == 0) & (along > site.level), along, ceiling))
    depth = jnp.min(jnp.where(across > 0, across, width))
    return _Room(fence(frame), keeps_a_population & (site.level == 0), *fence((below, above, depth)))


def _box(system: System, site: _Site, surroundings: Surroundings, sign: Scalar) -> tuple[State, State]:
    """The low and the high corner, or NaN."""
    room = _room(system, site, surroundings)
    swapped = partial(_swapped, site)

    def rates(depth: Array, along: Array) -> tuple[Array, Array]:
        """Of the lost population and of the other state."""
        first, second = sampled_growth(system, room.frame, swapped(depth, along))
        return swapped(sign * first, sign * second)

    width, _ = swapped(*room.frame.width)
    free = 0.9 * jnp.stack([jnp.minimum(room.below - site.level, 0), room.above - site.level])
    declines = rates(THINNEST**2 * width, site.level + free[:, None] * ALONG)[0] < 0
    # The box stops well short of the first sample that does not decline, which leaves it some depth.
    usable = jnp.min(jnp.where(declines, jnp.inf, ALONG), -1, keepdims=True) > ALONG
    share = jnp.where(declines.all(-1), 1.0, 0.4 * jnp.max(usable * ALONG, -1))
    bottom, top = site.level + jnp.where(free == 0, 0.0, jnp.where(share > 0, free * share, jnp.nan))

    def thinned(trial: tuple[Scalar, Flag]) -> tuple[Scalar, Flag]:
        depth, _ = trial
        lost, kept = rates(depth * DEPTHS[:, None], bottom + (top - bottom) * LENGTHS)
        holds = (room.corner | jnp.all(kept[:, 0] > 0)) & jnp.all(kept[:, -1] < 0) & jnp.all(lost[:-1] < 0)
        if system.domain:
            place = jnp.broadcast_arrays(*swapped(depth * DEPTHS[:, None], bottom + (top - bottom) * LENGTHS))
            holds &= jnp.all(jnp.stack(margins(system, room.frame)(place)) >= -ON_THE_EDGE)
        return jnp.where(holds, depth, depth / 3), holds

    first = jnp.where(jnp.isfinite(bottom + top), room.depth / 4, 0.0)
    depth, holds = lax.while_loop(
        lambda trial: (trial[0] > THINNEST * width) & ~trial[1], thinned, (first, False)
    )
    depth = jnp.where(holds, depth, jnp.nan)
    return jnp.stack(swapped(0 * depth, bottom)), jnp.stack(swapped(depth, top))


def extinction_boxes(
    system: System, surroundings: Surroundings, point: np.ndarray, state: np.ndarray, sign: float
) -> Boxes:
    """A box for each equilibrium, or NaN. None may have a growing mode in the time direction `sign`."""
    low, high = np.full((2, 2, len(point)), np.nan).mT
    for lost in np.flatnonzero(system.populations).tolist():
        rows = np.flatnonzero((state[:, lost] == 0) & np.isnan(high).any(-1))
        sites = _Site(point[rows], np.full(len(rows), lost == 0), picked(state[:, 1 - lost], rows))
        low[rows], high[rows] = each(_box, system, sites, surroundings, np.float64(sign), batch=MOST_POINTS)
    return Boxes(np.zeros(len(point), np.int16), low, high, np.zeros_like(low))


def is_invaded(system: System, points: Points, linear: Linearised, sign: float) -> np.ndarray:
    """Whether an absent population grows all round the equilibrium, if only by terms of higher order."""
    offsets = np.vstack([FAN, FAN * [1, -1], FAN * [-1, 1]]) * points.width[linear.point, None]
    place = linear.state[:, None] + np.where(linear.absent[:, None], abs(offsets), offsets)
    return np.any(linear.absent & np.all(sign * growth(system, points, linear.point, place) > 0, 1), -1)
