"""The fate of a start on an axis, where the flow runs one way from each equilibrium to the next."""

import numpy as np

from sweep_kernels.equilibria.newton import RAREST
from sweep_kernels.field import growth
from sweep_kernels.geometry import ON_EQUILIBRIUM, REACH, within
from sweep_kernels.results import Equilibria
from sweep_kernels.system import Points, System

WAY = np.geomspace(1e-6, 1, 96)  # shares of the way from an equilibrium to a far start


def axis_limits(
    system: System, points: Points, equilibria: Equilibria, row: np.ndarray, state: np.ndarray
) -> np.ndarray:
    """The equilibrium to which each state (lane, state) goes, or -1 if the census cannot tell.

    Each state lacks at least one population.
    """
    limit = np.full(len(row), -1)
    for lost in np.flatnonzero(system.populations):
        kept = 1 - lost
        lanes = np.flatnonzero(state[:, lost] == 0)
        if not len(lanes) or not equilibria.type.size:
            continue
        own = row[lanes]
        place = state[lanes]
        level = state[lanes, kept, None]
        stops = np.where(equilibria.state[own, :, lost] == 0, equilibria.state[own, :, kept], np.nan)
        if system.populations[kept]:
            stops[(stops > 0) & (stops < points.threshold[own, kept, None])] = np.nan  # never reached
            # No equilibrium is rarer than this, and a rate might underflow further down.
            place[:, kept] = np.maximum(place[:, kept], RAREST * points.width[own, kept])
        ahead = np.sign(growth(system, points, own, place)[:, kept, None]) * (stops - level)
        scale = stops if system.populations[kept] else points.width[own, kept, None]
        distance = np.where(ahead > 0, ahead, np.inf)
        distance[abs(stops - level) <= ON_EQUILIBRIUM * scale] = 0.0
        known = np.isfinite(distance.min(-1))
        # Beyond the reach of the census there may be equilibria that it has not listed.
        far = np.flatnonzero(known & ~within(system, points, own, state[lanes], REACH))
        goal = stops[far, distance[far].argmin(-1), None]
        way = (goal + WAY * (level[far] - goal))[..., None] * np.eye(2)[kept]
        known[far] = np.all(growth(system, points, own[far], way)[..., kept] * (goal - level[far]) > 0, -1)
        limit[lanes[known]] = distance.argmin(-1)[known]
    return limit
