"""The census: the equilibria, cycles and other attractors at each parameter point, and their capture sets."""

from functools import partial
from typing import Any

import numpy as np

from sweep_kernels.forcing import by_forcing
from sweep_kernels.general.census import extended, general_census
from sweep_kernels.general.flow import Flow
from sweep_kernels.lanes import meanwhile, running_on
from sweep_kernels.planar.census import planar_census
from sweep_kernels.planar.laps import prepare_laps
from sweep_kernels.results import Census, Found
from sweep_kernels.system import Points, System


def take_census(system: System, points: Points, *, orbits: bool = False, device: Any = None) -> Census:
    """`orbits` is for basin maps: it records a lap of each cycle, and looks harder for capture sets."""
    with running_on(device):
        groups = list(by_forcing(system, points))
        parts = [_census(own, points[rows], orbits) for own, rows in groups]
    return (
        Census.concatenate(parts)[np.argsort(np.concatenate([rows for _, rows in groups]))]
        if parts[1:]
        else parts[0]
    )


def _census(system: System, points: Points, orbits: bool) -> Census:
    if not system.planar:
        return Census.concatenate(
            [general_census(Flow(system, points[[k]]), orbits) for k in range(len(points))]
        )
    with meanwhile(partial(prepare_laps, system, points)):
        census, strays = planar_census(system, points, orbits)
    rows = np.flatnonzero(strays)
    return _replaced(
        census, rows, [_with_pilots(Flow(system, points[[k]]), census[[k]], orbits) for k in rows]
    )


def _with_pilots(flow: Flow, census: Census, orbits: bool) -> Census:
    piloted = general_census(flow, orbits=False)
    attractors = piloted.attractors[0]
    census, _ = extended(flow, census, attractors[attractors.interior], orbits)
    return census.replace(
        diverges=census.diverges | piloted.diverges, rests=piloted.rests, undecided=piloted.undecided
    )


def _replaced(census: Census, rows: np.ndarray, parts: list[Census]) -> Census:
    source = np.arange(len(census))
    source[rows] = len(census) + np.arange(len(rows))
    return Census.concatenate([census, *parts])[source] if parts else census


def admit(
    system: System, points: Points, census: Census, found: Found, *, orbits: bool = False
) -> tuple[Census, np.ndarray]:
    """The census with the attractors that the capture found, and the entry of each.

    Old entries keep their places.
    """
    entry, changed = np.zeros(len(found), int), np.unique(found.point)
    parts = []
    with running_on(None):
        for point in changed:
            rows, (own, _) = found.point == point, next(by_forcing(system, points[[point]]))
            part, entry[rows] = extended(
                Flow(own, points[[point]]), census[[point]], found.attractor[rows], orbits
            )
            parts.append(part)
    return _replaced(census, changed, parts), entry
