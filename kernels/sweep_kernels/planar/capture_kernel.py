"""Steps a planar lane until it enters a capture set, and keeps a bound on its own error.

An error along the orbit changes no fate. The error across it is w / |f|, where w = f ∧ error obeys
w' = (div f)·w and gains each step's local error. A lane is doubtful if that error could put it on the
other side of a saddle or of an unstable cycle; it is then run again with a tighter tolerance. So most
lanes can take long steps.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from sweep_kernels.chart import DEEPEST_LINEAR
from sweep_kernels.field import CACHED_KERNELS, Frame
from sweep_kernels.lanes import LaneKernel, Round, fence
from sweep_kernels.matrices import choose
from sweep_kernels.planar.intervals import DOUBTFUL
from sweep_kernels.planar.sinks import in_box, in_ellipsoid
from sweep_kernels.results import FLYING, UNDECIDED
from sweep_kernels.stepping import Method, Position, Stepper, cubic, interpolated, turning_value
from sweep_kernels.system import Vector

STALLED = DOUBTFUL - 1  # the fate of a lane that needs the robust method
DEPLETED = DOUBTFUL - 2  # DEPLETED - i: population i has fallen below its threshold
_CROSSING = DOUBTFUL + 1  # within a round: the lane waits before a step that crosses a ray

CAUTION = 16.0  # the error bound is an estimate, so it is taken this many times over
AIMED = 1e-3  # of a step: a crossing this near one of its ends gains nothing by aiming again
MOST_GROWTH = 5.0  # e-folds; no accepted step spans more, whatever the divergence is at a singularity
DIP_BLUR = 30.0  # times tolerance^(4/5): how far a cubic may misjudge the lowest point of a step


class Lane(NamedTuple):
    y: Vector
    step: Any
    wedge: Any  # w, in the metric of the chart's units


class Portrait(NamedTuple):
    """A parameter point's capture sets. Unused entries are NaN."""

    frame: Frame
    tolerance: Any
    threshold: Vector  # in the chart; empty if there is none
    rays: tuple[Vector, ...]  # (left end, level) of the lines that carry intervals, in the chart
    intervals: tuple[Any, ...]  # (fate, level, low, high), in the chart
    ellipsoids: tuple[Any, ...]  # (fate, centre, shape)
    boxes: tuple[Any, ...]  # (fate, low, high)


class _Carry(NamedTuple):
    at: Position
    step: Any
    wedge: Any
    trace: Any
    fate: Any  # FLYING, or why the lane has stopped
    ahead: Position  # the end of the latest attempt
    wedge_ahead: Any


