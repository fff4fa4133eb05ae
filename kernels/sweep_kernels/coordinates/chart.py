"""The coordinates in which lanes are integrated, and the lengths against which errors are measured.

No population is ever given an absolute tolerance, which would turn a deep dip into an extinction. The
linear chart is the quick one and controls their relative error. The logarithmic chart also reaches
dips below the smallest float, and holds an absent population at -inf.
"""

from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels.coordinates.blow_up import with_short_gaps
from sweep_kernels.coordinates.kinds import may_dip
from sweep_kernels.device import elementary, placement
from sweep_kernels.device.loops import fence
from sweep_kernels.device.matrices import clamped, greater, jacobian, largest, lesser, parts, pick
from sweep_kernels.device.rewriting import Rewriting, vectorised
from sweep_kernels.field import TRACE, Frame, rates_at
from sweep_kernels.system import Scalar, System, Vector

LOG_RANGE = 50.0  # e-folds; beyond about this many, a logarithm's own relative error is what is controlled
DEEPEST_LINEAR = 1e-70  # of the box; the linear chart hands a lane over well before products underflow
LEAST_AMOUNT = 1e-280  # of the box; times a tolerance, this is still a normal float
ESCAPE = 1e6  # a lane has diverged at this many box widths, or times its start's distance if that is more
WALL_FLOOR = 1e-9  # of a share; rounding blurs a smaller gap to a wall, so the plane hands such a lane over
MOST_SCALARS = 16  # states; with more, separate scalars cost more to compile than they save in running


@jax.custom_jvp
def level_of(y: Any, trace: Any) -> Any:
    """A population's level from its logarithm. An absent population has a trace."""
    x = jnp.exp(y) if placement.is_accelerator() else elementary.exp(y)
    return fence(greater(x, trace))


@level_of.defjvp
def _level_and_change(primals: Any, tangents: Any) -> Any:
    """The rule of the exponential serves for a trace too."""
    x = level_of(*primals)
    return x, fence(x * tangents[0])


@jax.custom_jvp
def _reciprocal(x: Any) -> Any:
    """Its derivative takes no second division."""
    return fence(1 / x)


_reciprocal.defjvps(lambda change, value, x: -(change * value) * value)


def _rough_log(x: Any) -> Any:
    """From the exponent of a float, since the library's logarithm is not vectorised."""
    exponent = (lax.bitcast_convert_type(x, jnp.int64) >> 52) - 1023
    return exponent.astype(jnp.int32) * np.log(2)


@dataclass(frozen=True)
class Chart:
    """The coordinates y are the states, in `parts`, followed by the phase of the forcing if there is one."""

    system: System
    logarithmic: bool
    most_scalars: int = MOST_SCALARS

    def parts(self, array: Any) -> Vector:
        return parts(array, self.most_scalars)

    def local(self, frame: Frame) -> Frame:
        """The frame in parts, as the other methods take it."""
        centre, width = self.parts(frame.centre), self.parts(frame.width)
        return frame._replace(parameters=tuple(frame.parameters), centre=centre, width=width)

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
        exp = np.exp if xp is np else partial(vectorised, jnp.exp)
        parts = zip(y, self.logs, strict=False)
        return tuple(pick(log, exp(z), z) if log.any() else z for z, log in parts)

    def seen(self, y: Vector, widths: Vector, xp: Any = jnp) -> Vector:
        """The state at which the field is evaluated."""
        if self.system.singular and self.logarithmic:
            return with_short_gaps(self.system, y, widths, xp)
        return self.state(y, xp)

    def levels_at(self, y: Vector, frame: Frame) -> Vector:
        """The state, with a trace of each population that is absent from the logarithmic chart."""
        parts = zip(y, frame.width, self.logs, strict=False)
        return tuple(pick(log, level_of(z, TRACE * width), z) if log.any() else z for z, width, log in parts)

    def slope(self, y: Vector, frame: Frame) -> Vector:
        if self.system.singular and self.logarithmic:
            seen = zip(with_short_gaps(self.system, y, frame.width), frame.width, self.logs, strict=False)
            state = tuple(pick(log, jnp.maximum(x, TRACE * width), x) for x, width, log in seen)
        else:
            state = self.levels_at(y, frame)
        if self.system.size > 2:  # or each rate would sum the stages of every state that it uses again
            state = tuple(x if log.all() else fence(x) for x, log in zip(state, self.logs, strict=True))
        time = y[-1] if self.system.forced else 0.0
        rewritten = Rewriting()
        field = partial(rewritten, partial(rates_at, self.system), time)
        if self.system.size > self.most_scalars:
            rates: Vector = (jnp.stack(field(state[0], frame.parameters)),)
        else:
            rates = field(state, frame.parameters)

        def per_capita(rate: Any, x: Any, log: Any) -> Any:
            quotient = rewritten.quotient(rate, x) if log.any() else rate
            return rate * pick(log, _reciprocal(x), 1.0) if quotient is None else jnp.asarray(quotient)

        slope = tuple(map(per_capita, rates, state, self.logs))
        if frame.trend is not None:
            slope = tuple(rate - own * x for rate, own, x in zip(slope, frame.trend, state, strict=True))
        return (*slope, jnp.ones_like(time)) if self.system.forced else slope

    def units(self, y: Vector, frame: Frame) -> Vector:
        """The length that counts as 1 along each state: a factor of e, or the width of the box."""
        states = zip(y, frame.width, self.populations, strict=False)
        return tuple(
            pick(population, 1.0 if self.logarithmic else z, width) for z, width, population in states
        )

    def scales(self, before: Vector, after: Vector, frame: Frame) -> Vector:
        """What the tolerance of a step is relative to. The phase has no error."""

        def scale(old: Any, new: Any, centre: Any, width: Any, population: Any, angle: Any, dips: Any) -> Any:
            if self.logarithmic:
                of_population = greater(1.0, (_rough_log(width) - greater(old, new)) * (1 / LOG_RANGE))
            else:  # one that has turned negative has no scale, so its error is infinite
                of_population = greater(lesser(new, old), 0.0)
            plain = greater(width, abs(old - centre))
            of_amount = clamped(greater(abs(new), abs(old)), LEAST_AMOUNT * width, plain)
            of_other = pick(dips, jnp.where(centre >= width / 2, of_amount, plain), plain)
            return pick(angle, width, pick(population, of_population, of_other))

        kinds = self.populations, self.angles, self.parts(may_dip(self.system))
        scales = tuple(map(scale, before, after, frame.centre, frame.width, *kinds))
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
