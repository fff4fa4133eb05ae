"""Where Newton's method starts on a face: each seed's point, and its state in the units of `seed_frame`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.device.rows import each
from sweep_kernels.equilibria.newton import seed_frame
from sweep_kernels.field import Frame, frames_of, sampled_growth
from sweep_kernels.geometry import REACH, spread_evenly
from sweep_kernels.system import MOST_POINTS, Count, Mask, Points, State, System

SIDE = 16  # cells; a face of two dimensions is scanned on a square of them, and a line on as many in all
# Of the box, by the dimension of the face: roots crowd where a population is rare.
RARE_NODES = {1: np.geomspace(1e-9, 3e-3, 16), 2: np.array([1e-6, 0.02])}
CHORDS = 64  # on a face, along each of which one rate's zero is sought
HALVINGS = 44  # they reach into a switch that is 1e-12 of the box wide

Seeds = tuple[np.ndarray, np.ndarray]


def scattered(system: System, point: np.ndarray, free: np.ndarray, first: int, count: int) -> Seeds:
    """Some terms of an evenly spread sequence, in the states that are `free`."""
    share = np.zeros((count, system.size))
    share[:, free] = spread_evenly(first, count, int(free.sum()))
    share[1::3] **= np.where(system.populations, 4, 1)
    return np.repeat(point, count), np.tile(share.T, len(point)).T


def _grid(system: System, free: np.ndarray) -> np.ndarray:
    """Nodes (state, row, column). A line is folded into rows, each of which begins where the last ends."""
    axes = np.flatnonzero(free)
    cells = SIDE ** (3 - len(axes))
    grid = np.zeros((system.size, SIDE + 1, SIDE + 1))
    row, column = np.indices(grid.shape[1:])
    indices = (row, column) if len(axes) == 2 else (np.minimum(row * SIDE + column, cells),)
    for axis, index in zip(axes, indices, strict=True):
        first = RARE_NODES[len(axes)] if system.populations[axis] else np.array([-REACH, 0.0])
        inner = np.linspace(0, 1, cells - len(first) + 1)[1:]
        grid[axis] = np.concatenate([first, inner, [1 + REACH]])[index]
    return grid


class _Box(NamedTuple):
    frame: Frame
    origin: State
    span: State


def _sign_changes(system: System, box: _Box, grid: Array, free: Array) -> Array:
    """For each row of the grid, a bit for each cell in which every free rate changes sign."""
    place = [origin + span * nodes for origin, span, nodes in zip(box.origin, box.span, grid, strict=True)]
    changes = jnp.ones((SIDE, SIDE), bool)
    for rate, is_free in zip(sampled_growth(system, box.frame, place), free, strict=True):
        rises = (rate > 0).astype(jnp.int32)
        ends = rises[:, 1:] + rises[:, :-1]
        corners = ends[:-1] + jnp.where(free.sum() == 2, ends[1:], ends[:-1])
        changes &= ~is_free | ((corners > 0) & (corners < 4))
    return jnp.sum(changes * 2 ** np.arange(SIDE, dtype=np.int32), -1, dtype=jnp.int32)


def scanned(system: System, points: Points, point: np.ndarray, free: np.ndarray) -> Seeds:
    """The cells of a grid in which every rate changes sign, on a face of one or two dimensions.

    Newton's method from afar is often trapped where two roots have just vanished in a fold; this is not.
    """
    grid = _grid(system, free)
    boxes = _Box(frames_of(points, point), *seed_frame(system, points[point]))
    words = each(_sign_changes, system, boxes, grid, free, batch=MOST_POINTS)
    bits = np.unpackbits(np.ascontiguousarray(words, "<u2").view(np.uint8), bitorder="little")
    row, cell = np.divmod(np.flatnonzero(bits.view(bool)), SIDE**2)
    opposite = grid[:, 1:, 1:] if free.sum() == 2 else grid[:, :-1, 1:]
    centres = (grid[:, :-1, :-1] + opposite).reshape(system.size, -1) / 2
    return point[row], centres.take(cell, 1).T


def _zeros_on_chords(system: System, row: tuple[_Box, Mask], ends: Array, rates: Array) -> Array:
    """(chord, state): where a rate changes sign, or NaN."""
    box, free = row

    def zero(start: State, end: State, rate: Count) -> State:
        def sign(share: State) -> Array:
            place = box.origin + box.span * share * free
            return jnp.sign(jnp.stack(sampled_growth(system, box.frame, place))[rate])

        def halved(_: Count, chord: tuple[State, State]) -> tuple[State, State]:
            middle = (chord[0] + chord[1]) / 2
            is_before = sign(middle) == first
            return jnp.where(is_before, middle, chord[0]), jnp.where(is_before, chord[1], middle)

        first = sign(start)
        found, _ = lax.fori_loop(0, HALVINGS, halved, (start, end))
        return jnp.where(free[rate] & (first * sign(end) < 0), found * free, jnp.nan)

    return jax.vmap(zero)(ends[:, 0], ends[:, 1], rates)


def on_nullclines(system: System, points: Points, point: np.ndarray, free: np.ndarray) -> Seeds:
    """Places where one rate vanishes, for each point and its face (item, state).

    Newton's method reaches a root within a steep switch only from within the switch, and a nullcline that
    leads to such a root runs along it.
    """
    ends = spread_evenly(0, CHORDS, 2 * system.size).reshape(CHORDS, 2, system.size)
    boxes = _Box(frames_of(points, point), *seed_frame(system, points[point]))
    rates = np.arange(CHORDS) % system.size
    shares = each(_zeros_on_chords, system, (boxes, free), ends, rates, batch=MOST_POINTS // CHORDS)
    row, chord = np.nonzero(~np.isnan(shares[..., 0]))
    return point[row], shares[row, chord]
