"""Finds equilibria by Newton's method from many starts, in the interior and on each invariant face."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels.field import CACHED_KERNELS, TRACE, Frame, frame_of, growth_at, is_elementwise, with_traces
from sweep_kernels.geometry import REACH, difference, within, wrapped
from sweep_kernels.lanes import LaneKernel, Round, fence, take
from sweep_kernels.matrices import CLOSED_FORM_SIZE, apply, choose, dot, invert, jacobian, largest
from sweep_kernels.seeds import SCAN, midpoints, scanned, scattered
from sweep_kernels.system import Points, System, Vector
from sweep_kernels.table import Table, rank_within

# Iterations in a round, and the error below which a lane goes on. A triple root gains only 2/3 in each.
ROUNDS = ((9, np.inf), (11, 1e-2), (44, 0.0))
STRIDE = 0.5  # of the box: the longest Newton step
CONVERGED = 1e-7  # of `resolution`; rounding blurs a double root over about 1e-8
POLISHED = 1e-13  # of `resolution`: no further iteration could help
SAME = 1e-6  # of `resolution`: roots closer than this are one
SAME_INDEX = 1e-4  # rounding blurs a triple root this far, and two true neighbours never have one index
RAREST = 1e-12  # of the box; a root with a rarer population is the face's own equilibrium, rounded
ZERO = 1e-15  # of the box: a smaller coordinate of a root is rounding error
RARE_RESOLUTION = 1e3  # a rare population's position is judged against this many times its own level
STARTS_PER_ROOT = 3  # times the dimension of the face; with fewer than that, more starts are tried
MOST_STARTS = 2**13  # on one face
MOST_EQUILIBRIA = 1024  # at one parameter point


@dataclass(frozen=True)
class Roots(Table):
    point: np.ndarray  # (root,)
    state: np.ndarray  # (root, state)
    error: np.ndarray  # the last Newton step, in units of `resolution`
    index: np.ndarray  # the sign of the determinant


def resolution(system: System, state: Any, width: Any) -> Any:
    """The length against which a root's position is judged: the box, or less for a rare population."""
    return np.where(system.populations, np.minimum(width, RARE_RESOLUTION * state), width)


class _Iterate(NamedTuple):
    state: Vector
    error: Any
    index: Any


@lru_cache(CACHED_KERNELS)
def _kernel(system: System, n_parameters: int) -> LaneKernel:
    def newton(lane: tuple[_Iterate, Frame], shared: Any, round: Round) -> _Iterate:
        start, frame = lane
        present = [
            x > 2 * TRACE * width if population else True
            for x, width, population in zip(start.state, frame.width, system.populations, strict=True)
        ]

        def growth(state: Vector) -> Vector:
            return growth_at(system, 0.0, state, frame.parameters)

        def iterate(_: Any, now: _Iterate) -> _Iterate:
            matrix = tuple(
                tuple(jnp.where(present[i] & present[j], entry, float(i == j)) for j, entry in enumerate(row))
                for i, row in enumerate(jacobian(growth, now.state))
            )
            residual = tuple(jnp.where(p, g, 0.0) for p, g in zip(present, growth(now.state), strict=True))
            matrix, residual = fence((matrix, residual), round.one)
            inverse, determinant = invert(matrix)
            step = fence(apply(inverse, residual), round.one)
            parts = list(zip(now.state, step, frame.width, system.populations, strict=True))
            lengths = [jnp.minimum(w, RARE_RESOLUTION * x) if p else w for x, _, w, p in parts]
            # Where the matrix is singular a step can be short by accident, so the residual must be small too.
            error = largest(
                jnp.maximum(abs(d) / length, abs(g) / dot(map(abs, row), lengths))
                for d, length, g, row in zip(step, lengths, residual, matrix, strict=True)
            )
            damping = jnp.minimum(1.0, STRIDE / largest(abs(d) / w for _, d, w, _ in parts))
            state = tuple(
                jnp.maximum(x - damping * d, x / 10) if p else x - damping * d for x, d, _, p in parts
            )
            # Rounding throws an iterate off a multiple root again, so keep the best one.
            stays = (now.error < CONVERGED) & ~(error < now.error)
            return choose(stays, now, _Iterate(state, error, jnp.sign(determinant)))

        return lax.fori_loop(0, round.steps, iterate, start)

    return LaneKernel(
        newton, elementwise=system.size <= CLOSED_FORM_SIZE and is_elementwise(system, n_parameters)
    )


