"""Bogdanov–Takens and Bautin points: seen as a change of sign along a curve, placed by Newton's method."""

from collections.abc import Callable, Iterator
from itertools import groupby

import numpy as np

from sweep.analysis.bifurcation.events import Event
from sweep.analysis.bifurcation.grid import Grid
from sweep.analysis.bifurcation.lyapunov import first_lyapunov
from sweep_kernels.device.placement import running_on
from sweep_kernels.field import growth, jacobians
from sweep_kernels.system import Points, System

NUDGE = 1e-6  # of a state's scale or of a cell: central differences are then good to about 1e-10
CONVERGED = 1e-7  # likewise; the step after one this small is at rounding level
MOST_STEPS = 30  # from within a cell, a simple root takes about five
STRAY = 1.5  # spacings of the mesh, beyond the link where the sign changes

Conditions = Callable[[System, Points, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def _double_zero(
    system: System, points: Points, state: np.ndarray, free: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The last two coefficients of the characteristic polynomial: in the plane, determinant and trace."""
    minors = [np.linalg.det(np.delete(np.delete(jacobian, i, -1), i, -2)) for i in range(free.sum())]
    return np.linalg.det(jacobian), np.sum(minors, 0)


# On a curve of each kind the first condition holds, and the second marks the point.
POINTS: dict[str, tuple[str, Conditions]] = {
    "fold": ("bogdanov_takens", _double_zero),
    "hopf": ("bautin", first_lyapunov),
}


def _residuals(grid: Grid, conditions: Conditions, free: np.ndarray, unknowns: np.ndarray) -> np.ndarray:
    """For rows of the free states and the two parameters: the rates, and the two conditions."""
    system, points, rows = grid.model.system, grid.points(unknowns[:, -2:]), np.arange(len(unknowns))
    state = np.zeros((len(rows), system.size))
    state[:, free] = unknowns[:, :-2]
    jacobian = np.nan_to_num(jacobians(system, points, rows, state)[:, free][..., free], posinf=0, neginf=0)
    rates = growth(system, points, rows, state)[:, free]
    return np.column_stack([rates, *conditions(system, points, state, free, jacobian)])


def _solved(
    grid: Grid, conditions: Conditions, free: np.ndarray, guess: np.ndarray, scale: np.ndarray
) -> np.ndarray:
    """The two parameters; NaN if Newton's method fails."""
    size = len(guess)
    nudges = NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    for _ in range(MOST_STEPS):
        values = _residuals(grid, conditions, free, guess + nudges * scale)
        slopes = (values[1 : size + 1] - values[size + 1 :]).T / (2 * NUDGE)
        if not np.isfinite(values).all() or np.linalg.slogdet(slopes)[0] == 0:
            break
        step = np.linalg.solve(slopes, values[0])
        guess = guess - scale * step / max(1.0, abs(step).max())
        if abs(step).max() < CONVERGED:
            return guess[-2:]
    return np.full(2, np.nan)


def _on_stretch(
    grid: Grid, conditions: Conditions, state: np.ndarray, place: np.ndarray
) -> Iterator[np.ndarray]:
    populations = np.array(grid.model.system.populations)
    if (free := ~(populations & (state[0] == 0))).sum() < 2:
        return
    unknowns = np.hstack([state[:, free], grid.values(place)])
    test = _residuals(grid, conditions, free, unknowns)[:, -1]
    signed = np.flatnonzero(abs(test) > 0)
    for i, j in zip(signed[:-1], signed[1:], strict=True):
        if np.sign(test[i]) != np.sign(test[j]):
            middle, width = (place[i] + place[j]) / 2, grid.points(unknowns[i : i + 1, -2:]).width[0]
            cell = np.ptp(grid.values(middle + np.outer([-0.5, 0.5], grid.spacing)), axis=0)
            scale = np.append(np.where(populations, state[i], width)[free], cell)
            nearer = i if abs(test[i]) < abs(test[j]) else j
            found = grid.place_of(_solved(grid, conditions, free, unknowns[nearer], scale)[None])[0]
            if np.all(abs(found - middle) < STRAY * grid.spacing + abs(place[i] - place[j]) / 2):
                yield found


def special_points(grid: Grid, curve: list[Event], place: np.ndarray) -> list[tuple[str, np.ndarray]]:
    """The kind and the place of each point of codimension two on a curve."""
    if curve[0].kind not in POINTS:
        return []
    kind, conditions = POINTS[curve[0].kind]
    state, found = np.array([event.state for event in curve]), []
    absent = np.array(grid.model.system.populations) & (state == 0)
    with running_on(None):
        for _, group in groupby(range(len(curve)), key=lambda row: absent[row].tolist()):
            rows = list(group)
            found += [(kind, own) for own in _on_stretch(grid, conditions, state[rows], place[rows])]
    return found
