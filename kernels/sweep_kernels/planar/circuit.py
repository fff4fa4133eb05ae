"""Courses on the device, where one set of laps after another is flown.

One program flies all the explicit laps. Between them it also makes the survey's passes, or the iterations
that polish the cycles, so that the host does not have to wait on each.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.coordinates.chart import WALL_FLOOR
from sweep_kernels.device import scratch
from sweep_kernels.device.lanes import Pooled, Queue, count_work, drive, pooled
from sweep_kernels.device.programs import call
from sweep_kernels.device.rows import batch_size, tabulate
from sweep_kernels.device.transfer import Layout, Packed, copied_out, fetched, packed
from sweep_kernels.integration.stepping import Method
from sweep_kernels.planar.courses import Planes, Rays, course_along
from sweep_kernels.planar.lap_kernel import LapKernel, Laps, Launch
from sweep_kernels.planar.passes import (
    ACTIVE,
    POLISHING,
    ROW,
    SETTLED,
    TABLE_SIZES,
    Brief,
    Tables,
    Wishes,
    advanced,
    no_rows,
)
from sweep_kernels.planar.polishing import SEARCH, Brackets, polished
from sweep_kernels.planar.sections import Sections
from sweep_kernels.results import ORBIT_SAMPLES, STALLED
from sweep_kernels.system import Count, Flag, System

# For laps, in one call on a CPU. More would slow the census of a single point, and with a power of two the
# values of one lap would collide in the cache.
SLOTS = 129 * 512
COURSES = SLOTS // TABLE_SIZES[0]  # in one call

_LAPS, _LAUNCHES = (Layout.of(no_rows(kind), 1) for kind in (Laps, Launch))
_NOTES = Layout.of((np.int32(0), (np.int32(0), np.zeros(2))))  # the lap, the number of a sample, its state
_MATRICES = {"laps": _LAPS, "trail of laps": _NOTES, "samples": ROW}  # that a circuit borrows


class _Flown(NamedTuple):
    laps: Array  # (value, slot)
    trail: Array  # (value, note)


class _News(NamedTuple):
    """What the host waits for. It comes as one array."""

    work: Any  # as for `Driven`
    notes: Count
    has_stalled: Flag  # some lap
    is_active: Flag  # some course is being surveyed or polished


_FIRST_NEWS = _News(np.zeros(3), np.int32(0), has_stalled=np.False_, is_active=np.True_)
_NEWS = Layout.of(_FIRST_NEWS)


def _flown(
    pools: Pooled, before: _Flown, launches: Array, count: Count, courses: Packed
) -> tuple[_Flown, _News]:
    """The robust method flies only the laps that have stalled."""
    kernel = pools.kernel
    assert isinstance(kernel, LapKernel)

    def is_stalled(results: Array) -> Array:
        """The robust method would do no better beside a wall."""
        lap = _LAPS.record(results)
        gaps = kernel.method.chart.system.wall_gaps(tuple(lap.end))
        return reduce(jnp.logical_and, (abs(gap) >= WALL_FLOOR for gap in gaps), lap.outcome == STALLED)

    wanted = (_LAUNCHES.record(launches).direction != 0) & (jnp.arange(launches.shape[1]) < count)
    wanted &= is_stalled(before.laps) if kernel.method.stiff else True
    driven = drive(pools, Packed(launches, _LAUNCHES), courses, (), Queue.where(wanted), *before)
    assert driven.trail
    after = _Flown(driven.results.matrix, driven.trail.matrix)
    return after, _News(driven.work, driven.notes, jnp.any(wanted & is_stalled(after.laps)), jnp.bool_(False))


def _again(
    pools: Pooled, before: _Flown, launches: Array, count: Count, courses: Packed
) -> tuple[_Flown, Array]:
    flown, news = _flown(pools, before, launches, count, courses)
    return flown, jnp.hstack(news)


def _in_turns(
    pools: Pooled,
    tables: Tables,
    before: _Flown,
    count: Count,
    courses: Packed,
    brief: Brief,
    brackets: Packed,
) -> tuple[Tables, _Flown, Array]:
    """Passes and their laps, until a lap stalls or no course wants more. The first laps are always flown."""

    def turn(now: tuple[Tables, _Flown, _News]) -> tuple[Tables, _Flown, _News]:
        tables, flown, so_far = now
        laps = Packed(flown.laps, _LAPS)
        tables, is_active = advanced(TABLE_SIZES[0], tables, laps, brief)
        tables = polished(tables, laps, brief.sections, brackets, count)
        is_active |= jnp.any(tables.status[0] == POLISHING)
        flown, news = _flown(pools, flown, tables.launches, count, courses)
        return tables, flown, news._replace(work=so_far.work + news.work, is_active=is_active)

    def goes_on(now: tuple[Tables, _Flown, _News]) -> Flag:
        return now[2].is_active & ~now[2].has_stalled

    tables, flown, news = lax.while_loop(goes_on, turn, (tables, before, _FIRST_NEWS))
    return tables, flown, jnp.hstack(news)


def _awaiting(capacity: int, count: Count, code: Count) -> Array:
    return jnp.zeros((2, capacity)).at[0].set(jnp.where(jnp.arange(capacity) < count, code, SETTLED))


def _status(count: int, code: int) -> Array:
    """So many courses await their first pass."""
    return call(_awaiting, batch_size(COURSES), np.int32(count), np.int32(code))


class Circuit:
    """Up to COURSES courses. It borrows its memory for the length of a `with` block."""

    def __init__(self, system: System, planes: Planes, rays: Rays) -> None:
        n_hubs = planes.hubs.width
        self._quick, self._robust = (LapKernel(own(system), n_hubs) for own in (Method.quick, Method.robust))
        self._planes, self._rays = planes, rays

    @cached_property
    def _idle(self) -> Array:
        """The status for laps that no pass is to follow."""
        return _status(0, SETTLED)

    @cached_property
    def _brief(self) -> Brief:
        """It is empty, unless `survey` or `polish` has set it."""
        return Brief(packed(no_rows(Sections), batch_size(COURSES)), Wishes(np.False_, np.False_))

    @cached_property
    def _brackets(self) -> Packed:
        """It is empty, unless `polish` has set it."""
        return packed(no_rows(Brackets), batch_size(COURSES))

    def __enter__(self) -> Self:
        slots = batch_size(SLOTS)
        laps, trail, self._rows = (scratch.borrowed(use, (own.size, slots)) for use, own in _MATRICES.items())
        self._flown = _Flown(laps, trail)
        capacity, count = batch_size(COURSES), len(self._rays.point)
        given = packed(self._rays, capacity), self._planes
        self._courses = tabulate(course_along, None, count, *given, capacity=capacity)
        return self

    def __exit__(self, error: Any, *details: Any) -> None:
        for use, matrix in () if error else zip(_MATRICES, (*self._flown, self._rows), strict=True):
            scratch.kept(use, matrix)

    def _run(
        self, launches: Array, status: Array, count: int, on_notes: Callable[[int], None] | None = None
    ) -> Tables:
        """Flies the first launches, and those that the active courses go on to ask for.

        A lap that stalls starts again with the robust method.
        """

        def taken_in(values: Array) -> _News:
            news = _NEWS.record(np.asarray(values))
            count_work(news.work)
            if on_notes:
                on_notes(int(news.notes))
            return news

        tables = Tables(self._rows, launches, status)
        quick, robust = pooled(self._quick, count), pooled(self._robust, count)
        given = np.int32(count), self._courses
        while True:
            tables, self._flown, values = call(
                _in_turns, quick, tables, self._flown, *given, self._brief, self._brackets, reused=(0, 1)
            )
            self._rows = tables.rows
            if (news := taken_in(values)).has_stalled:
                self._flown, values = call(_again, robust, self._flown, tables.launches, *given, reused=(0,))
                taken_in(values)
            if not news.is_active:
                return tables

    def survey(self, sections: Sections, size: int, wishes: Wishes) -> tuple[Packed, np.ndarray]:
        """So many rows for each course's section, which last as long as the circuit; and how each ended."""
        self._brief = Brief(packed(sections, batch_size(COURSES)), wishes)
        launches, status = packed(no_rows(Launch), batch_size(SLOTS)).matrix, _status(len(sections), ACTIVE)
        count = len(sections) * size
        if size == TABLE_SIZES[0]:
            status = self._run(launches, status, count).status
        # Few sections need a larger table, and its pass is not worth a second compilation of the laps.
        is_active = size > TABLE_SIZES[0]
        while is_active:
            given = Tables(self._rows, launches, status), Packed(self._flown.laps, _LAPS), self._brief
            (self._rows, launches, status), is_active = call(advanced, size, *given, reused=(0,))
            if is_active:
                _, launches, self._idle = self._run(launches, self._idle, count)
        return Packed(self._rows, ROW), fetched(status, len(sections))[0]

    def polish(self, sections: Sections, brackets: Brackets) -> tuple[Brackets, Laps]:
        """A bracket on each course's section, narrowed to its fixed point; and the lap from there."""
        self._brief = self._brief._replace(sections=packed(sections, batch_size(COURSES)))
        self._brackets = packed(brackets, batch_size(COURSES))
        count = len(brackets)
        self._run(packed(no_rows(Launch), batch_size(SLOTS)).matrix, _status(count, POLISHING), count)
        return copied_out(Packed(self._rows, SEARCH), count)

    def fly(self, launches: Launch, on_notes: Callable[[int], None] | None = None) -> Laps:
        if not (count := len(launches.x)):
            return no_rows(Laps)
        self._idle = self._run(packed(launches, batch_size(SLOTS)).matrix, self._idle, count, on_notes).status
        return copied_out(Packed(self._flown.laps, _LAPS), count)

    def samples(self, launches: Launch) -> np.ndarray:
        """The states (lap, sample, state) that laps of known length pass. NaN is a sample within a step."""
        states = np.full((len(launches.x), ORBIT_SAMPLES, 2), np.nan)

        def read(notes: int) -> None:
            lap, (sample, state) = copied_out(Packed(self._flown.trail, _NOTES), notes)
            states[np.unique(lap)] = np.nan  # the samples of an attempt that stalled
            states[lap, sample] = state

        self.fly(launches, read)
        return states
