"""The steps of a lane beyond the plane, and the marks that it leaves on a Poincaré section.

One section serves all attractors. Under forcing it is phase zero. Otherwise it is where a weighted sum of
the states has a maximum, or an angle completes a turn, since every recurrent orbit does one or the other.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels.coordinates.chart import SELF_SIMILAR, Chart
from sweep_kernels.coordinates.domain import Edge
from sweep_kernels.device.loops import fence
from sweep_kernels.device.matrices import choose, largest, pick
from sweep_kernels.field import Frame
from sweep_kernels.geometry import TURN, irrational_weights
from sweep_kernels.integration.stepping import Position, Stepper, cubic, interpolated, turning_value
from sweep_kernels.system import Count, Flag, Mask, Scalar, State, System, Vector
from sweep_kernels.table import Table

FORCED_STEP = 0.25  # of the forcing period; a longer step could pass over the forcing unseen
ANGLE_STEP = 1.0  # radians; a uniform rotation has no error to bound its steps, but each turn must show
GRAZING = 3.0  # tolerances: a lane on an invariant edge of the domain strays this far to either side
WHOLE_PERIOD = 1 - 1e-9  # of the forcing period; the rest is rounding in the sum of the steps
# Amounts below the first of these shares of the box obey linear equations, so they may be scaled together.
LINEAR, LIFTED, DEEP = 1e-85, 1e-100, 1e-140
UNDERFLOW = 1e-220  # of the box; far enough above the end of the floats that no round passes it unseen


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Lanes(Table):
    point: Count
    y: State  # in the logarithmic chart
    depth: State  # the e-folds by which an amount is smaller than y says
    underflowed: Mask  # an amount has been lost all the same
    phase: Scalar  # the time since the last whole period of the forcing
    time: Scalar  # since the launch
    step: Scalar
    stiff: Flag  # the lane uses the implicit solver
    tolerance: Scalar
    until: Scalar  # the lane stops at this time
    budget: Scalar  # or when it has taken this many more steps
    left: Flag  # it has left the domain


class Surroundings(NamedTuple):
    frame: Frame
    period: Scalar  # of the forcing
    threshold: State | None  # in the chart


class Stretch(NamedTuple):
    """A lane within a round. Its position may be followed by a tangent vector."""

    at: Position
    step: Scalar
    time: Scalar
    steps: Scalar
    going: Flag
    left: Flag
    mark: Vector  # the latest, in the chart
    mark_time: Scalar  # NaN if there has been none
    low: Vector  # the extent so far, if that is wanted
    high: Vector


def _peak(stepper: Stepper, start: Position, end: Position, step: Scalar) -> Scalar:
    """The share of the step at which the weighted sum has a maximum, or 2 if it has none."""
    chart = stepper.chart
    weights = chart.parts(irrational_weights(chart.system.size))

    def weighted(at: Position) -> Position:
        level: Scalar = 0.0
        rate: Scalar = 0.0
        for x, slope, weight, width, log in zip(
            chart.state(at.y), at.slope, weights, stepper.frame.width, chart.logs, strict=False
        ):
            level += jnp.sum(x * (weight / width))
            rate += jnp.sum(pick(log, x * slope, slope) * (weight / width))
        return fence(Position((level,), (rate,)))

    first = weighted(start)
    last = weighted(end)
    a, b, c = cubic(first, last, step, 0)
    share = jnp.clip(a / (jnp.sqrt(abs(b * b - 3 * a * c)) - b), 0.0, 1.0)
    return jnp.where((first.slope[0] > 0) & (last.slope[0] <= 0), share, 2.0)


def _turn(start: Position, end: Position, step: Scalar, i: int, is_angle: Any) -> Scalar:
    """The share of the step at which an angle passes 1 radian, modulo a turn, or 2 if none does."""
    before, after = (jnp.floor((at.y[i] - 1) * (1 / TURN)) for at in (start, end))
    level = 1 + TURN * jnp.maximum(before, after)
    a, b, c = cubic(start, end, step, i)
    s = (level - start.y[i]) / (end.y[i] - start.y[i])
    s = jnp.clip(s - (interpolated(start, end, step, i, s) - level) / (a + s * (2 * b + 3 * s * c)), 0.0, 1.0)
    return jnp.min(jnp.where(is_angle & (before != after), s, 2.0))


def stepped(
    stepper: Stepper, around: Surroundings, lane: Lanes, now: Stretch, steps: int, *, stops_at_mark: bool
) -> Stretch:
    """A round of steps. A lane whose population falls below its threshold loses it, and waits."""
    chart = stepper.chart
    forced = chart.system.forced
    states = range(len(chart.angles))
    phase = len(states)
    edge = Edge(chart, stepper.frame) if chart.system.domain else None
    angles = [i for i in states if chart.angles[i].any()]

    def advance(_: Count, now: Stretch) -> Stretch:
        start = now.at
        h = now.step
        for i in angles:
            h = jnp.minimum(h, ANGLE_STEP / largest([abs(start.slope[i]) * chart.angles[i]]))
        unhindered = h = jnp.minimum(h, FORCED_STEP * around.period) if forced else h
        h = jnp.minimum(h, around.period - start.y[phase]) if forced else h
        h = fence(jnp.minimum(h, lane.until - now.time))
        attempt = stepper.attempt(start, h)
        end = attempt.end
        moves = now.going & attempt.accepted
        if forced:
            share = jnp.where(end.y[phase] >= WHOLE_PERIOD * around.period, 1.0, 2.0)
            mark = end.y[:phase]
            end = end._replace(y=(*mark, end.y[phase] * (share > 1), *end.y[phase + 1 :]))
        else:
            turns = [_turn(start, end, h, i, chart.angles[i]) for i in angles]
            share = fence(reduce(jnp.fmin, turns, _peak(stepper, start, end, h)))
            mark = tuple(interpolated(start, end, h, i, share) for i in states)
            mark = tuple(jnp.where(y > -jnp.inf, own, y) for own, y in zip(mark, end.y, strict=False))
        marks = moves & (share <= 1)
        arrives = moves & (h == lane.until - now.time)
        going = now.going & ~arrives & ~(marks & stops_at_mark)
        turning = [jnp.where(end.y[i] > -jnp.inf, turning_value(start, end, h, i), end.y[i]) for i in states]
        if around.threshold is not None:
            levels = chart.parts(around.threshold)
            lost = [jnp.minimum(turning[i], end.y[i]) < levels[i] for i in states]
            going &= ~(moves & largest(own & (y > -jnp.inf) for own, y in zip(lost, start.y, strict=False)))
            end = end._replace(y=(*(jnp.where(lost[i], -jnp.inf, end.y[i]) for i in states), *end.y[phase:]))
        left = now.left
        if edge:
            crosses, dip = edge.approach(start, end, h)
            left |= moves & (crosses | (dip < -GRAZING * stepper.tolerance))
            going &= ~left
        extent = tuple(map(jnp.minimum, now.low, turning)), tuple(map(jnp.maximum, now.high, turning))
        return Stretch(
            choose(moves, end, start),
            jnp.where(now.going & ~(attempt.accepted & (h < unhindered)), attempt.next_step, now.step),
            jnp.where(arrives, lane.until, now.time + h * moves),
            now.steps + now.going,
            going,
            left,
            *choose(marks, (mark, now.time + share * h), (now.mark, now.mark_time)),
            *choose(moves, extent, (now.low, now.high)),
        )

    return lax.fori_loop(0, steps, advance, now)


def begun(
    stepper: Stepper, lane: Lanes, tangent: Vector = (), low: Vector = (), high: Vector = ()
) -> Stretch:
    y = stepper.chart.parts(lane.y)
    at, step = stepper.begin(fence((*y, *[lane.phase] * stepper.chart.system.forced, *tangent)), lane.step)
    zero = jnp.zeros_like(step)
    left = lane.left
    if stepper.chart.system.domain:
        edge = Edge(stepper.chart, stepper.frame)
        left |= ((lane.time == 0) & edge.excludes(y)) | edge.expels(at.y[: len(at.y) - len(tangent)])
    return Stretch(
        at, step, lane.time, zero, (lane.time < lane.until) & ~left, left, y, zero + jnp.nan, low, high
    )


def ended(system: System, frame: Frame, lane: Lanes, last: Stretch) -> Lanes:
    """The lane after its round, with its rarest amounts scaled to stay within the range of floats."""
    size = len(last.mark)
    y = jnp.hstack(last.at.y[:size])
    phase = last.at.y[size] if system.forced else lane.phase
    lane = lane.replace(
        y=y, phase=phase, time=last.time, step=last.step, budget=lane.budget - last.steps, left=last.left
    )
    may_be_amount = ~(np.array(system.populations) | np.array(system.angles))
    if not may_be_amount.any():
        return lane
    share = jnp.where(may_be_amount & (frame.centre >= frame.width / 2), abs(y) / frame.width, 0.0)
    linear = (share > 0) & ((share < LINEAR) | (lane.depth > 0))
    top = jnp.max(jnp.where(linear, share, 0.0))
    lift = fence(jnp.log(LIFTED / jnp.where(top > 0, top, LIFTED)))
    # What was lifted is let down again as it grows, until it is at its true level.
    lifts = jnp.where(top < DEEP, lift, jnp.maximum(jnp.minimum(lift, 0.0), -lane.depth))
    lifts = fence(jnp.where(linear, lifts, 0.0))
    factor = fence(jnp.exp(lifts))
    underflowed = lane.underflowed | ((share > 0) & (share * factor < UNDERFLOW))
    return lane.replace(y=y * factor, depth=lane.depth + lifts, underflowed=underflowed)


def held_off_the_origin(chart: Chart, frame: Frame, lane: Lanes) -> Lanes:
    """The lane scaled up to where a scale-free flow begins. That shortens a dip, and keeps its direction."""
    level = chart.level(chart.parts(lane.y), chart.local(frame))
    factor = fence(jnp.where(level > 0, jnp.maximum(SELF_SIMILAR / level, 1.0), 1.0))
    return lane.replace(
        y=jnp.where(np.array(chart.system.populations), lane.y + jnp.log(factor), lane.y * factor)
    )
