"""The census: the equilibria, cycles and other attractors at each parameter point, and their capture sets."""

from typing import Any

import numpy as np

from sweep_kernels.coordinates.symmetry import by_symmetry
from sweep_kernels.device.placement import running_on
from sweep_kernels.device.rows import batch_size, census_points
from sweep_kernels.equilibria.index import checked_equilibria
from sweep_kernels.general.census import completed, general_census
from sweep_kernels.general.entries import is_listed, with_any_attractors
from sweep_kernels.general.recasting import inner_flow, recast
from sweep_kernels.geometry import EVERY_POINT, REACH, within
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.passage import ends_of_forcing
from sweep_kernels.planar.census import planar_census
from sweep_kernels.results import FLAGGED_FATES, Attractors, Census, Found, no_census
from sweep_kernels.system import Points, System

PILOTED_POINTS = 1024  # that a CPU takes together beyond the plane: enough to fill the lanes of their tracks
SMALL_MAP = 256  # points times states; in so few, flights without instruments do not repay their compilation


def is_small_map(system: System, n_points: int) -> bool:
    """It is asked of a whole map, so that the last digits do not depend on how the map is divided."""
    return n_points * system.size <= SMALL_MAP


def take_census(
    system: System,
    points: Points,
    *,
    orbits: bool = False,
    device: Any = None,
    sets: bool = True,
    small_map: bool = False,
) -> Census:
    """Finds the equilibria, cycles and other attractors at each parameter point, with their capture sets.

    `orbits` is for basin maps: it records a lap of each cycle, and looks harder for capture sets.
    A regime map needs no capture sets, and is quicker with `sets=False`.
    Beyond the plane, all the explicit flights of a `small_map` share one program.
    """
    with running_on(device):
        groups = []
        for own, rows, shifts in by_symmetry(system, points):
            batch = census_points() if own.planar else batch_size(PILOTED_POINTS)
            for part in np.array_split(rows, -(-len(rows) // batch)):
                census = _census(own, points[part], shifts, orbits, sets, small_map)
                if not (own.forced or shifts):
                    census = _with_far_equilibria(own, points[part], census)
                if own.passage:
                    is_endless = ends_of_forcing(own, points[part]) == np.inf
                    census = census.replace(undecided=census.undecided | is_endless)
                groups.append((part, census))
    census = groups[0][1] if len(groups) == 1 else _replaced(no_census(len(points), system.size), groups)
    return census if sets else census.replace(sets=no_census(len(points), system.size).sets)


def _census(
    system: System, points: Points, shifts: bool, orbits: bool, sets: bool, small_map: bool
) -> Census:
    if not system.planar:
        flow = Flow(system, points, instrumented=sets or small_map)
        change = recast(flow, shifts)
        inner = inner_flow(flow, change)
        none_known = np.zeros(len(points), int)
        census = completed(inner, general_census(inner, sets and not system.walls), none_known, None)
        return completed(flow, change.outer_census(census), none_known, change.states_at if orbits else None)
    census, strays = planar_census(system, points, orbits, sets)
    rows = np.flatnonzero(strays)
    parts = np.array_split(rows, -(-len(rows) // batch_size(PILOTED_POINTS))) if len(rows) else []
    return _replaced(census, [(own, _with_pilots(system, points[own], census[own], orbits)) for own in parts])


def _with_far_equilibria(system: System, points: Points, census: Census) -> Census:
    """Where attractors reach beyond the region that was searched, the equilibria among them are added."""
    attractors = census.attractors
    is_near = (within(system, points, EVERY_POINT, end, REACH) for end in (attractors.low, attractors.high))
    if not len(rows := np.flatnonzero(np.any(attractors.interior & ~np.logical_and(*is_near), -1))):
        return census
    point, entry = np.nonzero(attractors.interior)
    low, high = attractors.low[point, entry], attractors.high[point, entry]
    wider = points.replace(low=points.low.copy(), high=points.high.copy())
    np.fmin.at(wider.low, point, np.where(system.angles, np.nan, low))
    np.fmax.at(wider.high, point, np.where(system.angles, np.nan, high))
    found = checked_equilibria(system, wider[rows]).linear
    found = found.replace(point=rows[found.point])
    is_among_them = within(system, wider, found.point, found.state)
    found = found[is_among_them & ~within(system, points, found.point, found.state, REACH)]
    found = found[~is_listed(system, wider, census.equilibria, found.point, found.state)]
    equilibria, _ = census.equilibria.appended(census.equilibria.type >= 0, found.point, found.equilibria())
    return census.replace(equilibria=equilibria)


def _with_pilots(system: System, points: Points, census: Census, orbits: bool) -> Census:
    """The last resort of the plane."""
    flow = Flow(system, points, instrumented=orbits)
    change = recast(flow, False)
    piloted = general_census(inner_flow(flow, change), for_basins=False, known=change.inner_census(census))
    point, entry = np.nonzero(piloted.attractors.interior)
    rows = change.outer_attractors(point, piloted.attractors[point, entry])
    census, _ = _extended(flow, census, False, point, rows, orbits)
    flags = {name: getattr(census, name) | getattr(piloted, name) for name in FLAGGED_FATES}
    return census.replace(undecided=piloted.undecided, **flags)


def _replaced(census: Census, parts: list[tuple[np.ndarray, Census]]) -> Census:
    if not parts:
        return census
    rows = np.concatenate([own for own, _ in parts])
    source = np.arange(len(census))
    source[rows] = len(census) + np.arange(len(rows))
    return Census.concatenate([census, *(own for _, own in parts)])[source]


def _extended(
    flow: Flow, census: Census, shifts: bool, point: np.ndarray, rows: Attractors, orbits: bool
) -> tuple[Census, np.ndarray]:
    """The census with more attractors, which need not be distinct, and the entry of each."""
    known = np.sum(census.attractors.kind >= 0, -1)
    change = recast(flow, shifts, walls=False)
    merged, entry = with_any_attractors(
        inner_flow(flow, change), change.inner_census(census), point, change.inner_attractors(point, rows)
    )
    _, first = np.unique(np.column_stack([point, entry]), axis=0, return_index=True)
    new = first[entry[first] >= known[point[first]]]
    attractors, _ = census.attractors.appended(census.attractors.kind >= 0, point[new], rows[new])
    interior = merged.attractors.interior[:, : attractors.kind.shape[1]]  # the rest is padding
    census = census.replace(attractors=attractors.replace(interior=interior), full=merged.full)
    sampler = recast(flow, shifts).states_at if orbits else None
    return completed(flow, census, known, sampler), entry


def admit(
    system: System, points: Points, census: Census, found: Found, *, orbits: bool = False, device: Any = None
) -> tuple[Census, np.ndarray]:
    """The census with the attractors that the capture found, and the entry of each.

    Old entries keep their places.
    """
    entry = np.zeros(len(found), int)
    changed = np.unique(found.point)
    parts = []
    with running_on(device):
        for own, group, shifts in by_symmetry(system, points[changed]):
            rows = changed[group]
            its = np.isin(found.point, rows)
            point = np.searchsorted(rows, found.point[its])
            part, entry[its] = _extended(
                Flow(own, points[rows], instrumented=True),
                census[rows],
                shifts,
                point,
                found.attractor[its],
                orbits,
            )
            parts.append((rows, part))
    return _replaced(census, parts), entry
