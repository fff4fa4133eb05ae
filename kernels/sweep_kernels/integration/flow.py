"""Moves lanes along the flows of some parameter points, in the logarithmic chart."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep_kernels.coordinates.chart import ESCAPE, Chart
from sweep_kernels.device.lanes import run_lanes
from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import joined, packed, roomy, rows_of
from sweep_kernels.field import frames_of, growth, jacobians
from sweep_kernels.general.marks import Lanes, Surroundings
from sweep_kernels.general.track_kernel import Track, TrackKernel, Variation
from sweep_kernels.integration.flight_kernel import Cloud, Ellipsoid, FlightKernel, Setting, Targets, Watch
from sweep_kernels.integration.stepping import Method
from sweep_kernels.results import FLYING, CaptureSets, no_census
from sweep_kernels.system import MOST_POINTS, Points, System
from sweep_kernels.table import picked

TOLERANCE = 1e-7  # of tracks, and of a start until it is in doubt
BATCH_VALUES = 2**19  # in the results of a call; more would slow the calls that have few lanes
MOST_MARKS = 2**10  # in a track
# Rows of the tables of capture sets. They are odd, or the values of one row would collide in a CPU's cache.
SETS, MARKS = 2**11 + 1, 2**17 + 1
LONGEST_LAP = 2**17  # steps; bounds the period that can be found


@dataclass(frozen=True)
class Flow:
    system: System
    points: Points
    solver: Any = None  # a user's, for flights

    def at(self, point: np.ndarray) -> "Flow":
        return Flow(self.system, self.points[point], self.solver)

    @cached_property
    def populations(self) -> np.ndarray:
        return np.array(self.system.populations)

    @cached_property
    def amounts(self) -> np.ndarray:
        """(point, state): see `Chart.scales`."""
        return (self.points.low >= 0) & ~self.populations & ~np.array(self.system.angles)

    @property
    def effort(self) -> float:
        """The share of the usual pilots' and trials' steps that a large system can afford."""
        return max(min(4 / self.system.size, 1.0), 1 / 8)

    def state(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.populations, np.exp(y), y) if self.populations.any() else y

    def coordinates(self, state: np.ndarray) -> np.ndarray:
        return np.where(self.populations, np.log(state), state) if self.populations.any() else state

    def launch(self, point: np.ndarray, state: np.ndarray, stiff: Any = False) -> Lanes:
        """Lanes at states (lane, state), at time 0."""
        y = self.coordinates(
            np.where(self.populations & (state < picked(self.points.threshold, point)), 0.0, state)
        )
        zeros = np.zeros(len(y))
        depth = np.zeros_like(y, order="F")
        never = zeros + np.inf
        return Lanes(
            point,
            y,
            depth,
            depth > 0,
            zeros,
            zeros,
            never,
            (zeros > 0) | stiff,
            zeros + TOLERANCE,
            never,
            zeros,
            zeros > 0,
        )

    def remoteness(self, lanes: Lanes) -> np.ndarray:
        """How many widths each lane is from the centre of its box; at least 1."""
        frames = frames_of(self.points, lanes.point)
        away = np.where(self.system.angles, 0.0, abs(self.state(lanes.y) - frames.centre) / frames.width)
        return away.max(-1, initial=1.0)

    def watch(self, lanes: Lanes) -> Watch:
        none = np.full(len(lanes), FLYING)
        never = np.full(len(lanes), np.inf)
        return Watch(
            none, ESCAPE * self.remoteness(lanes), none, none * 0, none * 0, never, never, lanes.y, lanes.time
        )

    def _seen(self, lanes: Lanes) -> np.ndarray:
        if not self.system.singular:
            return self.state(lanes.y)
        widths = tuple(self.points.width[lanes.point].T)
        return np.column_stack(Chart(self.system, logarithmic=True).seen(tuple(lanes.y.T), widths, np))

    def growth(self, lanes: Lanes) -> np.ndarray:
        """The rates of the lanes' coordinates."""
        return growth(self.system, self.points, lanes.point, self._seen(lanes), lanes.phase)

    def spectrum(self, lanes: Lanes) -> np.ndarray:
        """The eigenvalues of the Jacobian in the chart."""
        matrix = jacobians(self.system, self.points, lanes.point, self._seen(lanes), lanes.phase)
        matrix = matrix - np.eye(self.system.size) * (self.growth(lanes) * self.populations)[:, None]
        return np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0))

    def fly(
        self, lanes: Lanes, watch: Watch, sets: CaptureSets, steps: Any, **orders: Any
    ) -> tuple[Lanes, Watch]:
        """The lanes once captured, or after so many steps. `orders` are their `tolerance` and `until`."""
        setting, targets = self._targets(sets)
        settings = packed(setting, self._capacity)
        batch = BATCH_VALUES // (3 * self.system.size + 16)

        def run(method: Method, items: Any) -> Any:
            return run_lanes(FlightKernel(method), items, settings, targets, batch=batch)

        return self._by_method(run, self.solver, (_ordered(lanes, budget=steps, **orders), watch))

    def track(
        self, lanes: Lanes, dips: np.ndarray, steps: Any, slots: int, tangent: Any = None, **orders: Any
    ) -> Track:
        """Records (lane, slot): the first marks, and last the lane's end.

        A lane ends when its slots are full, unless it has a time `until` which to run.
        """
        if tangent is None:
            tangent = np.where(lanes.y > -np.inf, np.random.default_rng(0).normal(size=self.system.size), 0.0)
        lanes = _ordered(lanes, budget=steps, **orders)
        most_marks = np.where(lanes.until < np.inf, np.iinfo(np.int32).max, slots - 1)
        variation = Variation(tangent, np.zeros(len(lanes)), np.zeros(len(lanes)), dips)
        settings = packed(self._surroundings, self._capacity)
        batch = MOST_MARKS * max(BATCH_VALUES // MOST_MARKS // (9 * self.system.size + 5), 2)

        def run(method: Method, items: Any) -> Any:
            flat = run_lanes(TrackKernel(method), items, settings, batch=batch, slots=slots)
            return Track.from_arrays(
                {name: own.reshape(-1, slots, *own.shape[1:]) for name, own in flat.to_arrays().items()}
            )

        return self._by_method(run, None, (lanes, variation, most_marks))

    def states_at(
        self, point: np.ndarray, state: np.ndarray, times: np.ndarray, tolerance: float = TOLERANCE
    ) -> np.ndarray:
        """The states (row, time, state) of the trajectory from each row's state, at its times (row, time)."""
        row = np.repeat(np.arange(len(point)), times.shape[1])
        nothing = no_census(len(self.points), self.system.size).sets
        states = np.full((times.size, self.system.size), np.nan)
        for stiff, steps in (False, LONGEST_LAP // 8), (True, LONGEST_LAP):
            if len(todo := np.flatnonzero(np.isnan(states[:, 0]))):
                lanes = self.launch(point[row[todo]], state[row[todo]], stiff)
                lanes, _ = self.fly(
                    lanes, self.watch(lanes), nothing, steps, until=times.ravel()[todo], tolerance=tolerance
                )
                states[todo] = np.where((lanes.time >= lanes.until)[:, None], self.state(lanes.y), np.nan)
        return states.reshape(*times.shape, self.system.size)

    def _by_method(self, run: Callable[[Method, Any], Any], solver: Any, items: tuple[Any, ...]) -> Any:
        explicit = Method(Chart(self.system, logarithmic=True), solver)
        stiff = items[0].stiff
        if not stiff.any():
            return run(explicit, items)
        groups = [(explicit, np.flatnonzero(~stiff)), (Method.robust(self.system), np.flatnonzero(stiff))]
        results = joined([run(method, rows_of(items, rows)) for method, rows in groups if len(rows)])
        return rows_of(results, np.argsort(np.concatenate([rows for _, rows in groups])))

    @property
    def _capacity(self) -> int:
        return roomy(len(self.points), batch_size(MOST_POINTS // 8))

    @cached_property
    def _surroundings(self) -> Surroundings:
        threshold = np.log(self.points.threshold * self.populations) if self.points.threshold.any() else None
        return Surroundings(frames_of(self.points), self.points.forcing_period, threshold)

    def _targets(self, sets: CaptureSets) -> tuple[Setting, Targets]:
        def ranges(fate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            ends = np.cumsum(np.sum(fate != FLYING, -1))
            return np.append(0, ends[:-1]), ends

        ellipsoids = sets.ellipsoids[np.nonzero(sets.ellipsoids.fate != FLYING)]
        extent = np.linalg.norm(np.linalg.inv(ellipsoids.shape), axis=-1)
        clouds = sets.clouds[np.nonzero(sets.clouds.fate != FLYING)]
        used = ~np.isnan(clouds.marks[..., 0])
        cells, members = (used.any(axis).sum(-1) for axis in (2, 1))
        kept = (np.arange(used.shape[1]) < cells[:, None])[..., None] & (
            np.arange(used.shape[2]) < members[:, None]
        )[:, None]
        first = np.cumsum(cells * members) - cells * members
        heads = Cloud(
            clouds.fate.astype(int),
            clouds.radius,
            clouds.hits,
            clouds.absent,
            clouds.unit,
            clouds.relative,
            first,
            cells,
            members,
        )
        capacity = roomy(
            max(len(ellipsoids), len(clouds)), batch_size(SETS) if self.system.size < 32 else SETS // 8
        )
        targets = Targets(
            packed(
                Ellipsoid(
                    ellipsoids.fate.astype(int),
                    ellipsoids.centre,
                    extent,
                    ellipsoids.absent,
                    ellipsoids.present,
                ),
                capacity,
            ),
            packed(ellipsoids.shape, capacity),
            packed(heads, capacity),
            packed(clouds.marks[kept], roomy(kept.sum(), batch_size(MARKS))),
        )
        return Setting(self._surroundings, ranges(sets.ellipsoids.fate), ranges(sets.clouds.fate)), targets


def _ordered(lanes: Lanes, **orders: Any) -> Lanes:
    return lanes.replace(**{name: np.zeros(len(lanes)) + value for name, value in orders.items()})
