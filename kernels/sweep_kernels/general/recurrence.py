"""Recognises an aperiodic attractor: a set that a trajectory keeps revisiting, and that draws others in."""

from collections.abc import Callable, Iterator
from itertools import takewhile

import numpy as np

from sweep_kernels.general.findings import Finding, Tube, attractor_row, invasion, lost_in
from sweep_kernels.general.flow import TOLERANCE, Flow, Swarm
from sweep_kernels.general.shooting import find_cycle
from sweep_kernels.general.trials import DRAWN_IN, FEWEST_HITS, TRIALS, calibrated
from sweep_kernels.general.tubes import Cloud, Metric
from sweep_kernels.results import Kind

LANES = 64  # each takes over one stretch of a long trajectory
SAMPLES, SAMPLE_STEPS = 512, 3  # the cloud has this many points from each lane, this many steps apart
STRETCH = SAMPLES * SAMPLE_STEPS
LEGS, LEG_STEPS = 100, 64  # the Lyapunov exponent is measured over these
SEPARATION, SEPARATION_TOLERANCE = (
    1e-6,
    1e-9,
)  # of the two lanes of a pair: linear, yet far above their errors
CHAOTIC = 10.0  # e-folds of separation; shear on a torus gives only the logarithm of the time
DRIFT = 3.0  # a later cloud may lie this many times further from an earlier one than that does from itself
CURVE = 5e-4  # of the diameter; a cloud with closer neighbours is a closed curve or a slow spiral
COVERED = 0.97  # the share of the attractor's visits that the tube is meant to hold
DRAWN_IN_BY_TORUS = 0.98  # of the trials; a torus that draws in fewer is one of a conservative family

Leaves = Callable[[Swarm], bool]  # whether some lane has come to a known fate


def _marks(flow: Flow, lane: Swarm) -> Iterator[Swarm]:
    for _ in range(LANES):
        yield (lane := flow.advance(lane, STRETCH))


def _sampled(flow: Flow, marks: list[Swarm]) -> list[Swarm]:
    rows = [Swarm.concatenate(marks)]
    for _ in range(SAMPLES - 1):
        rows.append(flow.advance(rows[-1], SAMPLE_STEPS))
    return rows


def _cloud(flow: Flow, swarm: Swarm) -> Cloud:
    metric = Metric.along(flow, swarm)
    return Cloud(metric, metric.embed(swarm.y))


def aperiodic_tube(flow: Flow, lane: Swarm, radius: float, absent: np.ndarray, hits: int) -> Tube:
    visits = Swarm.concatenate(_sampled(flow, list(_marks(flow, lane))))
    return Tube(_cloud(flow, visits), radius, absent, bool(lane.stiff[0]), hits)


def _separation(metric: Metric, swarm: Swarm, leg: float) -> tuple[Swarm, np.ndarray]:
    """The lanes after all legs, and by how many e-folds a neighbour has parted from each (leg, lane)."""
    flow, free, count = metric.flow, np.flatnonzero(~metric.lost), len(swarm)
    offset, folds = np.random.default_rng(0).normal(size=(count, len(free))), []
    for _ in range(LEGS):
        pairs = Swarm.concatenate([swarm, swarm]).replace(time=np.zeros(2 * count))
        pairs.y[count:, free] += (
            SEPARATION
            * metric.units(swarm.y)[:, free]
            * offset
            / np.linalg.norm(offset, axis=-1, keepdims=True)
        )
        pairs = flow.run_until(pairs, leg, SEPARATION_TOLERANCE, 100 * LEG_STEPS)
        swarm = pairs[:count]
        offset = (pairs.y[count:, free] - pairs.y[:count, free]) / metric.units(swarm.y)[:, free]
        folds.append(np.log(np.linalg.norm(offset, axis=-1) / SEPARATION))
        if not np.isfinite(folds[-1]).all():
            break
    return swarm, np.array(folds)


def find_aperiodic(
    flow: Flow, pilot: Swarm, others: np.ndarray, leaves: Leaves, patience: int
) -> Finding | None:
    """The attractor that a pilot is on.

    A chaotic transient may instead give away the cycle that it ends on.
    """
    lane = flow.at_phase_zero(pilot, TOLERANCE, STRETCH)
    n_free = int(np.sum(~lost_in(flow, lane))) + flow.system.forced
    if np.isnan(lane.y).any() or (n_free < 3 and sum(flow.system.angles) + flow.system.forced < 2):
        return None  # only a torus has room for it in two dimensions
    marks = list(takewhile(lambda mark: not leaves(mark), _marks(flow, lane)))
    if len(marks) < LANES:
        return None
    if (cycle := find_cycle(flow, flow.trace(marks[-1], 8 * STRETCH), others)) is not None:
        return cycle

    rows = _sampled(flow, marks)
    visits = Swarm.concatenate(rows)
    stretch = np.arange(len(visits)) % LANES
    spacing = _cloud(flow, visits[stretch % 2 == 0]).distance(visits.y[stretch % 2 == 1][::7])
    drift = _cloud(flow, visits[stretch < LANES // 2]).distance(visits.y[stretch >= LANES * 3 // 4][::7])
    if not np.quantile(drift, 0.9) < DRIFT * np.quantile(spacing, 0.9):
        return None

    leg = float(np.mean(rows[-1].time - rows[0].time)) * LEG_STEPS / STRETCH
    cloud = _cloud(flow, visits)
    later, folds = _separation(cloud.metric, rows[-1][::2], leg)
    chaotic = folds[LEGS // 10 :].sum(0).mean() > CHAOTIC
    if (
        not np.isfinite(folds).all()
        or leaves(later)
        or (not chaotic and np.median(spacing) < CURVE * cloud.diameter)
    ):
        return None

    absent, transverse = invasion(flow, visits.y[LANES:], visits.time[LANES:] - visits.time[:-LANES])
    tube = Tube(cloud, float(np.quantile(spacing, COVERED)), absent, bool(lane.stiff[0]), FEWEST_HITS)
    tube, drawn_in = calibrated(tube, visits[:: len(visits) // TRIALS + 1], patience)
    if drawn_in < (DRAWN_IN if chaotic else DRAWN_IN_BY_TORUS):
        return None
    exponent = max(folds[LEGS // 10 :].mean() / leg, transverse)
    return Finding(
        attractor_row(flow, Kind.APERIODIC, flow.state(lane.y)[0], visits.y, np.nan, exponent), tube
    )
