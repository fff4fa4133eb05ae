"""Looks at the lanes that no capture set has taken, and adds the attractors that they are on to the census.

A few candidates of each parameter point are tracked, and the candidates of all points fly together.
"""

import numpy as np

from sweep_kernels.coordinates.domain import in_domain
from sweep_kernels.equilibria.newton import converge
from sweep_kernels.equilibria.search import distinct
from sweep_kernels.equilibria.stability import linearise
from sweep_kernels.general.cycles import find_cycles, is_stretching
from sweep_kernels.general.drift import drift_along, dying_along
from sweep_kernels.general.entries import MOST_ATTRACTORS, with_clouds, with_findings, with_sinks
from sweep_kernels.general.findings import Findings, dips_of
from sweep_kernels.general.pilots import spread_over
from sweep_kernels.general.recurrence import begins_in_transient, find_aperiodic
from sweep_kernels.general.rest import on_a_continuum
from sweep_kernels.general.stages import Stage
from sweep_kernels.general.trials import with_hits, with_radii
from sweep_kernels.integration.flow import LONGEST_LAP, Flow, Track
from sweep_kernels.integration.lanes import TOLERANCE, Lanes
from sweep_kernels.results import FLYING, Census
from sweep_kernels.settings import PILOTS, RECURRENCE, TRIALS, Effort
from sweep_kernels.table import anywhere, rank_within

LONGEST_PATIENCE = 2**14  # steps of the trials of an aperiodic attractor, before their stay begins to count
ONTO_A_FACE = 2**11  # steps, at most, in which a candidate settles once it has lost a population
RARE = 1e-3  # of the box: a population that Newton's method is also tried without
# A population's peak, as a share of the box, and its decline in e-folds from one half of a track to the next.
MAY_BE_DYING = 0.05, 0.01  # the face without it deserves a look
DYING = RARE, 0.5  # the track is on no attractor


def is_away(flow: Flow, lanes: Lanes) -> np.ndarray:
    """Whether each lane is over half a box width outside its box."""
    return flow.remoteness(lanes) > 1


def _with_sinks_near(flow: Flow, census: Census, lanes: Lanes) -> Census:
    """Newton's method from some of the lanes, as they are and without their rare populations."""
    state = flow.state(lanes.y)
    rare = flow.populations & (state < RARE * flow.points.width[lanes.point])
    point = np.append(lanes.point, lanes.point[rare.any(-1)])
    roots = converge(flow.system, flow.points, point, np.vstack([state, (state * ~rare)[rare.any(-1)]]))
    roots = distinct(
        flow.system, flow.points, roots[in_domain(flow.system, flow.points, roots.point, roots.state)]
    )
    return with_sinks(flow, census, linearise(flow.system, flow.points, roots.point, roots.state))


