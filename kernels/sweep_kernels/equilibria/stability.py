"""The linear parts and the types of equilibria."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.coordinates.domain import in_range, on_wall
from sweep_kernels.device.loops import fence
from sweep_kernels.device.rows import each
from sweep_kernels.equilibria.newton import RAREST, resolution
from sweep_kernels.equilibria.search import SAME, SAME_IN_ROOM
from sweep_kernels.equilibria.spectra import SMALL_FACE, of_a_large_face, of_a_small_face
from sweep_kernels.field import BATCH_VALUES, Frame, frames_of, growth_and_jacobian
from sweep_kernels.geometry import spread_evenly
from sweep_kernels.results import Equilibria, EquilibriumType
from sweep_kernels.system import Matrix, Points, Scalar, State, System
from sweep_kernels.table import Table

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

    @cached_property
    def type(self) -> np.ndarray:
        real = self.spectrum.real
        spiral = np.any(self.spectrum.imag != 0, -1)
        types = np.full(len(self), EquilibriumType.NON_HYPERBOLIC, np.int8)
        for holds, kind in (
            (np.all(abs(real) > 0, -1), EquilibriumType.SADDLE),
            (stable := np.all(real < 0, -1), EquilibriumType.STABLE_NODE),
            (stable & spiral, EquilibriumType.STABLE_FOCUS),
            (unstable := np.all(real > 0, -1), EquilibriumType.UNSTABLE_NODE),
            (unstable & spiral, EquilibriumType.UNSTABLE_FOCUS),
        ):
            np.copyto(types, np.int8(kind), where=holds)
        return types

    def equilibria(self) -> Equilibria:
        eigenvalues = np.sort(self.spectrum, axis=-1)[:, ::-1]
        return Equilibria(self.state, self.type, eigenvalues, self.interior)


class _LinearPart(NamedTuple):
    real: State  # of the spectrum; the slots of a large face are left to the host
    imaginary: State
    jacobian: Matrix
    nudged: Array | None  # the Jacobians at the equilibrium and at nudged states, if a face can be large


def _linear_part(system: System, row: tuple[Frame, State, Scalar]) -> _LinearPart:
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
    matrices = fence(jnp.vstack([matrices[:1], nudged]))
    absent = np.array(system.populations) & is_zero
    real, imaginary = of_a_small_face(matrices, ~absent)
    return _LinearPart(
        real=jnp.where(absent, jnp.where(is_sure, invasion, 0.0), real),
        imaginary=jnp.where(absent, 0.0, imaginary),
        jacobian=jnp.where(jnp.isfinite(matrices[0]), matrices[0], 0.0),
        nudged=matrices if system.size > SMALL_FACE else None,
    )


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
    part = each(_linear_part, system, places, batch=batch)
    spectrum = part.real.astype(complex)
    spectrum.imag = part.imaginary
    absent = np.array(system.populations) & (state == 0)
    left = np.flatnonzero(np.sum(~absent, -1) > SMALL_FACE) if system.size > SMALL_FACE else point[:0]
    while len(left):
        on_face = np.all(absent[left] == absent[left[0]], -1)
        rows = left[on_face]
        free = np.flatnonzero(~absent[left[0]])
        spectrum[np.ix_(rows, free)] = of_a_large_face(part.nudged[rows][:, :, free[:, None], free])
        left = left[~on_face]
    interior = ~np.any(absent, 1) & in_range(system, points, point, state) & ~on_wall(system, state)
    return Linearised(point, state, absent, interior, part.jacobian, spectrum)
