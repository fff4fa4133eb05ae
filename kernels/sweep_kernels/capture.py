"""The capture: the fate of each start."""

from dataclasses import replace
from typing import Any

import numpy as np

from sweep_kernels.device.placement import running_on
from sweep_kernels.general.flow import Flow
from sweep_kernels.general.following import Purpose, follow
from sweep_kernels.planar.capture import planar_capture, prepare_planar_capture
from sweep_kernels.results import (
    DOUBTFUL,
    FLYING,
    FOUND,
    RESTING,
    UNDECIDED,
    Capture,
    Census,
    Found,
    no_census,
)
from sweep_kernels.starts import Starts
from sweep_kernels.symmetry import PhaseShift, by_symmetry
from sweep_kernels.system import Points, System

RESTING_BUDGET = 4096  # steps; enough for a lane on a stable manifold to be seen at rest in two reviews


def capture(
    system: System,
    points: Points,
    census: Census,
    starts: np.ndarray | Starts,
    *,
    solver: Any = None,
    device: Any = None,
) -> Capture:
    """`starts` is (point, start, state). `solver` is a diffrax solver to use in place of the tuned one."""
    starts = starts if isinstance(starts, Starts) else Starts.of_array(np.asarray(starts))
    fates = np.empty((starts.n_points, starts.per_point), np.int16)
    found = Found(np.zeros(0, int), no_census(1, system.size).attractors[0])
    with running_on(device):
        for own, rows, shifts in by_symmetry(system, points):
            flow = Flow(own, points[rows], solver)
            fate, news = _captured(flow, census[rows], starts.of_points(rows), shifts, FOUND + len(found))
            fates[rows] = fate.reshape(len(rows), starts.per_point)
            found = Found.concatenate([found, news.replace(point=rows[news.point])])
    return Capture(fates, found)


def _captured(
    flow: Flow, census: Census, starts: Starts, shifts: bool, first: int
) -> tuple[np.ndarray, Found]:
    """The fates, and the attractors that the census lacks, whose fates run from `first` on."""
    fate = np.full(len(starts), FLYING, np.int16)
    if flow.system.planar:
        fate = planar_capture(flow.system, flow.points, census, starts, flow.solver)
        # A planar census leaves a focus to its section, which pilots cannot use. They make their own sets.
        census = census.replace(sets=no_census(len(census), 2).sets)
        if len(doubtful := np.flatnonzero(fate == DOUBTFUL)):
            # No tolerance could place these on one side of a basin boundary, but they may lie right on it.
            _, resting = follow(
                flow, census, doubtful // starts.per_point, starts.at(doubtful), Purpose.REST, RESTING_BUDGET
            )
            fate[doubtful] = np.where(resting <= RESTING, resting, UNDECIDED)
    flying = np.flatnonzero(fate == FLYING)
    point = flying // starts.per_point
    if not len(flying):
        return fate, Found(point, census.attractors[point, point])
    if not shifts:
        fate[flying], found = _followed(flow, census, point, starts.at(flying), first)
        return fate, found
    shift = PhaseShift(flow.system, flow.points)
    reduced = replace(shift.flow, solver=flow.solver)
    fate[flying], found = _followed(
        reduced, shift.reduced_census(census), point, shift.reduced_states(starts.at(flying)), first
    )
    return fate, found.replace(attractor=shift.full_attractors(found.point, found.attractor))


def _followed(
    flow: Flow, census: Census, point: np.ndarray, starts: np.ndarray, first: int
) -> tuple[np.ndarray, Found]:
    """An attractor counts as found if the census lacked it, or took it for one of a face alone."""
    after, fate = follow(flow, census, point, starts, Purpose.STARTS)
    before = census.attractors.widened(after.attractors.kind.shape[1])[:, : after.attractors.kind.shape[1]]
    is_news = (before.kind < 0) | (after.attractors.interior & ~before.interior)
    captured = np.flatnonzero(fate >= 0)
    new = captured[is_news[point[captured], fate[captured]]]
    pairs, row = np.unique(np.column_stack([point[new], fate[new]]), axis=0, return_inverse=True)
    fate[new] = np.where(first + row <= np.iinfo(np.int16).max, first + row, UNDECIDED)
    return fate, Found(pairs[:, 0], after.attractors[pairs[:, 0], pairs[:, 1]])


def prepare(system: System, points: Points, *, solver: Any = None) -> None:
    """Compiles what `capture` will most likely need. It needs no census, so it can run beside one."""
    if system.planar:
        prepare_planar_capture(system, points, solver)
