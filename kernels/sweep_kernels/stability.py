"""Eigenvalues and types of equilibria.

An eigenvalue is zero if moving the equilibrium by its own uncertainty would change the eigenvalue by
about its size. That test needs no time scale, and these models have many.
"""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.equilibria import RAREST, SAME, resolution
from sweep_kernels.field import growth, jacobians
from sweep_kernels.results import Equilibria, EquilibriumType
from sweep_kernels.system import Points, System
from sweep_kernels.table import Table

UNCERTAIN = 0.25  # a quantity that changes by this share of itself counts as zero
NEUTRAL_SPIRAL = 1e-12  # of the imaginary part: a real part that rounding could have made


@dataclass(frozen=True)
class Linearised(Table):
    """Equilibria, one a row, with their linear parts."""

    point: np.ndarray
    state: np.ndarray  # (row, state)
    absent: np.ndarray  # (row, state) bool
    jacobian: np.ndarray  # (row, state, state), with the states in widths of the box
    spectrum: np.ndarray  # (row, state) complex; an absent population's slot has its growth rate when rare

    @property
    def type(self) -> np.ndarray:
        real, spiral = self.spectrum.real, np.any(self.spectrum.imag != 0, -1)
        stable = np.where(spiral, EquilibriumType.STABLE_FOCUS, EquilibriumType.STABLE_NODE)
        unstable = np.where(spiral, EquilibriumType.UNSTABLE_FOCUS, EquilibriumType.UNSTABLE_NODE)
        cases = np.all(real < 0, -1), np.all(real > 0, -1), np.all(abs(real) > 0, -1)
        types = np.select(cases, (stable, unstable, EquilibriumType.SADDLE), EquilibriumType.NON_HYPERBOLIC)
        return types.astype(np.int8)

    def equilibria(self) -> Equilibria:
        eigenvalues = np.sort(self.spectrum, axis=-1)[:, ::-1]
        return Equilibria(self.state, self.type, eigenvalues, ~np.any(self.absent, axis=1))


def _eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """By rising modulus. A matrix that is not finite, as at a kink of the field, counts as zero."""
    finite = np.isfinite(matrices).all((-2, -1), keepdims=True)
    values = np.linalg.eigvals(np.where(finite, matrices, 0.0)).astype(complex)
    return np.take_along_axis(values, np.argsort(abs(values), axis=-1, kind="stable"), -1)


def _spectrum_within_face(blocks: np.ndarray) -> np.ndarray:
    """From Jacobians (row, 1 + nudge, k, k): at the equilibrium itself, then at nudged states."""
    values, determinant = _eigenvalues(blocks[:, 0]), np.linalg.det(blocks)
    flat = abs(determinant[:, 1:] - determinant[:, :1]).sum(1) >= UNCERTAIN * abs(determinant[:, 0])
    size = abs(values[flat])
    zero = abs(abs(_eigenvalues(blocks[flat, 1:])) - size[:, None]).sum(1) >= UNCERTAIN * size
    zero[:, 0] = True
    values[flat] = np.where(zero, 0.0, values[flat])
    return np.where(abs(values.real) <= NEUTRAL_SPIRAL * abs(values.imag), 1j * values.imag, values)


def linearise(system: System, points: Points, point: np.ndarray, state: np.ndarray) -> Linearised:
    width, absent = points.width[point], np.array(system.populations) & (state == 0)
    nudges = np.eye(system.size + 1, system.size, -1)

    invasion = growth(system, points, point, state[:, None] + nudges * (0.1 * RAREST * width)[:, None])
    neutral = ~(abs(invasion[:, 0]) > 10 * abs(invasion[:, 1:] - invasion[:, :1]).sum(1))
    spectrum = np.where(neutral, 0.0, invasion[:, 0]).astype(complex)

    blur = SAME / 3 * resolution(system, state, width)
    nudged = state[:, None] + nudges * blur[:, None]
    matrices = jacobians(system, points, point, nudged)
    # A present population's growth rate is zero at the equilibrium. Off it, it would swamp a small
    # eigenvalue.
    offset = np.where(
        np.array(system.populations) & ~absent[:, None], growth(system, points, point, nudged), 0.0
    )
    matrices = matrices - offset[..., None] * np.eye(system.size)
    face = absent @ 2 ** np.arange(system.size)
    for rows in (np.flatnonzero(face == code) for code in np.unique(face)):
        if len(free := np.flatnonzero(~absent[rows[0]])):
            spectrum[np.ix_(rows, free)] = _spectrum_within_face(matrices[rows][..., free[:, None], free])
    return Linearised(point, state, absent, np.nan_to_num(matrices[:, 0], posinf=0, neginf=0), spectrum)
