"""The census of a planar system."""

from typing import TypeVar

import numpy as np

from sweep_kernels.attractors import fates_of_equilibria, no_tubes, of_cycles, of_equilibria
from sweep_kernels.equilibria import find_equilibria
from sweep_kernels.geometry import within
from sweep_kernels.planar.fixed_points import FixedPoints, distinct_cycles, find_fixed_points
from sweep_kernels.planar.intervals import Destinations, find_intervals, neutral_samples
from sweep_kernels.planar.laps import RETURNED, STALLED, Launches, Plane, trace_orbits
from sweep_kernels.planar.probes import probe
from sweep_kernels.planar.samples import Samples, gaps_of
from sweep_kernels.planar.sections import Sections, find_sections
from sweep_kernels.planar.sinks import Sources, Verdicts, find_sinks
from sweep_kernels.planar.survey import survey
from sweep_kernels.results import Attractors, Boxes, CaptureSets, Census, Cycles, Ellipsoids
from sweep_kernels.stability import Linearised, linearise
from sweep_kernels.system import Points, System
from sweep_kernels.table import rank_within

ORBIT_TOLERANCE = 1e-9  # takes a hundred steps or more to a lap, which draws as a smooth line

Sets = TypeVar("Sets", Ellipsoids, Boxes)


def _settle_weak_hubs(
    sections: Sections, samples: Samples, first_row: np.ndarray, verdicts: Verdicts
) -> None:
    """A non-hyperbolic hub attracts if the innermost measurable lap round it moves inward."""
    signed = samples[samples.drift != 0]
    signed = signed[np.diff(signed.section, prepend=-1) != 0]
    own = sections[signed.section]
    rows = first_row[own.point] + own.equilibrium
    settles = verdicts.unresolved[rows] & (own.near == 0) & (signed.signature == 1 << own.hub)
    verdicts.attracts[rows[settles]], verdicts.unresolved[rows[settles]] = signed.drift[settles] < 0, False


def _cycles(plane: Plane, own: Sections, roots: FixedPoints, orbits: bool) -> Cycles:
    state, direction = own.origin + roots.distance[:, None] * [1.0, 0.0], np.where(roots.stable, 1.0, -1.0)
    # The drift on either side is surer of a cycle's stability than a slope within rounding of 1.
    multiplier = np.clip(roots.lap.slope, 0.0, 1 - np.finfo(float).eps) ** direction
    orbit = np.zeros((len(roots), 0, 2), np.float32)
    if orbits:
        size = np.min((roots.lap.high - roots.lap.low) / plane.points.width[own.point], -1).clip(1e-5, 1)
        orbit = trace_orbits(plane, Launches(own, state, direction, ORBIT_TOLERANCE * size))
    return Cycles(state, roots.lap.time, multiplier, roots.stable, roots.lap.low, roots.lap.high, orbit)


def _attracts_within_face(linear: Linearised) -> np.ndarray:
    return linear.absent.any(-1) & np.all(linear.absent | (linear.spectrum.real <= 0), -1)


def _with_fates(sets: Sets, of_equilibrium: np.ndarray) -> Sets:
    fate = np.take_along_axis(of_equilibrium, sets.fate.clip(0).astype(int), 1)
    return sets.replace(fate=np.where(sets.fate >= 0, fate, -1).astype(np.int16))


def planar_census(system: System, points: Points, orbits: bool) -> tuple[Census, np.ndarray]:
    """Also says where pilots should look: starts leave for somewhere unknown, and all else is settled."""
    count = len(points)

    def anywhere(point: np.ndarray) -> np.ndarray:
        return np.bincount(point, minlength=count) > 0

    found, full = find_equilibria(system, points)
    linear = linearise(system, points, found.point, found.state)
    equilibria, entry = linear.equilibria().spread(linear.point, count).widened(1), rank_within(linear.point)
    first_row = np.searchsorted(linear.point, np.arange(count))
    forward, verdicts = find_sinks(system, points, linear, equilibria.state, 1.0)
    hubs, sections, crowded = find_sections(system, points, linear)
    plane = Plane(
        system, points, equilibria, hubs, forward, Sources(system, points, linear, equilibria.state)
    )

    samples, abandoned = survey(plane, sections, to_reach=orbits)
    gaps = gaps_of(plane, sections, samples)
    roots = find_fixed_points(plane, sections, samples, gaps)
    _settle_weak_hubs(sections, samples, first_row, verdicts)
    is_origin = linear.absent.all(-1)
    reached = probe(plane, linear.point[verdicts.unresolved & is_origin])
    ended = samples.forward != STALLED
    reached.note(sections.point[samples.section[ended]], samples.forward[ended])

    unsettled = abandoned.copy()
    unsettled[roots.section[roots.lap.outcome != RETURNED]] = True
    unsettled[samples.section[neutral_samples(sections, samples, roots)[1]]] = True
    unsettled[samples.section[~ended & (gaps.open | np.roll(gaps.open, 1))]] = True
    undecided = crowded | anywhere(sections.point[unsettled])
    undecided |= anywhere(linear.point[verdicts.unresolved & ~is_origin])

    roots = roots[roots.lap.outcome == RETURNED]
    leaders, cycle_of_root = distinct_cycles(sections.point[roots.section], roots)
    own, lap = sections[roots.section[leaders]], roots.lap[leaders]
    cycles = _cycles(plane, own, roots[leaders], orbits)

    was_reached = reached.equilibria[linear.point, entry]
    is_sink = verdicts.attracts | was_reached
    interior = was_reached | (is_sink & within(system, points, linear.point, linear.state))
    listed, stable = is_sink | _attracts_within_face(linear), cycles.stable
    owner = np.concatenate([linear.point[listed], own.point[stable]])
    attractors = Attractors.concatenate([
        of_equilibria(linear[listed], interior[listed]),
        of_cycles(system, cycles[stable], np.minimum(lap.divergence / lap.time, 0.0)[stable]),
    ]).spread(owner, count)  # fmt: skip
    strays = ~undecided & (reached.unknown | (~attractors.interior.any(-1) & ~reached.infinity))
    undecided |= strays

    cycle_fate, signature = np.full(len(cycles), -1), np.full(attractors.kind.shape, -1)
    cycle_fate[stable] = rank_within(owner)[listed.sum() :]
    hub_bit = np.sum(
        (hubs.equilibrium[linear.point] == entry[:, None]) << np.arange(hubs.equilibrium.shape[1]), -1
    )
    signature[owner, rank_within(owner)] = np.concatenate(
        [np.where(is_sink, hub_bit, -1)[listed], lap.signature[stable]]
    )
    of_equilibrium = fates_of_equilibria(equilibria, attractors)
    destinations = Destinations(of_equilibrium, signature, reached.infinity, ~(undecided | full))
    sets = CaptureSets(
        _with_fates(forward.ellipsoids, of_equilibrium),
        _with_fates(forward.boxes, of_equilibrium),
        find_intervals(sections, samples, roots, cycle_fate[cycle_of_root], destinations),
        no_tubes((count, 0), 2),
    )
    return Census(
        equilibria,
        cycles.spread(own.point, count),
        attractors,
        sets,
        reached.infinity,
        np.zeros(count, bool),
        undecided,
        full,
    ), strays
