"""The lane function of a track: it records every mark, and carries a tangent vector by Benettin's method.

The tangent obeys the variational equation, whose right-hand side is an exact `jvp` of the field. After
each round it is scaled back to length 1, and its part along the flow is taken out and kept as a time lag.
So a multiplier far below the integration error is still resolved.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.coordinates.chart import MOST_SCALARS
from sweep_kernels.device.lanes import Listed, Round
from sweep_kernels.device.loops import fence
from sweep_kernels.device.matrices import largest
from sweep_kernels.field import Frame
from sweep_kernels.general.marks import Lanes, Surroundings, begun, ended, stepped
from sweep_kernels.integration.stepping import Method, Stepper, is_stuck
from sweep_kernels.system import Count, Mask, Scalar, State, System, Vector
from sweep_kernels.table import Table

TINY = 1e-200  # stands in for the length of a tangent that has vanished, as one along the flow does


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Variation(Table):
    """The true tangent is exp(growth) · tangent + lag · slope, with both vectors in `tangent_units`."""

    tangent: State  # a lost population's entry is the integral of its growth rate
    growth: Scalar
    lag: Scalar
    dips: Mask  # an amount that is measured against its own level


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Track(Table):
    """A lane's state at the end of the step that left a mark, or at its own end."""

    lane: Lanes
    variation: Variation
    slope: State
    mark: State  # in the chart
    mark_time: Scalar
    marks: Count  # so far; 0 in a slot that no mark has filled
    low: State  # the extent so far, in the chart
    high: State


def tangent_units(system: System, y: Any, dips: Any, width: Any, xp: Any = np) -> Any:
    return xp.where(np.array(system.populations), 1.0, xp.where(dips, abs(y), width))


class _VariationalStepper(Stepper):
    def __init__(self, method: Method, frame: Frame, lane: Lanes, units: State) -> None:
        self.size = len(method.chart.angles) + method.chart.system.forced
        self.lost = method.chart.parts(lane.y == -jnp.inf)
        self.units = method.chart.parts(units)
        self.stiff = method.stiff
        super().__init__(method, frame, lane.tolerance)

    def slope(self, y: Vector) -> Vector:
        tangent = y[self.size :]
        phase = y[len(tangent) : self.size]
        slope, change = jax.jvp(
            lambda z: self.chart.slope((*z, *phase), self.frame), (y[: len(tangent)],), (tangent,)
        )
        return (*slope, *map(jnp.where, self.lost, slope, change))

    def scales(self, before: Vector, after: Vector) -> Vector:
        scales = super().scales(before, after)
        if self.stiff:  # resolving the tangent's fast decay would undo the gain of an implicit solver
            return (*scales, *[jnp.inf] * len(self.units))
        sizes = [jnp.maximum(abs(old), abs(new)) for old, new in zip(before, after, strict=True)][self.size :]
        length = TINY + largest(
            jnp.where(lost, 0.0, size / unit)
            for size, unit, lost in zip(sizes, self.units, self.lost, strict=True)
        )
        return (
            *scales,
            *(
                jnp.where(lost, jnp.inf, length * unit)
                for unit, lost in zip(self.units, self.lost, strict=True)
            ),
        )


class _Lane(NamedTuple):
    track: Track
    most_marks: Count  # the lane ends with this mark
    slots: Count  # its marks fill these, as far as they go, and the last is for its end


@dataclass(frozen=True)
class TrackKernel:
    method: Method

    steps = 16  # a lane waits for the end of the round after each mark

    @property
    def width(self) -> int:
        return 4 if self.method.chart.system.size <= MOST_SCALARS else 2

    def begin(self, items: Listed, item: Count, attempt: Count) -> tuple[_Lane, Count]:
        lane, variation, most_marks = items.at(item)
        track = Track(lane, variation, lane.y, lane.y, lane.time, 0 * most_marks, lane.y, lane.y)
        return _Lane(track, most_marks, items.slots), lane.point

    def round(self, now: _Lane, around: Surroundings, tables: Any) -> Round:
        chart = self.method.chart
        system = chart.system
        track = now.track
        lost = track.lane.y == -jnp.inf

        def units_at(y: State) -> State:
            return fence(tangent_units(system, y, track.variation.dips, around.frame.width, jnp))

        units = units_at(track.lane.y)
        stepper = _VariationalStepper(self.method, around.frame, track.lane, units)
        first = begun(
            stepper, track.lane, *map(chart.parts, (track.variation.tangent * units, track.low, track.high))
        )
        # A lane that has just left its last mark still has its end to report, in a round of no steps.
        is_over = track.marks >= now.most_marks
        last = stepped(
            stepper,
            around,
            track.lane,
            first._replace(going=first.going & ~is_over),
            self.steps,
            stops_at_mark=True,
        )
        lane = ended(system, around.frame, track.lane, last)

        size = len(last.mark)
        units = units_at(jnp.hstack(last.at.y[:size]))
        slope = fence(jnp.where(lost, 0.0, jnp.hstack(last.at.slope[:size]) / units))
        variation = _renormalised(
            system, track.variation, fence(jnp.hstack(last.at.y[-size:]) / units), slope, lost
        )
        marked = ~jnp.isnan(last.mark_time)
        low, high = (jnp.hstack(ends) for ends in (last.low, last.high))
        track = Track(
            lane, variation, slope, jnp.hstack(last.mark), last.mark_time, track.marks + marked, low, high
        )
        stops = ~marked & (
            is_over | lane.left | (lane.budget <= 0) | ~(lane.time < lane.until) | is_stuck(lane.step)
        )
        slot = jnp.where(marked & (track.marks < now.slots), track.marks - 1, -1)
        slot = jnp.where(stops, now.slots - 1, slot).astype(jnp.int32)
        return Round(now._replace(track=track), track, stops, last.steps, record=slot)


def _renormalised(system: System, before: Variation, tangent: State, slope: State, lost: Mask) -> Variation:
    free = jnp.where(lost, 0.0, tangent)
    along: Scalar = 0.0 if system.forced else fence(jnp.sum(free * slope) / (TINY + jnp.sum(slope**2)))
    free = fence(free - along * slope)
    length = fence(TINY + jnp.sqrt(jnp.sum(free**2)))
    lag = before.lag + along * jnp.exp(before.growth)
    return Variation(
        jnp.where(lost, tangent, free / length), before.growth + jnp.log(length), lag, before.dips
    )
