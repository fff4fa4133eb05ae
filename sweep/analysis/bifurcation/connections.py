"""The saddles of a planar system whose unstable manifolds switch across a bracket.

A cycle that ends in a loop may stay far from its saddles until the very last, as a canard does, or pass close
to saddles that are no part of it. But a branch that makes up the loop has one fate before, and another after.
"""

import numpy as np

from sweep_kernels.capture import capture
from sweep_kernels.census import take_census
from sweep_kernels.equilibria.stability import linearise
from sweep_kernels.planar.probes import unstable_branches
from sweep_kernels.results import FOUND
from sweep_kernels.system import Points, System

SAME_END = 0.01  # of the box: how far an attractor's extent may move across a bracket


def _ends(system: System, point: Points, saddles: np.ndarray) -> np.ndarray:
    """(branch, value): the kind and the extent of what each branch reaches, or its fate if that has none."""
    linear = linearise(system, point, np.zeros(len(saddles), int), saddles)
    _, starts = unstable_branches(system, point, linear)
    census = take_census(system, point)
    fate = capture(system, point, census, np.where(system.populations, abs(starts), starts)[None]).fate[0]
    own = census.attractors.widened(1)[0][np.where((fate >= 0) & (fate < FOUND), fate, 0)]
    listed = np.column_stack([own.kind, own.low / point.width, own.high / point.width])
    return np.where(((fate >= 0) & (fate < FOUND))[:, None], listed, fate[:, None])


def switching(system: System, points: Points, saddles: np.ndarray, twins: np.ndarray) -> np.ndarray:
    """Which saddles (saddle, state) have such a branch. `twins` are the same at the second point."""
    change = abs(_ends(system, points[:1], saddles) - _ends(system, points[1:], twins))
    return np.any(change.reshape(2, len(saddles), -1) > SAME_END, (0, 2))


def encloses(orbit: np.ndarray, states: np.ndarray) -> np.ndarray:
    """By the winding number of a closed line (sample, state) round each state."""
    offsets = (orbit[None] - states[:, None]) @ [1, 1j]
    return abs(np.angle(offsets[:, 1:] * offsets[:, :-1].conj()).sum(-1)) > np.pi
