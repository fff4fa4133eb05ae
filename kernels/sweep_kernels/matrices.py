"""Derivatives and small linear systems on tuples of scalars."""

from collections.abc import Callable
from functools import reduce
from operator import add
from typing import Any

import jax
import jax.numpy as jnp

from sweep_kernels.system import Vector

Matrix = tuple[Vector, ...]

CLOSED_FORM_SIZE = 3  # up to here an inverse by cofactors is far quicker than a library call for each lane


def dot(left: Any, right: Any) -> Any:
    return reduce(add, (a * b for a, b in zip(left, right, strict=True)))


def apply(matrix: Matrix, vector: Vector) -> Vector:
    return tuple(dot(row, vector) for row in matrix)


def choose(condition: Any, chosen: Any, otherwise: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def largest(values: Any) -> Any:
    return reduce(jnp.maximum, values)


def jacobian(function: Callable[[Vector], Vector], at: Vector) -> Matrix:
    """One variable is varied at a time, so that no product with a zero is left in the compiled code."""

    def column(j: int) -> Vector:
        return jax.jvp(lambda z: function((*at[:j], z, *at[j + 1 :])), (at[j],), (jnp.ones_like(at[j]),))[1]

    return tuple(zip(*(column(j) for j in range(len(at))), strict=True))


def _minor(matrix: Matrix, i: int, j: int) -> Matrix:
    return tuple((*row[:j], *row[j + 1 :]) for k, row in enumerate(matrix) if k != i)


def _cofactor(matrix: Matrix, i: int, j: int) -> Any:
    value = _determinant(_minor(matrix, i, j))
    return -value if (i + j) % 2 else value


def _determinant(matrix: Matrix) -> Any:
    if len(matrix) < 2:
        return matrix[0][0] if matrix else 1.0
    return dot(matrix[0], [_cofactor(matrix, 0, j) for j in range(len(matrix))])


def invert(matrix: Matrix) -> tuple[Matrix, Any]:
    """The inverse and the determinant."""
    indices = range(len(matrix))
    if len(matrix) <= CLOSED_FORM_SIZE:
        determinant = _determinant(matrix)
        return tuple(
            tuple(_cofactor(matrix, j, i) / determinant for j in indices) for i in indices
        ), determinant
    dense = jnp.array(matrix)
    inverse = jnp.linalg.inv(dense)
    return tuple(tuple(inverse[i, j] for j in indices) for i in indices), jnp.linalg.det(dense)
