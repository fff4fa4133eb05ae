"""Rows of the attractor table, and the fates that equilibria stand for."""

import numpy as np

from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.results import RESTING, Attractors, Cycles, Equilibria, Kind
from sweep_kernels.system import System


def of_equilibria(linear: Linearised, interior: np.ndarray) -> Attractors:
    real = linear.spectrum.real
    # An attractor of a face has its exponent within the face.
    exponent = np.max(np.where(linear.absent & (real > 0), -np.inf, real), -1, initial=-np.inf)
    kind = np.full(len(linear), Kind.EQUILIBRIUM, np.int8)
    period = np.full(len(linear), np.nan)
    return Attractors(
        kind, interior, linear.state, linear.state, linear.state, linear.absent, period, exponent
    )


def of_cycles(system: System, cycles: Cycles, exponent: np.ndarray) -> Attractors:
    kind = np.full(len(cycles), Kind.CYCLE, np.int8)
    lost = np.array(system.populations) & (cycles.state == 0)
    return Attractors(
        kind, np.ones(len(cycles), bool), cycles.state, cycles.low, cycles.high, lost, cycles.period, exponent
    )


def fates_of_equilibria(equilibria: Equilibria, attractors: Attractors) -> np.ndarray:
    """(point, equilibrium): its entry in the attractor table, or a resting fate if it has none."""
    fate = np.tile(RESTING - np.arange(equilibria.type.shape[1], dtype=np.int16), (len(equilibria), 1))
    for entry in range(attractors.kind.shape[1]):
        fate[np.all(equilibria.state == attractors.state[:, entry, None], -1)] = entry
    return fate
