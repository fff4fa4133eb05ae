"""The range of a quantity over a box of states, with the range of its gradient (forward differentiation).

Powers of the populations are kept apart as a common factor. So x - x² - xy becomes x·(1 - x - y), and the
second factor gives the interior equilibria however close to the axis they lie.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.equilibria.enclosure import arithmetic
from sweep_kernels.equilibria.enclosure.arithmetic import (
    ANYTHING,
    ONE,
    ZERO,
    Interval,
    cosine,
    hull,
    rising,
    where,
)


@dataclass(frozen=True, eq=False)
class Jet:
    """The quantity is the product of `factors` and of a rest, which `value` and `gradient` enclose."""

    value: Interval
    gradient: dict[int, Interval] = field(default_factory=dict)  # by state; a missing entry is 0
    factors: "dict[Jet, int]" = field(default_factory=dict)  # populations, and their powers

    @classmethod
    def constant(cls, value: Any) -> "Jet":
        return cls(Interval.exactly(value))

    def over(self, factors: "dict[Jet, int]") -> "Jet":
        """What is left once these factors are taken out."""
        rest = Jet(self.value, self.gradient)
        for population in self.factors | factors:
            if exponent := self.factors.get(population, 0) - factors.get(population, 0):
                rest = rest * population**exponent
        return rest

    @property
    def whole(self) -> "Jet":
        return self.over({})

    def chained(self, value: Interval, slope: Interval) -> "Jet":
        """A function of the rest, given the ranges of that function and of its derivative."""
        return Jet(value, {i: slope * own for i, own in self.gradient.items()})

    def __neg__(self) -> "Jet":
        return Jet(-self.value, {i: -own for i, own in self.gradient.items()}, self.factors)

    def __add__(self, other: "Jet") -> "Jet":
        common = _common_factors(self, other)
        a = self.over(common)
        b = other.over(common)
        return Jet(arithmetic.rounded_sum(a.value, b.value), _summed(a.gradient, b.gradient), common)

    def __sub__(self, other: "Jet") -> "Jet":
        return self + -other

    def __mul__(self, other: "Jet") -> "Jet":
        value = self.value * other.value
        terms = self.chained(value, other.value), other.chained(value, self.value)
        return Jet(value, _summed(*(own.gradient for own in terms)), _summed(self.factors, other.factors))

    def __truediv__(self, other: "Jet") -> "Jet":
        return self * other**-1

    def __pow__(self, exponent: Any) -> "Jet":
        """For an exponent that does not depend on the state."""
        if not isinstance(exponent, int) and self.factors:
            return self.whole**exponent
        if self.value is ONE:
            rest = self
        else:
            slope = Interval.exactly(exponent) * arithmetic.power(self.value, exponent - 1)
            rest = self.chained(arithmetic.power(self.value, exponent), slope)
        return Jet(rest.value, rest.gradient, {own: k * exponent for own, k in self.factors.items()})


def _common_factors(a: Jet, b: Jet) -> dict[Jet, int]:
    return {own: min(a.factors.get(own, 0), b.factors.get(own, 0)) for own in a.factors | b.factors}


def _summed(a: dict[Any, Any], b: dict[Any, Any]) -> dict[Any, Any]:
    return a | b | {key: a[key] + b[key] for key in a if key in b}


def _rising(function: Callable[[Any], Any], slope: Callable[[Interval, Interval], Interval]) -> Any:
    """`slope` gives the derivative's range from those of the argument and of the value."""

    def applied(x: Jet) -> Jet:
        x = x.whole
        value = rising(function, x.value)
        return x.chained(value, slope(x.value, value))

    return applied


def _wave(x: Jet, is_sine: bool) -> Jet:
    x = x.whole
    sine = cosine(x.value, np.pi / 2)
    return x.chained(sine, cosine(x.value)) if is_sine else x.chained(cosine(x.value), -sine)


def _either(first: Any, second: Any, a: Jet, b: Jet, value: Interval, jumps: bool) -> Jet:
    """A quantity that is `a` all over the box if `first` holds, `b` if `second` does, and else switches."""
    gradient = {}
    for i in a.gradient | b.gradient:
        of_a, of_b = (own.gradient.get(i, ZERO) for own in (a, b))
        gradient[i] = where(first, of_a, where(second, of_b, ANYTHING if jumps else hull(of_a, of_b)))
    return Jet(value, gradient)


