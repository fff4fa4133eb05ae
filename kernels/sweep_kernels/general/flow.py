"""Moves lanes along the flow of one parameter point, in the logarithmic chart."""

from dataclasses import dataclass
from functools import lru_cache
from math import isqrt
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels.chart import Chart
from sweep_kernels.field import CACHED_KERNELS, Frame, frame_of, growth, jacobians
from sweep_kernels.lanes import LaneKernel, Round
from sweep_kernels.stepping import Method, Position, Stepper, turning_value
from sweep_kernels.system import Points, System, Vector
from sweep_kernels.table import Table

TOLERANCE = 1e-7  # of starts and pilots; a start about this close to a basin boundary may fall either way
FORCED_STEP = 0.25  # of the forcing period; a longer step could pass over the forcing unseen
ANGLE_STEP = 1.0  # radians; a uniform rotation has no error to bound its steps, but its track must show it
STIFF = 2.5  # step × spectral radius; accuracy alone keeps this below 1, and Tsit5 is stable to 3.5
ROUND = 32  # steps between looks at a lane that may be captured: about one oscillation
LEG = 64  # steps between looks at lanes that run for a given time


@dataclass(frozen=True)
class Swarm(Table):
    y: np.ndarray  # (lane, coordinate)
    step: np.ndarray
    time: np.ndarray  # since the launch
    stiff: np.ndarray  # bool: the lane uses the implicit solver


class _Lane(NamedTuple):
    y: Vector
    step: Any
    elapsed: Any
    duration: Any  # the lane stops when this much time has elapsed


class _Setting(NamedTuple):
    frame: Frame
    tolerance: Any
    longest: Any
    threshold: Vector  # in the chart; empty if there is none


@lru_cache(CACHED_KERNELS)
def _kernel(method: Method, n_parameters: int) -> LaneKernel:
    def fly(lane: _Lane, setting: _Setting, round: Round) -> tuple[Vector, Any, Any, Vector]:
        stepper = Stepper(method, setting.frame, setting.tolerance, round.one)

        def advance(_: Any, carry: tuple[Position, Any, Any, Vector]) -> tuple[Position, Any, Any, Vector]:
            at, step, elapsed, depleted = carry
            left = lane.duration - elapsed
            h = jnp.minimum(jnp.minimum(step, setting.longest), left)
            for rate, angle in zip(at.slope, method.chart.system.angles, strict=False):
                h = jnp.minimum(h, ANGLE_STEP / abs(rate)) if angle else h
            attempt = stepper.attempt(at, h)
            flying = left > 0
            for lost in depleted:  # the lane waits for the caller to set that population to zero
                flying &= ~lost
            moves = flying & attempt.accepted
            depleted = tuple(
                lost | (moves & (turning_value(at, attempt.end, h, i) < level) & (at.y[i] > -jnp.inf))
                for i, (lost, level) in enumerate(zip(depleted, setting.threshold, strict=True))
            )
            arrives = attempt.accepted & (h == left)
            return (
                stepper.moved(moves, at, attempt),
                jnp.where(flying & ~arrives, attempt.next_step, step),
                jnp.where(moves, jnp.where(arrives, lane.duration, elapsed + h), elapsed),
                depleted,
            )

        at, step = stepper.begin(lane.y, lane.step)
        none = tuple(jnp.zeros_like(step, bool) for _ in setting.threshold)
        at, step, elapsed, depleted = lax.fori_loop(0, round.steps, advance, (at, step, lane.elapsed, none))
        return at.y, step, elapsed, depleted

    return LaneKernel(fly, elementwise=method.is_elementwise(n_parameters), hot=not method.stiff)


