"""What lives at one parameter point, as plain data: its equilibria and cycles."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweep.store.codes import TYPE_FLAGS, Limit
from sweep.views.reading.axis import Axis
from sweep.views.reading.subject import Subject
from sweep.views.reading.tables import Tables, non_hyperbolic_attractors

TYPE_LABELS = {code: label for code, label, _ in TYPE_FLAGS}


@dataclass(frozen=True)
class Mark:
    label: str  # the type of an equilibrium, or "aperiodic attractor"
    x: float
    y: float


@dataclass(frozen=True)
class Loop:
    stable: bool
    points: np.ndarray  # (sample, 2), with a row of NaN between the copies along an angle
    orbit: np.ndarray  # (sample, state)


def projection_note(subject: Subject, y: Axis) -> str:
    """What follows the names of equilibria and cycles when the map does not span all the states."""
    return " (projected)" if len(subject.states) > 1 + bool(y.name) else ""


def marks(subject: Subject, tables: Tables, x: Axis, y: Axis) -> list[Mark]:
    """The equilibria in view, and a point of each aperiodic attractor."""
    types, aperiodic = tables["equilibrium_type"], tables["attractor_limit"] == Limit.APERIODIC
    used = np.argsort(types, kind="stable")[(types < 0).sum() :]
    labels = [
        "non-hyperbolic attractor" if attracts else TYPE_LABELS[kind]
        for kind, attracts in zip(types[used].tolist(), non_hyperbolic_attractors(tables)[used], strict=True)
    ] + ["aperiodic attractor"] * aperiodic.sum()
    points = projected(
        subject,
        np.concatenate([tables["equilibrium_state"][used], tables["attractor_state"][aperiodic]]),
        x,
        y,
    )
    return [
        Mark(labels[row], *copy[row].tolist())
        for copy in (_copies(points, x, y) if labels else ())
        for row in np.flatnonzero(x.shows(copy[:, 0]) & y.shows(copy[:, 1]))
    ]


def loops(subject: Subject, tables: Tables, x: Axis, y: Axis) -> list[Loop]:
    orbits = zip(tables["cycle_stable"].tolist(), tables.get("cycle_orbit", ()), strict=False)
    closed = [(stable, np.concatenate([orbit, orbit[:1]])) for stable, orbit in orbits]
    return [
        Loop(stable, path(subject, orbit, x, y), orbit)
        for stable, orbit in closed
        if np.isfinite(orbit).all()
    ]


def path(subject: Subject, states: np.ndarray, x: Axis, y: Axis) -> np.ndarray:
    """A (sample, state) path in the map's plane. Along an angle it leaves by one side and comes back."""
    points = projected(subject, states, x, y)
    for column, axis in enumerate((x, y)):
        if axis.angle:
            points[:, column] = np.unwrap(points[:, column])
    gap = np.full((1, 2), np.nan)
    return np.concatenate([part for copy in _copies(points, x, y) for part in (gap, copy)] or [gap])


def projected(subject: Subject, states: np.ndarray, x: Axis, y: Axis) -> np.ndarray:
    """A strip has no state along its height, and shows everything half way up."""
    columns = [
        states[:, subject.states.index(axis.name)] if axis.name else np.zeros(len(states)) for axis in (x, y)
    ]
    return np.stack(columns, axis=1).astype(float)


def _copies(points: np.ndarray, x: Axis, y: Axis) -> Iterator[np.ndarray]:
    for shift in itertools.product(x.turns(points[:, 0]), y.turns(points[:, 1])):
        yield points + shift
