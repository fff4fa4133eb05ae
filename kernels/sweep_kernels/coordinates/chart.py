"""The coordinates in which lanes are integrated, and the lengths against which errors are measured.

No population is ever given an absolute tolerance, which would turn a deep dip into an extinction. The
linear chart is the quick one and controls their relative error. The logarithmic chart also reaches
dips below the smallest float, and holds an absent population at -inf.
"""

from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np

from sweep_kernels.device.loops import fence
from sweep_kernels.device.matrices import jacobian, largest, parts, pick
from sweep_kernels.field import TRACE, Frame, rates_at
from sweep_kernels.system import Scalar, System, Vector

LOG_RANGE = 50.0  # e-folds; beyond about this many, a logarithm's own relative error is what is controlled
DEEPEST_LINEAR = 1e-70  # of the box; the linear chart hands a lane over well before products underflow
LEAST_AMOUNT = 1e-280  # of the box; times a tolerance, this is still a normal float
ESCAPE = 1e6  # a lane has diverged at this many box widths, or times its start's distance if that is more
WALL_FLOOR = 1e-9  # of a share; rounding blurs a smaller gap to a wall, so the plane hands such a lane over
RATIO_RANGE = 180.0  # e-folds, shared among the populations of a singular system; TRACE lies just beyond
SELF_SIMILAR = 1e-40  # of the box; below this a scale-free flow is the same at every scale
MOST_SCALARS = 6  # states; with more, separate scalars cost more to compile than they save in running


