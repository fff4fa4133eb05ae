"""Finds the cycle that a pilot is approaching, by Newton's method from a close return."""

from collections.abc import Iterator

import numpy as np

from sweep_kernels.general.findings import Finding, Tube, attractor_row, invasion
from sweep_kernels.general.flow import TOLERANCE, Flow, Swarm
from sweep_kernels.general.trials import DRAWN_IN, TRIALS, calibrated
from sweep_kernels.general.tubes import Cloud, Metric, line_cloud
from sweep_kernels.geometry import difference
from sweep_kernels.results import Kind

PRECISE = 1e-11  # the tolerance of shooting
PRECISE_STEPS = 30  # the budget of a precise lap, in steps of the pilot's; it needs about six
NUDGE = 1e-5  # for central differences; with the tolerance above, multipliers are good to about 1e-6
CLOSED = 1e-9  # of the box: the gap at which an orbit is a cycle
NEUTRAL = 1e-5  # a multiplier closer to 1 cannot be told from a ring of closed orbits
POINTLIKE = 1e-6  # of the box: an orbit that is smaller is an equilibrium
CLOSE_RETURN = 0.1  # of the track's diameter
MOST_RETURNS = 4  # each is at least twice as close as the one before
HOPELESS = 10.0  # no stable cycle is near an orbit with such a multiplier
MOST_ITERATIONS = 12
MOST_DIVISOR = 32  # Newton's method may have closed the cycle after up to this many laps
RADII = 0.05 * 3.0 ** -np.arange(7)  # of the tube, tried in turn
LEAKY_RADIUS = 1e-3  # for a cycle that no radius fits, as one beside a homoclinic loop
TRIAL_STEPS = 8192  # the longest that the trials of a radius run, in each of two legs
HITS = 2  # the trials cannot rule out a thin tongue of another basin, so look twice


