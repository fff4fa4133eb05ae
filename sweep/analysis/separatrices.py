"""The stable manifold of a saddle in the plane. It is for drawing: no label depends on it."""

from functools import lru_cache
from typing import Any

import numpy as np

from sweep_kernels.system import Field, System

NUDGE = 1e-6  # of the view: how far from a saddle its manifold is taken up, and the step of the Jacobian
LENGTH = 12.0  # views: how far a manifold is followed. It may wind on to a cycle for ever
STEP = 0.004  # views between the points of a manifold
REACH = 1.5  # views from the middle: a manifold may leave the picture and come back


@lru_cache(1)  # the portraits of one figure share it
def _compiled(field: Field) -> Any:
    import jax

    return jax.jit(lambda state, values: jax.numpy.array(field(0.0, tuple(state), tuple(values)), float))


def stable_manifold(
    system: System, parameters: np.ndarray, saddle: np.ndarray, low: np.ndarray, high: np.ndarray
) -> list[np.ndarray]:
    """The branches near the view from `low` to `high`, each as (point, state) from the saddle outwards.

    They are followed backwards by arc length, so that slow passages cost no more than fast ones.
    """
    import jax
    from scipy.integrate import solve_ivp

    rates, populations = _compiled(system.field), np.array(system.populations)
    span, bounded = high - low, ~np.array(system.angles)
    # A saddle outside a zoomed view may still send its manifold through it.
    reach = REACH + np.abs((saddle - low) / span - 0.5).max()

    def slope(z: np.ndarray) -> np.ndarray:
        with jax.enable_x64(True):
            return np.asarray(rates(low + span * z, parameters)) / span

    def backwards(_: float, z: np.ndarray) -> np.ndarray:
        rate = slope(z)
        return -rate / np.hypot(np.hypot(*rate), floor)

    def leaves(_: float, z: np.ndarray) -> float:
        return reach - np.abs(z - 0.5)[bounded].max(initial=0)

    leaves.terminal = True  # type: ignore[attr-defined]
    centre = (saddle - low) / span
    jacobian = np.transpose([slope(centre + d) - slope(centre - d) for d in NUDGE * np.eye(2)]) / (2 * NUDGE)
    values, vectors = np.linalg.eig(jacobian)
    direction = vectors[:, values.real.argmin()].real
    floor = NUDGE * abs(values.real.min())  # the pace slackens at a source, which the manifold never reaches
    if (populations & (saddle == 0) & (np.abs(direction) < NUDGE)).any():
        return []  # it lies along an axis of the plane
    branches = []
    for start in (centre + NUDGE * direction, centre - NUDGE * direction):
        if not (populations & (low + span * start < 0)).any():
            length = LENGTH * reach / (REACH + 0.5)
            steps = np.arange(0, length, STEP)
            solution = solve_ivp(
                backwards, (0, length), start, "LSODA", steps, events=leaves, rtol=1e-8, atol=1e-11
            )
            branches.append(low + span * solution.y.T[np.isfinite(solution.y).all(axis=0)])
    return branches