@dataclass(frozen=True)
class Chart:
    """The coordinates y are the states, in `parts`, followed by the phase of the forcing if there is one."""

    system: System
    logarithmic: bool

    def parts(self, array: Any) -> Vector:
        return parts(array, MOST_SCALARS)

    def local(self, frame: Frame) -> Frame:
        """The frame in parts, as the other methods take it."""
        return Frame(tuple(frame.parameters), self.parts(frame.centre), self.parts(frame.width))

    @property
    def populations(self) -> Vector:
        return self.parts(np.array(self.system.populations))

    @property
    def angles(self) -> Vector:
        return self.parts(np.array(self.system.angles))

    @property
    def logs(self) -> Vector:
        return tuple(population & self.logarithmic for population in self.populations)

    def coordinates(self, state: Vector, xp: Any = jnp) -> Vector:
        return tuple(pick(log, xp.log(x), x) for x, log in zip(state, self.logs, strict=True))

    def state(self, y: Vector, xp: Any = jnp) -> Vector:
        return tuple(pick(log, xp.exp(z), z) for z, log in zip(y, self.logs, strict=False))

    def seen(self, y: Vector, widths: Vector, xp: Any = jnp) -> Vector:
        """The state at which the field is evaluated.

        A singular field depends on the ratios of the rarest populations, which underflow would lose. So
        the gaps between their logarithms are cut short, which keeps their order and every moderate ratio.
        """
        if not (self.system.singular and self.logarithmic):
            return self.state(y, xp)
        longest = RATIO_RANGE / sum(self.system.populations)
        levels = {
            i: xp.maximum(y[i] - xp.log(widths[i]), -1e300)
            for i in np.flatnonzero(self.system.populations).tolist()
        }
        gaps = {}  # from each population up to the next one, or to the box
        for j, own in levels.items():
            above = [
                xp.where((other >= own) if k < j else (other > own), other, 0.0)
                for k, other in levels.items()
            ]
            gaps[j] = xp.clip(reduce(xp.minimum, above) - own, 0.0, longest)
        state = list(y[: self.system.size])
        for i, level in levels.items():
            depth = sum(xp.where(levels[j] >= level, gap, 0.0) for j, gap in gaps.items())
            state[i] = widths[i] * xp.exp(xp.maximum(level, 0.0) - depth)
        return tuple(state)

    def slope(self, y: Vector, frame: Frame) -> Vector:
        states = zip(self.seen(y, frame.width), frame.width, self.logs, strict=True)
        state = tuple(pick(log, jnp.maximum(x, TRACE * width), x) for x, width, log in states)
        time = y[-1] if self.system.forced else 0.0
        if self.system.size > MOST_SCALARS:
            rates: Vector = (jnp.stack(rates_at(self.system, time, fence(state[0]), frame.parameters)),)
        else:
            rates = rates_at(self.system, time, state, frame.parameters)
        slope = tuple(pick(log, rate / x, rate) for rate, x, log in zip(rates, state, self.logs, strict=True))
        return (*slope, jnp.ones_like(time)) if self.system.forced else slope

    def units(self, y: Vector, frame: Frame) -> Vector:
        """The length that counts as 1 along each state: a factor of e, or the width of the box."""
        states = zip(y, frame.width, self.populations, strict=False)
        return tuple(
            pick(population, 1.0 if self.logarithmic else z, width) for z, width, population in states
        )

    def scales(self, before: Vector, after: Vector, frame: Frame) -> Vector:
        """What the tolerance of a step is relative to. The phase has no error."""

        def scale(old: Any, new: Any, centre: Any, width: Any, population: Any, angle: Any) -> Any:
            if self.logarithmic:
                of_population = jnp.maximum(1.0, (jnp.log(width) - jnp.maximum(old, new)) * (1 / LOG_RANGE))
            else:  # one that has turned negative has no scale, so its error is infinite
                of_population = jnp.maximum(jnp.minimum(old, new), 0.0)
            # A state whose box has no negative part is an amount, such as a life stage. It can leave
            # zero, so it is no population, but its dips need relative accuracy just the same.
            plain = jnp.maximum(width, abs(old - centre))
            of_amount = jnp.clip(jnp.maximum(abs(old), abs(new)), LEAST_AMOUNT * width, plain)
            of_other = jnp.where(centre >= width / 2, of_amount, plain)
            return pick(angle, width, pick(population, of_population, of_other))

        scales = tuple(map(scale, before, after, frame.centre, frame.width, self.populations, self.angles))
        if self.system.planar and self.system.walls:
            # The gap to a wall needs relative accuracy too, in the states that make it up.
            gap = jnp.clip(self.wall_gap(after), 1e3 * WALL_FLOOR, 1.0)
            walled = {i for wall in self.system.walls for i in wall.states}
            scales = tuple(own * gap if i in walled else own for i, own in enumerate(scales))
        return (*scales, 1.0) if self.system.forced else scales

    def level(self, y: Vector, frame: Frame) -> Scalar:
        """The largest share of its box that any state has."""
        return largest(abs(x) / width for x, width in zip(self.state(y), frame.width, strict=True))

    def wall_gap(self, y: Vector) -> Scalar:
        return reduce(jnp.minimum, map(abs, self.system.wall_gaps(self.state(y))))

    def metric(self, y: Vector, frame: Frame) -> Vector:
        return tuple(1 / unit for unit in self.units(y, frame))

    def stretching(self, y: Vector, slope: Vector, metric: Vector, frame: Frame) -> tuple[Scalar, Scalar]:
        """A planar field's divergence in the `metric`, and the squared rate at which it splits.

        At a saddle that rate is the geometric mean of the eigenvalues, over the sine of the angle between
        their directions. At a source it is the divergence.
        """
        (a, b), (c, d) = jacobian(lambda z: self.slope(z, frame), y)
        if not self.logarithmic:
            a = pick(self.populations[0], a - slope[0] * metric[0], a)
            d = pick(self.populations[1], d - slope[1] * metric[1], d)
        across, along = self.units(y, frame)
        a, d = fence((a, d))
        trace = a + d
        determinant = a * d - b * c
        skew = 1 + (b * along * metric[0] - c * across * metric[1]) ** 2 / (trace**2 - 4 * determinant)
        return trace, jnp.where(determinant < 0, -determinant * skew, 0.0) + jnp.where(
            trace > 0, trace**2, 0.0
        )
