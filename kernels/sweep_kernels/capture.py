"""The capture: the fate of each start."""

from dataclasses import replace
from typing import Any

import numpy as np

from sweep_kernels.coordinates.symmetry import by_symmetry
from sweep_kernels.device.placement import running_on
from sweep_kernels.general.manifolds import fates_at_saddles
from sweep_kernels.general.recasting import inner_flow, recast
from sweep_kernels.general.starts import follow_starts
from sweep_kernels.geometry import ON_THE_BOX
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.passage import ends_of_forcing, passed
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
    is_resting,
    no_census,
)
from sweep_kernels.starts import Starts
from sweep_kernels.system import Points, System
from sweep_kernels.table import anywhere
from sweep_kernels.witness import Sighting, sightings

# The first gives the label. The second has a thousand times its error, and shows whether that matters.
PASSAGE_TOLERANCES = (1e-11, 1e-8)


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
    doubtful = [np.zeros(0, int)]
    with running_on(device):
        for own, rows, shifts in by_symmetry(system, points):
            flow = Flow(own, points[rows], solver, instrumented=True)
            part = (_after_forcing if own.passage else _captured)(
                flow, census[rows], starts.of_points(rows), shifts, FOUND + len(found)
            )
            fates[rows] = part.fate.reshape(len(rows), starts.per_point)
            found = Found.concatenate([found, part.found.replace(point=rows[part.found.point])])
            row, start = np.divmod(part.doubtful, starts.per_point)
            doubtful.append(rows[row] * starts.per_point + start)
    return Capture(fates, found, np.concatenate(doubtful))


