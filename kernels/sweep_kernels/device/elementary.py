"""Sines, cosines, exponentials, logarithms and real powers that a CPU evaluates for many lanes at once.

XLA calls the C library for most of these, one lane at a time. Here each is a range reduction and a Taylor
polynomial, with no branch, and is good to a few units in the last place.
"""

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

from sweep_kernels.device.loops import fence, traced_once

_PI = Fraction("3.14159265358979323846264338327950288419716939937510582097494")
_LOG_2 = Fraction("0.69314718055994530941723212145817656807550013436025525412068")
_MANTISSA = 52  # bits
_BIAS = 1023


def _pieces(value: Fraction, count: int) -> list[float]:
    """Floats that sum to the value. All but the last have 24 bits, so that their multiples are exact."""
    if count == 1:
        return [float(value)]
    head = float(np.float32(value))
    return [head, *_pieces(value - Fraction(head), count - 1)]


_PI_PIECES = _pieces(_PI, 4)
_LOG_2_PIECES = _pieces(_LOG_2, 2)
_SINE = [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 11)]
_COSINE = [(-1) ** k / math.factorial(2 * k) for k in range(11)]
_ARTANH = [2 / (2 * k + 1) for k in range(1, 11)]
_EXPONENTIAL = [1 / math.factorial(k) for k in range(14)]


def _polynomial(coefficients: Sequence[float], x: Array) -> Any:
    """From the constant term up. The even and the odd terms do not wait for each other."""
    square = lax.mul(x, x)
    even, odd = _horner(coefficients[2::2], square), _horner(coefficients[1::2], square)
    return coefficients[0] + x * (odd + x * even)


def _horner(coefficients: Sequence[float], x: Array) -> Any:
    total: Any = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = lax.add(lax.mul(total, x), coefficient)
    return total


def _bits(x: Array) -> Array:
    return lax.bitcast_convert_type(x, jnp.int64)


def _float(bits: Array) -> Array:
    return lax.bitcast_convert_type(bits, jnp.float64)


def _leading(x: Array) -> Array:
    """The first 26 bits, by which a number of 27 bits can be multiplied exactly."""
    return _float(_bits(x) & -(2**27))


def _nearest_integer(x: Array) -> Array:
    return lax.round(x, lax.RoundingMethod.TO_NEAREST_EVEN)


@partial(jax.jit, static_argnums=1)
def _reduced(x: Array, shift: float) -> tuple[Array, Array]:
    """The sign s and the angle r within a quarter turn of 0 for which sin(x + shift·π) = sin(s·r).

    This is Cody and Waite's reduction. It is exact up to |x| = 1e14, and further out for a float nearby.
    """
    half_turns = _nearest_integer(x * (1 / np.pi) + shift)
    multiple = half_turns - shift
    many = _leading(multiple)
    few = multiple - many
    rest = x
    for piece in _PI_PIECES:
        rest = rest - many * piece - few * piece
    sign = 1 - 2 * abs(half_turns - 2 * _nearest_integer(half_turns * 0.5))
    return sign, fence(sign * lax.clamp(-2.0, rest, 2.0))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _shifted_sine(x: Array, shift: float) -> Array:
    """sin(x + shift·π)"""
    _, rest = _reduced(x, shift)
    square = rest * rest
    return fence(rest + rest * square * _polynomial(_SINE, square))


@partial(jax.custom_jvp, nondiff_argnums=(1,))
def _slope_of_sine(x: Array, shift: float) -> Array:
    """It shares the reduction with the value. So its error is a few units in the last place of 1."""
    sign, rest = _reduced(x, shift)
    return fence(sign * _polynomial(_COSINE, rest * rest))


def _binary_logarithm(x: Array) -> tuple[Array, Array]:
    """The integer e and the logarithm of m, where x = m·2^e and m is within a factor of √2 of 1."""
    offset = _bits(x) - int(np.sqrt(0.5).view(np.int64))
    exponent = offset >> _MANTISSA
    excess = _float(_bits(x) - (exponent << _MANTISSA)) - 1
    ratio = excess / (2 + excess)
    square = ratio * ratio
    return exponent.astype(jnp.int32).astype(float), excess - ratio * (
        excess - square * _polynomial(_ARTANH, square)
    )


def _power_of_two(exponent: Array) -> Array:
    return _float((exponent.astype(jnp.int32).astype(jnp.int64) + _BIAS) << _MANTISSA)


def _halved_exponential(x: Array) -> tuple[Array, Array]:
    """The small number r and the power of two s for which exp(x) = 2·exp(r)·s."""
    x = jnp.where(x < -708.3, -708.3, x)
    x = jnp.where(x > 710.0, 710.0, x)
    doublings = _nearest_integer(x * (1 / np.log(2)))
    reduced = x - doublings * _LOG_2_PIECES[0] - doublings * _LOG_2_PIECES[1]
    # The last bits of so large a sum are the integer itself. One doubling is left to the polynomial, so that
    # the largest floats are reached.
    return reduced, _float(_bits(doublings + (2.0**_MANTISSA + _BIAS - 1)) << _MANTISSA)


