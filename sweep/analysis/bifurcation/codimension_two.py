"""Points of codimension two: seen as a change of sign along a curve, and placed by Newton's method."""

from collections.abc import Iterator
from itertools import groupby, pairwise

import numpy as np

from sweep.analysis.bifurcation.events import Curve, Located
from sweep.analysis.bifurcation.extended import Conditions, ExtendedSystem, free_states
from sweep.analysis.bifurcation.grid import Grid
from sweep.analysis.bifurcation.normal_forms import first_lyapunov
from sweep_kernels.system import Points, System

STRAY = 1.5  # spacings of the mesh, beyond the link where the sign changes
ENDING_AT = {"bogdanov_takens": ("hopf", "homoclinic"), "bautin": ("fold_of_cycles",)}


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


def sign_changes(
    grid: Grid, conditions: Conditions, curve: Located, least_states: int
) -> Iterator[tuple[int, int]]:
    """The pairs of rows between which the second condition changes sign, on faces that have enough states."""
    faces = free_states(grid.model.system, curve.state).tolist()
    for free, group in groupby(range(len(curve)), key=faces.__getitem__):
        if sum(free) >= least_states:
            rows = np.array(list(group))
            signs = np.sign(ExtendedSystem(grid, conditions, np.array(free)).tests(curve[rows]))
            signed = np.flatnonzero(abs(signs) > 0)
            yield from ((rows[i], rows[j]) for i, j in pairwise(signed) if signs[i] != signs[j])


def special_points(grid: Grid, curve: Curve) -> Iterator[Curve]:
    """The Bogdanov–Takens or Bautin points on a curve."""
    if curve.kind not in POINTS:
        return
    kind, conditions = POINTS[curve.kind]
    for link in sign_changes(grid, conditions, curve.rows, least_states=2):
        ends = curve.rows[list(link)]
        extended = ExtendedSystem.on_face_of(grid, conditions, ends.state[0])
        reach = STRAY * grid.spacing + np.ptp(ends.place, axis=0) / 2
        for nearer in np.argsort(abs(extended.tests(ends))):
            found = extended.solved(ends[[nearer]])
            if len(found) and np.all(abs(found.place - ends.middle().place) < reach):
                yield Curve(kind, found)
                break


def completed(grid: Grid, curve: Curve, special: list[Curve]) -> Curve:
    """A curve that heads for a point where its kind must end is led up to that point."""
    rows = curve.rows
    for end in (own.rows for own in special if curve.kind in ENDING_AT[own.kind] and len(rows) > 1):
        end = end if curve.kind == "hopf" else end.replace(state=end.state * np.nan)
        for step in (1, -1):
            *_, before, last = rows.place[::step]
            rest = (end.place[0] - last) / grid.spacing
            if 0 < abs(rest).max() <= 1 and rest @ ((last - before) / grid.spacing) > 0:
                rows = Located.concatenate([rows[::step], end])[::step]
    return Curve(curve.kind, rows)
