"""Carries a lane past an axis equilibrium at which a rare population barely grows.

There the growth rate is g + a·u with g zero or nearly so. Once u is tiny, that rate is smaller than the
rounding error of the equations, so no solver can follow it; but its solution is known.
"""

import numpy as np

from sweep_kernels.field import growth
from sweep_kernels.results import Equilibria
from sweep_kernels.system import Points, System, Vector

RARE = 1e-7  # of the box: the leap ends here, where a·u is good to nine digits and u² is negligible
SETTLED = 1e-7  # of the box: how near the other state must be to the equilibrium


def leap(
    system: System, points: Points, equilibria: Equilibria, row: np.ndarray, y: Vector
) -> tuple[Vector, np.ndarray]:
    """New positions in the logarithmic chart, and the time that each lane has skipped, going forward."""
    moved, skipped = [np.array(z) for z in y], np.zeros(len(row))
    for lost in np.flatnonzero(system.populations):
        kept, width = 1 - lost, points.width[row]
        lanes = np.flatnonzero(y[lost] < np.log(RARE / 2 * width[:, lost]))
        other = np.exp(y[kept][lanes]) if system.populations[kept] else y[kept][lanes]
        states, eigenvalues = equilibria.state[row[lanes]], equilibria.eigenvalues[row[lanes]].real
        # Relative to a population's own level, so that the origin, where both are rare, is never near.
        length = states[..., kept] if system.populations[kept] else width[lanes, None, kept]
        near = (states[..., lost] == 0) & (abs(states[..., kept] - other[:, None]) < SETTLED * length)
        near &= (eigenvalues[..., 0] >= 0) & (eigenvalues[..., 0] < -RARE * eigenvalues[..., 1])
        which, entry = np.nonzero(near)
        if not len(which):
            continue
        lanes, place, rate = lanes[which], states[which, entry], eigenvalues[which, entry, 0]
        place[:, lost] = RARE * width[lanes, lost]
        nudge = np.eye(2)[kept] * RARE * length[which, entry if system.populations[kept] else 0, None]
        here, beside = growth(system, points, row[lanes], np.stack([place, place + nudge], 1)).swapaxes(0, 1)
        share = here[:, kept] / (here[:, kept] - beside[:, kept])  # onto the other state's nullcline
        final = here[:, lost] + share * (beside[:, lost] - here[:, lost])
        target = np.log(place[:, lost])
        depth = target - y[lost][lanes]
        hyperbolic = np.logaddexp(np.log(rate / final) + depth, np.log1p(-np.minimum(rate / final, 1))) / rate
        grows = final > 0
        skipped[lanes[grows]] = np.where(rate > 0, hyperbolic, np.expm1(depth) / final)[grows]
        moved[lost][lanes[grows]] = target[grows]
    return tuple(moved), skipped
