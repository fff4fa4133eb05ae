"""The coefficients of the normal forms of a fold and of a Hopf point, from exact derivatives of the field."""

from collections.abc import Callable
from itertools import product
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sweep_kernels.device.rows import each
from sweep_kernels.field import Frame, frames_of, rates_at, with_traces
from sweep_kernels.system import Points, State, System

CANCELLED = 1e-9  # of the terms that make up the coefficient: a smaller sum is rounding error
BATCH = 256  # rows in a call; a curve has some tens of points


def _derivative(system: System, row: tuple[Frame, State, tuple[State, ...]]) -> State:
    frame, state, directions = row

    def along(function: Callable[[State], State], direction: State) -> Callable[[State], State]:
        return lambda state: jax.jvp(function, (state,), (direction * frame.width,))[1]

    def field(state: State) -> State:
        return jnp.stack(rates_at(system, 0.0, state, frame.parameters)) / frame.width

    derivative: Callable[[State], State] = field
    for direction in directions:
        derivative = along(derivative, direction)
    return derivative(jnp.stack(with_traces(system, state, frame.width)))


def _form(system: System, points: Points, state: np.ndarray, free: np.ndarray, *vectors: np.ndarray) -> Any:
    """The field's derivative along complex vectors (row, free state), all in widths of the box."""
    parts = np.array(list(product((0, 1), repeat=len(vectors))))
    rows = np.tile(np.arange(len(state)), len(parts))
    directions = np.zeros((len(vectors), len(rows), system.size))
    for direction, vector, imaginary in zip(directions, vectors, parts.T, strict=True):
        direction[:, free] = np.concatenate([vector.imag if part else vector.real for part in imaginary])
    values = each(_derivative, system, (frames_of(points, rows), state[rows], tuple(directions)), batch=BATCH)
    return np.tensordot(1j ** parts.sum(-1), values.reshape(len(parts), *state.shape), 1)[:, free]


def fold_coefficient(
    system: System, points: Points, state: np.ndarray, free: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The determinant, and the quadratic coefficient p·B(q, q) for unit null vectors, which is 0 at a cusp.

    Its sign is that of p, which is kept from turning over between one row and the next.
    """
    left, _, right = np.linalg.svd(jacobian)
    p = left[..., -1]
    q = right[:, -1]
    turns = np.where(np.sum(p[1:] * p[:-1], -1) < 0, -1, 1)
    p = p * np.cumprod(np.append(1, turns))[:, None]
    return np.linalg.det(jacobian), np.sum(p * _form(system, points, state, free, q, q).real, -1)


def first_lyapunov(
    system: System, points: Points, state: np.ndarray, free: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The real part of the weakest spiral's eigenvalue, and its coefficient times the frequency."""
    value, cubic = hopf_coefficients(system, points, state, free, jacobian)
    return value.real, cubic


def hopf_coefficients(
    system: System, points: Points, state: np.ndarray, free: np.ndarray, jacobian: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """λ and Re c in the normal form z' = λz + c z|z|² of the weakest spiral, where x = zq + z̄q̄ and |q| = 1.

    This is the invariant expression, which needs no centre manifold. `jacobian` is over the free states.
    """
    values, vectors = np.linalg.eig(jacobian)
    weakest = np.argmin(np.where(values.imag > 0, abs(values.real), np.inf), -1)
    rows = np.arange(len(state))
    value, q, p = values[rows, weakest], vectors[rows, :, weakest], np.linalg.pinv(vectors)[rows, weakest]

    def form(*vectors: np.ndarray) -> np.ndarray:
        return _form(system, points, state, free, *vectors)

    def solved(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
        return (np.linalg.pinv(matrix) @ vector[..., None])[..., 0]

    mean = solved(-jacobian, form(q, q.conj()))
    double = solved(2j * value.imag[:, None, None] * np.eye(free.sum()) - jacobian, form(q, q))
    terms = p * np.stack([form(q, q, q.conj()), 2 * form(q, mean), form(q.conj(), double)])
    total = terms.sum((0, -1)).real
    total[abs(total) < CANCELLED * abs(terms).sum((0, -1))] = 0.0
    length = np.linalg.norm(q * points.width[:, free], axis=-1)  # in the states' own units
    return value, np.where(value.imag > 0, total / (2 * length**2), np.nan)
