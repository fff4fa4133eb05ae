"""Finds the cycles that pilots are approaching, by Newton's method from a close return (single shooting)."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.general.clouds import POINTLIKE, separation, units_of
from sweep_kernels.general.findings import Findings, dips_of, extent_of, findings_of, highest, marks_of
from sweep_kernels.general.track_kernel import Track, tangent_units
from sweep_kernels.geometry import difference
from sweep_kernels.integration.flow import TOLERANCE, Flow
from sweep_kernels.results import Kind
from sweep_kernels.table import Table

PRECISE = 1e-10  # the tolerance of the last iterations
PRECISE_STEPS = 30  # the budget of a precise lap, in steps of the pilot's; it needs about four
CLOSED = 1e-7  # of the box: the gap at which an orbit is a cycle, and one more correction makes it exact
NEUTRAL = 1e-5  # a multiplier closer to 1 cannot be told from a ring of closed orbits
CLOSE_RETURN = 0.1  # of the track's size
SHORTEST_LAP = 4  # steps; closer marks are neighbours on one passage
MOST_RETURNS = 4  # each is at least twice as close as the one before
HOPELESS = 2.0  # e-folds of growth in a lap; no stable cycle is near such an orbit
MULTIPLIER_BLUR = 5e3  # times the gap: how far an orbit's growth may be from that of the cycle beside it
NO_SPIRAL = 50.0  # a cycle is this many times larger than the distance that Newton's method has yet to go
MOST_ITERATIONS = 12
SAME_MARK = 2e-3  # of a cycle's size; if a mark comes again this near, the period may be a multiple
LAP_SLOTS = 128  # for the marks of a cycle; one that has more is known by its first


@dataclass(frozen=True)
class _Orbits(Table):
    """Guesses of cycles."""

    point: np.ndarray
    y: np.ndarray  # (orbit, state)
    dips: np.ndarray  # (orbit, state) bool
    stiff: np.ndarray
    period: np.ndarray
    steps: np.ndarray  # of the pilot's lap
    gap: np.ndarray  # by which it fails to close
    growth: np.ndarray  # the logarithm of its largest multiplier
    size: np.ndarray  # in the units of the gap; NaN until it has been corrected


def _separations(flow: Flow, track: Track, marks: np.ndarray, base: np.ndarray) -> np.ndarray:
    """(lane, mark): from the mark `base` of each lane."""
    end = track[:, -1]
    unit = units_of(*extent_of(flow, end), flow.points.width[end.lane.point])
    relative = flow.populations | dips_of(flow, end)
    return separation(
        flow.system, unit[:, None], relative[:, None], marks[np.arange(len(base)), base, None], marks
    )


def is_stretching(track: Track) -> np.ndarray:
    """Whether neighbours part from each lane over the second half of its track, as they do in chaos."""
    middle = np.minimum(track.marks[:, -1] // 2, track.marks.shape[1] - 1)
    return track.variation.growth[:, -1] - track.variation.growth[np.arange(len(track)), middle] > HOPELESS


def _close_returns(flow: Flow, track: Track) -> list[tuple[np.ndarray, _Orbits]]:
    """For ever closer returns to a late mark: the lanes that have one, and their orbits."""
    end = track[:, -1]
    marks = marks_of(flow, track)
    index = np.arange(marks.shape[1])
    count = end.marks[:, None]
    late = index >= count - np.clip(count // 4, 1, 16)
    base = highest(flow, end.lane.point, np.where(late[..., None], marks, np.nan))
    steps = track.lane.budget[:, :-1] - track.lane.budget[np.arange(len(base)), base, None]
    distance = np.where(
        (index < base[:, None]) & (steps >= SHORTEST_LAP), _separations(flow, track, marks, base), np.nan
    )
    best = np.where(is_stretching(track), 0.0, 2 * CLOSE_RETURN)
    returns = []
    for _ in range(MOST_RETURNS):
        earlier = np.max(np.where(distance < best[:, None] / 2, index, -1), -1)
        lanes = np.flatnonzero(earlier >= 0)
        best[lanes] = distance[lanes, earlier[lanes]]
        now, then = (track[lanes, mark[lanes]] for mark in (base, earlier))
        period = now.mark_time - then.mark_time
        if flow.system.forced:
            forcing = flow.points.forcing_period[now.lane.point]
            period = np.round(period / forcing) * forcing
        growth = now.variation.growth - then.variation.growth
        orbits = _Orbits(
            now.lane.point,
            now.mark,
            dips_of(flow, end)[lanes],
            now.lane.stiff,
            period,
            steps[lanes, earlier[lanes]],
            best[lanes],
            growth,
            growth * np.nan,
        )
        returns.append((lanes[growth < HOPELESS], orbits[growth < HOPELESS]))
    return returns


def _lap(
    flow: Flow, orbits: _Orbits, tolerance: np.ndarray, laps: int, slots: int, tangent: np.ndarray | None
) -> Track:
    lanes = flow.launch(orbits.point, flow.state(orbits.y), orbits.stiff).replace(y=orbits.y)
    budget = laps * PRECISE_STEPS * orbits.steps + 1024
    return flow.track(
        lanes, orbits.dips, budget, slots, tangent, tolerance=tolerance, until=laps * orbits.period
    )


def _newton_step(flow: Flow, orbits: _Orbits, tolerance: np.ndarray) -> _Orbits:
    """The corrected orbits, with the gap and the multiplier of the given ones."""
    system = flow.system
    count = len(orbits)
    eye = np.eye(system.size)
    free = orbits.y > -np.inf
    each = np.repeat(np.arange(count), system.size)
    basis = (eye * free[:, None]).reshape(-1, system.size)
    ends = _lap(flow, orbits[each], tolerance[each], 1, 1, basis)[:, 0]
    growth = np.where(free, ends.variation.growth.reshape(count, -1), -np.inf)
    scale = np.nan_to_num(growth.max(-1), neginf=0)
    columns = (
        ends.variation.tangent.reshape(count, system.size, -1) * np.exp(growth - scale[:, None])[..., None]
    )
    monodromy = np.nan_to_num(columns.mT * free[..., None], posinf=0, neginf=0)
    log_multiplier = scale + np.log(abs(np.linalg.eigvals(monodromy)).max(-1))

    end = ends[np.arange(count) * system.size + free.argmax(-1)]
    units = tangent_units(system, orbits.y, orbits.dips, flow.points.width[orbits.point])
    gap = np.where(
        orbits.dips,
        np.log(end.lane.y / orbits.y) - end.lane.depth,
        difference(system, end.lane.y, orbits.y) / units,
    )
    gap = np.where(free, gap, 0.0) * np.where(end.lane.time >= end.lane.until, 1.0, np.nan)[:, None]
    # Unless the system is forced, the period is unknown too, and the correction is across the flow.
    slope = end.slope * orbits.period[:, None] * (not system.forced)
    matrix = np.zeros((count, system.size + 1, system.size + 1))
    matrix[:, :-1, :-1] = monodromy * np.exp(np.minimum(scale, 100))[:, None, None] - eye
    matrix[:, :-1, -1] = matrix[:, -1, :-1] = slope / np.linalg.norm(slope, axis=-1, keepdims=True)
    correction = -np.einsum(
        "rij,rj->ri", np.linalg.pinv(np.nan_to_num(matrix, posinf=0, neginf=0))[..., :-1], gap
    )
    shift = correction[:, :-1]
    lag = np.sum(shift * ends.variation.lag.reshape(count, -1), -1)
    stretch = (
        0.0 * lag
        if system.forced
        else correction[:, -1] / np.linalg.norm(slope, axis=-1) - lag / orbits.period
    )
    damping = 1 / np.maximum(
        1.0, 5 * np.maximum(abs(shift).max(-1) / np.where(orbits.dips.any(-1), 5, 1), abs(stretch))
    )
    shift = shift * damping[:, None]
    y = np.where(orbits.dips, orbits.y * np.exp(shift), orbits.y + shift * units)
    return orbits.replace(
        y=y,
        period=orbits.period * (1 + stretch * damping),
        gap=abs(gap).max(-1),
        growth=log_multiplier,
        size=np.max(np.where(free, (end.high - end.low) / units, 0.0), -1),
    )


def _shot(flow: Flow, guesses: _Orbits) -> tuple[_Orbits, np.ndarray]:
    """The orbits, and which of them are stable cycles."""
    orbits = guesses[np.arange(len(guesses))]
    stable = np.zeros(len(orbits), bool)
    gaps = np.full((2, len(orbits)), np.inf)  # of the last two iterations
    todo = np.arange(len(orbits))
    for _ in range(MOST_ITERATIONS):
        if not len(todo):
            break
        tolerance = np.where(orbits.gap[todo] ** 2 < CLOSED, PRECISE, TOLERANCE)
        after = _newton_step(flow, orbits[todo], tolerance)
        closed = (after.gap < CLOSED) & (tolerance == PRECISE)
        closed &= np.maximum(abs(after.growth), NEUTRAL) > MULTIPLIER_BLUR * after.gap
        # A turn of the spiral into a weak focus all but closes too. Its gap is its radius times its growth.
        closed &= flow.system.forced | ~(after.size * abs(after.growth) < NO_SPIRAL * after.gap)
        stable[todo] = closed & (after.growth < -NEUTRAL)
        orbits.put(todo, after)
        hopeful = (after.growth < np.minimum(HOPELESS, MULTIPLIER_BLUR * after.gap)) & (
            after.gap < np.minimum(gaps[0, todo] / 2, 5 * gaps[1, todo])
        )
        hopeful &= abs(np.log2(after.period / guesses.period[todo])) < 1
        gaps[:, todo] = (
            gaps[1, todo],
            np.where(tolerance == PRECISE, after.gap, np.maximum(after.gap, 100 * tolerance)),
        )
        todo = todo[hopeful & ~closed]
    return orbits, stable


def _with_least_period(flow: Flow, orbits: _Orbits) -> tuple[_Orbits, Track]:
    """Newton's method may have closed a cycle after several laps. Also gives the track of two laps."""
    track = _lap(flow, orbits, np.full(len(orbits), PRECISE), 2, LAP_SLOTS, None)
    again = _separations(flow, track, marks_of(flow, track), np.zeros(len(orbits), int))[:, 1:] < SAME_MARK
    elapsed = track.mark_time[np.arange(len(orbits)), 1 + again.argmax(-1)] - track.mark_time[:, 0]
    laps = np.where(again.any(-1), np.round(orbits.period / elapsed), 1)
    rows = np.flatnonzero(laps > 1)
    shorter, stable = _shot(
        flow, orbits[rows].replace(period=(orbits.period / laps)[rows], steps=(orbits.steps / laps)[rows])
    )
    if stable.any():
        shorter, shorter_track = _with_least_period(flow, shorter[stable])
        orbits.put(rows[stable], shorter)
        track.put(rows[stable], shorter_track)
    return orbits, track


