"""Follows starts on sections for one lap, forward or backward in time."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sweep_kernels.chart import DEEPEST_LINEAR, ESCAPE, Chart
from sweep_kernels.field import frame_of, growth
from sweep_kernels.lanes import take
from sweep_kernels.planar.lap_kernel import Course, Progress, lap_kernel, ray_crossings
from sweep_kernels.planar.leaps import leap
from sweep_kernels.planar.sections import Hubs, Sections
from sweep_kernels.planar.sinks import Sinks, Sources, sink_of
from sweep_kernels.results import ORBIT_SAMPLES, Equilibria
from sweep_kernels.stepping import LONGEST_STEP, Method
from sweep_kernels.system import Points, System
from sweep_kernels.table import Table, widened

# How a lap ends, unless in the capture set of an equilibrium, whose entry it then has.
UNTRIED, RETURNED, ESCAPED, DEPLETED, STRAYED, STALLED = -1, -2, -3, -4, -5, -6

ROUND = 20  # steps; later rounds are a third of the steps so far, so idle steps stay a small share
EXPLICIT_BUDGET = 60.0  # steps, times tolerance^(-1/5): about twenty ordinary laps
ROBUST_BUDGET = 1000.0  # likewise, for the implicit solver
STRAY_WINDINGS = 3  # a lap is a simple loop, so a lane that circles a hub this often is not on one
BACKWARD_ESCAPE = 1e4  # box widths; far enough for a relaxation spike, and most backward laps end this way


@dataclass(frozen=True)
class Plane:
    """What a lap needs to know about the phase plane at each point."""

    system: System
    points: Points
    equilibria: Equilibria
    hubs: Hubs
    sinks: Sinks
    sources: Sources


@dataclass(frozen=True)
class Launches(Table):
    section: Sections
    start: np.ndarray  # (lap, state)
    direction: np.ndarray  # 1 or -1: of time
    tolerance: np.ndarray


@dataclass(frozen=True)
class Laps(Table):
    """All but `outcome` and `route` is meaningful only for a lap that returned."""

    outcome: np.ndarray
    route: np.ndarray  # a hash of the windings round the hubs, on the way to an equilibrium
    distance: np.ndarray  # from the hub, on return
    slope: np.ndarray  # of the return map
    # A bit for each hub that the lap surrounds. It is negative unless the section's own hub is among
    # them and the ray is leaving the loop there; every cycle has such a crossing, and only those are used.
    signature: np.ndarray
    steps: np.ndarray  # attempted, to the end of the round
    time: np.ndarray
    divergence: np.ndarray  # its integral; on a cycle, the logarithm of the multiplier
    low: np.ndarray  # (lap, state)
    high: np.ndarray


def _begin(plane: Plane, chart: Chart, launches: Launches) -> tuple[Progress, Course]:
    section, zeros = launches.section, np.zeros(len(launches))
    n_hubs = 1 << max(plane.hubs.state.shape[1] - 1, 0).bit_length()  # few sizes, so few compilations
    hubs = widened(plane.hubs.state, (len(plane.points), n_hubs, 2))[section.point]
    left, level = chart.coordinates((section.origin[:, 0] + section.near, section.origin[:, 1]))
    right, _ = chart.coordinates((section.origin[:, 0] + section.far, section.origin[:, 1]))
    course = Course(
        frame_of(plane.points, section.point),
        launches.tolerance,
        level,
        left,
        right,
        section.upward * launches.direction,
        tuple(chart.coordinates(tuple(hubs[:, k].T)) for k in range(n_hubs)),
    )
    y = chart.coordinates(tuple(launches.start.T))
    return Progress(y, launches.direction * np.inf, zeros, zeros, zeros, y, y, (zeros,) * n_hubs), course


def _outcome(
    plane: Plane, chart: Chart, row: np.ndarray, forward: np.ndarray, now: Progress, course: Course
) -> Any:
    state, frame = chart.state(now.y), course.frame
    outcome = np.full(len(row), UNTRIED)
    for find, its_way in ((partial(sink_of, plane.sinks), forward), (plane.sources.source_of, ~forward)):
        if len(lanes := np.flatnonzero(its_way & (now.landing >= 0))):
            outcome[lanes] = find(row[lanes], take(state, lanes))
    for count in now.windings:
        outcome[abs(count) >= STRAY_WINDINGS] = STRAYED
    escape = np.where(forward, ESCAPE, BACKWARD_ESCAPE)
    for i, x in enumerate(state):
        outcome[abs(x - frame.centre[i]) > escape * frame.width[i]] = ESCAPED
        if plane.system.populations[i] and not chart.logarithmic:
            outcome[(outcome == UNTRIED) & (x < DEEPEST_LINEAR * frame.width[i])] = STALLED
    outcome[now.landing < 0] = RETURNED
    if plane.points.threshold.any():
        lowest = np.stack(chart.state(now.low), -1)
        outcome[np.any(np.array(plane.system.populations) & (lowest < plane.points.threshold[row]), -1)] = (
            DEPLETED
        )
    return outcome


def _fly(plane: Plane, method: Method, launches: Launches, track: list[Any] | None) -> Laps:
    """Runs the lanes in rounds. With a `track` the rounds are short, and each is added to it."""
    chart, points, count = method.chart, plane.points, len(launches)
    kernel = lap_kernel(method, points.parameters.shape[1])
    now, course = _begin(plane, chart, launches)
    whole, last, slope = course, take(now, np.arange(count)), np.ones((2, count))
    budget = (ROBUST_BUDGET if method.stiff else EXPLICIT_BUDGET) * launches.tolerance**-0.2
    outcome, ages, alive, age = np.full(count, UNTRIED), np.zeros(count), np.arange(count), 0
    while len(alive):
        steps = max(ROUND, age // 3) if track is None else 1 + age // ORBIT_SAMPLES
        now, rate = kernel((now, course), steps=steps)
        age += steps
        row, forward = launches.section.point[alive], launches.direction[alive] > 0
        if method.stiff:
            y, skipped = leap(plane.system, points, plane.equilibria, row, now.y)
            leapt = forward & (skipped > 0)
            y = tuple(np.where(leapt, new, old) for new, old in zip(y, now.y, strict=True))
            now = now._replace(y=y, time=now.time + np.where(leapt, skipped, 0.0))
            now = now._replace(divergence=np.where(leapt, -np.inf, now.divergence))
        if track is not None:
            track.append((alive, np.stack(chart.state(now.y), -1)))
        ended = _outcome(plane, chart, row, forward, now, course)
        ended[
            (ended == UNTRIED)
            & ((age > budget[alive]) | ~(abs(now.step) > 0) | (abs(now.step) >= LONGEST_STEP))
        ] = STALLED
        outcome[alive], ages[alive] = ended, age
        if len(done := np.flatnonzero(ended != UNTRIED)):
            _store(last, alive[done], take(now, done))
            slope[:, alive[done]] = take(rate, done)
        going = np.flatnonzero(ended == UNTRIED)
        if len(going) < len(alive):
            alive, now, course = alive[going], take(now, going), take(course, going)
    return _summed_up(plane, chart, launches, outcome, ages, last, slope, whole)


def _store(target: Any, lanes: np.ndarray, values: Any) -> None:
    for old, new in zip(target, values, strict=True):
        if isinstance(old, tuple):
            _store(old, lanes, new)
        else:
            old[lanes] = new


def _summed_up(
    plane: Plane,
    chart: Chart,
    launches: Launches,
    outcome: np.ndarray,
    steps: np.ndarray,
    last: Progress,
    slope: Any,
    course: Course,
) -> Laps:
    system, section = plane.system, launches.section
    rest = (course.level - last.y[1]) / slope[1]
    x = last.y[0] + rest * slope[0]
    end = np.stack(chart.state((x, course.level)), -1)
    # The flux between two neighbouring orbits changes by exp(∫ div), which gives the map's slope.
    normal = growth(system, plane.points, section.point, np.stack([launches.start, end], 1))[..., 1]
    stretch = end[:, 0] / launches.start[:, 0] if system.populations[0] else 1.0
    sink = (
        chart.coordinates(tuple(plane.equilibria.state[section.point, outcome.clip(0)].T))
        if (outcome >= 0).any()
        else (x, x)
    )
    goal = np.where(outcome >= 0, sink[0], x), np.where(outcome >= 0, sink[1], course.level)
    signature, route, turn = np.zeros((3, len(outcome)), int)
    for k, (count, hub) in enumerate(zip(last.windings, course.hubs, strict=True)):
        windings = (count + ray_crossings(last.y, goal, hub, np)).astype(int)
        signature |= (windings != 0).astype(int) << k
        turn = np.where(section.hub == k, windings, turn)
        route = route * (2 * STRAY_WINDINGS + 5) + windings
    return Laps(
        outcome,
        route,
        np.where(outcome == RETURNED, end[:, 0] - section.origin[:, 0], np.nan),
        np.exp(last.divergence) * normal[:, 0] / normal[:, 1] * stretch,
        np.where(turn * course.upward > 0, signature, -1 - signature),
        steps,
        np.minimum(abs(last.time + rest), np.finfo(float).max),
        last.divergence,
        np.stack(chart.state(last.low), -1),
        np.stack(chart.state(last.high), -1),
    )


def fly(plane: Plane, launches: Launches) -> Laps:
    """Lanes that stall start again in a batch of their own, with the implicit solver."""
    laps = _fly(plane, Method(Chart(plane.system, logarithmic=False)), launches, None)
    if len(stalled := np.flatnonzero(laps.outcome == STALLED)):
        laps.put(stalled, _fly(plane, Method.robust(plane.system), launches[stalled], None))
    return laps


def trace_orbits(plane: Plane, launches: Launches) -> np.ndarray:
    """Each lap as a closed line (lap, sample, state), dense where the solver's steps are."""
    orbits = np.full((len(launches), ORBIT_SAMPLES, 2), np.nan, np.float32)
    todo = np.arange(len(launches))
    for method in (Method(Chart(plane.system, logarithmic=False)), Method.robust(plane.system)):
        if not len(todo):
            break
        track: list[Any] = [(np.arange(len(todo)), launches.start[todo])]
        outcome = _fly(plane, method, launches[todo], track).outcome
        lane, state = (np.concatenate(part) for part in zip(*track, strict=True))
        state, length = state[np.argsort(lane, kind="stable")], np.bincount(lane)
        first = np.cumsum(length) - length
        place = first[:, None] + (length[:, None] - 1) * np.linspace(0, 1, ORBIT_SAMPLES)
        lines = np.stack([np.interp(place, np.arange(len(state)), x) for x in state.T], -1)
        orbits[todo[outcome == RETURNED]] = lines[outcome == RETURNED]
        todo = todo[outcome == STALLED]
    return orbits


def prepare_laps(system: System, points: Points) -> None:
    """Compiles the laps of the usual case, with one hub."""
    pair = (0.0, 0.0)
    lane = (
        Progress(pair, 0.0, 0.0, 0.0, 0.0, pair, pair, (0.0,)),
        Course(frame_of(points, 0), 0.0, 0.0, 0.0, 0.0, 0.0, (pair,)),
    )
    lap_kernel(Method(Chart(system, logarithmic=False)), points.parameters.shape[1]).prepare(lane, (), ROUND)
