"""The census of a planar system, by the Poincaré–Bendixson theorem.

Every bounded trajectory ends at an equilibrium, a cycle or a loop of saddles. The equilibria come from
Newton's method, and the cycles from the fixed points of the return maps on sections through the hubs.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from sweep_kernels.coordinates.domain import is_at_home
from sweep_kernels.equilibria.attractors import fates_of_equilibria, of_cycles, of_equilibria
from sweep_kernels.equilibria.index import checked_equilibria
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.planar.courses import Planes, Rays, planes_of
from sweep_kernels.planar.fixed_points import FixedPoints, distinct_cycles, find_fixed_points
from sweep_kernels.planar.intervals import Destinations, Neutrals, find_intervals, neutral_samples
from sweep_kernels.planar.lap_kernel import Laps
from sweep_kernels.planar.laps import launches_from, trace_orbits
from sweep_kernels.planar.passes import Wishes
from sweep_kernels.planar.probes import Reached, probe
from sweep_kernels.planar.samples import Gaps, Samples
from sweep_kernels.planar.sections import Sections, find_hubs, find_sections
from sweep_kernels.planar.sinks import Sinks, find_sinks
from sweep_kernels.planar.surroundings import surroundings_of
from sweep_kernels.planar.survey import survey
from sweep_kernels.results import (
    RETURNED,
    STALLED,
    Attractors,
    Boxes,
    Census,
    Cycles,
    Ellipsoids,
    Equilibria,
    Intervals,
    no_census,
)
from sweep_kernels.system import Points, System
from sweep_kernels.table import anywhere, rank_within

ORBIT_TOLERANCE = 1e-9  # takes a hundred steps or more to a lap, which draws as a smooth line

Sets = TypeVar("Sets", Ellipsoids, Boxes)


def _settle_weak_hubs(
    linear: Linearised, sections: Sections, samples: Samples, ring: np.ndarray, sinks: Sinks
) -> None:
    """A non-hyperbolic hub attracts if the innermost measurable lap round it moves inward."""
    if not sinks.unresolved.any():
        return
    signed = samples[(samples.drift != 0) | ring]
    signed = signed[np.diff(signed.section, prepend=-1) != 0]
    own = sections[signed.section]
    rows = np.searchsorted(linear.point, own.point) + own.equilibrium
    settles = sinks.unresolved[rows] & (own.near == 0) & (signed.signature == 1 << own.hub)
    sinks.attracts[rows[settles]] = signed.drift[settles] < 0
    sinks.unresolved[rows[settles]] = False


def _unsettled(samples: Samples, gaps: Gaps, roots: FixedPoints, neutrals: Neutrals) -> np.ndarray:
    """The sections that a cycle may cross unseen."""
    stalled = (samples.forward == STALLED) & (gaps.open | np.roll(gaps.open, 1))
    stalled &= ~np.roll(neutrals.ring & ~samples.is_last, 1)  # a ring may run on beyond what laps can follow
    return np.append(
        samples.section[stalled | neutrals.unexplained], roots.section[roots.lap.outcome != RETURNED]
    )


def _cycles(
    system: System, points: Points, planes: Planes, own: Sections, roots: FixedPoints, orbits: bool
) -> Cycles:
    state = own.origin + roots.distance[:, None] * [1.0, 0.0]
    direction = np.where(roots.stable, 1.0, -1.0)
    # The drift on either side is surer of a cycle's stability than a slope within rounding of 1.
    multiplier = np.clip(roots.lap.slope, 0.0, 1 - np.finfo(float).eps) ** direction
    orbit = np.zeros((len(roots), 0, 2), np.float32)
    if orbits:
        size = np.min((roots.lap.high - roots.lap.low) / points.width[own.point], -1).clip(1e-5, 1)
        launches = launches_from(state[:, 0], direction, ORBIT_TOLERANCE * size)
        orbit = trace_orbits(system, planes, Rays.of(own), launches)
    return Cycles(state, roots.lap.time, multiplier, roots.stable, roots.lap.low, roots.lap.high, orbit)


class _Portrait(NamedTuple):
    """What the laps and the probes have shown."""

    sinks: Sinks
    hubs: np.ndarray  # their rows among the equilibria
    reached: Reached
    cycles: Cycles
    cycle_point: np.ndarray
    cycle_lap: Laps
    circles: np.ndarray  # (point,) bool: there is a ring of closed orbits
    undecided: np.ndarray  # (point,) bool
    intervals: Callable[[np.ndarray, Destinations], Intervals] | None  # given the fate of each cycle


def _portrait(
    system: System, points: Points, linear: Linearised, equilibria: Equilibria, orbits: bool, sets: bool
) -> _Portrait:
    count = len(points)
    entry = rank_within(linear.point)
    surroundings = surroundings_of(points, linear.point, linear.state)
    sinks, sources = (
        find_sinks(system, points, surroundings, linear, equilibria.state, sign) for sign in (1.0, -1.0)
    )
    hubs, crowded = find_hubs(system, points, linear)
    planes = planes_of(system, points, surroundings, linear, entry, equilibria, hubs, sinks, sources)
    sections = find_sections(
        system, points, linear[hubs], entry[hubs], anywhere(sinks.rounded, len(linear))[hubs]
    )

    wishes = Wishes(to_reach=np.bool_(orbits), in_full=np.bool_(sets))
    sections, abandoned, samples, gaps = survey(system, planes, sections, wishes)
    roots = find_fixed_points(system, planes, sections, samples, gaps)
    neutrals = neutral_samples(sections, samples, roots)
    _settle_weak_hubs(linear, sections, samples, neutrals.ring, sinks)
    reached = probe(system, points, linear, equilibria, planes)
    ended = samples.forward != STALLED
    reached.note(sections.point[samples.section[ended]], samples.forward[ended])

    unsettled = abandoned | anywhere(_unsettled(samples, gaps, roots, neutrals), len(sections))
    undecided = crowded | anywhere(sections.point[unsettled], count)
    undecided |= anywhere(linear.point[sinks.unresolved], count)

    roots = roots[roots.lap.outcome == RETURNED]
    leaders, cycle_of_root = distinct_cycles(sections.point[roots.section], roots)
    own = sections[roots.section[leaders]]

    def intervals(cycle_fate: np.ndarray, destinations: Destinations) -> Intervals:
        return find_intervals(sections, samples, roots, cycle_fate[cycle_of_root], destinations)

    return _Portrait(
        sinks=sinks,
        hubs=hubs,
        reached=reached,
        cycles=_cycles(system, points, planes, own, roots[leaders], orbits),
        cycle_point=own.point,
        cycle_lap=roots.lap[leaders],
        circles=anywhere(sections.point[samples.section[neutrals.ring]], count),
        undecided=undecided,
        intervals=intervals if sets else None,  # otherwise the samples' memory is free for the tables
    )


def planar_census(system: System, points: Points, orbits: bool, sets: bool) -> tuple[Census, np.ndarray]:
    """The census, and the points that need pilots because starts leave for somewhere unknown."""
    count = len(points)
    found = checked_equilibria(system, points)
    linear, full = found.linear, found.full
    equilibria = linear.equilibria().spread(linear.point, count).widened(1)
    portrait = _portrait(system, points, linear, equilibria, orbits, sets)
    sinks, hubs, reached, cycles, cycle_point, lap, circles, undecided, intervals = portrait

    entry = rank_within(linear.point)
    was_reached = reached.equilibria[linear.point, entry]
    is_sink = sinks.attracts | was_reached
    interior = was_reached | (is_sink & is_at_home(system, points, linear.point, linear.state))
    attracts_on_axis = linear.absent.any(-1) & np.all(linear.absent | (linear.spectrum.real <= 0), -1)
    listed = is_sink | attracts_on_axis
    owner = np.concatenate([linear.point[listed], cycle_point[cycles.stable]])
    exponent = np.minimum(lap.divergence / lap.time, 0.0)
    rows = [
        of_equilibria(linear[listed], interior[listed]),
        of_cycles(system, cycles, exponent)[cycles.stable],
    ]
    attractors = Attractors.concatenate(rows).spread(owner, count)
    has_fate = attractors.interior.any(-1) | reached.infinity | reached.outside | circles
    # Laps stall beside a wall or a scale-free origin, where pilots have a chart that does not.
    strays = np.where(undecided, bool(system.walls) or system.scale_free, reached.unknown | ~has_fate)
    census = no_census(count, 2).replace(
        equilibria=equilibria,
        cycles=cycles.spread(cycle_point, count),
        attractors=attractors,
        diverges=reached.infinity,
        undecided=undecided | strays,
        full=full,
        leaves=reached.outside,
        circles=circles,
        incomplete=found.incomplete,
    )
    if intervals is None:
        return census, strays

    place = rank_within(owner)
    cycle_fate = np.full(len(cycles), -1)
    cycle_fate[cycles.stable] = place[listed.sum() :]
    hub_bit = np.zeros(len(linear), int)
    hub_bit[hubs] = 1 << rank_within(linear.point[hubs])
    signature = np.full(attractors.kind.shape, -1)
    signature[owner, place] = np.append(np.where(is_sink, hub_bit, -1)[listed], lap.signature[cycles.stable])
    of_equilibrium = fates_of_equilibria(equilibria, attractors)
    complete = ~(census.undecided | full | circles | bool(system.domain) | bool(system.walls))
    destinations = Destinations(of_equilibrium, signature, reached.infinity, complete)

    def with_fates(flat: Sets, rows: np.ndarray) -> Sets:
        return flat.replace(fate=of_equilibrium[linear.point[rows], entry[rows]]).spread(
            linear.point[rows], count
        )

    capture_sets = census.sets.replace(
        ellipsoids=with_fates(sinks.ellipsoids, sinks.rounded),
        boxes=with_fates(sinks.boxes, sinks.boxed),
        intervals=intervals(cycle_fate, destinations),
    )
    return census.replace(sets=capture_sets), strays
