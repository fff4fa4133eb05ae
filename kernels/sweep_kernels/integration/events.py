"""The events of a flight: marks on the Poincaré section, thresholds, the edge of the domain, and the clock.

One section serves all attractors. Under forcing it is phase zero. Otherwise it is where a weighted sum of
the states has a maximum, or an angle completes a turn, since every recurrent orbit does one or the other.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp

from sweep_kernels.device.loops import fence, in_any_lane
from sweep_kernels.device.matrices import choose, clamped, greater, largest, lesser, pick
from sweep_kernels.geometry import TURN, irrational_weights
from sweep_kernels.integration.edge import Edge
from sweep_kernels.integration.stepping import (
    Event,
    Outcome,
    Position,
    Step,
    Stepper,
    crossing,
    cubic,
    interpolated,
    turning_value,
)
from sweep_kernels.system import Flag, Scalar, Vector

FORCED_STEP = 0.25  # of the forcing period; a longer step could pass over the forcing unseen
ANGLE_STEP = 1.5  # radians; a uniform rotation has no error to bound its steps, but each turn must show
WHOLE_PERIOD = 1 - 1e-9  # of the forcing period; the rest is rounding in the sum of the steps
GRAZING = 3.0  # tolerances: a lane on an invariant edge of the domain strays this far to either side
NO_CROSSING = 2.0  # as the share of a step


@dataclass
class Deadline(Event):
    until: Scalar

    def due(self, at: Position, time: Scalar) -> Scalar:
        return self.until - time

    def after(self, memory: None, step: Step) -> Outcome:
        return Outcome(None, step.length >= self.until - step.time)


@dataclass
class Pacing(Event):
    """Keeps the steps short wherever the forcing has a feature that they could pass over."""

    stepper: Stepper

    def longest(self, at: Position) -> Scalar:
        chart = self.stepper.chart
        assert chart.system.pace
        state = tuple(jnp.hstack(chart.state(at.y)))
        return chart.system.pace(at.y[len(chart.logs)], state, self.stepper.frame.parameters)[1]


class Marked(NamedTuple):
    """The latest mark of a round."""

    y: Vector
    time: Scalar  # NaN if there has been none
    height: Position | None = None  # the weighted sum and its rate, where the lane is now


@dataclass
class Stroboscope(Event):
    """The section of a forced system. The phase is the coordinate after the states."""

    index: int
    period: Scalar
    stops: Flag

    def first(self, at: Position) -> Marked:
        return Marked(at.y[: self.index], jnp.full_like(self.period, jnp.nan))

    def longest(self, at: Position) -> Scalar:
        return FORCED_STEP * self.period

    def due(self, at: Position, time: Scalar) -> Scalar:
        return self.period - at.y[self.index]

    def after(self, memory: Marked, step: Step) -> Outcome:
        y = step.end.y
        marks = y[self.index] >= WHOLE_PERIOD * self.period
        wrapped = (*y[: self.index], jnp.where(marks, 0.0, y[self.index]), *y[self.index + 1 :])
        latest = choose(marks, Marked(y[: self.index], step.time + step.length), memory)
        return Outcome(latest, marks & self.stops, step.end._replace(y=wrapped))


class Peaks(Event):
    """The section of a system without forcing."""

    def __init__(self, stepper: Stepper, stops: Flag, needed: Flag) -> None:
        self.needed = in_any_lane(needed)
        self.chart = chart = stepper.chart
        self.frame = stepper.frame
        self.stops = stops
        weights = chart.parts(irrational_weights(chart.system.size))
        self.weights = fence(tuple(map(jnp.divide, weights, stepper.frame.width)))
        self.angles = [i for i, own in enumerate(chart.angles) if own.any()]

    def first(self, at: Position) -> Marked:
        height = self._height(at)
        return Marked(at.y[: len(self.weights)], jnp.full_like(height.y[0], jnp.nan), height)

    def longest(self, at: Position) -> Scalar | None:
        speeds = [abs(at.slope[i]) * self.chart.angles[i] for i in self.angles]
        return ANGLE_STEP / largest(speeds) if speeds else None

    def after(self, memory: Marked, step: Step) -> Outcome:
        assert memory.height
        before, after = memory.height, self._height(step.end)
        a, b, c = cubic(before, after, step.length, 0)
        share = clamped(a / (jnp.sqrt(abs(b * b - 3 * a * c)) - b), 0.0, 1.0)
        share = jnp.where((before.slope[0] > 0) & (after.slope[0] <= 0), share, NO_CROSSING)
        share = fence(reduce(jnp.fmin, (self._turn(step, i) for i in self.angles), share))
        mark = tuple(
            pick(
                log,
                jnp.where(y > -jnp.inf, interpolated(*step[:3], i, share), y),
                interpolated(*step[:3], i, share),
            )
            for i, (y, log) in enumerate(zip(step.end.y, self.chart.logs, strict=False))
        )
        latest = choose(share <= 1, (mark, step.time + share * step.length), memory[:2])
        return Outcome(Marked(latest[0], latest[1], after), (share <= 1) & self.stops)

    def at_a_corner(self, memory: Marked, onward: Position, time: Scalar) -> Marked:
        """The sum may also have its maximum where the slope jumps."""
        assert memory.height
        peaks = (memory.height.slope[0] > 0) & (self._height(onward).slope[0] <= 0)
        return Marked(*choose(peaks, (tuple(onward.y[: len(self.weights)]), time), memory[:2]))

    def _height(self, at: Position) -> Position:
        level: Scalar = 0.0
        rate: Scalar = 0.0
        states = zip(
            self.chart.levels_at(at.y, self.frame), at.slope, self.weights, self.chart.logs, strict=False
        )
        for x, slope, weight, log in states:
            level += _total(x * weight)
            rate += _total(pick(log, x * slope, slope) * weight)
        return fence(Position((level,), (rate,)))

    def _turn(self, step: Step, i: int) -> Scalar:
        """The share of the step at which an angle passes 1 radian, modulo a turn."""
        before, after = (jnp.floor((at.y[i] - 1) * (1 / TURN)) for at in (step.start, step.end))
        share = crossing(step, i, 1 + TURN * jnp.maximum(before, after))
        return -largest([-jnp.where(self.chart.angles[i] & (before != after), share, NO_CROSSING)])


def _total(part: Any) -> Scalar:
    return jnp.sum(part) if jnp.ndim(part) else part


def _extreme(step: Step, i: int) -> Any:
    """As `turning_value`, also for a population that is absent."""
    return jnp.where(step.end.y[i] > -jnp.inf, turning_value(*step[:3], i), step.end.y[i])


class Extent(Event):
    """Remembers the least and the greatest value of each coordinate."""

    def __init__(self, needed: Flag) -> None:
        self.needed = in_any_lane(needed)

    def after(self, memory: tuple[Vector, Vector], step: Step) -> Outcome:
        low, high = memory
        extremes = fence([_extreme(step, i) for i in range(len(low))])
        return Outcome((tuple(map(lesser, low, extremes)), tuple(map(greater, high, extremes))))


@dataclass
class Thresholds(Event):
    """A population that falls below its threshold is lost.

    It remembers the least distance between a threshold and the bottom of a dip, on either side.
    """

    levels: Vector  # in the chart
    slack: Scalar  # e-folds by which a step may end beyond a threshold

    def after(self, clearance: Scalar, step: Step) -> Outcome:
        start, end = step.start, step.end
        y = list(end.y)
        stops = jnp.bool_(False)
        share = jnp.float64(1)  # of the step, after which a population is at its threshold
        nearest = clearance
        for i, level in enumerate(self.levels):
            lowest = jnp.where(start.y[i] > -jnp.inf, jnp.minimum(_extreme(step, i), end.y[i]), jnp.inf)
            to_bottom = start.slope[i] / (start.slope[i] - end.slope[i])
            own = jnp.where(end.y[i] < level, crossing(step, i, level - self.slack / 2), to_bottom)
            own = jnp.where(lowest < level - self.slack, jnp.clip(jnp.nan_to_num(own), 1e-6, 0.99), 1.0)
            share = jnp.minimum(share, jnp.min(own))
            is_lost = lowest < level
            bend = (end.slope[i] - start.slope[i]) / step.length
            still_to_fall = jnp.where(bend > 0, jnp.minimum(end.slope[i], 0.0) ** 2 / (2 * bend), jnp.inf)
            dips = (start.slope[i] < 0) & (is_lost | (end.slope[i] >= 0))
            nearest = jnp.fmin(
                nearest, jnp.min(jnp.where(dips, abs(lowest - still_to_fall - level), jnp.inf))
            )
            stops |= jnp.any(is_lost)
            y[i] = jnp.where(is_lost, -jnp.inf, y[i])
        overshoots = fence(share) < 1
        return Outcome(
            memory=jnp.where(overshoots, clearance, nearest),
            stops=stops & ~overshoots,
            end=end._replace(y=tuple(y)),
            refuses=overshoots,
            next_length=jnp.where(overshoots, share * step.length, step.next_length),
        )


@dataclass
class Exits(Event):
    """Remembers whether the lane has left the domain, and how near to the edge it has turned back."""

    edge: Edge
    tolerance: Scalar

    def after(self, memory: tuple[Flag, Scalar], step: Step) -> Outcome:
        crosses, dip = self.edge.approach(*step[:3])
        leaves = crosses | (dip < -GRAZING * self.tolerance)
        return Outcome((leaves, jnp.minimum(memory[1], abs(dip))), leaves)
