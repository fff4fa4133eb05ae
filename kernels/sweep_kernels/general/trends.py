"""Slow changes in a population's peaks along a track."""

import numpy as np

from sweep_kernels.general.track_kernel import Track
from sweep_kernels.integration.flow import Flow

STEADY = 0.5  # how far the change in a quarter of a track may be from the mean change


def _peaks(track: Track, parts: int) -> np.ndarray:
    """(part, lane, state): the highest mark in each of some equal parts of the tracks, in the chart."""
    part = np.arange(track.marks.shape[1]) * parts // np.maximum(track.marks[:, -1:], 1)
    return np.array(
        [np.max(track.mark, 1, where=(part == k)[..., None], initial=-np.inf) for k in range(parts)]
    )


def dying_along(flow: Flow, track: Track, level: float, decline: float) -> np.ndarray:
    """(lane, state): the populations that are dying out along each track."""
    early, late = _peaks(track, 2)
    is_rare = late < np.log(level * flow.points.width[track.lane.point[:, -1]])
    return flow.populations & is_rare & (late < early - decline) & (late > -np.inf)


def creep_along(flow: Flow, track: Track) -> np.ndarray:
    """(lane, state): 1 or -1 for the population whose peaks change most steadily and fast, if one does."""
    change = np.diff(_peaks(track, 4), axis=0)
    mean = change.mean(0)
    speed = np.where(np.all(abs(change - mean) < STEADY * abs(mean), 0) & flow.populations, abs(mean), 0.0)
    return np.where((speed > 0) & (speed == speed.max(-1, keepdims=True)), np.sign(mean), 0.0)
