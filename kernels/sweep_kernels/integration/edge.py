"""How a lane meets the edge of the domain."""

from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from sweep_kernels.coordinates.chart import Chart
from sweep_kernels.coordinates.domain import ON_THE_EDGE, margins
from sweep_kernels.device.matrices import pick
from sweep_kernels.field import TRACE, Frame
from sweep_kernels.integration.stepping import Position, turning_value
from sweep_kernels.system import Flag, Scalar, Vector


class Approach(NamedTuple):
    """How near a step comes to the edge of the domain."""

    crosses: Flag  # it ends outside, on its way further out
    dip: Scalar  # the least margin at which it turns back, or infinity


class Edge:
    """The edge of the domain, as the lanes of a chart meet it."""

    def __init__(self, chart: Chart, frame: Frame) -> None:
        self.chart = chart
        self.frame = frame
        self.margins = margins(chart.system, frame)

    def _along(self, at: Position) -> Position:
        """The margins and their rates of change."""
        state = self.chart.state(at.y)
        parts = zip(state, at.slope, self.chart.logs, strict=False)
        velocity = tuple(pick(log, x * slope, slope) for x, slope, log in parts)
        whole = len(state) < self.chart.system.size
        return Position(*jax.jvp(lambda x: self.margins(x[0] if whole else x), (state,), (velocity,)))

    def approach(self, start: Position, end: Position, step: Scalar) -> Approach:
        before = self._along(start)
        after = self._along(end)
        crosses = jnp.bool_(False)
        dip = jnp.float64(jnp.inf)
        for k, (margin, slope) in enumerate(zip(after.y, after.slope, strict=True)):
            # A lane that an invariant edge attracts may overshoot it by its own error, but it turns back.
            crosses |= (margin < -ON_THE_EDGE) & (step * slope < 0)
            turns = (step * before.slope[k] < -ON_THE_EDGE) & (step * slope > 0)
            dip = jnp.where(turns, jnp.minimum(dip, turning_value(before, after, step, k)), dip)
        return Approach(crosses, dip)

    def excludes(self, y: Vector) -> Flag:
        state = tuple(jnp.hstack(self.chart.state(y)))
        return reduce(jnp.logical_or, (own < -ON_THE_EDGE for own in self.margins(state)))

    def expels(self, y: Vector, direction: Any = 1.0) -> Flag:
        """Whether a lane is leaving through zero. It cannot step across if the rates are not real beyond."""
        parts = zip(self.chart.state(y), self.frame.width, self.chart.populations, y, strict=False)
        zeroed = [
            pick(own, z, jnp.where(abs(x) < ON_THE_EDGE * width, TRACE * width, x))
            for x, width, own, z in parts
        ]
        place = (*zeroed, *y[len(zeroed) :])
        at = self._along(Position(place, self.chart.slope(place, self.frame)))
        # The trace leaves a margin that is tiny. One of exactly zero is rounding, and so may its slope be.
        leaving = (
            (own != 0) & (abs(own) < ON_THE_EDGE**5) & (direction * slope < -(ON_THE_EDGE**2))
            for own, slope in zip(*at[:2], strict=True)
        )
        return reduce(jnp.logical_or, leaving)
