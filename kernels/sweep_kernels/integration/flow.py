"""Flies lanes along the flows of some parameter points, in the logarithmic chart."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from sweep_kernels.coordinates.chart import Chart
from sweep_kernels.coordinates.filippov import slope_and_jacobian
from sweep_kernels.coordinates.kinds import amounts, dipping
from sweep_kernels.device import scratch
from sweep_kernels.device.lanes import Driven, count_work, run_listed
from sweep_kernels.device.programs import optimising
from sweep_kernels.device.rewriting import vectorised
from sweep_kernels.device.rows import batch_size, each, tabulate
from sweep_kernels.device.transfer import (
    Layout,
    Packed,
    copied_out,
    joined,
    leading_codes,
    packed,
    roomy,
    rows_of,
    unpacked_at,
)
from sweep_kernels.field import frames_of, growth, jacobians
from sweep_kernels.integration.axes import Axes
from sweep_kernels.integration.doubt import TANGENT_TOLERANCE
from sweep_kernels.integration.flight_kernel import Flight, FlightKernel, Setting
from sweep_kernels.integration.lanes import (
    TOLERANCE,
    Instruments,
    Lanes,
    Mark,
    Surroundings,
    new_instruments,
    new_lanes,
    remoteness,
)
from sweep_kernels.integration.stepping import Method
from sweep_kernels.integration.targets import Rows, Targets, no_targets, targets_of
from sweep_kernels.results import FLYING, Census
from sweep_kernels.starts import Starts
from sweep_kernels.system import MOST_POINTS, Count, Points, Scalar, System
from sweep_kernels.table import Table, blank, picked
from sweep_kernels.witness import sightings

BATCH_VALUES = 2**22  # in the lanes of a call on a CPU; the last few lanes of each call fly nearly alone
MOST_LANES = 2**16 + 24  # in such a call; with a power of two the values of a lane would collide in the cache
TRAIL_VALUES = 2**21  # in the marks that a call on a CPU may note
LONGEST_LAP = 2**17  # steps; bounds the period that can be found


@dataclass(frozen=True)
class Track(Table):
    """Where lanes ended, and their first marks (lane, mark), padded with NaN."""

    lane: Lanes
    instruments: Instruments
    y: np.ndarray
    time: np.ndarray
    age: np.ndarray
    growth: np.ndarray

    @property
    def count(self) -> np.ndarray:
        return self.instruments.marks


class Dispatched(NamedTuple):
    fate: np.ndarray  # int16, of every start; FLYING for those that follow
    rows: np.ndarray
    flight: Flight


@cache
def _values(size: int, instruments: bool) -> int:
    """In the record of one flight."""
    y = np.zeros(size)
    return Layout.of((new_lanes(0, y, np.ones(())), new_instruments(y, False) if instruments else None)).size


def _launched(
    fixed: tuple[System, bool], index: Count, axes: Axes, settings: Packed, tolerance: Scalar, steps: Scalar
) -> Flight:
    system, instruments = fixed
    point, start = axes.at(index)
    setting = settings.at(point)
    around = setting.around
    y = jnp.stack(
        [vectorised(jnp.log, x) if own else x for x, own in zip(start, system.populations, strict=True)]
    )
    if around.threshold is not None:
        y = jnp.where(y < around.threshold, -jnp.inf, y)
    lane = new_lanes(point, y, remoteness(system, around.frame, jnp.stack(start), jnp), jnp)
    lane = lane.replace(tolerance=tolerance, limit=steps)
    if not instruments:
        return lane, None
    dips = dipping(system, around.frame.low)
    return lane, new_instruments(y, dips, tolerance=TANGENT_TOLERANCE, xp=jnp)


@dataclass(frozen=True)
class Flow:
    system: System
    points: Points
    solver: Any = None  # a user's, for flights
    # Every flight has instruments. That spares a program in a basin map, whose starts need them, and in a
    # small regime map.
    instrumented: bool = False
    census: Census | None = None  # its capture sets end flights
    doubts: np.ndarray | None = None  # (point,) bool: the lanes there doubt their errors

    def at(self, point: np.ndarray) -> "Flow":
        return Flow(self.system, self.points[point], self.solver, self.instrumented)

    def against(self, census: Census) -> "Flow":
        """It keeps its tables on the device for as long as the capture sets stay the same."""
        return self if self.census and census.sets is self.census.sets else replace(self, census=census)

    @cached_property
    def free(self) -> "Flow":
        """The same flow, where nothing captures a lane or sends it back."""
        return self if self.census is self.doubts is None else replace(self, census=None, doubts=None)

    @cached_property
    def populations(self) -> np.ndarray:
        return np.array(self.system.populations)

    @cached_property
    def amounts(self) -> np.ndarray:
        """(point, state)"""
        return amounts(self.system, self.points.low)

    @cached_property
    def dipping(self) -> np.ndarray:
        """(point, state)"""
        return dipping(self.system, self.points.low)

    @cached_property
    def capacity(self) -> int:
        """The lanes of one call."""
        return batch_size(min(MOST_LANES, BATCH_VALUES // _values(self.system.size, True)), gain=4)

    def state(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.populations, np.exp(y), y) if self.populations.any() else y

    def coordinates(self, state: np.ndarray) -> np.ndarray:
        return np.where(self.populations, np.log(state), state) if self.populations.any() else state

    def launch(self, point: np.ndarray, state: np.ndarray, stiff: Any = False) -> Lanes:
        """Lanes at states (lane, state), at time 0."""
        is_lost = self.populations & (state < picked(self.points.threshold, point))
        away = remoteness(self.system, frames_of(self.points, point), state)
        lanes = new_lanes(point, self.coordinates(np.where(is_lost, 0.0, state)), away)
        return lanes.replace(stiff=lanes.stiff | stiff)

    def remoteness(self, lanes: Lanes) -> np.ndarray:
        return remoteness(self.system, frames_of(self.points, lanes.point), self.state(lanes.y))

    def _seen(self, lanes: Lanes) -> np.ndarray:
        if not self.system.singular:
            return self.state(lanes.y)
        widths = tuple(self.points.width[lanes.point].T)
        return np.column_stack(Chart(self.system, logarithmic=True).seen(tuple(lanes.y.T), widths, np))

    def _at_switches(self, lanes: Lanes) -> tuple[np.ndarray, np.ndarray]:
        rows = frames_of(self.points, lanes.point), lanes.y, lanes.phase
        return each(slope_and_jacobian, self.system, rows, batch=2**17 // self.system.size**2)

    def growth(self, lanes: Lanes) -> np.ndarray:
        """The rates of the lanes' coordinates."""
        if self.system.switches:
            return self._at_switches(lanes)[0]
        return growth(self.system, self.points, lanes.point, self._seen(lanes), lanes.phase)

    def spectrum(self, lanes: Lanes) -> np.ndarray:
        """The eigenvalues of the Jacobian in the chart."""
        if self.system.switches:
            matrix = self._at_switches(lanes)[1]
        else:
            matrix = jacobians(self.system, self.points, lanes.point, self._seen(lanes), lanes.phase)
            matrix = matrix - np.eye(self.system.size) * (self.growth(lanes) * self.populations)[:, None]
        return np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0))

    def dispatch(self, starts: Starts, steps: float, tolerance: float) -> Dispatched:
        """Makes lanes on the device and flies them. Only fates come back, and the lanes that have none."""
        fixed = self.system.outline(), self.instrumented
        orders = self.settings, np.float64(tolerance), np.float64(steps)
        fate = np.empty(len(starts), np.int16)
        flights = []
        for first in range(0, len(starts), self.capacity):
            count = min(self.capacity, len(starts) - first)
            axes = Axes.of_starts(starts, first, count, self.capacity)
            lanes = self.made(_launched, fixed, count, axes, *orders, instruments=self.instrumented)
            driven = self.driven(lanes, count, False, self.instrumented)
            own = fate[first : first + count]
            own[:] = leading_codes(driven.results, count) if sightings() is None else FLYING
            count_work(driven.work)
            flights.append(unpacked_at(driven.results, np.flatnonzero(own == FLYING))[1:])
        return Dispatched(fate, np.flatnonzero(fate == FLYING), joined(flights))

    def fly(self, lanes: Lanes, steps: Any, **orders: Any) -> Lanes:
        """The lanes once captured, or after so many more steps. `orders` replace columns, as `until`."""
        idle = new_instruments(lanes.y, False) if self.instrumented else None
        return self.fly_with(_ordered(lanes, limit=lanes.age + steps, **orders), idle)[0]

    def fly_with(self, lanes: Lanes, instruments: Instruments | None) -> Flight:
        """For lanes that have their orders."""
        return self._flown(lanes, instruments, 0)[:2]

    def track(self, lanes: Lanes, steps: Any, marks: int, dips: Any = False, **orders: Any) -> Track:
        """Flights from time and age 0 that note their first marks.

        A lane ends with the last of them, unless it has a time `until` which to run.
        """
        lanes = _ordered(
            lanes, time=0.0, age=0.0, limit=steps, **{"tolerance": TOLERANCE, "until": np.inf, **orders}
        )
        generic = np.random.default_rng(0).normal(size=self.system.size)
        instruments = new_instruments(lanes.y, dips, generic, TANGENT_TOLERANCE**2, extent=True)
        lanes, after, (lane, noted) = self._flown(
            lanes, instruments.replace(noted=instruments.noted + marks), marks
        )

        def spread(values: np.ndarray) -> np.ndarray:
            table = np.full((len(lanes), marks, *values.shape[1:]), blank(values.dtype))
            table[lane, noted.number] = values
            return table

        assert after is not None
        return Track(lanes, after, *map(spread, noted[1:]))

    def states_at(
        self, point: np.ndarray, state: np.ndarray, times: np.ndarray, tolerance: float = TOLERANCE
    ) -> np.ndarray:
        """The states (row, time, state) of the trajectory from each row's state, at its times (row, time)."""
        row = np.repeat(np.arange(len(point)), times.shape[1])
        states = np.full((times.size, self.system.size), np.nan)
        todo = np.arange(times.size)
        for stiff, steps in (False, LONGEST_LAP // 8), (True, LONGEST_LAP):
            lanes = self.launch(point[row[todo]], state[row[todo]], stiff)
            lanes = self.free.fly(lanes, steps, until=times.ravel()[todo], tolerance=tolerance)
            has_arrived = lanes.time >= lanes.until
            states[todo[has_arrived]] = self.state(lanes.y[has_arrived])
            # No solver can leave a start where the field is not real, and the implicit one compiles slowly.
            todo = todo[~has_arrived & (lanes.time > 0)]
        return states.reshape(*times.shape, self.system.size)

    def made(self, maker: Any, fixed: Hashable, count: int, *shared: Any, instruments: bool) -> Packed:
        """Flights from `maker(fixed, index, *shared)` on the device. They last until the next are made."""
        into = scratch.borrowed("flights", (_values(self.system.size, instruments), self.capacity))
        with optimising(True):
            flights = tabulate(maker, fixed, count, *shared, capacity=self.capacity, into=into)
        scratch.kept("flights", flights.matrix)
        return flights

    def _flown(
        self, lanes: Lanes, instruments: Instruments | None, marks: int
    ) -> tuple[Lanes, Instruments | None, tuple[np.ndarray, Mark]]:
        """Also the lane and the record of each mark that was noted. Each lane may note so many."""
        numbers = np.zeros(0, int), np.zeros(0), np.zeros(0), np.zeros(0)
        notes = [(numbers[0], Mark(numbers[0], lanes.y[:0], *numbers[1:]))]
        if not len(lanes):
            return lanes, instruments, notes[0]
        order = np.argsort(lanes.stiff, kind="stable")
        batch = min(self.capacity, self._trail // max(marks, 1))
        ends = []
        for stiff, group in enumerate(np.split(order, [np.sum(~lanes.stiff)])):
            for rows in (group[first : first + batch] for first in range(0, len(group), batch)):
                flight = (
                    (lanes, instruments) if len(rows) == len(lanes) else rows_of((lanes, instruments), rows)
                )
                driven = self.driven(
                    packed(flight, self.capacity), len(rows), stiff > 0, instruments is not None
                )
                ends.append(copied_out(driven.results, len(rows))[1:])
                count_work(driven.work)
                if marks and driven.trail:
                    item, noted = copied_out(driven.trail, int(driven.notes))
                    notes.append((rows[item], noted))
        after = rows_of(joined(ends), np.argsort(order)) if len(ends) > 1 else ends[0]
        return after[0], after[1], joined(notes) if marks else notes[0]

    def driven(self, flights: Packed, count: int, stiff: bool, instruments: bool) -> Driven:
        """Starts flights that are on the device. Their results last until the next are started."""
        method = Method.robust(self.system) if stiff else Method.of_flights(self.system, self.solver)
        results = scratch.borrowed("ends", (1 + flights.layout.size, self.capacity))
        trail = scratch.borrowed("trail", (self.system.size + 5, self._trail)) if instruments else None
        kernel = FlightKernel(method, instruments)
        with optimising(True):
            driven = run_listed(kernel, flights, count, self.settings, self._targets[0], results, trail)
        scratch.kept("ends", driven.results.matrix)
        if driven.trail:
            scratch.kept("trail", driven.trail.matrix)
        return driven

    @property
    def _trail(self) -> int:
        return batch_size(TRAIL_VALUES // (self.system.size + 5) + 8)

    @cached_property
    def _targets(self) -> tuple[Targets, Rows, Rows]:
        if self.census is None:
            return no_targets(len(self.points), self.system.size)
        return targets_of(self.census.sets, self.census.attractors.kind)

    @cached_property
    def settings(self) -> Packed:
        points = self.points
        threshold = np.log(points.threshold * self.populations) if points.threshold.any() else None
        around = Surroundings(frames_of(points), points.forcing_period, threshold)
        doubts = np.zeros(len(points), bool) if self.doubts is None else self.doubts
        setting = Setting(around, *self._targets[1:], doubts)
        return packed(setting, roomy(len(points), batch_size(MOST_POINTS // 4 + 8)))


def _ordered(lanes: Lanes, **orders: Any) -> Lanes:
    return lanes.replace(**{name: np.zeros(len(lanes)) + value for name, value in orders.items()})
