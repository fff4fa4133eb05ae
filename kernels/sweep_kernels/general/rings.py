"""Closed orbits that are not isolated, as those round a centre are. None of them attracts."""

import numpy as np

from sweep_kernels.field import growth
from sweep_kernels.general.clouds import POINTLIKE
from sweep_kernels.general.marks import Lanes
from sweep_kernels.general.pilots import spread_over
from sweep_kernels.general.track_kernel import tangent_units
from sweep_kernels.geometry import difference
from sweep_kernels.integration.flow import TOLERANCE, Flow
from sweep_kernels.table import anywhere

SLOTS = 16  # for the marks of a track; an orbit with more than half as many in a lap is not recognised
# A tolerance, and the gap across the flow, in sizes of the orbit, within which it closes at that tolerance.
SCREENING, PROOF = (TOLERANCE, 1e-4), (1e-11, 1e-7)
SAME_MARK = 1e-2  # of its size, along the flow
RETRACED = 0.05  # of the way that it has come at the speed of its first mark
NEUTRAL = 0.5  # e-folds by which neighbours may approach or part; the tangent is not taken at the mark itself
STEPS = 200.0  # times tolerance^(-1/5): ample for so many marks


def _closes(flow: Flow, lanes: Lanes, tolerance: float, gap: float) -> np.ndarray:
    """Whether each lane comes back to one of its marks, with its neighbours no nearer and no further."""
    if not len(lanes):
        return np.zeros(0, bool)
    no_dips = np.zeros(lanes.y.shape, bool)
    track = flow.track(
        lanes.replace(time=0 * lanes.time), no_dips, STEPS * tolerance**-0.2, SLOTS, tolerance=tolerance
    )
    base, later, end = track[:, 2:3], track[:, SLOTS // 2 : -1], track[:, -1:]
    free = lanes.y[:, None] > -np.inf
    units = tangent_units(flow.system, end.lane.y, no_dips[:, None], flow.points.width[lanes.point, None])
    size = np.max(np.where(free, (end.high - end.low) / units, 0.0), -1)
    offset = np.where(free, difference(flow.system, later.mark, base.mark) / units, 0.0)
    way = growth(flow.system, flow.points, lanes.point, flow.state(base.mark)) / units * free
    speed = np.linalg.norm(way, axis=-1)
    way = way / speed[..., None] * (not flow.system.forced)
    along = np.sum(offset * way, -1)
    across = np.linalg.norm(offset - along[..., None] * way, axis=-1)
    returns = (later.marks > 0) & (abs(along) < SAME_MARK * size) & (across < gap * size) & (size > POINTLIKE)
    # A stiff lane trembles, and leaves marks as it creeps. Those are as far apart as its speed says.
    returns &= abs(along) <= RETRACED * speed * (later.mark_time - base.mark_time)
    return np.any(returns & (abs(later.variation.growth - base.variation.growth) < NEUTRAL), -1)


def on_closed_orbits(flow: Flow, lanes: Lanes, turn: int) -> np.ndarray:
    """One lane of each point is tried first, and another at each turn."""
    scouts = lanes[spread_over(lanes.point, 1, turn)]
    for trial in SCREENING, PROOF:
        scouts = scouts[_closes(flow, scouts, *trial)]
    rows = np.flatnonzero(anywhere(scouts.point, len(flow.points))[lanes.point])
    return anywhere(rows[_closes(flow, lanes[rows], *PROOF)], len(lanes))
