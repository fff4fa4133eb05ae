"""Where a system lives, for choosing a box: its equilibria far and near, and the extents of trajectories."""

import numpy as np

from sweep_kernels.coordinates.domain import in_domain, in_range
from sweep_kernels.coordinates.kinds import non_negative
from sweep_kernels.equilibria.index import checked_equilibria
from sweep_kernels.general.pilots import over_the_box
from sweep_kernels.general.rest import is_stiff
from sweep_kernels.integration.flow import Flow
from sweep_kernels.results import FLYING
from sweep_kernels.system import Points, System

WIDENINGS = np.array([1.0, 30.0, 1e3, 1e6])  # of the box; Newton's method finds roots only on its own scale
MOST_FAR = 8  # equilibria; more belong to an endless row of them
PILOTS = 8  # of each point
LEG = 2048  # steps
TOLERANCE = 1e-5
AT_REST = 1e7  # times the first leg's duration; no cycle that can be followed is so stiff
FARTHEST = 1e14  # box widths; a few cells can grow into an organ, and much further out rounding stops growth
STILL_GROWING = 2.0  # from one leg to the next: the trajectory is on its way to infinity


def equilibria_in_sight(system: System, points: Points, is_free: np.ndarray) -> np.ndarray:
    """(equilibrium, state): all near the box, and those further out that trajectories may end at or round.

    Only the `is_free` states are sought further out.
    """
    factor = np.where(is_free, np.tile(WIDENINGS, len(points))[:, None], 1.0)
    wider = points[np.repeat(np.arange(len(points)), len(WIDENINGS))]
    fixed = np.where(non_negative(system, wider.low), wider.low, wider.centre)
    wider = wider.replace(
        low=fixed + factor * (wider.low - fixed), high=fixed + factor * (wider.high - fixed)
    )
    linear = checked_equilibria(system, wider, instrumented=True).linear
    linear = linear[in_range(system, wider, linear.point, linear.state) & np.all(linear.spectrum != 0, -1)]
    matters = np.all(linear.absent | (linear.spectrum.real < 0), -1) | np.any(linear.spectrum.imag != 0, -1)
    counts = np.bincount(linear.point[matters], minlength=len(wider)).reshape(-1, len(WIDENINGS))
    is_few = counts.max(-1)[linear.point // len(WIDENINGS)] <= MOST_FAR
    return linear.state[(linear.point % len(WIDENINGS) == 0) | (matters & is_few)]


def extents(system: System, points: Points, start: np.ndarray) -> np.ndarray:
    """(corner, state): of the whole trajectory from a start at each point, and of pilots' late parts."""
    flow = Flow(system, points, instrumented=True)
    own = np.flatnonzero(in_domain(system, points, np.arange(len(points)), np.tile(start, (len(points), 1))))
    point, state = over_the_box(flow, np.arange(len(points)), range(PILOTS))
    lanes = flow.launch(np.append(own, point), np.vstack([np.tile(start, (len(own), 1)), state]))
    corners, times = [], []
    for _ in range(3):
        track = flow.track(lanes, LEG, 0, tolerance=TOLERANCE, escape=FARTHEST)
        times.append(track.lane.time)
        # At rest an implicit solver's steps grow without bound, and interpolating within them gives noise.
        rests = (track.lane.time > AT_REST * times[0])[:, None]
        corners.append(
            flow.state(np.where(rests, track.lane.y, [track.instruments.low, track.instruments.high]))
        )
        lanes = track.lane.replace(stiff=track.lane.stiff | is_stiff(flow, track.lane))
    sizes = np.max(abs(np.array(corners) - points.centre[lanes.point]) / points.width[lanes.point], (1, 3))
    stays = (lanes.fate == FLYING) & (sizes[2] < STILL_GROWING * np.maximum(sizes[1], 1))
    is_own = np.arange(len(lanes)) < len(own)
    found = [corners[2][:, stays], *(early[:, stays & is_own] for early in corners[:2])]
    return np.concatenate(found, 1).reshape(-1, system.size)