def _long_look(
    flow: Flow, census: Census, short: Track, stage: Stage, effort: Effort
) -> tuple[Findings, Findings]:
    """The cycles and the aperiodic attractors that tracks show once their lanes have settled."""
    flow = flow.against(census)
    settling = np.where(is_stretching(short), effort.settling, stage.age)
    settled = flow.fly(short.lane, settling, tolerance=max(stage.tolerance / 10, TOLERANCE))
    least = min(max(effort.long_track, 2 * stage.age), LONGEST_LAP)
    steps = np.clip(2 * RECURRENCE.fewest_marks * short.lane.age / short.count, least, LONGEST_LAP)
    flying = settled.fate == FLYING
    steps, dips = steps[flying], dips_of(flow, short)[flying]
    track = flow.free.track(settled[flying], steps, RECURRENCE.most_marks, dips)
    # A transient would add its own extent and marks to the attractor's, so such a track is taken again.
    if len(rows := np.flatnonzero(begins_in_transient(flow, track))):
        track = track.copy()
        track.put(rows, flow.free.track(track.lane[rows], steps[rows], RECURRENCE.most_marks, dips[rows]))
    track = track[~dying_along(flow, track, *DYING).any(-1) & (track.lane.fate == FLYING)]
    track = track[~on_a_continuum(flow, census, track.lane)]  # the solver's noise there would seem to recur
    cycles, _, are_periodic = find_cycles(flow, track)
    sets, dissipative = find_aperiodic(flow, track[~are_periodic])
    share = np.where(dissipative, TRIALS.drawn_in, TRIALS.drawn_in_by_torus)
    return cycles, with_hits(flow, sets, effort, min(stage.age // 2, LONGEST_PATIENCE), share)


def _may_be_aperiodic(flow: Flow, track: Track, stage: Stage, effort: Effort) -> np.ndarray:
    # In two dimensions only a torus has room for an aperiodic orbit.
    has_room = np.sum(track.lane.y > -np.inf, -1) + flow.system.forced > 2
    has_room |= sum(flow.system.angles) + flow.system.forced > 1
    may_be_torus = (effort.tries_sets or stage.tori) & ~drift_along(flow, track).any(-1)
    return has_room & (track.count > 1) & (is_stretching(track) | may_be_torus)


def _classified(
    flow: Flow, census: Census, track: Track, stage: Stage, effort: Effort
) -> tuple[Census, np.ndarray, np.ndarray]:
    """The census with what tracks lead to, the points that gained a cloud, and the tracks explained."""
    cycles, lanes, are_periodic = find_cycles(flow, track)
    shown = lanes[~cycles.cloud.absent.any(-1)]
    aperiodic = cycles[:0]
    if stage.recurrence:
        rows = np.flatnonzero(_may_be_aperiodic(flow, track, stage, effort) & ~are_periodic)
        # A long track is dear, so a point takes one at a time.
        if len(rows := rows[rank_within(track.lane.point[rows]) == 0]):
            late, aperiodic = _long_look(flow, census, track[rows], stage, effort)
            cycles = Findings.concatenate([cycles, late])
            both = Findings.concatenate([late, aperiodic])
            shown = np.append(
                shown, rows[np.isin(track.lane.point[rows], both.point[~both.cloud.absent.any(-1)])]
            )
    census, cycles = with_findings(flow, census, cycles)
    census, aperiodic = with_findings(flow, census, aperiodic)
    new = Findings.concatenate([with_radii(flow, cycles, effort), aperiodic])
    return with_clouds(census, new), anywhere(new.point, len(census)), shown


def examine(
    flow: Flow, census: Census, lanes: Lanes, stage: Stage, effort: Effort
) -> tuple[Census, np.ndarray]:
    """The census with what these lanes are heading for, and which of them have shown an attractor."""
    if stage.sinks and not flow.system.forced:
        census = _with_sinks_near(flow, census, lanes[spread_over(lanes.point, PILOTS.seekers)])
    explained = np.zeros(len(lanes), bool)
    away = is_away(flow, lanes)
    waits = away & anywhere(lanes.point[~away], len(census))[lanes.point]
    fruitful = np.sum(census.attractors.kind >= 0, -1) < MOST_ATTRACTORS
    for turn in range(PILOTS.most_turns if stage.tracks else 0):
        if not len(rows := np.flatnonzero(fruitful[lanes.point] & ~waits & ~explained)):
            break
        rows = rows[spread_over(lanes.point[rows], effort.candidates, turn + stage.age.bit_length())]
        known = flow.against(census)
        whole = known.track(lanes[rows], stage.track_steps, stage.marks)
        has_marks = (whole.lane.fate == FLYING) & (whole.count > 1)
        rows, whole = rows[has_marks], whole[has_marks]
        # Where populations may be dying out, the face without them is looked at first.
        dying = dying_along(flow, whole, *MAY_BE_DYING)
        on_face = np.flatnonzero(dying.any(-1))
        face = whole.lane.replace(y=np.where(dying, -np.inf, whole.lane.y))[on_face]
        face = known.fly(face, min(stage.age, ONTO_A_FACE))
        on_face, face = on_face[face.fate == FLYING], face[face.fate == FLYING]
        fruitful = np.zeros(len(census), bool)
        if len(face):
            track = flow.free.track(face, stage.track_steps, stage.marks)
            census, fruitful, shown = _classified(flow, census, track, stage, effort)
            explained[rows[on_face[shown]]] = True
        if len(rest := np.flatnonzero(~fruitful[whole.lane.point])):
            census, gained, shown = _classified(flow, census, whole[rest], stage, effort)
            explained[rows[rest[shown]]] = True
            fruitful |= gained
    return census, explained
