"""Closed orbits that are not isolated, as those round a centre are. None of them attracts."""

import numpy as np

from sweep_kernels.coordinates.distances import POINTLIKE
from sweep_kernels.field import growth
from sweep_kernels.general.pilots import spread_over
from sweep_kernels.general.rest import TREMBLE, crawling, on_a_continuum
from sweep_kernels.geometry import difference
from sweep_kernels.integration.flow import Flow, Track
from sweep_kernels.integration.lanes import TOLERANCE, Lanes, tangent_units
from sweep_kernels.results import Census
from sweep_kernels.table import anywhere

MARKS = 15  # of a track; an orbit with more than half as many in a lap is not recognised
# A tolerance, and the gap across the flow, in sizes of the orbit, within which it closes at that tolerance.
SCREENING, PROOF = (TOLERANCE, 1e-4), (1e-11, 1e-7)
SAME_MARK = 1e-2  # of its size, along the flow
RETRACED = 0.05  # of the way that it has come at the speed of its first mark
NEUTRAL = 0.5  # e-folds by which neighbours may approach or part; the tangent is not taken at the mark itself
STEPS = 5000  # ample for so many marks


def _returns(flow: Flow, track: Track, gap: float) -> np.ndarray:
    """Whether each lane comes back to one of its marks, with its neighbours no nearer and no further."""
    lanes = track.lane
    base, later = np.s_[:, 2:3], np.s_[:, MARKS // 2 + 1 :]
    free = lanes.y[:, None] > -np.inf
    units = tangent_units(flow.system, lanes.y, False, flow.points.width[lanes.point])[:, None]
    size = np.max(np.where(free, (track.instruments.high - track.instruments.low)[:, None] / units, 0.0), -1)
    offset = np.where(free, difference(flow.system, track.y[later], track.y[base]) / units, 0.0)
    way = growth(flow.system, flow.points, lanes.point, flow.state(track.y[base])) / units * free
    speed = np.linalg.norm(way, axis=-1)
    way = way / speed[..., None] * (not flow.system.forced)
    along = np.sum(offset * way, -1)
    across = np.linalg.norm(offset - along[..., None] * way, axis=-1)
    returns = (abs(along) < SAME_MARK * size) & (across < gap * size) & (size > POINTLIKE)
    # A stiff lane trembles, and leaves marks as it creeps. Those are as far apart as its speed says.
    returns &= abs(along) <= RETRACED * speed * (track.time[later] - track.time[base])
    return np.any(returns & (abs(track.growth[later] - track.growth[base]) < NEUTRAL), -1)


def _closes(flow: Flow, census: Census, lanes: Lanes, tolerance: float, gap: float) -> np.ndarray:
    """Whether each lane returns, and not because it has come to rest, with all its marks in one place."""
    if not len(lanes):
        return np.zeros(0, bool)
    track = flow.track(lanes, STEPS, MARKS, tolerance=tolerance)
    closes = _returns(flow, track, gap)
    if not len(rows := np.flatnonzero(closes)):
        return closes
    ends = track.lane[rows]
    closes[rows] = ~on_a_continuum(flow, census, ends)
    # Under forcing no one instant shows rest. A second track does, since its extent holds no transient.
    if flow.system.forced and len(slow := crawling(flow, ends, TREMBLE * tolerance)):
        closes[rows[slow]] = _returns(flow, flow.track(ends[slow], STEPS, MARKS, tolerance=tolerance), gap)
    return closes


def on_closed_orbits(flow: Flow, census: Census, lanes: Lanes, turn: int) -> np.ndarray:
    """One lane of each point is tried first, and another at each turn. Capture sets cut the trials short."""
    flow = flow.against(census)
    scouts = lanes[spread_over(lanes.point, 1, turn)]
    for trial in SCREENING, PROOF:
        scouts = scouts[_closes(flow, census, scouts, *trial)]
    rows = np.flatnonzero(anywhere(scouts.point, len(flow.points))[lanes.point])
    return anywhere(rows[_closes(flow, census, lanes[rows], *PROOF)], len(lanes))
