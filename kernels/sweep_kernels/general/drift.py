"""Slow changes in a population's peaks along a track, and skips along them."""

import numpy as np

from sweep_kernels.integration.flow import Flow, Track
from sweep_kernels.integration.lanes import Lanes

STEADY = 0.5  # how far the change in a quarter of a track may be from the mean change
SKIP = 0.7  # e-folds; a longer skip could pass over an attractor and a repeller together
SKIP_TRACK = 1024, 64  # the steps and the marks over which a drift is measured


def _peaks(track: Track, parts: int) -> np.ndarray:
    """(part, lane, state): the highest mark in each of some equal parts of the tracks, in the chart."""
    part = np.arange(track.y.shape[1]) * parts // np.maximum(track.count[:, None], 1)
    return np.array([np.max(track.y, 1, where=(part == k)[..., None], initial=-np.inf) for k in range(parts)])


def dying_along(flow: Flow, track: Track, level: float, decline: float) -> np.ndarray:
    """(lane, state): the populations that are dying out along each track."""
    early, late = _peaks(track, 2)
    is_rare = late < np.log(level * flow.points.width[track.lane.point])
    return flow.populations & is_rare & (late < early - decline) & (late > -np.inf)


def drift_along(flow: Flow, track: Track) -> np.ndarray:
    """(lane, state): 1 or -1 for the population whose peaks change most steadily and fast, if one does."""
    change = np.diff(_peaks(track, 4), axis=0)
    mean = change.mean(0)
    speed = np.where(np.all(abs(change - mean) < STEADY * abs(mean), 0) & flow.populations, abs(mean), 0.0)
    return np.where((speed > 0) & (speed == speed.max(-1, keepdims=True)), np.sign(mean), 0.0)


def next_skips(flow: Flow, lanes: Lanes, last: np.ndarray) -> np.ndarray:
    """(lane, state): how far each pilot is to skip, given its last skip. It is 0 where nothing drifts.

    Near an invasion threshold a population drifts for millions of laps while the rest oscillates. A pilot may
    skip them, since it only has to reach some attractor; a start may not.
    """
    way = drift_along(flow, flow.free.track(lanes, *SKIP_TRACK))
    # A pilot that turns back has skipped over an attractor, and closes in on it by halves.
    before = np.sum(last * way, -1, keepdims=True)
    return way * np.where(before == 0, SKIP, np.where(before > 0, before, -before / 2))
