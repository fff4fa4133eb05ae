"""Interval arithmetic on JAX scalars (Moore). A bound that is NaN says nothing, and passes no test.

XLA cannot round outward. Sums are widened instead, since only they can turn rounding into a wrong sign.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np

from sweep_kernels.geometry import TURN

HUGE = 1e250  # stands for the end at a pole; unlike infinity it gives 0 when multiplied by 0
ROUNDING = 4e-16  # of each term of a sum: the error of the few operations that made it


@dataclass(frozen=True, eq=False)
class Interval:
    low: Any
    high: Any

    @classmethod
    def exactly(cls, value: Any) -> "Interval":
        return cls(value, value)

    @classmethod
    def spanning(cls, *values: Any) -> "Interval":
        return cls(reduce(jnp.minimum, values), reduce(jnp.maximum, values))

    @property
    def is_exact(self) -> bool:
        """Whether it is one number, as a term in the parameters alone is. That is known before compiling."""
        return self.low is self.high

    @property
    def ends(self) -> tuple[Any, ...]:
        return (self.low,) if self.is_exact else (self.low, self.high)

    def __neg__(self) -> "Interval":
        return Interval.exactly(-self.low) if self.is_exact else Interval(-self.high, -self.low)

    def __add__(self, other: "Interval") -> "Interval":
        if self.is_exact and other.is_exact:
            return Interval.exactly(self.low + other.low)
        return Interval(self.low + other.low, self.high + other.high)

    def __mul__(self, other: "Interval") -> "Interval":
        if self is ONE or other is ONE:
            return other if self is ONE else self
        products = [a * b for a in self.ends for b in other.ends]
        return Interval.exactly(products[0]) if len(products) == 1 else Interval.spanning(*products)


ZERO = Interval.exactly(0.0)
ONE = Interval.exactly(1.0)
ANYTHING = Interval(-HUGE, HUGE)


def rounded_sum(a: Interval, b: Interval) -> Interval:
    total = a + b
    if total.is_exact:
        return total
    return Interval(
        total.low - ROUNDING * (abs(a.low) + abs(b.low)), total.high + ROUNDING * (abs(a.high) + abs(b.high))
    )


def hull(a: Interval, b: Interval) -> Interval:
    return Interval(jnp.minimum(a.low, b.low), jnp.maximum(a.high, b.high))


def where(condition: Any, a: Interval, b: Interval) -> Interval:
    return Interval(jnp.where(condition, a.low, b.low), jnp.where(condition, a.high, b.high))


def rising(function: Callable[[Any], Any], x: Interval) -> Interval:
    """The range of a function that never falls."""
    values = [jnp.maximum(function(end), -HUGE) for end in x.ends]
    return Interval(values[0], values[-1])


def power(x: Interval, exponent: Any) -> Interval:
    """Where a power of a negative number is not real, it counts as 0."""
    if isinstance(exponent, int) and exponent in (0, 1):
        return x if exponent else ONE
    if x.is_exact:
        return Interval.exactly(jnp.asarray(x.low, float) ** exponent)
    # The ends of the positive part and of the negative part bound the range between them.
    at_zero = jnp.where(exponent > 0, 0.0, jnp.where(exponent < 0, HUGE, 1.0))
    mirror = jnp.where(exponent == jnp.round(exponent), 1.0 - 2.0 * (exponent % 2), 0.0)
    low, high = (
        jnp.where(end == 0, at_zero, abs(end) ** exponent) * jnp.where(end < 0, mirror, 1.0) for end in x.ends
    )
    straddles = (x.low < 0) & (x.high >= 0)
    return Interval.spanning(low, high, *(jnp.where(straddles, own * at_zero, low) for own in (1, mirror)))


def cosine(x: Interval, shift: float = 0.0) -> Interval:
    """The range of cos(x - shift), for a shift of 0 or a quarter turn."""
    function = jnp.sin if shift else jnp.cos
    if x.is_exact:
        return Interval.exactly(function(x.low))

    def passes(phase: float) -> Any:
        return jnp.floor((x.high - phase) * (1 / TURN)) >= jnp.ceil((x.low - phase) * (1 / TURN))

    ends = Interval.spanning(function(x.low), function(x.high))
    return Interval(
        jnp.where(passes(shift + np.pi), -1.0, ends.low), jnp.where(passes(shift), 1.0, ends.high)
    )