def find_cycles(flow: Flow, pilots: Track) -> tuple[Findings, np.ndarray]:
    """The stable cycles near the ends of tracks, and their lanes. Under forcing one may be at rest."""
    found = np.zeros(len(pilots), bool)
    parts = []
    for lanes, guesses in _close_returns(flow, pilots):
        orbits, stable = _shot(flow, guesses[~found[lanes]])
        lanes = lanes[~found[lanes]][stable]
        found[lanes] = True
        parts.append((lanes, orbits[stable]))
    orbits, track = _with_least_period(flow, _Orbits.concatenate([own for _, own in parts]))
    low, high = extent_of(flow, track[:, -1])
    at_rest = np.all(high - low < POINTLIKE * flow.points.width[orbits.point], -1)
    kept = (track.marks[:, -1] > 0) & (flow.system.forced | ~at_rest)
    one_lap = track.mark_time[:, :-1] < track.mark_time[:, :1] + orbits.period[:, None] * (1 + SAME_MARK)
    marks = np.where(one_lap[..., None], marks_of(flow, track), np.nan)
    # A flow with one free state has no direction across it, and so no multiplier.
    has_multiplier = np.sum(orbits.y > -np.inf, -1) + flow.system.forced > 1
    exponent = np.where(has_multiplier, orbits.growth / orbits.period, np.nan)
    columns = marks, np.where(at_rest, Kind.EQUILIBRIUM, Kind.CYCLE), orbits.period, exponent, orbits.steps
    findings = findings_of(flow, track[kept], *(column[kept] for column in columns))
    return findings, np.concatenate([lanes for lanes, _ in parts])[kept]
