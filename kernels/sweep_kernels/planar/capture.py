"""Finds the fate of each start of a planar system."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep_kernels.attractors import fates_of_equilibria, no_boxes, no_ellipsoids, no_intervals, no_tubes
from sweep_kernels.chart import ESCAPE, Chart
from sweep_kernels.field import frame_of
from sweep_kernels.geometry import ON_EQUILIBRIUM
from sweep_kernels.lanes import GROUP, take
from sweep_kernels.planar.axes import axis_limits
from sweep_kernels.planar.capture_kernel import DEPLETED, STALLED, Lane, Portrait, capture_kernel
from sweep_kernels.planar.intervals import DOUBTFUL
from sweep_kernels.planar.leaps import leap
from sweep_kernels.results import DIVERGED, FLYING, CaptureSets, Census
from sweep_kernels.stepping import LONGEST_STEP, Method
from sweep_kernels.system import Points, System, Vector

TOLERANCES = (1e-5, 1e-8, 1e-11, 1e-14)  # a doubtful start is run again with the next one
EXPLICIT_BUDGET = 100.0  # steps, times tolerance^(-1/5): some fifty laps
ROBUST_BUDGET = 300.0  # likewise; what is still flying then is handed to the pilots
ROUND = 6  # steps at the first tolerance; later rounds are a third of the steps so far
ESCAPE_AGE = 30  # steps; no lane can have gone far enough to have diverged before this


@dataclass(frozen=True)
class _Task:
    system: System
    points: Points
    census: Census
    starts: Vector  # each state as a column over (point, start)
    per_point: int


def _entries(*columns: np.ndarray, least: int) -> tuple[Any, ...]:
    """Columns (point, entry, ...) as nested tuples of arrays over points, in one of a few lengths."""

    def nested(array: np.ndarray) -> Any:
        return array if array.ndim == 1 else tuple(nested(array[:, k]) for k in range(array.shape[1]))

    used = int(np.isfinite(columns[-1]).any(axis=(0, *range(2, columns[-1].ndim))).sum())
    count = least << max(-(-used // least) - 1, 0).bit_length()
    padded = [np.full((len(column), count, *column.shape[2:]), np.nan) for column in columns]
    for target, column in zip(padded, columns, strict=True):
        target[:, :used] = column[:, :used]
    return tuple(zip(*map(nested, padded), strict=True))


def _portraits(points: Points, sets: CaptureSets, chart: Chart, tolerance: float) -> Portrait:
    low, level = chart.coordinates((sets.intervals.low, sets.intervals.level))
    high, _ = chart.coordinates((sets.intervals.high, sets.intervals.level))
    same = level[:, :, None] == level[:, None, :]
    first = np.isfinite(level) & ~np.any(same & np.tri(level.shape[1], k=-1, dtype=bool), -1)
    order = np.argsort(~first, axis=1, kind="stable")
    left = np.where(same, low[:, None, :], np.inf).min(-1, initial=np.inf)
    rays = (np.take_along_axis(np.where(first, column, np.nan), order, 1) for column in (left, level))
    return Portrait(
        frame_of(points, slice(None)),
        np.full(len(points), tolerance),
        chart.coordinates(tuple(points.threshold.T)) if points.threshold.any() else (),
        _entries(*rays, least=1),
        _entries(sets.intervals.fate, level, low, high, least=6),
        _entries(sets.ellipsoids.fate, sets.ellipsoids.centre, sets.ellipsoids.shape, least=2),
        _entries(sets.boxes.fate, sets.boxes.low, sets.boxes.high, least=1),
    )


def _in_groups(index: np.ndarray, per_point: int, n_points: int) -> tuple[np.ndarray | None, np.ndarray]:
    """Lays sorted lanes out in groups of one point each. Gives each slot's lane and each group's point."""
    if n_points == 1:
        return None, np.zeros(-(-len(index) // GROUP), int)
    ends = np.searchsorted(index, np.arange(n_points + 1) * per_point)
    groups = -(-np.diff(ends) // GROUP)
    point = np.repeat(np.arange(n_points), groups)
    first = ends[point] + GROUP * (np.arange(len(point)) - (np.cumsum(groups) - groups)[point])
    return np.minimum(first[:, None] + np.arange(GROUP), ends[point + 1, None] - 1).ravel(), point


def _axis_fates(task: _Task, row: np.ndarray, state: np.ndarray) -> np.ndarray:
    limit = axis_limits(task.system, task.points, task.census.equilibria, row, state)
    return np.where(
        limit >= 0, fates_of_equilibria(task.census.equilibria, task.census.attractors)[row, limit], FLYING
    )


def _has_escaped(task: _Task, index: np.ndarray, state: Vector) -> np.ndarray:
    frame, escaped = frame_of(task.points, index // task.per_point), np.zeros(len(index), bool)
    away = [
        (x[index] - centre) / width
        for x, centre, width in zip(task.starts, frame.centre, frame.width, strict=True)
    ]
    for x, centre, width in zip(state, frame.centre, frame.width, strict=True):
        escaped |= abs(x - centre) > ESCAPE * width * np.max(np.abs(away), 0, initial=1.0)
    return escaped


def _run(task: _Task, method: Method, tolerance: float, index: np.ndarray, fate: np.ndarray) -> None:
    """Flies the starts in `index` until each has a fate, which may be DOUBTFUL or STALLED."""
    if not len(index):
        return
    chart, kernel = method.chart, capture_kernel(method, task.points.parameters.shape[1])
    portraits, budget = (
        _portraits(task.points, task.census.sets, chart, tolerance),
        (ROBUST_BUDGET if method.stiff else EXPLICIT_BUDGET) * tolerance**-0.2,
    )
    lanes = Lane(
        chart.coordinates(take(task.starts, index)), np.full(len(index), np.inf), np.zeros(len(index))
    )
    going, age, shortest = np.arange(len(index)), 0, round(ROUND * (TOLERANCES[0] / tolerance) ** 0.2)
    while len(going):
        slots, point = _in_groups(index[going], task.per_point, len(task.points))
        if slots is not None or age:
            going = going if slots is None else going[slots]
            index, lanes = index[going], take(lanes, going)
        steps = max(shortest, age // 3)
        lanes, ended = kernel(lanes, take(portraits, point), steps)
        age += steps
        if method.stiff:
            y, _ = leap(task.system, task.points, task.census.equilibria, index // task.per_point, lanes.y)
            lanes = lanes._replace(y=y)
        if age > ESCAPE_AGE:
            ended, lanes_left = ended.copy(), np.flatnonzero(ended == FLYING)
            ended[
                lanes_left[_has_escaped(task, index[lanes_left], chart.state(take(lanes.y, lanes_left)))]
            ] = DIVERGED
            ended[(ended == FLYING) & ((age > budget) | ~(lanes.step > 0) | (lanes.step >= LONGEST_STEP))] = (
                STALLED
            )
        flying = ended == FLYING
        if portraits.threshold and len(lost := np.flatnonzero(ended <= DEPLETED)):
            state = (
                np.stack(chart.state(take(lanes.y, lost)), -1)
                * np.eye(2)[1 - (DEPLETED - ended[lost]).astype(int)]
            )
            ended = ended.copy()
            ended[lost] = _axis_fates(task, index[lost] // task.per_point, state)
        fate[index] = ended
        if slots is not None:
            flying[1:] &= index[1:] != index[:-1]  # a group's padding repeats its last lane
        going = np.flatnonzero(flying)


def _fates_at_rest(task: _Task, starts: np.ndarray) -> np.ndarray:
    """The fates that need no integration, with DOUBTFUL for all other starts."""
    points, equilibria = task.points, task.census.equilibria
    fate = np.full(starts.shape[:2], DOUBTFUL, np.int16)
    own = fates_of_equilibria(equilibria, task.census.attractors)
    x = task.starts[0].reshape(fate.shape)
    scale = np.where(
        task.system.populations, equilibria.state, np.maximum(points.width[:, None], abs(equilibria.state))
    )
    for k in np.flatnonzero(equilibria.interior.any(0)):
        place, blur = (
            np.where(equilibria.interior[:, k, None], equilibria.state[:, k], np.nan),
            ON_EQUILIBRIUM * scale[:, k],
        )
        row, column = np.nonzero((x >= (place - blur)[:, :1]) & (x <= (place + blur)[:, :1]))
        hit = abs(starts[row, column, 1] - place[row, 1]) <= blur[row, 1]
        fate[row[hit], column[hit]] = own[row[hit], k]
    cut = np.where(
        task.system.populations, np.maximum(points.threshold, np.finfo(float).smallest_subnormal), -np.inf
    )
    row, column = np.nonzero((x < cut[:, :1]) | (task.starts[1].reshape(fate.shape) < cut[:, 1:]))
    state = starts[row, column]
    fate[row, column] = _axis_fates(task, row, np.where(state < cut[row], 0.0, state))
    return fate


def planar_capture(
    system: System, points: Points, census: Census, starts: np.ndarray, solver: Any
) -> np.ndarray:
    """Fates (point, start). Those left FLYING or DOUBTFUL are for the pilots."""
    task = _Task(system, points, census, tuple(starts[..., i].ravel() for i in range(2)), starts.shape[1])
    fate = _fates_at_rest(task, starts).ravel()
    quick, robust = Method(Chart(system, logarithmic=False), solver), Method.robust(system)
    index, stiff = np.flatnonzero(fate == DOUBTFUL), np.zeros(0, int)
    for tolerance in TOLERANCES:
        _run(task, quick, tolerance, index, fate)
        index = index[fate[index] <= DOUBTFUL]
        stiff = np.union1d(stiff, index[fate[index] == STALLED])
        _run(task, robust, tolerance, stiff, fate)
        index = np.setdiff1d(index, stiff, assume_unique=True)
        fate[stiff[fate[stiff] == STALLED]] = FLYING
        stiff = stiff[fate[stiff] == DOUBTFUL]
    return fate.reshape(starts.shape[:2])


def prepare_planar_capture(system: System, points: Points, solver: Any) -> None:
    shape, chart = (len(points), 0), Chart(system, logarithmic=False)
    sets = CaptureSets(no_ellipsoids(shape, 2), no_boxes(shape, 2), no_intervals(shape), no_tubes(shape, 2))
    kernel = capture_kernel(Method(chart, solver), points.parameters.shape[1])
    kernel.prepare(Lane((0.0, 0.0), 0.0, 0.0), _portraits(points, sets, chart, TOLERANCES[0]), ROUND)
