"""A lane that no capture set takes becomes a pilot, and shows the attractor that it is on.

Each parameter point has one pilot at a time, and the pilots of all points fly together.
"""

from typing import Any

import numpy as np

from sweep_kernels.coordinates.domain import in_domain
from sweep_kernels.equilibria.newton import converge
from sweep_kernels.equilibria.search import distinct
from sweep_kernels.equilibria.stability import linearise
from sweep_kernels.general.entries import with_findings, with_sinks
from sweep_kernels.general.findings import Findings, dips_of
from sweep_kernels.general.marks import Lanes
from sweep_kernels.general.recurrence import FEWEST_MARKS, begins_in_transient, find_aperiodic
from sweep_kernels.general.track_kernel import Track
from sweep_kernels.general.trends import creep_along, dying_along
from sweep_kernels.general.trials import DRAWN_IN, DRAWN_IN_BY_TORUS, with_hits, with_radii
from sweep_kernels.integration.flight_kernel import Watch
from sweep_kernels.integration.flow import LONGEST_LAP, MOST_MARKS, TOLERANCE, Flow
from sweep_kernels.periodic.shooting import find_cycles, is_stretching
from sweep_kernels.results import FLYING, Census
from sweep_kernels.table import anywhere, rank_within

SEEKERS = 256  # lanes of a point; at most so many start Newton's method at one time
CANDIDATES = 3  # lanes that run ahead; if all are captured, the others are probably in transients too
RUN_AHEAD = 2**11  # steps, at most
SHORT_TRACK = 64  # marks; a cycle with more than half as many in a lap is found from a long track
APERIODIC_AGE = 2048  # steps; a younger pilot is probably in a transient
# Steps before a long track and within it, in a regime map. A chaotic transient that outlasts both passes for
# an attractor. A basin map takes four times as many, and more.
SETTLING = LONG_TRACK = 2**14
MOST_TURNS = 64  # pilots of one point in a review; any further attractors wait for the next
RARE = 1e-3  # of the box: a population that Newton's method is also tried without
# A population's peak, as a share of the box, and its decline in e-folds from one half of a track to the next.
MAY_BE_DYING = 0.05, 0.01  # the face without it deserves a look
DYING = RARE, 0.5  # the track is on no attractor
HURRYING_AGE = 2**13  # steps; from here a pilot skips along a slow drift
SKIP_TRACK = 1024  # steps, over which the creep is measured


def spread_over(point: np.ndarray, count: int, turn: int = 0) -> np.ndarray:
    """The indices of up to so many lanes of each point, evenly spread, and others at each turn."""
    total = np.bincount(point)[point]
    place = (rank_within(point) + np.floor(total * (0.618 * turn % 1))) % total
    return np.flatnonzero(place * count % total < count)


def is_away(flow: Flow, lanes: Lanes) -> np.ndarray:
    """Whether each lane is over half a box width outside its box."""
    return flow.remoteness(lanes) > 1


def _seek_equilibria(flow: Flow, census: Census, lanes: Lanes) -> Census:
    """Newton's method from some of the lanes, as they are and without their rare populations."""
    state = flow.state(lanes.y)
    rare = flow.populations & (state < RARE * flow.points.width[lanes.point])
    point = np.append(lanes.point, lanes.point[rare.any(-1)])
    roots = converge(flow.system, flow.points, point, np.vstack([state, (state * ~rare)[rare.any(-1)]]))
    roots = distinct(
        flow.system, flow.points, roots[in_domain(flow.system, flow.points, roots.point, roots.state)]
    )
    return with_sinks(flow, census, linearise(flow.system, flow.points, roots.point, roots.state))


def creep(flow: Flow, lanes: Lanes) -> np.ndarray:
    """The way in which each pilot's slowest population creeps while the rest oscillates, if one does.

    Near an invasion threshold that creep takes millions of laps. A pilot may skip them, since it only has to
    reach some attractor; a start may not.
    """
    return creep_along(flow, _tracked(flow, lanes, None, SKIP_TRACK, SHORT_TRACK))


def _tracked(flow: Flow, lanes: Lanes, dips: np.ndarray | None, steps: Any, slots: int) -> Track:
    dips = np.zeros(lanes.y.shape, bool) if dips is None else dips
    return flow.track(lanes.replace(time=np.zeros(len(lanes))), dips, steps, slots, tolerance=TOLERANCE)


def _is_thorough(age: int) -> bool:
    return age.bit_length() % 2 == APERIODIC_AGE.bit_length() % 2


def _short_steps(age: int) -> int:
    return min(max(2 * age, 2048), LONGEST_LAP)


