"""Distances on an attractor, in units of its own size, and relative for the states that become rare on it."""

from typing import Any

import numpy as np

from sweep_kernels.geometry import difference
from sweep_kernels.system import System

E_FOLDS = 4.0  # of a rare population or amount count as far as the whole attractor is wide
FAINTEST = 1e-60  # of a unit; rarer states are all alike
POINTLIKE = 1e-6  # of the box: an orbit that is smaller is an equilibrium
FLATTEST = 0.25  # of the attractor's largest extent: the unit of a state in which it hardly moves


def local_unit(unit: Any, relative: Any, a: Any, b: Any, xp: Any = np) -> Any:
    """The length that counts as 1 between two values of a state."""
    rarer = xp.where(a < b, a, b)
    level = E_FOLDS * xp.where(rarer < FAINTEST * unit, FAINTEST * unit, rarer)
    return xp.where(relative & (level < unit), level, unit)


def separation(system: System, unit: Any, relative: Any, a: Any, b: Any) -> Any:
    """The distance between states (..., state)."""
    return np.sqrt(np.sum((difference(system, a, b) / local_unit(unit, relative, a, b)) ** 2, -1))


def units_of(low: np.ndarray, high: np.ndarray, width: np.ndarray) -> np.ndarray:
    """From extents (row, state). A point has no size of its own, so it takes the box's.

    An extent that a change of coordinates leaves unknown counts as flat. A unit of NaN would make all alike.
    """
    span = np.nan_to_num(high - low)
    size = np.max(span / width, -1, keepdims=True)
    return np.where(size < POINTLIKE, width, np.maximum(span, FLATTEST * size * width))


def distances(
    system: System, unit: np.ndarray, relative: np.ndarray, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """Between the marks (mark, state) of two sets, as (mark of a, mark of b)."""
    return separation(system, unit, relative, np.asfortranarray(a[:, None]), np.asfortranarray(b[None]))