@jax.custom_jvp
@traced_once
def exp(x: Array) -> Array:
    """It takes a third of the operations of XLA's own. A value below 4e-308 is 0."""
    reduced, scale = _halved_exponential(x)
    return _polynomial([2 * own for own in _EXPONENTIAL[:-1]], reduced) * scale


@jax.custom_jvp
@traced_once
def expm1(x: Array) -> Array:
    reduced, scale = _halved_exponential(x)
    excess = reduced * _polynomial(_EXPONENTIAL[1:], reduced)
    return fence(jnp.where(scale == 0.5, excess, (2 + 2 * excess) * scale - 1))


@traced_once
def sin(x: Array) -> Array:
    return _shifted_sine(x, 0.0)


@traced_once
def cos(x: Array) -> Array:
    return _shifted_sine(x, 0.5)


@jax.custom_jvp
@traced_once
def log(x: Array) -> Array:
    exponent, rest = _binary_logarithm(x)
    value = exponent * _LOG_2_PIECES[0] + (exponent * _LOG_2_PIECES[1] + rest)
    exceptional = jnp.where(x == 0, -jnp.inf, jnp.where(x > 0, x, jnp.nan))
    return fence(jnp.where((x > 0) & (x < jnp.inf), value, exceptional))


@jax.custom_jvp
@traced_once
def log1p(x: Array) -> Array:
    """What rounding takes from 1 + x is added back, to first order."""
    total = fence(1 + x)
    return fence(log(total) + jnp.where((total > 0) & (total < jnp.inf), (x - (total - 1)) / total, 0.0))


@jax.custom_jvp
@traced_once
def power(x: Array, y: Array) -> Array:
    """The error grows with |y|, by about half a unit in the last place for each unit of y."""
    size = abs(x)
    exponent, rest = _binary_logarithm(size)
    rest = fence(rest)
    # Zero and infinity stand for powers of two so extreme that any power of them leaves the floats.
    exponent = fence(jnp.where(size == 0, -1e300, jnp.where(size == jnp.inf, 1e300, exponent)))
    finite = lax.clamp(-1e300, y, 1e300)
    doublings = finite * (exponent + rest * (1 / np.log(2)))
    whole = fence(_nearest_integer(lax.clamp(-2000.0, doublings, 2000.0)))
    leading = _leading(finite)
    fraction = (leading * exponent - whole) + (finite - leading) * exponent
    reduced = jnp.where(abs(whole) < 2000, fraction * np.log(2) + finite * rest, 0.0)
    half = _nearest_integer(whole * 0.5)
    value = _polynomial(_EXPONENTIAL, fence(reduced)) * _power_of_two(half) * _power_of_two(whole - half)
    parity = abs(finite - 2 * _nearest_integer(finite * 0.5))
    sign = jnp.where(parity == 1, -1.0, jnp.where((parity == 0) | (size == jnp.inf), 1.0, jnp.nan))
    value = jnp.where((x != x) | (y != y), jnp.nan, jnp.where(x < 0, sign * value, value))
    return fence(jnp.where((y == 0) | (x == 1), 1.0, value))


def _power_and_change(values: tuple[Array, Array], changes: tuple[Any, Any]) -> tuple[Array, Array]:
    """A constant exponent adds no logarithm, which a negative base would not have."""
    (x, y), (of_base, of_exponent) = values, changes
    value = power(x, y)
    nonzero = jnp.where(x == 0, 1.0, x)
    change = jnp.zeros_like(value)
    if not isinstance(of_base, SymbolicZero):
        at_zero = jnp.where((y > 1) | (y == 0), 0.0, jnp.where(y == 1, 1.0, y * jnp.inf))
        change += of_base * jnp.where(x == 0, at_zero, y * value / nonzero)
    if not isinstance(of_exponent, SymbolicZero):
        change += of_exponent * value * log(nonzero)
    return value, change


_shifted_sine.defjvp(lambda shift, x, dx: (_shifted_sine(x[0], shift), dx[0] * _slope_of_sine(x[0], shift)))
_slope_of_sine.defjvp(lambda shift, x, dx: (_slope_of_sine(x[0], shift), -dx[0] * _shifted_sine(x[0], shift)))
log.defjvps(lambda change, value, x: change / x)
power.defjvp(_power_and_change, symbolic_zeros=True)
exp.defjvps(lambda change, value, x: change * value)
expm1.defjvps(lambda change, value, x: change * (value + 1))
log1p.defjvps(lambda change, value, x: change / (1 + x))