def _maximum(a: Jet, b: Jet) -> Jet:
    a = a.whole
    b = b.whole
    if a.value.is_exact and b.value.is_exact:
        return Jet.constant(jnp.maximum(a.value.low, b.value.low))
    value = Interval(jnp.maximum(a.value.low, b.value.low), jnp.maximum(a.value.high, b.value.high))
    return _either(a.value.low >= b.value.high, b.value.low >= a.value.high, a, b, value, jumps=False)


def _step(function: Callable[[Any], Any], x: Jet) -> Jet:
    """A rising function with steps. A truth value is such a function, from 0 to 1."""
    x = x.whole
    value = rising(lambda end: 1.0 * function(end), x.value)
    return x.chained(value, where(value.low == value.high, ZERO, ANYTHING))


def _selected(truth: Jet, otherwise: Jet, chosen: Jet) -> Jet:
    common = _common_factors(chosen, otherwise)
    a = chosen.over(common)
    b = otherwise.over(common)
    always = truth.value.low > 0
    never = truth.value.high <= 0
    value = where(always, a.value, where(never, b.value, hull(a.value, b.value)))
    switching = Jet(a.value, dict.fromkeys(truth.gradient, ZERO) | a.gradient)
    return Jet(value, _either(always, never, switching, b, value, jumps=True).gradient, common)


def _power(base: Jet, exponent: Jet) -> Jet:
    if exponent.value.is_exact and not exponent.factors:
        return base ** (1.0 * exponent.value.low)
    return _exp(exponent * _log(base))


def _square(x: Interval) -> Interval:
    return arithmetic.power(x, 2)


_UNIT = Jet(ONE)
_HALF = Jet.constant(0.5)
_exp = _rising(jnp.exp, lambda x, y: y)
_log = _rising(lambda x: jnp.log(jnp.maximum(x, 0.0)), lambda x, y: arithmetic.power(x, -1))

# By the names of JAX's primitives.
OPERATIONS: dict[str, Callable[..., Jet]] = {
    "add": Jet.__add__,
    "add_any": Jet.__add__,
    "sub": Jet.__sub__,
    "mul": Jet.__mul__,
    "div": Jet.__truediv__,
    "neg": Jet.__neg__,
    "pow": _power,
    "square": lambda x: x**2,
    "sqrt": lambda x: x**0.5,
    "rsqrt": lambda x: x**-0.5,
    "cbrt": _rising(jnp.cbrt, lambda x, y: arithmetic.power(Interval.exactly(3.0) * _square(y), -1)),
    "exp": _exp,
    "expm1": _rising(jnp.expm1, lambda x, y: y + ONE),
    "log": _log,
    "log1p": lambda x: _log(_UNIT + x),
    "tanh": _rising(jnp.tanh, lambda x, y: ONE + -_square(y)),
    "logistic": _rising(jax.nn.sigmoid, lambda x, y: y * (ONE + -y)),
    "atan": _rising(jnp.arctan, lambda x, y: arithmetic.power(ONE + _square(x), -1)),
    "sinh": lambda x: _HALF * (_exp(x) - _exp(-x)),
    "cosh": lambda x: _HALF * (_exp(x) + _exp(-x)),
    "sin": lambda x: _wave(x, True),
    "cos": lambda x: _wave(x, False),
    "tan": lambda x: _wave(x, True) / _wave(x, False),
    "max": _maximum,
    "min": lambda a, b: -_maximum(-a, -b),
    "abs": lambda x: _maximum(x, -x),
    "sign": lambda x: _step(jnp.sign, x),
    "floor": lambda x: _step(jnp.floor, x),
    "gt": lambda a, b: _step(lambda gap: gap > 0, a - b),
    "ge": lambda a, b: _step(lambda gap: gap >= 0, a - b),
    "lt": lambda a, b: _step(lambda gap: gap > 0, b - a),
    "le": lambda a, b: _step(lambda gap: gap >= 0, b - a),
    "select_n": _selected,
}
