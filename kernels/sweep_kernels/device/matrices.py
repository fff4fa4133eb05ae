"""Derivatives and linear systems, on a vector that is given in parts: scalars, or arrays."""

from collections.abc import Callable, Iterable
from functools import cache, reduce
from operator import add
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jax.scipy.linalg import lu_factor, lu_solve

from sweep_kernels.device.loops import fence
from sweep_kernels.system import Scalar, Vector

Rows = tuple[Vector, ...]

CLOSED_FORM_SIZE = 4  # up to here an inverse by cofactors is far quicker than a library call for each lane


def parts(array: Any, most_scalars: int) -> Vector:
    """A short array as scalars. A long one stays whole, since each part adds to the compilation."""
    return tuple(array) if len(array) <= most_scalars else (array,)


def dot(left: Iterable[Any], right: Iterable[Any]) -> Any:
    return reduce(add, (a * b for a, b in zip(left, right, strict=True)))


def choose(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def pick(mask: Any, chosen: Any, otherwise: Any) -> Any:
    """`jnp.where` for a mask that is known before compilation."""
    if mask.all() or not mask.any():
        return chosen if mask.all() else otherwise
    return jnp.where(mask, chosen, otherwise)


def greater(first: Any, second: Any) -> Any:
    """It is NaN only if the first is. That makes it one instruction of a CPU, where `maximum` is five."""
    return jnp.where(first < second, second, first)


def lesser(first: Any, second: Any) -> Any:
    return jnp.where(first > second, second, first)


def clamped(value: Any, least: Any, most: Any) -> Any:
    """As `jnp.clip`, with the speed of `greater`."""
    return lesser(greater(value, least), most)


def _maxima(values: Iterable[Any]) -> list[Scalar]:
    return [jnp.max(value) if jnp.ndim(value) else value for value in values]


def largest(values: Iterable[Any]) -> Scalar:
    return reduce(jnp.maximum, _maxima(values))


def quick_largest(values: Iterable[Any]) -> Scalar:
    """As `largest`, for values that are not negative. Their sum shows whether one is NaN."""
    scalars = _maxima(values)
    return lesser(reduce(add, scalars), reduce(greater, scalars))


def jacobian(function: Callable[[Vector], Vector], at: Vector) -> Rows:
    """On scalars. One is varied at a time, so that no product with a zero is left in the compiled code."""

    def column(j: int) -> Vector:
        return jax.jvp(lambda z: function((*at[:j], z, *at[j + 1 :])), (at[j],), (jnp.ones_like(at[j]),))[1]

    return tuple(zip(*(column(j) for j in range(len(at))), strict=True))


def inverse(matrix: Rows) -> tuple[Rows, Scalar]:
    """By cofactors, with the determinant."""

    @cache
    def minor(rows: tuple[int, ...], columns: tuple[int, ...]) -> Scalar:
        if len(rows) < 2:
            return matrix[rows[0]][columns[0]] if rows else 1.0
        return dot(
            (matrix[rows[0]][j] for j in columns), (cofactor(rows, columns, 0, k) for k in range(len(rows)))
        )

    def cofactor(rows: tuple[int, ...], columns: tuple[int, ...], i: int, j: int) -> Scalar:
        value = minor(rows[:i] + rows[i + 1 :], columns[:j] + columns[j + 1 :])
        return -value if (i + j) % 2 else value

    every = tuple(range(len(matrix)))
    determinant = minor(every, every)
    reciprocal = 1 / determinant
    return tuple(tuple(cofactor(every, every, j, i) * reciprocal for j in every) for i in every), determinant


class Derivative(NamedTuple):
    """A function's value, and its Jacobian J by what that does."""

    value: Vector
    solve: Callable[[Vector], Vector]  # v -> J⁻¹v
    bound: Callable[[Vector], Vector]  # v -> |J|v
    sign: Scalar  # of the determinant


def is_large(vector: Vector) -> bool:
    return len(vector) > CLOSED_FORM_SIZE or any(jnp.ndim(part) for part in vector)


def derivative(function: Callable[[Vector], Vector], at: Vector) -> Derivative:
    if is_large(at):
        return _dense_derivative(function, at)
    matrix = fence(jacobian(function, at))
    inverted, determinant = inverse(matrix)
    return Derivative(
        fence(function(at)),
        lambda vector: fence(tuple(dot(row, vector) for row in inverted)),
        lambda vector: tuple(dot(map(abs, row), vector) for row in matrix),
        jnp.sign(determinant),
    )


def _dense_derivative(function: Callable[[Vector], Vector], at: Vector) -> Derivative:
    flat, in_parts = ravel_pytree(at)
    matrix, value = jax.jacfwd(lambda z: (jnp.hstack(function(in_parts(z))),) * 2, has_aux=True)(flat)
    factors, pivots = lu_factor(matrix)
    swaps = jnp.where(pivots == jnp.arange(len(flat)), 1.0, -1.0)
    return Derivative(
        in_parts(value),
        lambda vector: in_parts(lu_solve((factors, pivots), jnp.hstack(vector))),
        lambda vector: in_parts(abs(matrix) @ jnp.hstack(vector)),
        jnp.prod(swaps * jnp.sign(jnp.diag(factors))),
    )