@lru_cache(CACHED_KERNELS)
def capture_kernel(method: Method, n_parameters: int) -> LaneKernel:
    """Returns the lane and its fate."""
    chart = method.chart

    def fly(lane: Lane, portrait: Portrait, round: Round) -> tuple[Lane, Any]:
        frame, stepper = portrait.frame, Stepper(method, portrait.frame, portrait.tolerance, round.one)

        def relative(at: Position) -> Vector:
            return tuple(f / unit for f, unit in zip(at.slope, chart.units(at.y, frame), strict=True))

        def advance(_: Any, now: _Carry) -> _Carry:
            attempt = stepper.attempt(now.at, now.step)
            end, (p, q) = attempt.end, relative(attempt.end)
            trace, splitting = chart.stretching(end.y, (p, q), frame)
            a, b = (
                error / unit for error, unit in zip(attempt.error, chart.units(end.y, frame), strict=True)
            )
            growth = jnp.exp(jnp.minimum(now.step / 2 * (now.trace + trace), MOST_GROWTH).astype(jnp.float32))
            wedge = now.wedge * growth + abs(p) * b + abs(q) * a
            # |f| over the rate of splitting is the distance within which orbits part for good.
            fate = jnp.where(~((CAUTION * wedge) ** 2 * splitting <= (p * p + q * q) ** 2), DOUBTFUL, FLYING)
            for left, level in portrait.rays:
                crosses = ((now.at.y[1] > level) != (end.y[1] > level)) & (
                    jnp.maximum(now.at.y[0], end.y[0]) > left
                )
                fate = jnp.where(crosses & (fate == FLYING), _CROSSING, fate)
            for i, threshold in enumerate(portrait.threshold):
                if chart.system.populations[i]:
                    lowest = jnp.minimum(turning_value(now.at, end, now.step, i), end.y[i])
                    height = (lowest - threshold) / chart.units(end.y, frame)[i]
                    blur = DIP_BLUR * portrait.tolerance**0.8 + CAUTION * wedge / jnp.hypot(p, q)
                    grazes = (now.at.slope[i] < 0) & (end.slope[i] >= 0) & (abs(height) < blur)
                    fate = jnp.where(
                        grazes, DOUBTFUL, jnp.where((height < 0) & (fate != DOUBTFUL), DEPLETED - i, fate)
                    )
            flying = now.fate == FLYING
            fate = fence(jnp.where(flying & attempt.accepted, fate, now.fate), round.one)
            moves = attempt.accepted & flying & (fate != _CROSSING)
            return _Carry(
                stepper.moved(moves, now.at, attempt),
                jnp.where(fate == _CROSSING, now.step, attempt.next_step),
                jnp.where(moves, wedge, now.wedge),
                jnp.where(moves, trace, now.trace),
                fate,
                end._replace(memory=None),
                wedge,
            )

        at, step = stepper.begin(lane.y, lane.step)
        trace, _ = chart.stretching(at.y, relative(at), frame)
        first = _Carry(
            at, step, lane.wedge, trace, jnp.full_like(step, FLYING), at._replace(memory=None), lane.wedge
        )
        last = lax.fori_loop(0, round.steps, advance, first)

        crossing = last.fate == _CROSSING
        units = chart.units(last.ahead.y, frame)
        flux_error = CAUTION * last.wedge_ahead * units[0] * units[1]
        crossed, share = _fate_of_crossing(portrait, last.at, last.ahead, last.step, flux_error, round.one)
        # Interpolation is exact at the ends of a step, so a doubtful lane first aims one at the ray.
        aims = crossing & (crossed == DOUBTFUL) & (share > AIMED) & (share < 1 - AIMED)
        y, wedge = choose(crossing & ~aims, (last.ahead.y, last.wedge_ahead), (last.at.y, last.wedge))
        fate = jnp.where(aims, FLYING, jnp.where(crossing, crossed, last.fate))
        step = jnp.where(aims, share * last.step, last.step)
        return Lane(y, step, wedge), jnp.where(fate == FLYING, fate_of_place(y, portrait), fate)

    def fate_of_place(y: Vector, portrait: Portrait) -> Any:
        state, fate = chart.state(y, jnp), jnp.full_like(y[0], FLYING)
        for x, width, population in zip(state, portrait.frame.width, chart.system.populations, strict=True):
            if population and not chart.logarithmic:
                fate = jnp.where(x < DEEPEST_LINEAR * width, STALLED, fate)
        for own, centre, shape in portrait.ellipsoids:
            fate = jnp.where(in_ellipsoid(state, centre, shape), own, fate)
        for own, low, high in portrait.boxes:
            fate = jnp.where(in_box(state, low, high), own, fate)
        return fate

    return LaneKernel(fly, elementwise=method.is_elementwise(n_parameters), hot=not method.stiff)


def _fate_of_crossing(
    portrait: Portrait, start: Position, end: Position, step: Any, flux_error: Any, one: Any
) -> tuple[Any, Any]:
    """The fate, and the share of the step at which the crossing lies."""
    fate, doubtful, share = jnp.full_like(step, FLYING), jnp.zeros_like(step, bool), jnp.zeros_like(step)
    (x1, x2, x3), (y1, y2, y3) = fence((cubic(start, end, step, 0), cubic(start, end, step, 1)), one)
    for left, level in portrait.rays:
        s = (level - start.y[1]) / (end.y[1] - start.y[1])
        for _ in range(2):
            rise = y1 + s * (2 * y2 + 3 * s * y3)
            correction = (interpolated(start, end, step, 1, s) - level) / rise
            s = s - correction
        run = x1 + s * (2 * x2 + 3 * s * x3)
        # The cubic's own error is well below a sixteenth of its last term, as long as the terms fall.
        misfit = (abs(x3 * rise) + abs(y3 * run)) * abs(s * (1 - s)) / 4 + abs(correction * run * rise)
        x, margin = fence(
            (interpolated(start, end, step, 0, s), (flux_error * abs(step) + misfit) / abs(rise)), one
        )
        crosses = (start.y[1] > level) != (end.y[1] > level)
        margin, share = jnp.where(abs(s - 0.5) < 0.5 + AIMED, margin, jnp.inf), jnp.where(crosses, s, share)
        for own, its_level, low, high in portrait.intervals:
            here = crosses & (its_level == level)
            inside, touches = (
                (x - margin > low) & (x + margin < high),
                ~((x + margin < low) | (x - margin > high)),
            )
            fate = jnp.where(here & inside, own, fate)
            # Later crossings have wider margins still, so one that blurs into its hub never improves.
            blurred = jnp.where(
                own == DOUBTFUL, touches, (x > low) & (x < high) & ~inside & (margin > (x - left) / 4)
            )
            doubtful |= here & blurred
    return jnp.where(doubtful & (fate != UNDECIDED), DOUBTFUL, fate), share
