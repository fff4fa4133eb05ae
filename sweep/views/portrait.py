"""What lives at one parameter point, as plain data: its attractors, equilibria and cycles."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from sweep.store.codes import FIRST_LANDMARK, PENDING, TYPE_FLAGS, Limit
from sweep.views import palette
from sweep.views.axis import Axis
from sweep.views.subject import Subject

Tables = Mapping[str, np.ndarray]

TYPE_LABELS = {code: label for code, label, _ in TYPE_FLAGS}
FIRST_ATTRACTOR = 64  # in a map's codes, after every class
ROUNDING = 1e-13  # of shares that should add up to 1


@dataclass(frozen=True)
class Fill:
    """What one colour of a map means."""

    label: str
    colour: str


@dataclass(frozen=True)
class Mark:
    label: str  # the type of an equilibrium, or "aperiodic attractor"
    x: float
    y: float


@dataclass(frozen=True)
class Loop:
    stable: bool
    points: np.ndarray  # (sample, 2), with a row of NaN between the copies along an angle


def read_tables(subject: Subject) -> dict[str, np.ndarray]:
    """The census's tables and the shares, with the parameter dimensions first."""
    stems = ("attractor_", "equilibrium_", "cycle_")
    names = [name for name in map(str, subject.ds) if name.startswith(stems) or name.endswith("_fraction")]
    return {name: subject.read(name, subject.parameter_dims) for name in names}


def read_fates(subject: Subject, dims: Sequence[str]) -> np.ndarray:
    """For each start, FIRST_ATTRACTOR plus its attractor's index; or, where it has none, its class plus 1."""
    basin = subject.read("basin", dims) if subject.complete else np.array(PENDING)
    if basin.min() >= 0:
        return basin + FIRST_ATTRACTOR
    return np.where(basin >= 0, basin + FIRST_ATTRACTOR, subject.read("limit", dims) + 1)


def class_name(subject: Subject, code: int) -> str:
    """A landmark's label comes with its meaning: "(0,C) prey extinct"."""
    label, word = subject.labels.get(code, "pending"), subject.words.get(code, "")
    return f"{label} {word.replace('_', ' ')}" if code >= FIRST_LANDMARK and label != word else label


def class_fill(subject: Subject, code: int) -> Fill:
    """For starts that have no entry in the attractor table."""
    if subject.complete and (code == Limit.EQUILIBRIUM or code >= FIRST_LANDMARK):
        rank = max(0, code - FIRST_LANDMARK + 1)
        return Fill(f"{subject.labels[code]}, not attracting", palette.shade(palette.RESTING, rank))
    return Fill(class_name(subject, code), palette.class_colour(code))


def attractor_kinds(subject: Subject, tables: Tables) -> dict[int, str]:
    """By index: the class, and the populations that are lost."""
    limits = tables["attractor_limit"].reshape(-1, tables["attractor_limit"].shape[-1])
    lost = tables["attractor_lost"].reshape(*limits.shape, -1).max(axis=0)
    codes = {index: int(code) for index, code in enumerate(limits.max(axis=0)) if code >= 0}
    names = {}
    for index, code in codes.items():
        names[index] = class_name(subject, code)
        if code < FIRST_LANDMARK and lost[index].any():
            names[index] += f" without {', '.join(itertools.compress(subject.states, lost[index]))}"
    return names


def attractor_names(subject: Subject, tables: Tables) -> dict[int, str]:
    """Attractors of one kind are told apart: by their place at one point, else by their index."""
    names, single = attractor_kinds(subject, tables), tables["attractor_limit"].ndim == 1
    shared = [index for index, name in names.items() if list(names.values()).count(name) > 1]
    for index in shared:
        if single and tables["attractor_limit"][index] == Limit.EQUILIBRIUM and len(subject.states) <= 3:
            names[index] += f" at {_place(tables['attractor_state'][index])}"
        elif single and tables["attractor_limit"][index] == Limit.CYCLE:
            names[index] += f" {index}, period {tables['attractor_period'][index]:.4g}"
        else:
            names[index] += f" {index}"
    return names


def fills(subject: Subject, tables: Tables, fates: np.ndarray) -> dict[int, Fill]:
    """The meaning of each code that occurs, attractors first."""
    names, colours = attractor_names(subject, tables), palette.attractor_colours(tables["attractor_limit"])
    present = np.flatnonzero(np.bincount(fates.ravel())).tolist()
    found = {FIRST_ATTRACTOR + i: Fill(name, colours[i]) for i, name in names.items()}
    found |= {code + 1: class_fill(subject, code) for code in (*subject.labels, PENDING)}
    return {code: fill for code, fill in found.items() if code in present}


def uncaptured(tables: Tables) -> list[tuple[str, str, np.ndarray]]:
    """The label, colour and share of each kind of start that reaches no attractor."""
    diverged, undecided = tables["diverged_fraction"], tables["undecided_fraction"]
    resting = 1 - np.nansum(tables["basin_fraction"], axis=-1) - diverged - undecided
    return [
        ("diverged", palette.CLASSES[Limit.DIVERGED], diverged),
        ("undecided", palette.CLASSES[Limit.UNDECIDED], undecided),
        ("equilibria that do not attract", palette.RESTING, np.where(resting > ROUNDING, resting, 0.0)),
    ]


def _place(state: np.ndarray) -> str:
    numbers = ", ".join(f"{value:.3g}" for value in state + 0.0).replace("-", "−").replace("e−", "e-")
    return f"({numbers})" if len(state) > 1 else numbers


def percent(share: float) -> str:
    """Never 0% or 100% unless it is exactly so."""
    if 0 < share < 0.001 or 0.999 < share < 1:
        return "<0.1%" if share < 0.5 else ">99.9%"
    return f"{share:.0%}" if share in (0, 1) else f"{share:.1%}"


def projection_note(subject: Subject, y: Axis) -> str:
    """What follows the names of equilibria and cycles when the map does not span all the states."""
    return " (projected)" if len(subject.states) > 1 + bool(y.name) else ""


def marks(subject: Subject, tables: Tables, x: Axis, y: Axis) -> list[Mark]:
    """The equilibria in view, and a point of each aperiodic attractor."""
    types, aperiodic = tables["equilibrium_type"], tables["attractor_limit"] == Limit.APERIODIC
    used = np.argsort(types, kind="stable")[(types < 0).sum() :]
    labels = [TYPE_LABELS[kind] for kind in types[used].tolist()] + ["aperiodic attractor"] * aperiodic.sum()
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
    return [Loop(stable, path(subject, orbit, x, y)) for stable, orbit in closed if np.isfinite(orbit).all()]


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
