"""Enters attractors and their capture sets in a census, once each. Old entries keep their places."""

import numpy as np

from sweep_kernels.coordinates.distances import distances, units_of
from sweep_kernels.coordinates.domain import is_at_home
from sweep_kernels.equilibria.attractors import of_equilibria
from sweep_kernels.equilibria.ellipsoids import attraction
from sweep_kernels.equilibria.newton import resolution
from sweep_kernels.equilibria.search import SAME
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.equilibria.switched import is_on_a_switch
from sweep_kernels.general.findings import Findings
from sweep_kernels.geometry import TURN, difference
from sweep_kernels.integration.flow import LONGEST_LAP, Flow
from sweep_kernels.results import FLYING, Attractors, Census, Ellipsoids, Equilibria, Kind
from sweep_kernels.system import Points, System
from sweep_kernels.table import anywhere, rank_within

MOST_ATTRACTORS = 2048  # at one parameter point
SAME_PERIOD = 1e-4  # shooting gives periods to about 1e-8
SAME_EXTENT = 0.1  # of an attractor's size; the rare excursions of an aperiodic one are sampled unevenly
SAME_ORBIT = 3e-3  # of a cycle's size: a mark this near one of its own is on it
NEAR_CLOUD = 0.05  # likewise for an aperiodic attractor
COMPARED_MARKS = 16, 128  # of the known attractor and of the new one


def _share_marks(flow: Flow, point: np.ndarray, known: Attractors, new: Attractors) -> np.ndarray:
    """For pairs of attractors that look alike, whether the marks of one lie among those of the other."""
    if not len(point):
        return np.zeros(0, bool)
    theirs, ours = (
        flow.state(flow.free.track(flow.launch(point, rows.state), LONGEST_LAP, marks).y)
        for rows, marks in zip((known, new), COMPARED_MARKS, strict=True)
    )
    unit = units_of(new.low, new.high, flow.points.width[point])
    relative = (flow.populations | flow.dipping[point]) & (new.low > 0)
    nearest = [
        np.fmin.reduce(distances(flow.system, *own), None)
        for own in zip(unit, relative, theirs, ours, strict=True)
    ]
    # A cycle too stiff to leave a mark is taken for the one whose period and extent it has.
    return ~(np.array(nearest) > np.where(new.kind == Kind.APERIODIC, NEAR_CLOUD, SAME_ORBIT))


def _entries_of(flow: Flow, attractors: Attractors, point: np.ndarray, rows: Attractors) -> np.ndarray:
    """The entry that each row already has in a (point, entry) table, or -1."""
    system = flow.system
    row, entry = np.nonzero(attractors.kind[point] == rows.kind[:, None])
    known = attractors[point[row], entry]
    new = rows[row]
    width = flow.points.width[point[row]]
    rests = new.kind == Kind.EQUILIBRIUM
    unit = units_of(new.low, new.high, width)
    blur = np.where(rests[:, None], 10 * SAME * resolution(system, new.state, width), SAME_EXTENT * unit)
    rotates = np.array(system.angles) & (new.high - new.low >= TURN * (1 - SAME_EXTENT))
    alike = np.all(known.lost == new.lost, -1) & ~(abs(known.period / new.period - 1) > SAME_PERIOD)
    for theirs, ours in (known.low, new.low), (known.high, new.high):
        alike &= ~np.any((abs(difference(system, theirs, ours)) > blur) & ~rotates, -1)
    # A cycle is given by its highest mark, so two findings of it nearly always have one state.
    apart = np.any(abs(difference(system, known.state, new.state)) > SAME_PERIOD * unit, -1)
    moving = np.flatnonzero(alike & ~rests & apart & (new.kind != Kind.HETEROCLINIC))
    alike[moving] = _share_marks(flow, point[row[moving]], known[moving], new[moving])
    entries = np.full(len(point), -1)
    entries[row[alike][::-1]] = entry[alike][::-1]
    return entries


def with_attractors(
    flow: Flow, census: Census, point: np.ndarray, rows: Attractors
) -> tuple[Census, np.ndarray]:
    """The census with some distinct attractors, and the entry of each; -1 if the table is full."""
    if not len(point):
        return census, np.zeros(0, int)
    entry = _entries_of(flow, census.attractors, point, rows)
    used = census.attractors.kind >= 0
    new = np.flatnonzero(entry < 0)
    fits = used.sum(-1)[point[new]] + rank_within(point[new]) < MOST_ATTRACTORS
    attractors, entry[new[fits]] = census.attractors.appended(used, point[new[fits]], rows[new[fits]])
    interior = rows.interior & (entry >= 0)
    attractors.interior[point[interior], entry[interior]] = True
    return census.replace(
        attractors=attractors, full=census.full | anywhere(point[entry < 0], len(census))
    ), entry


