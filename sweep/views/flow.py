"""Nullclines and separatrices: the parts of a phase portrait that need the model's equations."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from sweep.errors import InputError
from sweep.views import palette
from sweep.views.axis import Axis
from sweep.views.canvas import STRIP, Key
from sweep.views.portrait import path
from sweep.views.subject import Subject
from sweep.views.tables import Tables
from sweep_kernels.results import EquilibriumType

NULLCLINE_GRID = 401  # values along each axis: the lines look smooth in print
NULLCLINE_STYLES = (("#332288", (0, (6, 1.5, 1, 1.5))), ("#117733", (0, (1, 1.2))))
NUDGE = 1e-6  # of the view: how far from a saddle its manifold is taken up, and the step of the Jacobian
LENGTH = 12.0  # views: how far a manifold is followed. It may wind on to a cycle for ever
STEP = 0.004  # views between the points of a manifold
REACH = 1.5  # views from the middle: a manifold may leave the picture and come back

Rates = Callable[[np.ndarray], np.ndarray]  # (state, ...) -> (state, ...)


def draw_nullclines(ax: Axes, subject: Subject, x: Axis, y: Axis) -> Key:
    from contourpy import contour_generator

    if y is STRIP or subject.forced or set(subject.states) - {x.name, y.name} - set(subject.fixed):
        raise InputError("Nullclines need a map over two states, the others fixed, and no forcing.")
    grids = [axis.spread(NULLCLINE_GRID) for axis in (x, y)]
    values = subject.fixed | dict(zip((x.name, y.name), np.meshgrid(*grids), strict=True))
    rates = _rates(subject)(np.array(np.broadcast_arrays(*(values[state] for state in subject.states))))
    key: Key = []
    for axis, (colour, dashes) in zip((x, y), NULLCLINE_STYLES, strict=True):
        rate = np.ma.masked_invalid(rates[subject.states.index(axis.name)])
        lines = contour_generator(grids[0], grids[1], rate, line_type="ChunkCombinedNan").lines(0.0)[0][0]
        if lines is not None:
            label = f"{axis.name}′ = 0"
            key.append(
                (ax.plot(*np.transpose(lines), color=colour, ls=dashes, lw=1.1, label=label)[0], label)
            )
    return key


def draw_separatrices(ax: Axes, subject: Subject, tables: Tables, x: Axis, y: Axis) -> Key:
    """The stable manifolds of the saddles."""
    if y is STRIP or subject.forced or len(subject.states) != 2:
        raise InputError("Separatrices are curves only in a map of a system of two states with no forcing.")
    rates, axes = _rates(subject), sorted((x, y), key=lambda axis: subject.states.index(axis.name))
    branches = [
        path(subject, branch, x, y)
        for saddle in tables["equilibrium_state"][tables["equilibrium_type"] == EquilibriumType.SADDLE]
        for branch in _stable_manifold(rates, saddle, axes, np.array(subject.model.system.populations))
    ]
    if not branches:
        return []
    (line,) = ax.plot(*np.concatenate(branches).T, color=palette.INK, lw=0.6, label="separatrix")
    return [(line, "separatrix")]


def _rates(subject: Subject) -> Rates:
    import jax

    field, fixed = subject.model.system.field, subject.fixed
    parameters = tuple(fixed[name] for name in subject.model.parameters)
    one = jax.jit(lambda state: jax.numpy.array(field(0.0, tuple(state), parameters), float))

    def rates(states: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            if states.ndim == 1:
                return np.asarray(one(states))
            return np.asarray(jax.vmap(one, 1, 1)(states.reshape(len(states), -1))).reshape(states.shape)

    return rates


def _stable_manifold(
    rates: Rates, saddle: np.ndarray, axes: list[Axis], populations: np.ndarray
) -> list[np.ndarray]:
    """Followed backwards by arc length, so that slow passages cost no more than fast ones."""
    from scipy.integrate import solve_ivp

    low, high = np.transpose([axis.limits for axis in axes])
    span, bounded = high - low, np.array([not axis.angle for axis in axes])
    # A saddle outside a zoomed view may still send its manifold through it.
    reach = REACH + np.abs((saddle - low) / span - 0.5).max()

    def slope(z: np.ndarray) -> np.ndarray:
        return rates(low + span * z) / span

    def backwards(_: float, z: np.ndarray) -> np.ndarray:
        rate = slope(z)
        return -rate / np.hypot(np.hypot(*rate), floor)

    def leaves(_: float, z: np.ndarray) -> float:
        return reach - np.abs(z - 0.5)[bounded].max(initial=0)

    leaves.terminal = True  # type: ignore[attr-defined]
    centre = (saddle - low) / span
    jacobian = np.transpose([slope(centre + d) - slope(centre - d) for d in NUDGE * np.eye(2)]) / (2 * NUDGE)
    values, vectors = np.linalg.eig(jacobian)
    direction = vectors[:, values.real.argmin()].real
    floor = NUDGE * abs(values.real.min())  # the pace slackens at a source, which the manifold never reaches
    if (populations & (saddle == 0) & (np.abs(direction) < NUDGE)).any():
        return []  # it lies along an axis of the plane
    branches = []
    for start in (centre + NUDGE * direction, centre - NUDGE * direction):
        if not (populations & (low + span * start < 0)).any():
            length = LENGTH * reach / (REACH + 0.5)
            steps = np.arange(0, length, STEP)
            solution = solve_ivp(
                backwards, (0, length), start, "LSODA", steps, events=leaves, rtol=1e-8, atol=1e-11
            )
            branches.append(low + span * solution.y.T[np.isfinite(solution.y).all(axis=0)])
    return branches