class Flow:
    """The flow at the single point in `point`."""

    def __init__(self, system: System, point: Points, solver: Any = None) -> None:
        self.system, self.point, self.chart = system, point, Chart(system, logarithmic=True)
        self.width, self.period = point.width[0], float(point.forcing_period[0])
        self.populations = np.array(system.populations)
        self.amounts = (point.low[0] >= 0) & ~self.populations & ~np.array(system.angles)  # see Chart.scales
        self.units = np.where(self.populations, 1.0, self.width)  # of the chart's coordinates
        self._methods = Method(self.chart, solver), Method.robust(system)
        self._cut = np.where(self.populations, point.threshold[0], -np.inf)
        threshold = (
            tuple(np.where(self.populations, np.log(self._cut), -np.inf)) if point.threshold.any() else ()
        )
        self._setting = _Setting(
            frame_of(point, 0), TOLERANCE, FORCED_STEP * self.period if system.forced else np.inf, threshold
        )

    def launch(self, state: np.ndarray, stiff: bool = False) -> Swarm:
        """Lanes at states (lane, state), at time 0."""
        y = np.stack(self.chart.coordinates(tuple(np.where(state < self._cut, 0.0, state).T)), -1)
        y = np.pad(y, ((0, 0), (0, int(self.system.forced))))
        return Swarm(y, np.full(len(y), np.inf), np.zeros(len(y)), np.full(len(y), stiff))

    def state(self, y: np.ndarray) -> np.ndarray:
        return np.stack(self.chart.state(tuple(y.T)), -1)

    def remoteness(self, y: np.ndarray) -> np.ndarray:
        """How many widths each lane is from the centre of the box; at least 1."""
        frame, remoteness = self._setting.frame, np.ones(len(y))
        for i, x in enumerate(self.chart.state(tuple(y.T))):
            if not self.system.angles[i]:
                remoteness = np.maximum(remoteness, abs(x - frame.centre[i]) / frame.width[i])
        return remoteness

    def growth(self, y: np.ndarray) -> np.ndarray:
        """The rates of the states' coordinates."""
        return growth(self.system, self.point, np.zeros(len(y), int), self.state(y), self._clock(y))

    def _clock(self, y: np.ndarray) -> Any:
        return y[:, -1] if self.system.forced else 0.0

    def advance(self, swarm: Swarm, steps: int, tolerance: float = TOLERANCE, until: Any = np.inf) -> Swarm:
        """Each lane after some attempted steps, or at the time `until` if that comes first."""
        if swarm.stiff.any() and not swarm.stiff.all():
            moved, until = swarm[np.arange(len(swarm))], np.broadcast_to(until, len(swarm))
            for rows in swarm.stiff, ~swarm.stiff:
                moved.put(rows, self.advance(swarm[rows], steps, tolerance, until[rows]))
            return moved
        kernel = _kernel(self._methods[int(swarm.stiff.any())], self.point.parameters.shape[1])
        lane = _Lane(tuple(swarm.y.T), swarm.step, swarm.time, until)
        y, step, time, depleted = kernel(lane, self._setting._replace(tolerance=tolerance), steps)
        y = np.stack(y, -1)
        for i, lost in enumerate(depleted):
            y[lost > 0, i] = -np.inf
        return Swarm(y, step, time, swarm.stiff)

    def run_until(self, swarm: Swarm, until: Any, tolerance: float, budget: int) -> Swarm:
        """Lanes that do not get there within the budget of steps are NaN."""
        age = 0
        while age < budget and np.any((swarm.time < until) & (swarm.step > 0)):
            steps = max(LEG, age // 4)
            swarm, age = self.advance(swarm, steps, tolerance, until), age + steps
        return swarm.replace(y=np.where((swarm.time >= until)[:, None], swarm.y, np.nan))

    def at_phase_zero(self, lane: Swarm, tolerance: float, budget: int) -> Swarm:
        """A lane of a forced system, moved on to a whole number of periods and launched afresh from there."""
        if self.system.forced:
            lane = self.run_until(lane, lane.time + -lane.y[:, -1] % self.period, tolerance, budget)
        return self.launch(self.state(lane.y), bool(lane.stiff[0]))

    def trace(self, lane: Swarm, steps: int, tolerance: float = TOLERANCE, until: float = np.inf) -> Swarm:
        """One lane after each of its steps.

        A first pass leaves marks, from which a second fills in side by side.
        """
        stride, marks = isqrt(steps), [lane]
        while len(marks) < stride and marks[-1].time[0] < until:
            marks.append(self.advance(marks[-1], stride, tolerance, until))
        rows = [Swarm.concatenate(marks)]
        for _ in range(stride - 1):
            rows.append(self.advance(rows[-1], 1, tolerance, until))
        track = Swarm.concatenate(rows)
        return track[np.unique(track.time, return_index=True)[1]]

    def spectrum(self, y: np.ndarray) -> np.ndarray:
        """The eigenvalues of the Jacobian in the chart."""
        matrix = jacobians(self.system, self.point, np.zeros(len(y), int), self.state(y), self._clock(y))
        matrix = matrix - np.eye(self.system.size) * (self.growth(y) * self.populations)[:, None]
        return np.linalg.eigvals(np.nan_to_num(matrix, posinf=0, neginf=0))

    def with_stiffness(self, swarm: Swarm) -> Swarm:
        """Hands the lanes whose steps are bounded by stability over to the implicit solver."""
        rows, stiff = np.flatnonzero(~swarm.stiff), swarm.stiff.copy()
        radius = abs(self.spectrum(swarm.y[rows])).max(-1)
        stiff[rows] = np.minimum(swarm.step[rows], self._setting.longest) * radius > STIFF
        return swarm.replace(stiff=stiff)
