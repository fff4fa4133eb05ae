"""Finds the cycles that tracks approach. Close returns are clustered, and one of each cluster is shot."""

import numpy as np

from sweep_kernels.coordinates.distances import POINTLIKE, separation, units_of
from sweep_kernels.general.findings import Findings, dips_of, extent_of, findings_of, highest
from sweep_kernels.integration.flow import Flow, Track
from sweep_kernels.periodic.floquet import PRECISE
from sweep_kernels.periodic.shooting import Orbits, shot
from sweep_kernels.results import Kind
from sweep_kernels.settings import SHOOTING
from sweep_kernels.table import rank_within

SHORTEST_LAP = 4  # steps; closer marks are neighbours on one passage
ALIKE = 0.02  # of the period and of the track's size: close returns that differ by less are in one cluster
SAME_MARK = 2e-3  # of a cycle's size; if a mark comes again this near, the period may be a multiple
LAP_MARKS = 128  # a cycle that has more is known by its first


def _separations(flow: Flow, track: Track, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Between states (lane, mark, state), in the units of each lane's track."""
    unit = units_of(*extent_of(flow, track), flow.points.width[track.lane.point])
    relative = flow.populations | dips_of(flow, track)
    return separation(flow.system, unit[:, None], relative[:, None], a, b)


def is_stretching(track: Track) -> np.ndarray:
    """Whether neighbours part from each lane over the second half of its track, as they do in chaos."""
    middle = np.nan_to_num(track.growth[np.arange(len(track)), track.count // 2])
    return track.instruments.tangent.growth - middle > SHOOTING.hopeless


def close_returns(flow: Flow, track: Track) -> list[tuple[np.ndarray, Orbits]]:
    """For ever closer returns to a late mark: the lanes that have one, and their orbits."""
    marks = flow.state(track.y)
    every, index = np.arange(len(track)), np.arange(marks.shape[1])
    count = track.count[:, None]
    late = index >= count - np.clip(count // 4, 1, 16)
    base = highest(flow, track.lane.point, np.where(late[..., None], marks, np.nan))
    steps = track.age[every, base, None] - track.age
    distance = np.where(
        steps >= SHORTEST_LAP, _separations(flow, track, marks[every, base, None], marks), np.nan
    )
    best = np.where(is_stretching(track), 0.0, 2 * SHOOTING.close_return)
    dips = dips_of(flow, track)
    returns = []
    for _ in range(SHOOTING.most_returns):
        earlier = np.max(np.where(distance < best[:, None] / 2, index, -1), -1)
        lanes = np.flatnonzero(earlier >= 0)
        best[lanes] = distance[lanes, earlier[lanes]]
        lanes = lanes[
            track.growth[lanes, base[lanes]] - track.growth[lanes, earlier[lanes]] < SHOOTING.hopeless
        ]
        now, then = (lanes, base[lanes]), (lanes, earlier[lanes])
        point = track.lane.point[lanes]
        period = track.time[now] - track.time[then]
        if flow.system.forced:
            period = np.round(period / flow.points.forcing_period[point]) * flow.points.forcing_period[point]
        guesses = Orbits.guessed(
            point,
            track.y[now],
            period,
            dips=dips[lanes],
            stiff=track.lane.stiff[lanes],
            steps=steps[then],
            gap=best[lanes],
        )
        returns.append((lanes, guesses))
    return returns


def _leaders(flow: Flow, track: Track, guesses: Orbits) -> np.ndarray:
    """For each guess, the first one of its cluster. `track` has a row for each guess."""
    leader = np.arange(len(guesses))
    state = flow.state(guesses.y)[:, None]
    left = leader.copy()
    while len(left):
        firsts = left[rank_within(guesses.point[left]) == 0]
        of_point = np.zeros(len(flow.points), int)
        of_point[guesses.point[firsts]] = firsts
        first = of_point[guesses.point[left]]
        alike = abs(guesses.duration[left] / guesses.duration[first] - 1) < ALIKE
        alike &= _separations(flow, track[left], state[left], state[first])[:, 0] < ALIKE
        alike |= left == first
        leader[left[alike]] = first[alike]
        left = left[~alike]
    return leader


def _with_least_period(flow: Flow, orbits: Orbits) -> tuple[Orbits, Track]:
    """Newton's method may have closed a cycle after several laps. Also gives the track of two laps."""
    lanes = flow.launch(orbits.point, flow.state(orbits.y), orbits.stiff).replace(y=orbits.y)
    track = flow.free.track(
        lanes, 2 * orbits.budget, LAP_MARKS, orbits.dips, tolerance=PRECISE, until=2 * orbits.duration
    )
    marks = flow.state(track.y[:, : max(track.count.max(initial=0), 2)])
    again = _separations(flow, track, marks[:, :1], marks[:, 1:]) < SAME_MARK
    elapsed = track.time[np.arange(len(orbits)), 1 + again.argmax(-1)] - track.time[:, 0]
    laps = np.where(again.any(-1), np.round(orbits.duration / elapsed), 1)
    if not len(rows := np.flatnonzero(laps > 1)):
        return orbits, track
    own = orbits[rows]
    guesses = Orbits.guessed(
        own.point,
        own.y,
        own.duration / laps[rows],
        dips=own.dips,
        stiff=own.stiff,
        steps=own.steps / laps[rows],
        gap=0.0,
    )
    shorter = shot(flow.free, guesses)
    shortest, their_track = _with_least_period(flow, shorter[shorter.stable])
    orbits, track = orbits.copy(), track.copy()
    orbits.put(rows[shorter.stable], shortest)
    track.put(rows[shorter.stable], their_track)
    return orbits, track


def findings_of_cycles(flow: Flow, cycles: Orbits) -> tuple[Findings, np.ndarray]:
    """Also which of the cycles they are. Under forcing one may be at rest."""
    orbits, track = _with_least_period(flow, cycles)
    low, high = extent_of(flow, track)
    at_rest = np.all(high - low < POINTLIKE * flow.points.width[orbits.point], -1)
    kept = np.flatnonzero((track.count > 0) & (flow.system.forced | ~at_rest))
    used = slice(track.count.max(initial=1))
    one_lap = track.time[:, used] < track.time[:, :1] + orbits.duration[:, None] * (1 - SAME_MARK)
    marks = np.where(one_lap[..., None], flow.state(track.y[:, used]), np.nan)
    # A flow with one free state has no direction across it, and so no multiplier.
    has_multiplier = np.sum(orbits.y > -np.inf, -1) + flow.system.forced > 1
    findings = findings_of(
        flow,
        track[kept],
        marks[kept],
        kind=np.where(at_rest, Kind.EQUILIBRIUM, Kind.CYCLE)[kept],
        period=orbits.duration[kept],
        exponent=np.where(has_multiplier, orbits.growth / orbits.duration, np.nan)[kept],
        steps=orbits.steps[kept],
    )
    return findings, kept


def find_cycles(flow: Flow, track: Track) -> tuple[Findings, np.ndarray, np.ndarray]:
    """The stable cycles near the ends of tracks, the lane that led to each, and which lanes are periodic."""
    clustered = np.zeros(len(track), bool)
    leading = []
    cycles: list[Orbits] = []
    for lanes, guesses in close_returns(flow, track):
        if cycles and clustered[lanes].all():
            continue
        lanes, guesses = lanes[~clustered[lanes]], guesses[~clustered[lanes]]
        leaders, cluster = np.unique(_leaders(flow, track[lanes], guesses), return_inverse=True)
        orbits = shot(flow.free, guesses[leaders])
        clustered[lanes] = orbits.stable[cluster]
        leading.append(lanes[leaders][orbits.stable])
        cycles.append(orbits[orbits.stable])
    findings, kept = findings_of_cycles(flow, Orbits.concatenate(cycles))
    return findings, np.concatenate(leading)[kept], clustered