def converge(system: System, points: Points, point: np.ndarray, start: np.ndarray) -> Roots:
    """The roots that Newton's method reaches. A population that starts at zero is held there."""
    kernel, columns = (
        _kernel(system, points.parameters.shape[1]),
        tuple(with_traces(system, points, point, start).T),
    )
    now, frame = _Iterate(columns, np.full(len(point), np.inf), np.zeros(len(point))), frame_of(points, point)
    present = [population & (x > 0) for x, population in zip(start.T, system.populations, strict=True)]
    alive, found = np.arange(len(point)), []
    for steps, hopeful in ROUNDS:
        now = kernel((now, frame), steps=steps)
        error = now.error
        for x, width, free in zip(now.state, frame.width, present, strict=True):
            error = np.where(free[alive] & (x < RAREST * width), np.nan, error)
        goes_on = (error > POLISHED) & (error < hopeful)
        done = np.flatnonzero(~goes_on & (error < CONVERGED))
        state = [
            np.where(free[alive[done]] if population else abs(x[done]) > ZERO * width[done], x[done], 0.0)
            for x, width, free, population in zip(
                now.state, frame.width, present, system.populations, strict=True
            )
        ]
        found.append(Roots(point[alive[done]], np.stack(state, -1), error[done], now.index[done]))
        alive, now, frame = take((alive, now, frame), np.flatnonzero(goes_on))
    roots = Roots.concatenate(found)
    return roots.replace(state=wrapped(system, roots.state, points.low[roots.point]))


def distinct(system: System, points: Points, roots: Roots) -> Roots:
    """The most accurate of each cluster of roots, in order of point."""
    # Most roots are found many times over, to the last digits, and such copies are cheap to drop first.
    key = roots.point + 1j * (
        roots.state / points.width[roots.point] @ np.sqrt(np.arange(2, 2 + system.size))
    )
    order = np.argsort(key, kind="stable")
    roots = roots[order[abs(np.diff(key[order], prepend=-1.0)) > POLISHED / 100]]
    roots = roots[np.argsort(roots.point + 1j * roots.error, kind="stable")]
    scale = np.maximum(resolution(system, roots.state, points.width[roots.point]), np.finfo(float).tiny)
    keep, left = np.zeros(len(roots), bool), np.arange(len(roots))
    while len(left):
        first = np.diff(roots.point[left], prepend=-1) != 0
        keep[left[first]] = True
        leader = left[first][np.cumsum(first) - 1]
        distance = np.max(abs(difference(system, roots.state[left], roots.state[leader])) / scale[leader], -1)
        left = left[distance > np.where(roots.index[left] == roots.index[leader], SAME_INDEX, SAME)]
    return roots[keep]


def _faces(system: System) -> np.ndarray:
    """Which states are free on each face; the interior comes last."""
    return np.array(
        list(product(*[(False, True) if population else (True,) for population in system.populations]))
    )


def _face_of(system: System, state: np.ndarray) -> np.ndarray:
    present = state[:, list(system.populations)] > 0
    return present @ 2 ** np.arange(present.shape[1])[::-1]


def find_equilibria(system: System, points: Points) -> tuple[Roots, np.ndarray]:
    """The equilibria within reach of the box, in order of point and state; and where there are too many."""
    faces, n_points = _faces(system), len(points)
    dimension = faces.sum(-1)
    # Where there are very many faces, each gets fewer starts at first.
    batch = np.where(dimension > 1, 9 * dimension, 3 * dimension).clip(1, max(8, 4096 // len(faces)))
    roots = Roots(np.zeros(0, int), np.zeros((0, system.size)), np.zeros(0), np.zeros(0))

    def extended(roots: Roots, point: np.ndarray, start: np.ndarray) -> Roots:
        new = distinct(system, points, converge(system, points, point, start))
        new = new[within(system, points, new.point, new.state, REACH)]
        return distinct(system, points, Roots.concatenate([roots, new]))

    wanted, tried = np.ones((n_points, len(faces)), bool), np.zeros_like(batch)
    while wanted.any():
        starts = [
            scattered(system, points, np.flatnonzero(wanted[:, f]), faces[f], tried[f], batch[f])
            for f in np.flatnonzero(wanted.any(0) & (dimension > 0))
        ]
        if not tried.any():
            starts += [scanned(system, points, face) for face in faces[np.isin(dimension, list(SCAN))]]
        roots = extended(roots, *map(np.concatenate, zip(*starts, strict=True)))
        point, start = midpoints(roots.point, _face_of(system, roots.state), roots.state)
        searched = wanted[point].any(-1)
        roots = extended(roots, point[searched], start[searched])
        tried = batch = tried + batch
        count = np.zeros(wanted.shape, int)
        np.add.at(count, (roots.point, _face_of(system, roots.state)), 1)
        wanted &= (count * STARTS_PER_ROOT * (dimension - 0.5) > tried) & (tried < MOST_STARTS)
        wanted &= count.sum(-1, keepdims=True) <= MOST_EQUILIBRIA
    if all(system.populations):  # the origin rests by definition, even where the equations are singular
        zeros = np.zeros(n_points)
        roots = Roots.concatenate(
            [roots, Roots(np.arange(n_points), np.zeros(points.low.shape), zeros, zeros)]
        )
    roots = roots[np.lexsort((*np.round(roots.state / points.width[roots.point], 9).T[::-1], roots.point))]
    return roots[rank_within(roots.point) < MOST_EQUILIBRIA], np.bincount(
        roots.point, minlength=n_points
    ) > MOST_EQUILIBRIA
