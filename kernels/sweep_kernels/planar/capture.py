"""Finds the fate of each start of a planar system. The host sends axes and tables, and gets fates back."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.device.lanes import Pooled, Queue, count_work, drive, pooled
from sweep_kernels.device.programs import call, optimising
from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import Packed, fetched, packed, roomy, rows_of
from sweep_kernels.equilibria.attractors import fates_of_equilibria
from sweep_kernels.field import frames_of
from sweep_kernels.geometry import ON_EQUILIBRIUM
from sweep_kernels.integration.axes import Axes
from sweep_kernels.integration.stepping import Method
from sweep_kernels.planar.axes import axis_limits
from sweep_kernels.planar.capture_kernel import CaptureKernel, Targets
from sweep_kernels.planar.leaps import slow_passages
from sweep_kernels.results import DEPLETED, FLYING, STALLED, Census, Intervals, no_census
from sweep_kernels.starts import Starts
from sweep_kernels.system import MOST_POINTS, Count, Points, System
from sweep_kernels.table import picked_or_blank, rows_by_entry
from sweep_kernels.witness import Sighting, sightings

STARTS = 2**18  # in one call on a CPU: some tenths of a second, after which a run can be stopped


def _entries(point: np.ndarray, count: int, least: int, *columns: np.ndarray) -> tuple[np.ndarray, ...]:
    """Flat columns as a kernel's table (point, entry), padded with blanks to one of a few lengths."""
    rows = rows_by_entry(point, count, roomy(np.bincount(point).max(initial=0), least, 2))
    return tuple(picked_or_blank(column, rows) for column in columns)


def _rays(intervals: Intervals) -> tuple[np.ndarray, ...]:
    same = intervals.level[:, :, None] == intervals.level[:, None, :]
    is_first = (intervals.fate != FLYING) & ~np.any(same & np.tri(same.shape[1], k=-1, dtype=bool), -1)
    left = np.where(same, intervals.low[:, None, :], np.inf).min(-1, initial=np.inf)
    return _entries(np.nonzero(is_first)[0], len(intervals), 1, left[is_first], intervals.level[is_first])


def _targets(system: System, points: Points, census: Census) -> Targets:
    def trimmed(table: Any, least: int) -> tuple[np.ndarray, ...]:
        used = np.nonzero(table.fate != FLYING)
        return _entries(used[0], len(points), least, *table[used].columns().values())

    point, entry = np.nonzero(np.all(census.equilibria.state > np.where(system.populations, 0, -np.inf), -1))
    state = census.equilibria.state[point, entry]
    blur = ON_EQUILIBRIUM * np.where(system.populations, state, np.maximum(points.width[point], abs(state)))
    fate = fates_of_equilibria(census.equilibria, census.attractors)[point, entry]
    slow, passages = slow_passages(system, points, census.equilibria)
    return Targets(
        frames_of(points),
        points.threshold,
        _rays(census.sets.intervals),
        trimmed(census.sets.intervals, 6),
        trimmed(census.sets.ellipsoids, 2)[:3],
        trimmed(census.sets.boxes, 1),
        _entries(point, len(points), 3, fate, state - blur, state + blur),
        _entries(slow, len(points), 1, *passages),
    )


def _captured(
    pools: Pooled, axes: Axes, count: Count, targets: Packed, before: Array | None
) -> tuple[Array, Array, Array, Array]:
    """The results, their fates, their levels and the work. Given results, it takes those that stalled."""
    queue = Queue(count, axes.values.shape[1])
    if before is not None:
        queue = Queue.where((before[0] == STALLED) & (jnp.arange(queue.capacity) < count))
    results, work, *_ = drive(pools, axes, targets, (), queue, before)
    return results.matrix, results.matrix[:1].astype(jnp.int16), results.matrix[1:], work


def _flown(system: System, solver: Any, targets: Targets, axes: Axes, count: int) -> tuple[np.ndarray, Array]:
    waiting = count or batch_size(STARTS)  # a call with no starts prepares for many
    on_device = packed(targets, batch_size(MOST_POINTS))
    results = None
    # Most lanes that stall in a system with walls are beside one, where only the pilots' chart does better.
    for method in (Method.quick(system, solver), Method.robust(system))[: 1 if system.walls else 2]:
        kernel = CaptureKernel(method, bool(targets.threshold.any()), timed=sightings() is not None)
        pools = pooled(kernel, waiting)
        with optimising(True):
            results, fates, levels, work = call(_captured, pools, axes, np.int32(count), on_device, results)
        (fate,) = fetched(fates, count)
        count_work(work)
        if not (waiting := int(np.sum(fate == STALLED))):
            break
    return fate, levels


def _on_axes(
    system: System, points: Points, census: Census, row: np.ndarray, state: np.ndarray
) -> np.ndarray:
    state = np.where(np.array(system.populations) & (state < points.threshold[row]), 0.0, state)
    limit = axis_limits(system, points, census.equilibria, row, state)
    return np.where(limit >= 0, fates_of_equilibria(census.equilibria, census.attractors)[row, limit], FLYING)


def planar_capture(system: System, points: Points, census: Census, starts: Starts, solver: Any) -> np.ndarray:
    """The fate of each start. Those left FLYING or DOUBTFUL are for the pilots."""
    targets = _targets(system, points, census)
    fates = np.empty(len(starts), np.int16)
    batch = min(batch_size(STARTS), (batch_size(MOST_POINTS) - 1) * starts.per_point)
    for first in range(0, len(starts), batch):
        count = min(batch, len(starts) - first)
        rows = slice(first // starts.per_point, (first + count - 1) // starts.per_point + 1)
        fate = fates[first : first + count]
        axes = Axes.of_starts(starts, first, count, batch_size(STARTS), rows.start)
        fate[:], levels = _flown(system, solver, rows_of(targets, rows), axes, count)
        if (seen := sightings()) is not None:
            _, time, tolerance, on_section, stiff, *place = fetched(levels, 1)[:, 0].tolist()
            seen.append(Sighting(time, np.array(place), tolerance, stiff > 0, census.sets[0], on_section > 0))
        fate[fate == STALLED] = FLYING
        if len(lost := np.flatnonzero(fate <= DEPLETED)):
            state = fetched(levels, count)[0, lost, None] * np.eye(2)[1 - (DEPLETED - fate[lost])]
            fate[lost] = _on_axes(system, points, census, (first + lost) // starts.per_point, state)
    return fates


def prepare_planar_capture(system: System, points: Points, solver: Any) -> None:
    targets = _targets(system, points[:1], no_census(1, 2))
    _flown(
        system,
        solver,
        targets,
        Axes.of_starts(Starts.of_array(points.high[None, :1]), 0, 1, batch_size(STARTS)),
        0,
    )
