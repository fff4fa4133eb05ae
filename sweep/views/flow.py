"""Nullclines, streamlines and separatrices: the parts of a phase portrait that need the model's equations."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from sweep.errors import InputError
from sweep.views import canvas, palette
from sweep.views.axis import Axis
from sweep.views.canvas import STRIP, Key
from sweep.views.portrait import path
from sweep.views.subject import Subject
from sweep.views.tables import Tables
from sweep_kernels.results import EquilibriumType
from sweep_kernels.system import Field

NULLCLINE_GRID = 401  # values along each axis: the lines look smooth in print
NULLCLINE_STYLES = (("#332288", (0, (6, 1.5, 1, 1.5))), ("#117733", (0, (1, 1.2))))
STREAM = "#555555"
NUDGE = 1e-6  # of the view: how far from a saddle its manifold is taken up, and the step of the Jacobian
LENGTH = 12.0  # views: how far a manifold is followed. It may wind on to a cycle for ever
STEP = 0.004  # views between the points of a manifold
REACH = 1.5  # views from the middle: a manifold may leave the picture and come back

Rates = Callable[[np.ndarray], np.ndarray]


def draw_nullclines(ax: Axes, subject: Subject, x: Axis, y: Axis) -> Key:
    from contourpy import contour_generator

    grids, rates = _field(subject, x, y, "Nullclines")
    key: Key = []
    for axis, rate, (colour, dashes) in zip((x, y), rates, NULLCLINE_STYLES, strict=True):
        lines = contour_generator(grids[0], grids[1], rate, line_type="ChunkCombinedNan").lines(0.0)[0][0]
        if lines is not None:
            label = f"{axis.name}′ = 0"
            key.append(
                (ax.plot(*np.transpose(lines), color=colour, ls=dashes, lw=1.1, label=label)[0], label)
            )
    return key


def draw_streamlines(ax: Axes, subject: Subject, x: Axis, y: Axis, density: float = 1.0) -> None:
    """They are traced in shares of the map's sides, which suits logarithmic axes too."""
    from scipy.ndimage import maximum_filter, minimum_filter

    grids, rates = _field(subject, x, y, "Streamlines")
    shares = np.linspace(0, 1, NULLCLINE_GRID)
    speeds = rates[0] / np.gradient(grids[0]), rates[1] / np.gradient(grids[1])[:, None]
    # A line would tremble to and fro across an equilibrium, where both rates change sign.
    stops = np.all([(maximum_filter(own, 3) >= 0) & (minimum_filter(own, 3) <= 0) for own in rates], axis=0)
    for axis, values in zip((x, y), np.meshgrid(*grids), strict=True):
        stops |= (values < 0) & (axis.name in subject.model.populations)
    u, v = (np.ma.masked_where(stops, speed / np.ma.hypot(*speeds)) for speed in speeds)
    look: dict[str, Any] = {
        "color": STREAM,
        "linewidth": 0.45,
        "arrowsize": 0.4 + 0.3 * density,
        "zorder": 1.2,
    }
    ax.streamplot(shares, shares, u, v, density=density, transform=ax.transAxes, **look)


def _field(subject: Subject, x: Axis, y: Axis, what: str) -> tuple[list[np.ndarray], list[np.ma.MaskedArray]]:
    """A grid across the map, and on it the rates (y, x) of the map's two states."""
    if y is STRIP or subject.forced or set(subject.states) - {x.name, y.name} - set(subject.fixed):
        raise InputError(f"{what} need a map over two states, the others fixed, and no forcing.")
    grids = [axis.spread(NULLCLINE_GRID) for axis in (x, y)]
    values = subject.fixed | dict(zip((x.name, y.name), np.meshgrid(*grids), strict=True))
    rates = _rates(subject, np.array(np.broadcast_arrays(*(values[state] for state in subject.states))))
    return grids, [np.ma.masked_invalid(rates[subject.states.index(axis.name)]) for axis in (x, y)]


def draw_separatrices(ax: Axes, subject: Subject, tables: Tables, x: Axis, y: Axis) -> Key:
    """The stable manifolds of the saddles."""
    if y is STRIP or subject.forced or len(subject.states) != 2:
        raise InputError("Separatrices are curves only in a map of a system of two states with no forcing.")
    rates = _compiled_rates(subject)
    axes = sorted((x, y), key=lambda axis: subject.states.index(axis.name))
    branches = [
        path(subject, branch, x, y)
        for saddle in tables["equilibrium_state"][tables["equilibrium_type"] == EquilibriumType.SADDLE]
        for branch in _stable_manifold(rates, saddle, axes, np.array(subject.model.system.populations))
    ]
    if not branches:
        return []
    (line,) = ax.plot(*np.concatenate(branches).T, color=palette.INK, lw=0.6, label="separatrix")
    for branch in branches:
        canvas.draw_arrow(ax, x, y, branch[::-1], palette.INK, 0.7)
    return [(line, "separatrix")]


def sense_of(subject: Subject, orbit: np.ndarray) -> int:
    """1 if an orbit is stored forwards in time, -1 if backwards as an unstable one may be, 0 if unknown."""
    if subject.forced or not subject.model.field.is_known:
        return 0
    rates = _rates(subject, orbit[:-1].T.astype(float)).T
    return int(np.sign(np.nansum(rates * np.diff(orbit, axis=0))))


def _rates(subject: Subject, states: np.ndarray) -> np.ndarray:
    """(state, ...) at states (state, ...). A model from text needs no JAX for this."""
    flat = states.reshape(len(states), -1)
    parameters = np.array([subject.fixed[name] for name in subject.model.parameters])[:, None]
    return subject.model.field.probe(np.zeros(flat.shape[1]), flat, parameters).reshape(states.shape)


def _compiled_rates(subject: Subject) -> Rates:
    """For one state at a time, many times over."""
    import jax

    compiled = _compiled(subject.model.system.field)
    parameters = np.array([subject.fixed[name] for name in subject.model.parameters])

    def rates(state: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(compiled(state, parameters))

    return rates


@lru_cache(1)  # the portraits of one figure share it
def _compiled(field: Field) -> Any:
    import jax

    return jax.jit(lambda state, values: jax.numpy.array(field(0.0, tuple(state), tuple(values)), float))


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
