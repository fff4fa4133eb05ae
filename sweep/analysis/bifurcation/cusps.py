"""Cusps, and the two fold curves that meet in each.

Near a cusp those lie closer than any cell, so the grid's lines lose sight of them before they arrive. But
they are one smooth curve in the state, along which they are led the rest of the way.
"""

from functools import partial

import numpy as np

from sweep.analysis.bifurcation.codimension_two import sign_changes
from sweep.analysis.bifurcation.events import Curve, Located
from sweep.analysis.bifurcation.extended import ExtendedSystem, face_jacobians, free_states
from sweep.analysis.bifurcation.grid import Grid
from sweep.analysis.bifurcation.normal_forms import fold_coefficient
from sweep_kernels.coordinates.domain import in_domain, in_range
from sweep_kernels.geometry import difference
from sweep_kernels.system import Points, System

SAME = 1e-4  # cells: two results of Newton's method that are this near are one point
WITHIN = 1e-6  # of the box; a triple root nearer to an edge is where a fold meets a transcritical curve
ARRIVED = 0.01  # cells: a way from the cusp that misses the end of a curve by more leads to another fold
STRIDES = 6  # from a cusp to the end of a fold curve: its semicubical parabola then looks smooth


def with_cusps(grid: Grid, folds: list[Located]) -> tuple[list[Located], list[Curve]]:
    """The fold curves, cut at each cusp or led up to it, and the cusps."""
    pieces = []
    for fold in folds:
        cuts = [j for i, j in sign_changes(grid, fold_coefficient, fold, 1) if _found(grid, fold[[i, j]])]
        own = [fold[start:stop] for start, stop in zip([0, *cuts], [*cuts, len(fold)], strict=True)]
        is_closed = len(fold) > 2 and np.array_equal(fold.place[0], fold.place[-1])
        pieces += [Located.concatenate([own[-1], own[0][1:]]), *own[1:-1]] if is_closed and cuts else own
    if not pieces:
        return [], []
    ends = Located.concatenate([piece[[0, -1]] for piece in pieces])
    gaps = np.linalg.norm((ends.place[:, None] - ends.place) / grid.shape, axis=-1)
    partners = np.argmin(np.where(gaps > 0, gaps, np.inf), -1)
    found = [_found(grid, ends[[row, partner]]) for row, partner in enumerate(partners)]
    cusps: list[Located] = []
    for cusp in (own for own in found if len(own)):
        if all(abs(cusp.place - other.place).max() > SAME for other in cusps):
            cusps.append(cusp)
            pieces = _led_to(grid, cusp, pieces)
    return pieces, [Curve("cusp", cusp) for cusp in cusps]


def _found(grid: Grid, pair: Located) -> Located:
    """A cusp, if Newton's method finds one from the first of two folds, or from between them."""
    extended = ExtendedSystem.on_face_of(grid, fold_coefficient, pair.state[0])
    cusp = extended.solved(pair[:1]) or extended.solved(pair.middle())
    return cusp if len(cusp) and _is_within(grid, cusp) else cusp[:0]


def _is_within(grid: Grid, cusp: Located) -> bool:
    """Whether the states on all sides of it mean something."""
    system = grid.model.system
    point = grid.points(grid.values(cusp.place))
    moves = WITHIN * np.diag(point.width[0])[free_states(system, cusp.state[0])]
    moved = cusp.state + np.vstack([moves, -moves])
    row = np.zeros(len(moved), int)
    is_positive = np.all(~np.array(system.populations) | (moved >= 0))
    return bool(
        is_positive and np.all(in_range(system, point, row, moved) & in_domain(system, point, row, moved))
    )


def _led_to(grid: Grid, cusp: Located, folds: list[Located]) -> list[Located]:
    """On each side of the cusp along its null vector, the nearest end of a curve is joined to it."""
    system = grid.model.system
    point = grid.points(grid.values(cusp.place))
    free = free_states(system, cusp.state[0])
    null = np.zeros(system.size)
    null[free] = np.linalg.svd(face_jacobians(system, point, cusp.state, free)[0])[2][-1]
    folds = list(folds)
    for side in 1, -1:
        ends = [(index, step) for index in range(len(folds)) for step in (1, -1)]
        last = Located.concatenate([folds[index][::step][-1:] for index, step in ends])
        offset = difference(system, last.state, cusp.state) / point.width
        distance = np.linalg.norm(np.hstack([offset, (last.place - cusp.place) / grid.shape]), axis=-1)
        is_beside = (side * offset @ null > 0) & np.all(free_states(system, last.state) == free, -1)
        if is_beside.any():
            nearest = int(np.argmin(np.where(is_beside, distance, np.inf)))
            index, step = ends[nearest]
            way = _way(grid, cusp, last[[nearest]], point.width[0])
            folds[index] = Located.concatenate([folds[index][::step], way[::-1]])[::step]
    return folds


def _fold_in_plane(
    through: np.ndarray,
    normal: np.ndarray,
    system: System,
    points: Points,
    state: np.ndarray,
    free: np.ndarray,
    jacobian: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    return np.linalg.det(jacobian), (state - through) @ normal


def _way(grid: Grid, cusp: Located, end: Located, width: np.ndarray) -> Located:
    """Folds from the cusp to just before the end of a curve; none unless they lead there within the grid."""
    chord = difference(grid.model.system, end.state[0], cusp.state[0])
    way = [cusp]
    for share in np.arange(1, STRIDES + 1) / STRIDES:
        state = cusp.state + share * chord
        guess = cusp.replace(place=cusp.place + share**2 * (end.place - cusp.place), state=state)
        conditions = partial(_fold_in_plane, state[0], chord / width**2)
        way.append(ExtendedSystem.on_face_of(grid, conditions, state[0]).solved(guess))
    arrives = all(map(len, way)) and abs(way[-1].place - end.place).max() < ARRIVED
    return Located.concatenate(way[:-1]) if arrives else cusp[:0]