def _long_look(flow: Flow, census: Census, pilots: Track, age: int, for_basins: bool) -> Findings:
    """What the pilots show after they have settled, in tracks that are long enough for an aperiodic orbit."""
    end = pilots[:, -1]
    settling = np.where(is_stretching(pilots), SETTLING * (4 if for_basins else 1), age)
    settled, watch = flow.fly(end.lane, flow.watch(end.lane), census.sets, settling)
    flying = watch.fate == FLYING
    between_marks = (_short_steps(age) - end.lane.budget) / end.marks
    least = LONGEST_LAP if for_basins else max(LONG_TRACK, 2 * age)
    steps = np.clip(2 * FEWEST_MARKS * between_marks, least, LONGEST_LAP)
    track = _tracked(flow, settled[flying], dips_of(flow, end)[flying], steps[flying], MOST_MARKS)
    # A transient would add its own extent and marks to the attractor's, so such a track is taken again.
    if len(rows := np.flatnonzero(begins_in_transient(flow, track))):
        last = track[rows, -1]
        again = _tracked(flow, last.lane, last.variation.dips, steps[flying][rows], MOST_MARKS)
        track = track[np.arange(len(track))]  # a selection has columns of its own, which may be overwritten
        track.put(rows, again)
    track = track[~dying_along(flow, track, *DYING).any(-1) & ~track.lane.left[:, -1]]
    cycles, lanes = find_cycles(flow, track)
    sets, dissipative = find_aperiodic(flow, track[~anywhere(lanes, len(track))])
    share = np.where(dissipative, DRAWN_IN, DRAWN_IN_BY_TORUS)
    sets = with_hits(flow, sets, for_basins, min(age, SETTLING * 2) // 2, share)
    return Findings.concatenate([with_radii(flow, cycles, for_basins), sets])


def _explored(flow: Flow, census: Census, pilots: Track, age: int, for_basins: bool) -> Findings:
    """What short tracks lead to. A long look is dear, so it waits until the age has grown fourfold."""
    cycles, lanes = find_cycles(flow, pilots)
    found = with_radii(flow, cycles, for_basins)
    end = pilots[:, -1]
    # In two dimensions only a torus has room for an aperiodic orbit.
    has_room = np.sum(end.lane.y > -np.inf, -1) + flow.system.forced > 2
    has_room |= sum(flow.system.angles) + flow.system.forced > 1
    may_be_torus = (for_basins or age > APERIODIC_AGE) & ~creep_along(flow, pilots).any(-1)
    waiting = has_room & (end.marks > 1) & (is_stretching(pilots) | may_be_torus) & ~anywhere(lanes, len(end))
    if not (waiting.any() and age >= APERIODIC_AGE and _is_thorough(age)):
        return found
    return Findings.concatenate([found, _long_look(flow, census, pilots[waiting], age, for_basins)])


def send_pilots(
    flow: Flow, census: Census, lanes: Lanes, watch: Watch, age: int, for_basins: bool
) -> tuple[Census, np.ndarray]:
    """The census with what these lanes, which have taken `age` steps, are heading for.

    Also which lanes have shown an attractor, new or known.
    """
    if not flow.system.forced:
        census = _seek_equilibria(flow, census, lanes[spread_over(lanes.point, SEEKERS)])
    # Tracks are most of the cost of a regime map or a large system, which take them at every other review.
    fruitful = ~census.full & (
        _is_thorough(age) or (flow.effort == 1 and (for_basins or age >= HURRYING_AGE))
    )
    explained = np.zeros(len(lanes), bool)
    away = is_away(flow, lanes)  # these wait until their point has no others
    for turn in range(MOST_TURNS):
        if not len(rows := np.flatnonzero(fruitful[lanes.point])):
            break
        rows = rows[~away[rows] | ~anywhere(lanes.point[~away], len(census))[lanes.point[rows]]]
        rows = rows[spread_over(lanes.point[rows], CANDIDATES, turn + age.bit_length())]
        ahead, seen = flow.fly(lanes[rows], watch[rows], census.sets, min(age, RUN_AHEAD))
        flying = np.flatnonzero(seen.fate == FLYING)
        if not len(first := flying[rank_within(ahead.point[flying]) == 0]):
            break
        ahead = ahead[first]
        whole = _tracked(flow, ahead, None, _short_steps(age), SHORT_TRACK)
        # Where populations may be dying out, the pilot first looks at the face without them.
        dying = dying_along(flow, whole, *MAY_BE_DYING)
        face = whole[:, -1].lane
        face = face.replace(y=np.where(dying, -np.inf, face.y))[dying.any(-1)]
        face, seen = flow.fly(face, flow.watch(face), census.sets, min(age, RUN_AHEAD))
        face = face[seen.fate == FLYING]
        fruitful = np.zeros(len(census), bool)
        for track in _tracked(flow, face, None, _short_steps(age), SHORT_TRACK), whole:
            if len(track := track[~fruitful[track.lane.point[:, -1]]]):
                found = _explored(flow, census, track, age, for_basins)
                census, gained = with_findings(flow, census, found)
                fruitful |= anywhere(gained, len(census))
                explained[rows[first]] |= np.isin(ahead.point, found.point[~found.cloud.absent.any(-1)])
    return census, explained
