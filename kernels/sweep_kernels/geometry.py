"""Distances and evenly spread samples in a system's box."""

from typing import Any

import numpy as np

from sweep_kernels.system import Points, System
from sweep_kernels.table import picked

TURN = 2 * np.pi
ON_EQUILIBRIUM = 1e-14  # of the box: a start this close to an equilibrium is the equilibrium, rounded
ON_THE_BOX = 1e-9  # of its width: a state on an edge is inside, however it was rounded
REACH = 1.0  # the census looks this many widths beyond each side of the box
EVERY_POINT = np.s_[:, None]


def difference(system: System, a: Any, b: Any, axis: int = -1) -> Any:
    """a - b, the short way round for angles. The states lie along `axis`, in NumPy's arrays or JAX's."""
    gap = a - b
    if not any(system.angles):
        return gap
    is_angle = np.array(system.angles).reshape(-1, *[1] * (gap.ndim - 1 - axis % gap.ndim))
    return gap - TURN * (gap * (is_angle / TURN)).round()


def wrapped(system: System, state: np.ndarray, low: np.ndarray) -> np.ndarray:
    """Each angle brought into the turn that begins at the low end of its box."""
    return np.where(system.angles, low + (state - low) % TURN, state) if any(system.angles) else state


def within(
    system: System, points: Points, row: Any, state: np.ndarray, widths: float = ON_THE_BOX
) -> np.ndarray:
    """Whether each state (item, state) is in its box, enlarged by some widths on every side.

    For a table (point, entry, state), `row` is EVERY_POINT.
    """
    margin = widths * points.width
    low = np.where(system.populations, -np.inf, points.low - margin)
    inside = (state >= picked(low, row)) & (state <= picked(points.high + margin, row))
    return np.all(inside | np.array(system.angles) if any(system.angles) else inside, -1)


def irrational_weights(size: int) -> np.ndarray:
    """Weights between 1 and 2 for a sum of the states, which no symmetry of a model is likely to cancel."""
    return 1 + spread_evenly(0, size, 1)[:, 0] ** np.exp(1)


def spread_evenly(first: int, count: int, size: int) -> np.ndarray:
    """Terms of an additive recurrence in the unit cube. Unlike a grid, it avoids lines of symmetry."""
    ratio = 2.0
    for _ in range(40):  # to the root of x^(size+1) = x + 1, which generalises the golden ratio
        ratio = (1 + ratio) ** (1 / (size + 1))
    return (0.5 + np.arange(first + 1, first + count + 1)[:, None] * ratio ** -np.arange(1.0, size + 1)) % 1


def directions(size: int, count: int) -> np.ndarray:
    """Unit vectors that point all round."""
    if size == 1:
        return np.array([[1.0], [-1.0]])
    if size == 2:
        angle = np.arange(count) * TURN / count
        return np.stack([np.cos(angle), np.sin(angle)], -1)
    vectors = np.vstack([np.eye(size), -np.eye(size), np.random.default_rng(0).normal(size=(count, size))])
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
