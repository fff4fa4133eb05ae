"""Eigenvalues and types of equilibria.

An eigenvalue is zero if moving the equilibrium by its own uncertainty would change the eigenvalue by
about its size. That test needs no time scale, and these models have many.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.coordinates.domain import in_range, on_wall
from sweep_kernels.device.rows import each
from sweep_kernels.equilibria.newton import RAREST, resolution
from sweep_kernels.equilibria.search import SAME, SAME_IN_ROOM
from sweep_kernels.field import BATCH_VALUES, Frame, frames_of, growth_and_jacobian
from sweep_kernels.geometry import spread_evenly
from sweep_kernels.results import Equilibria, EquilibriumType
from sweep_kernels.system import Points, Scalar, State, System
from sweep_kernels.table import Table, picked

UNCERTAIN = 0.25  # a quantity that changes by this share of itself counts as zero
NEUTRAL_SPIRAL = 1e-12  # of the imaginary part: a real part that rounding could have made
MOST_NUDGES = 8  # up to so many states are nudged one by one; more are nudged together, in this many ways
# Of the box, in a geometric sequence with TRACE. A power below 0.4 of a vanishing state still shows at these.
DEPTHS = np.array([1e-60, 1e-40])
FALLING = 1.01, 1e8  # the least and the most by which such a power's effect falls from one depth to the next


@dataclass(frozen=True)
class Linearised(Table):
    """Equilibria, one a row, with their linear parts."""

    point: np.ndarray
    state: np.ndarray  # (row, state)
    absent: np.ndarray  # (row, state) bool
    interior: np.ndarray  # (row,) bool
    jacobian: np.ndarray  # (row, state, state), with the states in widths of the box
    spectrum: np.ndarray  # (row, state) complex; an absent population's slot has its growth rate when rare

    @property
    def type(self) -> np.ndarray:
        real = self.spectrum.real
        spiral = np.any(self.spectrum.imag != 0, -1)
        stable = np.where(spiral, EquilibriumType.STABLE_FOCUS, EquilibriumType.STABLE_NODE)
        unstable = np.where(spiral, EquilibriumType.UNSTABLE_FOCUS, EquilibriumType.UNSTABLE_NODE)
        cases = np.all(real < 0, -1), np.all(real > 0, -1), np.all(abs(real) > 0, -1)
        types = np.select(cases, (stable, unstable, EquilibriumType.SADDLE), EquilibriumType.NON_HYPERBOLIC)
        return types.astype(np.int8)

    def equilibria(self) -> Equilibria:
        eigenvalues = np.sort(self.spectrum, axis=-1)[:, ::-1]
        return Equilibria(self.state, self.type, eigenvalues, self.interior)


def _determinants(matrices: np.ndarray) -> np.ndarray:
    """LAPACK takes far longer over a tiny matrix than its closed form does."""
    if matrices.shape[-1] == 1:
        return matrices[..., 0, 0]
    if matrices.shape[-1] == 2:
        return matrices[..., 0, 0] * matrices[..., 1, 1] - matrices[..., 0, 1] * matrices[..., 1, 0]
    signs, logarithms = np.linalg.slogdet(matrices)
    return signs * np.exp(logarithms - logarithms.max(-1, keepdims=True))  # only their ratios matter


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """By rising modulus. A matrix that is not finite, as at a kink of the field, counts as zero."""
    matrices = np.where(np.isfinite(matrices).all((-2, -1), keepdims=True), matrices, 0.0)
    if matrices.shape[-1] == 1:
        return matrices[..., 0].astype(complex)
    if matrices.shape[-1] == 2:
        (a, b), (c, d) = np.moveaxis(matrices, (-2, -1), (0, 1))
        discriminant = (a - d) ** 2 / 4 + b * c
        root = np.sqrt(abs(discriminant))
        larger = (a + d) / 2 + np.where(discriminant < 0, 1j * root, np.copysign(root, a + d))
        smaller = np.where(discriminant < 0, larger.conj(), np.nan_to_num((a * d - b * c) / larger.real))
        return np.stack([smaller, larger], -1)
    values = np.linalg.eigvals(matrices).astype(complex)
    return np.take_along_axis(values, np.argsort(abs(values), axis=-1, kind="stable"), -1)


def _spectrum_within_face(blocks: np.ndarray) -> np.ndarray:
    """From Jacobians (row, 1 + nudge, k, k): at the equilibrium itself, then at nudged states."""
    values = _eigenvalues(blocks[:, 0])
    determinant = _determinants(blocks)
    is_sure = abs(determinant[:, 1:] - determinant[:, :1]).sum(1) < UNCERTAIN * abs(determinant[:, 0])
    flat = np.flatnonzero(~is_sure & np.isfinite(blocks).all((1, 2, 3)))
    size = abs(values[flat])
    zero = abs(abs(_eigenvalues(blocks[flat, 1:])) - size[:, None]).sum(1) >= UNCERTAIN * size
    zero[:, 0] = True
    values[flat] = np.where(zero, 0.0, values[flat])
    return np.where(abs(values.real) <= NEUTRAL_SPIRAL * abs(values.imag), 1j * values.imag, values)


def _linear_part(system: System, row: tuple[Frame, State, Scalar]) -> tuple[State, Array]:
    """The growth rates of rare invaders, and the Jacobians at the equilibrium and at nudged states."""
    frame, state, room = row
    nudges = np.eye(system.size + 1, system.size, -1)
    if system.size > MOST_NUDGES:
        nudges = np.vstack([nudges[0], spread_evenly(0, MOST_NUDGES, system.size).round()])
    present = np.array(system.populations) & (state > 0)
    blur = (
        jnp.minimum(SAME * resolution(system, state, frame.width, jnp), SAME_IN_ROOM * room * frame.width) / 3
    )
    is_zero = state == 0
    offsets = nudges * 0.1 * RAREST * frame.width, nudges[1:] * blur, DEPTHS[:, None] * is_zero * frame.width
    growth, matrices = jax.vmap(partial(growth_and_jacobian, system, frame))(state + jnp.vstack(offsets))
    # A present population's growth rate is zero at the equilibrium, and would swamp a small eigenvalue.
    matrices -= jnp.where(present, growth, 0.0)[:, None] * jnp.eye(system.size)

    # A term such as x^1.05 changes much with any nudge off x = 0, although that zero is exact.
    is_fractional = jnp.any(_is_small_power(matrices[0], *matrices[-2:]), 0) & is_zero
    counts = ~jnp.any((nudges[1:] > 0) & is_fractional, -1)
    first, second = growth[-2] - growth[0], growth[-1] - growth[-2]
    # This is Aitken's extrapolation.
    remainder = jnp.where(_is_small_power(growth[0], *growth[-2:]), first**2 / (second - first), 0.0)
    invasion = growth[0] - remainder
    change = jnp.sum(jnp.where(counts[:, None], abs(growth[1 : len(nudges)] - growth[0]), 0.0), 0)
    is_sure = abs(invasion) > 10 * change + abs(remainder) / 10
    nudged = jnp.where(counts[:, None, None], matrices[len(nudges) : -2], matrices[0])
    return jnp.where(is_sure, invasion, 0.0), jnp.vstack([matrices[:1], nudged])


def _is_small_power(deepest: Array, deep: Array, shallow: Array) -> Array:
    """Whether values at TRACE, or at zero, and at the DEPTHS are those of a + b·x^p with a small p > 0."""
    ratio = (shallow - deep) / (deep - deepest)
    return (ratio > FALLING[0]) & (ratio < FALLING[1])


def linearise(
    system: System, points: Points, point: np.ndarray, state: np.ndarray, room: Any = np.inf
) -> Linearised:
    """`room` is as for `Roots`."""
    places = frames_of(points, point), state, np.zeros(len(point)) + room
    batch = BATCH_VALUES // (system.size**2 * (1 + min(system.size, MOST_NUDGES)))
    invasion, matrices = each(_linear_part, system, places, batch=batch)
    spectrum = invasion.astype(complex)
    absent = np.asfortranarray(np.array(system.populations) & (state == 0))
    left = np.arange(len(point))
    while len(left):
        on_face = np.all(picked(absent, left) == absent[left[0]], -1)
        rows = left[on_face]
        if len(free := np.flatnonzero(~absent[left[0]])):
            blocks = matrices.T[np.ix_(free, free)].take(rows, -1).T
            spectrum[np.ix_(rows, free)] = _spectrum_within_face(blocks)
        left = left[~on_face]
    matrix = matrices[:, 0]
    interior = ~np.any(absent, 1) & in_range(system, points, point, state) & ~on_wall(system, state)
    return Linearised(point, state, absent, interior, np.where(np.isfinite(matrix), matrix, 0.0), spectrum)