def _after_forcing(flow: Flow, census: Census, starts: Starts, shifts: bool, first: int) -> Capture:
    """As `_captured`. A start passes the forcing at two tolerances, and is in doubt if they disagree."""
    every = np.arange(len(starts))
    point, ends = starts.point_of(every), ends_of_forcing(flow.system, flow.points)
    seen = sightings()
    tolerances = PASSAGE_TOLERANCES[: 2 if seen is None and ends.any() else 1]
    states, fates = map(
        np.array, zip(*(passed(flow, ends, point, starts.at(every), own) for own in tolerances), strict=True)
    )
    # Those that have met their fate already go on from the centre of the box, so that the array stays whole.
    onward = np.where((fates == FLYING)[..., None], states, flow.points.centre[point])
    shape = len(tolerances), starts.n_points, starts.per_point
    onward = np.moveaxis(onward.reshape(*shape, -1), 0, 1).reshape(starts.n_points, -1, flow.system.size)
    later = _captured(flow, census, Starts.of_array(onward), shifts, first)

    def by_tolerance(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(values.reshape(starts.n_points, len(tolerances), -1), 1, 0).reshape(fates.shape)

    is_through = fates == FLYING
    fates = np.where(is_through, by_tolerance(later.fate), fates).astype(np.int16)
    doubtful = (by_tolerance(anywhere(later.doubtful, later.fate.size)) & is_through)[0]
    doubtful |= (fates[0] != fates[-1]) & (fates[0] != UNDECIDED)
    if seen is not None:
        last = (
            seen[-1]
            if seen and is_through.all()
            else Sighting(0.0, states[0, 0], tolerances[0], False, census.sets[0])
        )
        seen.append(replace(last, time=last.time + np.nan_to_num(ends[0], posinf=0)))
    return Capture(fates[0], later.found, np.flatnonzero(doubtful))


def _in_the_plane(flow: Flow, census: Census, starts: Starts) -> np.ndarray:
    fate = planar_capture(flow.system, flow.points, census, starts, flow.solver)
    if len(doubtful := np.flatnonzero(fate == DOUBTFUL)):
        # No tolerance could place these on one side of a basin boundary, but they may lie right on it.
        resting = fates_at_saddles(flow, census, doubtful // starts.per_point, starts.at(doubtful))
        fate[doubtful] = np.where(resting == FLYING, UNDECIDED, resting)
    return fate


def _captured(flow: Flow, census: Census, starts: Starts, shifts: bool, first: int) -> Capture:
    """With flat fates. Those of the attractors that the census lacks run from `first` on."""
    if not (flow.system.planar or flow.system.walls or shifts):  # the starts stay as axes
        return _followed(flow, census, starts, first)
    fate = np.full(len(starts), FLYING, np.int16)
    if flow.system.planar:
        fate = _in_the_plane(flow, census, starts)
        # A planar census leaves a focus to its section, which pilots cannot use. They make their own sets.
        census = census.replace(sets=no_census(len(census), 2).sets)
    flying = np.flatnonzero(fate == FLYING)
    point = flying // starts.per_point
    found = Found(point[:0], census.attractors[point[:0], point[:0]])
    doubtful = [point[:0]]
    if not len(flying):
        return Capture(fate, found, doubtful[0])
    state = starts.at(flying)
    preferred = recast(flow, shifts)
    covered = preferred.covers(point, state)
    for change, rows in (
        (preferred, np.flatnonzero(covered)),
        (recast(flow, False, walls=False), np.flatnonzero(~covered)),
    ):
        if len(rows):
            inner = Starts.of_list(point[rows], change.inner_states(state[rows]))
            part = _followed(inner_flow(flow, change), change.inner_census(census), inner, first + len(found))
            fate[flying[rows]] = part.fate
            news = change.outer_attractors(part.found.point, part.found.attractor)
            found = Found.concatenate([found, part.found.replace(attractor=news)])
            doubtful.append(flying[rows[part.doubtful]])
    if flow.system.walls:
        rows = np.flatnonzero(np.min(flow.system.wall_gaps(tuple(state.T)), 0) < -ON_THE_BOX)
        lost = _has_met_a_wall(flow.system, census, found, first, point[rows], fate[flying[rows]])
        fate[flying[rows[lost]]] = UNDECIDED
    return Capture(fate, found, np.concatenate(doubtful))


def _has_met_a_wall(
    system: System, census: Census, found: Found, first: int, point: np.ndarray, fate: np.ndarray
) -> np.ndarray:
    """For starts beyond a wall, where the gap to it is not resolved: whether rounding has made the fate.

    No such start can end within the walls, nor on a wall unless it is drawn there.
    """
    end = np.full((len(fate), system.size), np.nan)
    attracts = np.zeros(len(fate), bool)
    listed, new, rests = (fate >= 0) & (fate < FOUND), fate >= FOUND, is_resting(fate)
    for rows, own in (
        (listed, census.attractors[point[listed], fate[listed]]),
        (new, found.attractor[fate[new] - first]),
    ):
        end[rows], attracts[rows] = own.state, own.interior
    end[rests] = census.equilibria.state[point[rests], RESTING - fate[rests]]
    gap = np.min(system.wall_gaps(tuple(end.T)), 0)
    return (gap > ON_THE_BOX) | ((gap >= -ON_THE_BOX) & ~attracts)


def _followed(flow: Flow, census: Census, starts: Starts, first: int) -> Capture:
    """An attractor counts as found if the census lacked it, or took it for one of a face alone."""
    after, fate, doubtful = follow_starts(flow, census, starts)
    before = census.attractors.widened(after.attractors.kind.shape[1])[:, : after.attractors.kind.shape[1]]
    is_news = (after.attractors.kind >= 0) & (
        (before.kind < 0) | (after.attractors.interior & ~before.interior)
    )
    new = np.flatnonzero(np.isin(fate, np.flatnonzero(is_news.any(0))))
    new = new[is_news[starts.point_of(new), fate[new]]]
    pairs, row = np.unique(np.column_stack([starts.point_of(new), fate[new]]), axis=0, return_inverse=True)
    fate[new] = np.where(first + row <= np.iinfo(np.int16).max, first + row, UNDECIDED)
    found = Found(pairs[:, 0], after.attractors[pairs[:, 0], pairs[:, 1]])
    return Capture(fate, found, np.flatnonzero(doubtful))


def prepare(
    system: System, points: Points, *, for_basins: bool, solver: Any = None, small_map: bool = False
) -> None:
    """Compiles the largest programs that a job will most likely need. It can run beside the census."""
    own, rows, shifts = next(iter(by_symmetry(system, points[:1])))
    if own.planar and for_basins:
        prepare_planar_capture(own, points[rows], solver)
    for instrumented in () if own.planar else (True,) if for_basins or small_map else (False, True):
        flow = Flow(own, points[rows], instrumented=instrumented)
        flow = inner_flow(flow, recast(flow, shifts))
        flow.fly(flow.launch(np.zeros(1, int), flow.points.centre), 0)