def lacks(fates: np.ndarray, point: np.ndarray, entry: np.ndarray) -> np.ndarray:
    """Whether a table of capture sets has none for these attractors."""
    return (entry >= 0) & ~np.any(fates[point] == entry[:, None], -1)


def with_any_attractors(
    flow: Flow, census: Census, point: np.ndarray, rows: Attractors
) -> tuple[Census, np.ndarray]:
    """As `with_attractors`, for rows that may repeat. Each point takes its rows one at a time."""
    entry = np.zeros(len(point), int)
    turn = rank_within(point)
    for own in (turn == k for k in range(turn.max(initial=-1) + 1)):
        census, entry[own] = with_attractors(flow, census, point[own], rows[own])
    return census, entry


def with_findings(flow: Flow, census: Census, found: Findings) -> tuple[Census, Findings]:
    """The census with the attractors of some findings, and one finding for each that has no cloud yet."""
    census, entry = with_any_attractors(flow, census, found.point, found.attractor)
    is_first = rank_within(found.point * MOST_ATTRACTORS + entry + 1) == 0
    found = found.replace(cloud=found.cloud.replace(fate=entry.astype(np.int16)))
    return census, found[is_first & lacks(census.sets.clouds.fate, found.point, entry)]


def with_clouds(census: Census, found: Findings) -> Census:
    if not len(found):
        return census
    clouds, _ = census.sets.clouds.appended(census.sets.clouds.fate != FLYING, found.point, found.cloud)
    return census.replace(sets=census.sets.replace(clouds=clouds))


def with_ellipsoids(census: Census, point: np.ndarray, new: Ellipsoids) -> Census:
    ellipsoids, _ = census.sets.ellipsoids.appended(census.sets.ellipsoids.fate != FLYING, point, new)
    return census.replace(sets=census.sets.replace(ellipsoids=ellipsoids))


def with_sinks(flow: Flow, census: Census, linear: Linearised) -> Census:
    """The census with those of some distinct equilibria that attract, if only within a face."""
    system = flow.system
    depleted = flow.populations & ~linear.absent & (linear.state < flow.points.threshold[linear.point])
    linear = linear[~depleted.any(-1) & np.all(linear.absent | (linear.spectrum.real <= 0), -1)]
    entry = _entries_of(flow, census.attractors, linear.point, of_equilibria(linear, linear.point < 0))
    linear = linear[(entry < 0) | lacks(census.sets.ellipsoids.fate, linear.point, entry)]
    for invades in np.greater, np.greater_equal:  # a neutral population may yet grow by higher terms
        if not len(linear):
            break
        absent = linear.absent & invades(linear.spectrum.real, 0)
        found = attraction(system, flow.points, linear, census.equilibria.state[linear.point], absent)
        interior = ~absent.any(-1) & is_at_home(system, flow.points, linear.point, linear.state)
        rows = of_equilibria(linear, interior & ~is_on_a_switch(system, flow.points, linear))
        point = linear.point[found.attracts]
        census, entry = with_attractors(flow, census, point, rows[found.attracts])
        new = found.ellipsoid[found.attracts].replace(fate=entry.astype(np.int16))
        census = with_ellipsoids(census, point[entry >= 0], new[entry >= 0])
        linear = linear[~found.attracts & np.any(linear.absent & (linear.spectrum == 0), -1)]
    return census


def missing_sinks(flow: Flow, census: Census) -> tuple[np.ndarray, np.ndarray]:
    """The points and states of the interior's sinks that the table of equilibria lacks."""
    attractors = census.attractors
    point, entry = np.nonzero(
        (attractors.kind == Kind.EQUILIBRIUM) & attractors.interior & (not flow.system.forced)
    )
    state = attractors.state[point, entry]
    missing = ~is_listed(flow.system, flow.points, census.equilibria, point, state)
    return point[missing], state[missing]


def is_listed(
    system: System, points: Points, equilibria: Equilibria, point: np.ndarray, state: np.ndarray
) -> np.ndarray:
    """Whether each state is in its point's row of a table of equilibria."""
    blur = 10 * SAME * resolution(system, state, points.width[point])
    gaps = difference(system, equilibria.state[point], state[:, None])
    return np.any(np.all(abs(gaps) <= blur[:, None], -1), -1)
