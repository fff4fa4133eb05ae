"""Recognises an aperiodic attractor: a set that an ensemble keeps returning to and that draws in its surroundings."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from sweep_kernels.general.findings import Finding, Tube, attractor_row, invasion, lost_in, rescored
from sweep_kernels.general.flow import ROUND, TOLERANCE, Flow, Swarm
from sweep_kernels.general.shooting import find_cycle
from sweep_kernels.general.tubes import Cloud, Metric
from sweep_kernels.results import Kind

LANES = 64  # of the ensemble
SEED_STEPS = 4096  # of the track from which they are taken, and half as many for them to part
SCATTER = 1e-7  # of the box: the kick that parts them
SAMPLES, SAMPLE_STEPS = 512, 8  # the cloud has this many points from each lane, this many steps apart
LEGS, LEG_STEPS = 200, 64  # the Lyapunov exponent is measured over these
SEPARATION, SEPARATION_TOLERANCE = (
    1e-6,
    1e-9,
)  # of the two lanes of a pair: linear, yet far above their errors
CHAOTIC = 10.0  # e-folds of separation; shear on a torus gives only the logarithm of the time
DRIFT = 3.0  # a later cloud may lie this many times further from an earlier one than that does from itself
CURVE = 5e-4  # of the diameter; a cloud with closer neighbours is a closed curve or a slow spiral
COVERED = 0.97  # the share of the attractor's visits that the tube is meant to hold
TRIALS = 256  # lanes for each kick
KICKS = (0.3, 1.0, 3.0)  # in radii of the tube
DRAWN_IN_BY_CHAOS, DRAWN_IN_BY_TORUS = 0.1, 0.98  # of the trials with the largest kick
FEWEST_HITS = 10  # a trajectory can shadow a chaotic set for a while and then leave
CAUTION = 3  # times the longest such stay among the trials; stays are exponential, so this cubes the odds

Leaves = Callable[[Swarm], bool]  # whether some lane has come to a known fate


def _sampled(flow: Flow, swarm: Swarm, count: int) -> list[Swarm]:
    rows = [swarm]
    for _ in range(count):
        rows.append(flow.advance(rows[-1], SAMPLE_STEPS))
    return rows[1:]


def _ensemble(flow: Flow, lane: Swarm) -> Swarm:
    track, lost = flow.trace(lane, SEED_STEPS), lost_in(flow, lane)
    seeds = track[np.linspace(0, len(track) - 1, LANES).astype(int)]
    return flow.advance(Metric(flow, lost).kicked(seeds, SCATTER, lost), SEED_STEPS // 2)


def _cloud(flow: Flow, swarm: Swarm) -> Cloud:
    metric = Metric(flow, lost_in(flow, swarm))
    return Cloud(metric, metric.embed(swarm.y))


def aperiodic_tube(flow: Flow, lane: Swarm, radius: float, absent: np.ndarray, hits: int) -> Tube:
    visits = Swarm.concatenate(_sampled(flow, _ensemble(flow, lane), SAMPLES))
    return Tube(_cloud(flow, visits), radius, absent, bool(lane.stiff[0]), hits)


def _separation(flow: Flow, swarm: Swarm, leg: float) -> tuple[Swarm, np.ndarray]:
    """The lanes after all legs, and by how many e-folds a neighbour has parted from each (leg, lane)."""
    free, count = np.flatnonzero(~lost_in(flow, swarm)), len(swarm)
    offset, folds = np.random.default_rng(0).normal(size=(count, len(free))), []
    for _ in range(LEGS):
        pairs = Swarm.concatenate([swarm, swarm]).replace(time=np.zeros(2 * count))
        pairs.y[count:, free] += (
            SEPARATION * flow.units[free] * offset / np.linalg.norm(offset, axis=-1, keepdims=True)
        )
        pairs = flow.run_until(pairs, leg, SEPARATION_TOLERANCE, 100 * LEG_STEPS)
        swarm, offset = pairs[:count], (pairs.y[count:, free] - pairs.y[:count, free]) / flow.units[free]
        folds.append(np.log(np.linalg.norm(offset, axis=-1) / SEPARATION))
        if not np.isfinite(folds[-1]).all():
            break
    return swarm, np.array(folds)


def _trials(flow: Flow, tube: Tube, seeds: Swarm, steps: int) -> tuple[int, float]:
    """How many hits tell the lanes that stay from those that only pass by; and the share that is drawn in.

    The lanes start in and round the tube.
    """
    metric = tube.cloud.metric
    trials = Swarm.concatenate([metric.kicked(seeds, share * tube.radius, tube.absent) for share in KICKS])
    score, best, visits = np.zeros((3, len(trials)), int)
    rounds = steps // ROUND
    for count in range(rounds):
        trials = flow.advance(trials, ROUND)
        held = tube.holds(trials.y)
        score = rescored(score, held)
        best, visits = np.maximum(best, score), visits + held * (count >= rounds - FEWEST_HITS)
    left = visits == 0
    return max(FEWEST_HITS, CAUTION * int(best.max(where=left, initial=0))), float(
        np.mean(~left[-len(seeds) :])
    )


def find_aperiodic(
    flow: Flow, pilot: Swarm, others: np.ndarray, leaves: Leaves, patience: int
) -> Finding | None:
    """The attractor that a pilot is on. A chaotic transient may instead give away the cycle that it ends on."""
    lane = flow.at_phase_zero(pilot, TOLERANCE, SEED_STEPS)
    n_free = int(np.sum(~lost_in(flow, lane))) + flow.system.forced
    if np.isnan(lane.y).any() or (n_free < 3 and sum(flow.system.angles) + flow.system.forced < 2):
        return None  # only a torus has room for it in two dimensions
    rows = _sampled(flow, _ensemble(flow, lane), SAMPLES)
    if leaves(rows[-1]):
        return None
    leg = float(np.mean(rows[-1].time - rows[0].time)) * LEG_STEPS / (SAMPLES * SAMPLE_STEPS)
    later, folds = _separation(flow, rows[-1][: LANES // 2], leg)
    if not np.isfinite(folds).all() or leaves(later):
        return None
    calmest = later[[folds[LEGS * 3 // 4 :].sum(0).argmin()]]
    if (cycle := find_cycle(flow, flow.trace(calmest, 4 * SEED_STEPS), others)) is not None:
        return cycle

    visits = Swarm.concatenate(rows)
    cloud, chaotic = _cloud(flow, visits), folds[LEGS // 10 :].sum(0).mean() > CHAOTIC
    spacing = _cloud(flow, visits[::2]).distance(visits.y[1::2][::7])
    drift = cloud.distance(Swarm.concatenate(_sampled(flow, later, 32)).y)
    if np.quantile(drift, 0.9) > DRIFT * np.quantile(spacing, 0.9) or (
        not chaotic and np.median(spacing) < CURVE * cloud.diameter
    ):
        return None

    absent, transverse = invasion(flow, visits.y[LANES:], visits.time[LANES:] - visits.time[:-LANES])
    tube = Tube(
        cloud,
        float(np.quantile(np.append(spacing, drift), COVERED)),
        absent,
        bool(lane.stiff[0]),
        FEWEST_HITS,
    )
    hits, drawn_in = _trials(flow, tube, visits[:: len(visits) // TRIALS + 1], patience)
    # A chaotic attractor may lie closer to its basin's edge than any tube is wide. A torus that draws in
    # only some of its surroundings is one of a conservative family.
    if drawn_in < (DRAWN_IN_BY_CHAOS if chaotic else DRAWN_IN_BY_TORUS):
        return None
    exponent = max(folds[LEGS // 10 :].mean() / leg, transverse)
    row = attractor_row(flow, Kind.APERIODIC, flow.state(lane.y)[0], visits.y, np.nan, exponent)
    return Finding(row, replace(tube, hits=hits))
