"""Capture boxes beside an axis, in which one population can only decline.

The field enters such a box through both ends, and the axis has one equilibrium within it. So the
population dies out and the other state goes to that equilibrium, whether or not it is hyperbolic.
"""

import numpy as np

from sweep_kernels.field import growth, growth_by_state
from sweep_kernels.geometry import REACH
from sweep_kernels.results import Boxes
from sweep_kernels.stability import Linearised
from sweep_kernels.system import Points, System

# Shares of the free length of the axis, on either side of the equilibrium.
ALONG = np.concatenate([[1, 0.8, 0.6, 0.4], 2.0 ** -np.arange(2, 9), 32.0 ** -np.arange(2, 9)])
DEPTHS = np.array([1.0, 0.5, 1e-3, 0.0])  # of the box's depth: where the field is checked
LENGTHS = np.array([0, 1e-3, 0.02, 0.1, 0.25, 0.5, 0.75, 1])  # of its length, likewise
THINNEST = 1e-13  # of the model's box; closer to the axis, growth rates are rounding error
FAN = 1e-7 * np.array([[1, 1e-9], [1, 1e-3], [1, 0.1], [1, 1], [0.1, 1], [1e-3, 1], [1e-9, 1]])


def _states(lost: int, depth: np.ndarray, along: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (along, depth) if lost else (depth, along)


def _ends(
    system: System, points: Points, linear: Linearised, others: np.ndarray, lost: int, sign: float
) -> np.ndarray:
    """How far down and up the axis (2, row) the lost population declines when rare."""
    kept, row = 1 - lost, linear.point
    level, width = linear.state[:, kept], points.width[row, kept]
    neighbours = np.where(others[..., lost] == 0, others[..., kept], np.nan)
    floor = points.threshold[row, kept] if system.populations[kept] else points.low[row, kept] - REACH * width
    below = np.fmax(floor, np.fmax.reduce(np.where(neighbours < level[:, None], neighbours, np.nan), axis=1))
    above = np.fmin.reduce(np.where(neighbours > level[:, None], neighbours, np.nan), axis=1)
    above = np.fmin(above, points.high[row, kept] + REACH * width)
    free = 0.9 * np.stack([np.minimum(below - level, 0), above - level])
    place = _states(lost, THINNEST**2 * points.width[row, lost], level + free * ALONG[:, None, None])
    declines = sign * growth_by_state(system, points, row, place)[lost] < 0
    # Sample k is usable if all those nearer the equilibrium decline. Stopping short leaves the box
    # some depth.
    usable = np.logical_and.accumulate(declines[::-1])[::-1]
    share = np.where(usable[0], 1.0, 0.4 * np.where(usable[-1], ALONG[usable.argmax(0)], np.nan))
    return level + np.where(free == 0, 0.0, free * share)


def _boxes(
    system: System, points: Points, linear: Linearised, others: np.ndarray, lost: int, sign: float
) -> Boxes:
    kept, row = 1 - lost, linear.point
    (bottom, top), width = _ends(system, points, linear, others, lost, sign), points.width[row, lost]
    corner = linear.absent[:, kept]
    nearest = np.fmin.reduce(np.where(others[..., lost] > 0, others[..., lost], np.nan), axis=1)
    depth = np.where(np.isfinite(bottom + top), np.fmin(nearest, width) / 4, 0.0)
    todo = np.arange(len(row))
    while len(todo := todo[depth[todo] > THINNEST * width[todo]]):
        along = bottom[todo] + (top - bottom)[todo] * LENGTHS[:, None, None]
        rate = growth_by_state(system, points, row[todo], _states(lost, depth[todo] * DEPTHS[:, None], along))
        enters = (corner[todo] | np.all(sign * rate[kept][0] > 0, 0)) & np.all(sign * rate[kept][-1] < 0, 0)
        todo = todo[~(enters & np.all(sign * rate[lost][:, :-1] < 0, (0, 1)))]
        depth[todo] /= 3
    depth = np.where(depth > THINNEST * width, depth, np.nan)
    low, high = np.stack(_states(lost, 0 * depth, bottom), -1), np.stack(_states(lost, depth, top), -1)
    return Boxes(np.zeros(len(row), np.int16), low, high)


def extinction_boxes(
    system: System, points: Points, linear: Linearised, others: np.ndarray, sign: float
) -> Boxes:
    """A box for each equilibrium, or NaN.

    None of them may have a growing mode in the time direction `sign`.
    """
    low, high = np.full((2, len(linear), 2), np.nan)
    for lost in range(2):
        rows = np.flatnonzero(linear.absent[:, lost] & np.isnan(high).any(-1))
        if len(rows):
            boxes = _boxes(system, points, linear[rows], others[rows], lost, sign)
            low[rows], high[rows] = boxes.low, boxes.high
    return Boxes(np.zeros(len(linear), np.int16), low, high)


def is_invaded(system: System, points: Points, linear: Linearised, sign: float) -> np.ndarray:
    """Whether an absent population grows all round the equilibrium, if only by terms of higher order."""
    offsets = np.vstack([FAN, FAN * [1, -1], FAN * [-1, 1]]) * points.width[linear.point, None]
    place = linear.state[:, None] + np.where(linear.absent[:, None], abs(offsets), offsets)
    return np.any(linear.absent & np.all(sign * growth(system, points, linear.point, place) > 0, 1), -1)
