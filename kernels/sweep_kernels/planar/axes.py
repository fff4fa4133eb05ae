"""The fate of a start on an axis, where the flow runs one way from each equilibrium to the next."""

import numpy as np

from sweep_kernels.equilibria import RAREST
from sweep_kernels.field import growth, growth_by_state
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
        kept, lanes = 1 - lost, np.flatnonzero(state[:, lost] == 0)
        if not len(lanes) or not equilibria.type.size:
            continue
        own, level = row[lanes], state[lanes, kept, None]
        stops = np.where(equilibria.state[own, :, lost] == 0, equilibria.state[own, :, kept], np.nan)
        if system.populations[kept]:  # an equilibrium below the threshold is never reached
            stops[(stops > 0) & (stops < points.threshold[own, kept, None])] = np.nan
        place = state[lanes]
        if system.populations[
            kept
        ]:  # no equilibrium is rarer than this, and a rate might underflow further down
            place[:, kept] = np.maximum(place[:, kept], RAREST * points.width[own, kept])
        ahead = np.sign(growth(system, points, own, place)[:, kept, None]) * (stops - level)
        scale = stops if system.populations[kept] else points.width[own, kept, None]
        distance = np.where(
            abs(stops - level) <= ON_EQUILIBRIUM * scale, 0.0, np.where(ahead > 0, ahead, np.inf)
        )
        known = np.isfinite(distance.min(-1))
        # Beyond the reach of the census there may be equilibria that it has not listed.
        far = np.flatnonzero(known & ~within(system, points, own, state[lanes], REACH))
        goal, way = stops[far, distance[far].argmin(-1)], np.zeros((2, len(WAY), len(far)))
        way[kept] = goal + WAY[:, None] * (level[far, 0] - goal)
        known[far] = np.all(
            growth_by_state(system, points, own[far], way)[kept] * (goal - level[far, 0]) > 0, 0
        )
        limit[lanes[known]] = distance.argmin(-1)[known]
    return limit
