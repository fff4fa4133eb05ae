"""The coordinates in which lanes are integrated, and the lengths against which errors are measured.

No population is ever given an absolute tolerance, which would turn a deep dip into an extinction. The
linear chart is the quick one and controls their relative error. The logarithmic chart also reaches
dips below the smallest float, and holds an absent population at -inf.
"""

from dataclasses import dataclass
from typing import Any

import jax.numpy as jnp
import numpy as np

from sweep_kernels.field import TRACE, Frame, rates_at
from sweep_kernels.matrices import Matrix, jacobian
from sweep_kernels.system import System, Vector

LOG_RANGE = 50.0  # e-folds; beyond about this many, a logarithm's own relative error is what is controlled
DEEPEST_LINEAR = 1e-70  # of the box; the linear chart hands a lane over well before products underflow
LEAST_AMOUNT = 1e-280  # of the box; times a tolerance, this is still a normal float
ESCAPE = 1e6  # a lane has diverged at this many box widths, or times its start's distance if that is more


@dataclass(frozen=True)
class Chart:
    """Coordinates for the states, followed by the time if the system is forced."""

    system: System
    logarithmic: bool

    @property
    def logs(self) -> tuple[bool, ...]:
        return tuple(self.logarithmic and population for population in self.system.populations)

    def coordinates(self, state: Vector, xp: Any = np) -> Vector:
        return tuple(xp.log(x) if log else x for x, log in zip(state, self.logs, strict=True))

    def state(self, y: Vector, xp: Any = np) -> Vector:
        return tuple(xp.exp(z) if log else z for z, log in zip(y, self.logs, strict=False))

    def slope(self, y: Vector, frame: Frame) -> Vector:
        state = tuple(
            jnp.maximum(x, TRACE * width) if log else x
            for x, width, log in zip(self.state(y, jnp), frame.width, self.logs, strict=True)
        )
        rates = rates_at(self.system, y[-1] if self.system.forced else 0.0, state, frame.parameters)
        slope = tuple(rate / x if log else rate for rate, x, log in zip(rates, state, self.logs, strict=True))
        return (*slope, jnp.ones_like(y[-1])) if self.system.forced else slope

    def units(self, y: Vector, frame: Frame) -> Vector:
        """The length that counts as 1 along each state: a factor of e, or the width of the box."""
        return tuple(
            (1.0 if self.logarithmic else z) if population else width
            for z, width, population in zip(y, frame.width, self.system.populations, strict=False)
        )

    def scales(self, before: Vector, after: Vector, frame: Frame) -> Vector:
        """What the tolerance of a step is relative to."""

        def scale(old: Any, new: Any, centre: Any, width: Any, population: bool, angle: bool) -> Any:
            if angle:
                return width
            if population and self.logarithmic:
                return jnp.maximum(1.0, (jnp.log(width) - jnp.maximum(old, new)) / LOG_RANGE)
            if population:  # one that has turned negative has no scale, so its error is infinite
                return jnp.maximum(jnp.minimum(old, new), 0.0)
            # A state whose box has no negative part is an amount, such as a life stage. It can leave
            # zero, so it is no population, but its dips need relative accuracy just the same.
            plain, own = jnp.maximum(width, abs(old - centre)), jnp.maximum(abs(old), abs(new))
            return jnp.where(centre >= width / 2, jnp.clip(own, LEAST_AMOUNT * width, plain), plain)

        return tuple(
            map(scale, before, after, frame.centre, frame.width, self.system.populations, self.system.angles)
        )

    def linearised(self, y: Vector, frame: Frame) -> Matrix:
        """The Jacobian of `slope`."""
        return jacobian(lambda z: self.slope(z, frame), y)

    def stretching(self, y: Vector, relative_slope: Vector, frame: Frame) -> tuple[Any, Any]:
        """A planar field's divergence in the metric of `units`, and the squared rate at which it splits.

        At a saddle that rate is the geometric mean of the eigenvalues, over the sine of the angle between
        their directions. At a source it is the divergence.
        """
        (a, b), (c, d) = self.linearised(y, frame)
        if not self.logarithmic:
            first, second = self.system.populations
            a, d = a - relative_slope[0] if first else a, d - relative_slope[1] if second else d
        across, along = self.units(y, frame)
        ratio, trace, determinant = along / across, a + d, a * d - b * c
        skew = 1 + (b * ratio - c / ratio) ** 2 / (trace**2 - 4 * determinant)
        return trace, jnp.where(determinant < 0, -determinant * skew, 0.0) + jnp.maximum(trace, 0.0) ** 2
