"""Steps a lane until it lands on its section again, and keeps the books of the lap."""

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_kernels.field import CACHED_KERNELS, Frame
from sweep_kernels.lanes import LaneKernel, Round, fence
from sweep_kernels.matrices import choose
from sweep_kernels.stepping import Method, Position, Stepper, interpolated, turning_value
from sweep_kernels.system import Vector

LANDED = (
    1e-5  # of the step that crossed; the rest of the way is a straight line, with the square of this error
)
ROUND_GROWTH = 1e6  # of an implicit step in one round, so that no lane crawls past where `leaps` would act


class Course(NamedTuple):
    """What is fixed for a lap. Positions are in the chart."""

    frame: Frame
    tolerance: Any
    level: Any  # the section is the part of y = level between `left` and `right`
    left: Any
    right: Any
    upward: Any  # the sign of the change in y as the lane crosses
    hubs: tuple[Vector, ...]


class Progress(NamedTuple):
    y: Vector
    step: Any
    landing: Any  # 0 in flight; then the length of the step that crossed; -1 once the lane has landed
    time: Any
    divergence: Any  # its integral along the lap, in the metric of the chart's units
    low: Vector
    high: Vector
    windings: Vector  # net upward crossings of each hub's ray


class _Carry(NamedTuple):
    progress: Progress
    slope: Vector
    trace: Any


def _chord_crossing(start: Vector, end: Vector, level: Any) -> tuple[Any, Any]:
    share = (level - start[1]) / (end[1] - start[1])
    return share, start[0] + share * (end[0] - start[0])


def ray_crossings(start: Vector, end: Vector, hub: Vector, xp: Any) -> Any:
    """1 if the chord crosses the hub's ray upward, -1 if downward, and otherwise 0."""
    _, x = _chord_crossing(start, end, hub[1])
    return xp.where(x > hub[0], 1.0 * (end[1] > hub[1]) - (start[1] > hub[1]), 0.0)


@lru_cache(CACHED_KERNELS)
def lap_kernel(method: Method, n_parameters: int) -> LaneKernel:
    """Returns the progress, and the slope where the lane stands."""
    chart = method.chart

    def lap(lane: tuple[Progress, Course], shared: Any, round: Round) -> tuple[Progress, Vector]:
        first, course = lane
        stepper = Stepper(method, course.frame, course.tolerance, round.one)

        def trace_at(y: Vector, slope: Vector) -> Any:
            relative = tuple(f / unit for f, unit in zip(slope, chart.units(y, course.frame), strict=True))
            return fence(chart.stretching(y, relative, course.frame)[0], round.one)

        def advance(_: Any, carry: _Carry) -> _Carry:
            now, h = carry.progress, carry.progress.step
            start = Position(now.y, carry.slope, None)
            attempt = stepper.attempt(start, h)
            end = attempt.end

            share, x = _chord_crossing(start.y, end.y, course.level)
            passes = (course.upward * (start.y[1] - course.level) < 0) & (
                course.upward * (end.y[1] - course.level) >= 0
            )
            crosses = attempt.accepted & (now.landing == 0) & passes & (x > course.left) & (x < course.right)
            moves = attempt.accepted & ~crosses & (now.landing >= 0)

            # The lane lands by Newton's method on the step size, which is as accurate as the solver itself.
            newton = jnp.clip((course.level - end.y[1]) / end.slope[1], -now.landing, now.landing)
            homing = moves & (now.landing > 0)
            step = jnp.where(crosses, share * h, jnp.where(homing, newton, attempt.next_step))
            landed = homing & (abs(newton) < LANDED * now.landing)
            landing = jnp.where(crosses, abs(h), jnp.where(landed, -1.0, now.landing))

            middle = fence(tuple(interpolated(start, end, h, i, 0.5) for i in range(2)), round.one)
            trace = trace_at(end.y, end.slope)
            simpson = h / 6 * (carry.trace + 4 * trace_at(middle, chart.slope(middle, course.frame)) + trace)
            turning = fence(tuple(turning_value(start, end, h, i) for i in range(2)), round.one)
            windings = tuple(
                count + ray_crossings(start.y, end.y, hub, jnp)
                for count, hub in zip(now.windings, course.hubs, strict=True)
            )
            low, high = tuple(map(jnp.minimum, now.low, turning)), tuple(map(jnp.maximum, now.high, turning))
            after = Progress(end.y, h, landing, now.time + h, now.divergence + simpson, low, high, windings)
            kept = choose(moves, _Carry(after, end.slope, trace), carry)
            step = jnp.where(now.landing < 0, h, jnp.clip(step, -longest, longest) if method.stiff else step)
            return kept._replace(progress=kept.progress._replace(step=step, landing=landing))

        position, step = stepper.begin(first.y, first.step)
        longest = ROUND_GROWTH * abs(step)
        carry = _Carry(first._replace(step=step), position.slope, trace_at(position.y, position.slope))
        last = lax.fori_loop(0, round.steps, advance, carry)
        return last.progress, last.slope

    return LaneKernel(lap, elementwise=method.is_elementwise(n_parameters))
