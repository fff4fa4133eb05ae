"""Starts that lie on a saddle's stable manifold, although rounding carries them off it again.

Such a start is in doubt at every tolerance, as any start on a basin boundary is. What marks it is how close
it comes to the saddle. From an offset ε it comes within ε^(μ/(μ + λ)), if -μ and λ are the leading
stable and unstable eigenvalues.
"""

import numpy as np

from sweep_kernels.equilibria.attractors import fates_of_equilibria
from sweep_kernels.equilibria.stability import linearise
from sweep_kernels.integration.flow import Flow
from sweep_kernels.results import FLYING, Census, Ellipsoids, is_resting, no_census
from sweep_kernels.table import anywhere

OFFSET = 1e-10  # of the box; the error of the lane, at the tolerance below, is well under this
TOLERANCE = 1e-13
FURTHEST = 0.01  # of the box; further out the flow is not linear
STEPS = 2**10  # as an age; some dozens of laps


def fates_at_saddles(flow: Flow, census: Census, point: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """For starts that no tolerance has settled: a resting fate, or FLYING."""
    table = census.equilibria
    is_real = np.all(np.where(flow.populations, table.state, 0.0) >= 0, -1)
    owner, entry = np.nonzero((table.type >= 0) & is_real & anywhere(point, len(census))[:, None])
    linear = linearise(flow.system, flow.points, owner, table.state[owner, entry])
    rates = linear.spectrum.real
    # An invader's distance from its face is resolved however small it is, so it must be absent altogether.
    invaders = linear.absent & (rates >= 0)
    unstable = np.max(rates, -1, where=~invaders, initial=0.0)
    stable = np.min(-rates, -1, where=rates < 0, initial=np.inf)
    rows = np.flatnonzero((unstable > 0) & (stable < np.inf))
    if not len(rows):
        return np.full(len(point), FLYING)
    radius = np.minimum(OFFSET ** (stable / (stable + unstable)), FURTHEST)
    shape = np.eye(flow.system.size) / (radius[:, None] * flow.points.width[owner])[:, None]
    fate = fates_of_equilibria(table, census.attractors)[owner, entry]
    balls = Ellipsoids(fate, linear.state, shape, invaders, invaders & False)[rows].spread(
        owner[rows], len(census)
    )
    saddles = census.replace(sets=no_census(len(census), flow.system.size).sets.replace(ellipsoids=balls))
    fates = flow.free.against(saddles).fly(flow.launch(point, starts), STEPS, tolerance=TOLERANCE).fate
    return np.where(is_resting(fates), fates, FLYING)
