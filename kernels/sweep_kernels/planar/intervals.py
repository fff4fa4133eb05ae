"""Cuts the sections into intervals with one fate each.

Between two fixed points the return map moves every start the same way, so one crossing decides a
trajectory however slowly it converges.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sweep_kernels.planar.fixed_points import FixedPoints
from sweep_kernels.planar.samples import Samples, running_max, running_max_from_end
from sweep_kernels.planar.sections import Sections
from sweep_kernels.results import CLOSED, DIVERGED, DOUBTFUL, FLYING, UNDECIDED, Intervals
from sweep_kernels.table import Table

RING_RATIO = 0.9  # of its inner radius to its outer one; drift is lost over far less beside a multiple cycle
LEAST_RING = 1e-3  # of the box; closer to a weak focus the drift is below rounding error


@dataclass(frozen=True)
class Destinations(Table):
    """Where the interior starts of each point can end."""

    of_equilibrium: np.ndarray  # (point, equilibrium): the fate that it stands for
    # (point, attractor): the hubs that it is or surrounds; -1 if no interior start ends there
    signature: np.ndarray
    diverges: np.ndarray  # (point,) bool
    complete: np.ndarray  # (point,) bool: there is nothing else


@dataclass(frozen=True)
class _Stretches(Table):
    section: np.ndarray
    low: np.ndarray  # distances from the hub
    high: np.ndarray
    fate: np.ndarray


def _only_destination(
    destinations: Destinations, point: np.ndarray, signature: np.ndarray, outward: np.ndarray
) -> np.ndarray:
    """The fate of orbits that spiral out of their annulus, if there is only one that they can have."""
    theirs = destinations.signature[point]
    ours = signature[:, None]
    enclosed = (theirs > 0) & (theirs & ~ours == 0)
    candidate = (theirs >= 0) & np.where(outward[:, None], ~enclosed, enclosed & (theirs != ours))
    candidate = np.hstack([candidate, (destinations.diverges[point] & outward)[:, None]])
    fate = np.append(np.arange(theirs.shape[1]), DIVERGED)[candidate.argmax(-1)]
    return np.where((candidate.sum(-1) == 1) & destinations.complete[point], fate, FLYING)


class Neutrals(NamedTuple):
    """Masks of the samples that have no measurable drift."""

    leading: np.ndarray  # they run out from a weak hub
    ring: np.ndarray  # they lie in a ring of closed orbits
    unexplained: np.ndarray  # they lie on a semi-stable cycle, or on something too like one to tell


def neutral_samples(sections: Sections, samples: Samples, roots: FixedPoints) -> Neutrals:
    neutral = samples.neutral
    if not neutral.any():
        return Neutrals(neutral, neutral, neutral)
    section = samples.section
    round_the_hub = (samples.drift != 0) & (samples.signature == 1 << sections.hub[section])
    leading = (running_max(section, ~neutral) == 0) & (sections.near[section] == 0)
    leading &= running_max_from_end(section, round_the_hub) > 0
    opened, closed = (np.bincount(ends, minlength=len(samples)) for ends in (roots.inner, roots.outer))
    rest = neutral & ~leading & (np.cumsum(opened - closed) == 0)
    # A ring is a run of such samples, all round the same hubs, that is too wide for one cycle.
    run = np.cumsum(np.any(np.diff([section, rest, samples.signature], prepend=-9) != 0, 0))
    outermost = running_max_from_end(run, samples.distance)
    innermost = -running_max(run, -samples.distance)
    is_wide = (innermost < RING_RATIO * outermost) & (outermost > LEAST_RING * sections.width[section])
    return Neutrals(leading, rest & is_wide, rest & ~is_wide)


def _spirals(
    sections: Sections,
    samples: Samples,
    roots: FixedPoints,
    root_fate: np.ndarray,
    destinations: Destinations,
) -> _Stretches:
    """Runs of samples that drift the same way, continued to the fixed points or the hub at their ends."""
    r, section, signature = samples.distance, samples.section, samples.signature
    drift = np.where(signature > 0, samples.drift, 0.0)
    hub = sections.equilibrium[section]
    own = 1 << sections.hub[section]
    # A lap round the hub alone closes off a disc. The starts in it that went straight to the hub belong too.
    in_disc = running_max_from_end(section, (signature == own) & (drift != 0)) > 0
    for outcome, sign in ((samples.forward, -1.0), (samples.backward, 1.0)):
        joins = in_disc & (outcome == hub) & (drift == 0)
        drift = np.where(joins, sign, drift)
        signature = np.where(joins, own, signature)
    begins = np.any(np.diff([section, drift, signature], prepend=-9) != 0, 0)
    first = np.flatnonzero(begins & (drift != 0))
    last = np.flatnonzero(np.roll(begins, -1) & (drift != 0))

    root_before, root_after = np.full((2, len(r)), -1)
    root_before[roots.outer] = root_after[roots.inner] = np.arange(len(roots))
    before = root_before[first]
    after = root_after[last]
    outward = drift[first] > 0
    place = np.append(roots.distance, 0.0)
    leading = neutral_samples(sections, samples, roots).leading
    at_hub = (r[first] == 0) | (leading[first - 1] & (signature[first] == own[first]))
    low = np.where(before >= 0, place[before], np.where(at_hub, 0.0, r[first] * (1 + samples.noise[first])))
    high = np.where(after >= 0, place[after], r[last] * (1 - samples.noise[last]))

    point = sections.point[section[first]]
    goal = np.where(outward, after, before)
    fate = _only_destination(destinations, point, signature[first], outward)
    fate = np.where(at_hub & ~outward, destinations.of_equilibrium[point, hub[first]], fate)
    return _Stretches(section[first], low, high, np.where(goal >= 0, np.append(root_fate, 0)[goal], fate))


def _strips(sections: Sections, samples: Samples, destinations: Destinations) -> _Stretches:
    """Two orbits that reach one sink by the same route enclose no hub, so all between them follow."""
    same = ~np.any(np.diff([samples.section, samples.forward, samples.route]), 0)
    rows = np.flatnonzero(same & (samples.forward[:-1] >= 0) & (samples.distance[:-1] > 0))
    a, b = samples[rows], samples[rows + 1]
    fate = destinations.of_equilibrium[sections.point[a.section], a.forward]
    low = np.where(np.isin(rows - 1, rows), a.distance, a.distance * (1 + a.noise))
    high = np.where(np.isin(rows + 1, rows), b.distance, b.distance * (1 - b.noise))
    return _Stretches(a.section, low, high, fate)


def _merged(stretches: _Stretches) -> _Stretches:
    """Stretches that touch and have one fate become one."""
    stretches = stretches[np.lexsort((stretches.low, stretches.fate, stretches.section))]
    group = np.cumsum(np.any(np.diff([stretches.section, stretches.fate], prepend=-9) != 0, 0))
    reach = running_max(group, stretches.high)
    begins = (np.diff(group, prepend=-9) != 0) | (stretches.low > np.roll(reach, 1))
    return stretches[begins].replace(high=reach[np.roll(begins, -1)])


def find_intervals(
    sections: Sections,
    samples: Samples,
    roots: FixedPoints,
    root_fate: np.ndarray,
    destinations: Destinations,
) -> Intervals:
    """A crossing that may lie in a doubtful interval is doubtful, whatever other interval holds it."""
    r = samples.distance
    edges = roots[~roots.stable]
    blur = edges.distance - edges.error, edges.distance + edges.error
    _, ring, unexplained = neutral_samples(sections, samples, roots)
    odd = np.flatnonzero(unexplained)
    closed = np.flatnonzero(
        ring & np.roll(ring, -1) & ~samples.is_last & (np.diff(samples.signature, append=0) == 0)
    )
    returned = ~np.isnan(samples.delta)
    inner = np.where((r[odd] > 0) & returned[odd - 1] & ~samples.is_last[odd - 1], odd - 1, odd)
    outer = np.where(~samples.is_last[odd] & np.roll(returned, -1)[odd], odd + 1, odd)
    stretches = _Stretches.concatenate([
        _spirals(sections, samples, roots, root_fate, destinations),
        _strips(sections, samples, destinations),
        _Stretches(edges.section, *blur, np.full(len(edges), DOUBTFUL)),
        _Stretches(samples.section[odd], r[inner], r[outer], np.full(len(odd), UNDECIDED)),
        _Stretches(samples.section[closed], r[closed], r[closed + 1], np.full(len(closed), CLOSED)),
    ])  # fmt: skip
    stretches = _merged(stretches[(stretches.fate != FLYING) & (stretches.low <= stretches.high)])
    x, level = sections.origin[stretches.section].T
    intervals = Intervals(stretches.fate.astype(np.int16), level, x + stretches.low, x + stretches.high)
    return intervals.spread(sections.point[stretches.section], len(destinations))