def _close_returns(metric: Metric, track: Swarm) -> Iterator[tuple[int, float, int]]:
    """A late point of the track, and the times and steps since it was nearly there before."""
    flow, places = metric.flow, metric.embed(track.y)
    chords = np.diff(places, axis=0)
    speed = np.linalg.norm(chords, axis=-1) / np.diff(track.time)
    late = len(speed) * 3 // 4
    base = late + int(
        np.argsort(speed[late:])[(len(speed) - late) // 4]
    )  # where it is slow, timing matters least
    height = (places[: base + 1] - places[base]) @ chords[base]
    before = np.flatnonzero((height[:-2] < 0) & (height[1:-1] >= 0))[::-1]
    share = height[before] / (height[before] - height[before + 1])
    distance = np.linalg.norm(places[before] + share[:, None] * chords[before] - places[base], axis=-1)
    best, tried = 2 * CLOSE_RETURN * np.linalg.norm(np.ptp(places[late:], axis=0)), 0
    for k, s, gap in zip(before, share, distance, strict=True):
        if gap < best / 2 and tried < MOST_RETURNS:
            best, tried = gap, tried + 1
            period = track.time[base] - (1 - s) * track.time[k] - s * track.time[k + 1]
            yield (
                base,
                max(1, round(period / flow.period)) * flow.period if flow.system.forced else period,
                base - k,
            )


def _gap(metric: Metric, end: np.ndarray, start: np.ndarray) -> np.ndarray:
    flow, size = metric.flow, metric.flow.system.size
    return np.where(
        start[..., :size] == -np.inf,
        0.0,
        difference(flow.system, end[..., :size], start[..., :size]) / metric.units(start),
    )


def _shoot(metric: Metric, lane: Swarm, period: float, budget: int) -> tuple[Swarm, float, float] | None:
    """A lane on the cycle, its period and its multiplier."""
    flow, free = metric.flow, np.flatnonzero(~metric.lost)
    eye, guess, gaps = np.eye(len(free)), period, [np.inf, np.inf]
    for _ in range(MOST_ITERATIONS):
        fan, units = lane[np.zeros(1 + 2 * len(free), int)], metric.units(lane.y[0])
        fan.y[1:, free] += NUDGE * np.vstack([eye, -eye]) * units[free]
        ends = flow.run_until(fan, period, PRECISE, budget).y
        if not np.isfinite(ends[:, free]).all():
            return None
        gap = _gap(metric, ends[0], lane.y[0])[free]
        monodromy = _gap(metric, ends[1 : 1 + len(free)], ends[1 + len(free) :])[:, free].T / (2 * NUDGE)
        matrix, right = monodromy - eye, -gap
        if not flow.system.forced:  # the period is unknown too, and the correction is across the flow
            slope = (flow.growth(lane.y)[0] / units)[free] * period
            if not np.linalg.norm(slope) > 0:
                return None
            along = slope / np.linalg.norm(slope)
            matrix, right = np.block([[matrix, slope[:, None]], [along, np.zeros(1)]]), np.append(right, 0.0)
            monodromy = (eye - np.outer(along, along)) @ monodromy
        multiplier = float(abs(np.linalg.eigvals(monodromy)).max(initial=0))
        gaps.append(abs(gap).max(initial=0))
        if gaps[-1] < CLOSED:
            return lane, period, multiplier
        if multiplier > HOPELESS or gaps[-1] > gaps[-3] / 2:
            return None
        correction = np.linalg.lstsq(matrix, right, rcond=1e-14)[0]
        correction /= max(1.0, 5 * abs(correction).max())
        lane = lane[[0]]
        lane.y[0, free] += correction[: len(free)] * units[free]
        period *= 1.0 if flow.system.forced else 1 + correction[-1]
        if not guess / 2 < period < 2 * guess:
            return None
    return None


def _laps_in(metric: Metric, lane: Swarm, period: float, budget: int) -> int:
    flow, divisors = metric.flow, np.arange(1, MOST_DIVISOR + 1)
    if flow.system.forced:
        divisors = divisors[round(period / flow.period) % divisors == 0]
    ends = flow.run_until(lane[divisors * 0], period / divisors, PRECISE, budget).y
    return int(np.max(divisors, where=abs(_gap(metric, ends, lane.y)).max(-1) < POINTLIKE, initial=1))


def lap_of(flow: Flow, lane: Swarm, period: float) -> Swarm:
    """A cycle's track, in steps so short that the chords between them lie on it."""
    steps = 4**5
    while (track := flow.trace(lane, steps, PRECISE, period)).time[-1] < period and steps < 4**9:
        steps *= 4
    # Where the flow is nearly uniform a few long steps would do, and their chords would cut corners.
    times = np.union1d(track.time, np.linspace(0, period, 512))
    return flow.run_until(track[np.searchsorted(track.time, times, "right") - 1], times, PRECISE, 256)


def cycle_tube(flow: Flow, lap: Swarm, radius: float, absent: np.ndarray, hits: int) -> Tube:
    return Tube(
        line_cloud(Metric.along(flow, lap), lap, radius / 2),
        radius,
        absent,
        bool(lap.stiff[0]),
        hits,
    )


def _tube(
    flow: Flow, lap: Swarm, absent: np.ndarray, exponent: float, steps: int, others: np.ndarray
) -> Tube | None:
    """The widest tube from twice whose radius all trials are drawn in.

    Those in `others` (point, state) stay outside.
    """
    period, metric = lap.time[-1], Metric.along(flow, lap)
    laps = np.clip(np.ceil(-3 / (exponent * period)), 2, max(2, TRIAL_STEPS // steps))
    seeds = lap[np.linspace(0, len(lap) - 1, TRIALS).astype(int)]
    fine: Cloud = line_cloud(metric, lap, RADII[-1] / 2)
    clearance = fine.distance(flow.launch(others).y).min(initial=np.inf)
    for radius in RADII[clearance / 2 > RADII]:
        trials, distances = metric.kicked(seeds, 2 * radius, absent), []
        for leg in (1, 2):
            trials = flow.run_until(
                trials, leg * laps * period, min(TOLERANCE, radius * 1e-5), int(20 * laps * steps) + 1024
            )
            distances.append(fine.distance(trials.y, 8 * radius))
        if np.all(distances[1] < np.maximum(radius / 2, distances[0] * np.exp(exponent * period * laps / 4))):
            return cycle_tube(flow, lap, float(radius), absent, HITS)
    tube, drawn_in = calibrated(
        cycle_tube(flow, lap, LEAKY_RADIUS, absent, HITS), seeds, TRIAL_STEPS + 16 * steps
    )
    return tube if drawn_in >= DRAWN_IN else None


def find_cycle(flow: Flow, track: Swarm, others: np.ndarray) -> Finding | None:
    """A stable cycle near the end of a track. In a forced system that may be a state at rest."""
    metric = Metric.along(flow, track)
    for base, guess, steps in _close_returns(metric, track):
        budget = PRECISE_STEPS * steps + 1024
        closed = _shoot(metric, flow.at_phase_zero(track[[base]], PRECISE, budget), guess, budget)
        if closed is not None and (laps := _laps_in(metric, *closed[:2], budget)) > 1:
            closed = _shoot(metric, closed[0], closed[1] / laps, budget)
        if closed is None or closed[2] > 1 - NEUTRAL:
            continue
        lane, period, multiplier = closed
        lap, steps = lap_of(flow, lane, period), 1 + int(steps * period / guess)
        at_rest = abs(_gap(metric, lap.y, lane.y)).max() < POINTLIKE
        if np.isnan(lap.y).any() or (at_rest and not flow.system.forced):
            continue
        absent, transverse = invasion(flow, lap.y, np.convolve(np.diff(lap.time), [0.5, 0.5]))
        exponent = max(np.log(max(multiplier, NUDGE**2)) / period, transverse)
        if (tube := _tube(flow, lap, absent, exponent, steps, others)) is not None:
            kind, reported = (Kind.EQUILIBRIUM, np.nan) if at_rest else (Kind.CYCLE, period)
            row = attractor_row(flow, kind, flow.state(lane.y)[0], lap.y, reported, exponent)
            return Finding(row, tube)
    return None
