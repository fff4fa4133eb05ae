"""Where a model is meant to live: within its domain and its walls, and nowhere negative unless its box is."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.coordinates.kinds import amounts, non_negative
from sweep_kernels.device.rows import each
from sweep_kernels.field import BATCH_VALUES, TRACE, Frame, frames_of, growth, rates_at
from sweep_kernels.geometry import ON_THE_BOX, spread_evenly, within
from sweep_kernels.system import Flag, Points, Scalar, State, System, Vector
from sweep_kernels.table import picked

ON_THE_EDGE = 1e-12  # of the box: a state this far outside the domain is on its edge, rounded
EDGE_SAMPLES = 48  # on each face; an outflow through a few hundredths of it is seen


def margins(system: System, frame: Frame) -> Callable[[Any], Vector]:
    """For each inequality of the domain, about how many box widths a state lies within it."""

    def values(state: Any) -> Vector:
        assert system.domain
        return system.domain(0.0, tuple(state), tuple(frame.parameters))

    width = jnp.hstack(frame.width)
    generic = jnp.hstack(frame.centre) + (spread_evenly(0, 1, system.size)[0] - 0.5) * width
    slopes = [jnp.sum(abs(own) * width) for own in jax.jacfwd(values)(generic)]
    scales = [jnp.where(own > 0, 1 / own, 1.0) for own in slopes]
    return lambda state: tuple(map(jnp.multiply, values(state), scales))


def _least_margin(system: System, row: tuple[Frame, State]) -> Scalar:
    frame, state = row
    return reduce(jnp.minimum, margins(system, frame)(state))


def in_domain(system: System, points: Points, row: np.ndarray, state: np.ndarray) -> np.ndarray:
    """For states (item, state)."""
    if not system.domain:
        return np.ones(len(row), bool)
    rows = frames_of(points, row), state
    return each(_least_margin, system, rows, batch=BATCH_VALUES // system.size) >= -ON_THE_EDGE


def in_range(system: System, points: Points, row: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Whether no state (item, state) is beyond a wall, or negative where its box is not."""
    inside = ~np.any(non_negative(system, picked(points.low, row)) & (state < 0), -1)
    for gap in system.wall_gaps(tuple(state.T)):
        inside &= gap > -ON_THE_BOX
    return inside


def is_at_home(system: System, points: Points, row: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Whether each state is in the box and within its walls, as the starts are that a regime speaks of."""
    return within(system, points, row, state) & in_range(system, points, row, state)


def on_wall(system: System, state: np.ndarray) -> np.ndarray:
    gaps = system.wall_gaps(tuple(state.T))
    return reduce(np.logical_or, (abs(gap) <= ON_THE_BOX for gap in gaps), np.zeros(len(state), bool))


def _face_samples(size: int) -> np.ndarray:
    """Shares of the box. Some lie near its low ends, where the inflow from other states is least."""
    shares = spread_evenly(0, EDGE_SAMPLES, size)
    shares[::3] **= 12
    return shares


def goes_negative(system: System, points: Points) -> np.ndarray:
    """(point,): whether the flow takes below zero some state whose box has no negative part."""
    leaks = np.zeros(len(points), bool)
    is_amount = amounts(system, points.low)
    for i in np.flatnonzero(is_amount.any(0)):
        rows = np.flatnonzero(is_amount[:, i])
        low = np.minimum(points.low[rows], 0.0)[:, None]
        place = low + _face_samples(system.size) * (points.high[rows, None] - low)
        place[..., i] = TRACE * points.width[rows, i, None]
        leaks[rows] |= np.any(growth(system, points, rows, place)[..., i] < 0, -1)
    return leaks


def _outflow(system: System, frame: Frame, shares: Array, times: Array) -> Flag:
    """Whether the flow crosses the edge of the domain outward, somewhere in the box."""
    inside = margins(system, frame)

    def leaves(k: int, share: State, time: Scalar) -> Flag:
        def nearer(_: Any, state: State) -> State:
            margin, gradient = jax.value_and_grad(lambda x: inside(x)[k])(state)
            return state - margin * gradient * frame.width**2 / jnp.sum((gradient * frame.width) ** 2)

        state = jax.lax.fori_loop(0, 6, nearer, frame.centre + (share - 0.5) * frame.width)
        state = jnp.where(abs(state) < ON_THE_EDGE * frame.width, TRACE * frame.width, state)
        velocity = jnp.stack(rates_at(system, time, state, frame.parameters))
        values, slopes = jax.jvp(inside, (state,), (velocity,))
        on_edge = (abs(values[k]) < ON_THE_BOX) & (reduce(jnp.minimum, values) > -ON_THE_BOX)
        in_box = jnp.all(abs(state - frame.centre) <= (0.5 + ON_THE_BOX) * frame.width)
        least = ON_THE_BOX * jnp.max(abs(velocity) / frame.width) + ON_THE_EDGE**3
        return on_edge & in_box & (slopes[k] < -least)

    count = len(inside(frame.centre))
    return jnp.any(jnp.stack([jax.vmap(leaves, (None, 0, 0))(k, shares, times) for k in range(count)]))


def _outflow_in_time(system: System, row: tuple[Frame, Scalar], shares: Array) -> Flag:
    frame, period = row
    return _outflow(system, frame, shares, jnp.nan_to_num(period) * np.linspace(0, 1, EDGE_SAMPLES))


def leaks(system: System, points: Points) -> np.ndarray:
    """(point,): whether starts in the box leave the domain at once, as those beside an outflow do."""
    if not system.domain:
        return np.zeros(len(points), bool)
    rows = frames_of(points), points.forcing_period
    return each(_outflow_in_time, system, rows, _face_samples(system.size), batch=2**10)
