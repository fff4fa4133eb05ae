"""Rows of the attractor table, and the fates that equilibria stand for."""

import numpy as np

from sweep_kernels.results import (
    RESTING,
    Attractors,
    Boxes,
    Cycles,
    Ellipsoids,
    Equilibria,
    Intervals,
    Kind,
    Tubes,
)
from sweep_kernels.stability import Linearised
from sweep_kernels.system import System


def of_equilibria(linear: Linearised, interior: np.ndarray) -> Attractors:
    count, real = len(linear), linear.spectrum.real
    # An attractor of a face has its exponent within the face.
    exponent = np.max(np.where(linear.absent & (real > 0), -np.inf, real), -1, initial=-np.inf)
    kind, state = np.full(count, Kind.EQUILIBRIUM, np.int8), linear.state
    return Attractors(kind, interior, state, state, state, linear.absent, np.full(count, np.nan), exponent)


def of_cycles(system: System, cycles: Cycles, exponent: np.ndarray) -> Attractors:
    kind, lost = np.full(len(cycles), Kind.CYCLE, np.int8), np.array(system.populations) & (cycles.state == 0)
    return Attractors(
        kind, np.ones(len(cycles), bool), cycles.state, cycles.low, cycles.high, lost, cycles.period, exponent
    )


def fates_of_equilibria(equilibria: Equilibria, attractors: Attractors) -> np.ndarray:
    """(point, equilibrium): its entry in the attractor table, or a resting fate if it has none."""
    fate = np.tile(RESTING - np.arange(equilibria.type.shape[1], dtype=np.int16), (len(equilibria), 1))
    for entry in range(attractors.kind.shape[1]):
        fate[np.all(equilibria.state == attractors.state[:, entry, None], -1)] = entry
    return fate


def no_ellipsoids(shape: tuple[int, ...], size: int) -> Ellipsoids:
    return Ellipsoids(
        np.zeros(shape, np.int16),
        np.zeros((*shape, size)),
        np.zeros((*shape, size, size)),
        np.zeros((*shape, size), bool),
    )


def no_boxes(shape: tuple[int, ...], size: int) -> Boxes:
    return Boxes(np.zeros(shape, np.int16), *np.zeros((2, *shape, size)))


def no_intervals(shape: tuple[int, ...]) -> Intervals:
    return Intervals(np.zeros(shape, np.int16), *np.zeros((3, *shape)))


def no_tubes(shape: tuple[int, ...], size: int) -> Tubes:
    return Tubes(
        np.zeros(shape, np.int16),
        np.zeros(shape),
        np.zeros(shape, int),
        np.zeros((*shape, size), bool),
        np.zeros(shape, bool),
    )


def no_equilibria(shape: tuple[int, ...], size: int) -> Equilibria:
    return Equilibria(
        np.zeros((*shape, size)),
        np.zeros(shape, np.int8),
        np.zeros((*shape, size), complex),
        np.zeros(shape, bool),
    )


def no_attractors(shape: tuple[int, ...], size: int) -> Attractors:
    state, low, high = np.zeros((3, *shape, size))
    return Attractors(
        np.zeros(shape, np.int8),
        np.zeros(shape, bool),
        state,
        low,
        high,
        np.zeros((*shape, size), bool),
        np.zeros(shape),
        np.zeros(shape),
    )
