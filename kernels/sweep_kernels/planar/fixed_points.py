"""The cycles of a planar system, as fixed points of the return maps."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.planar.laps import RETURNED, Laps, Plane, fly
from sweep_kernels.planar.samples import FINEST_TOLERANCE, Gaps, Samples, launches_at, running_max
from sweep_kernels.planar.sections import Sections
from sweep_kernels.table import Table

FIRST_PRECISION = 1e-7  # of the first lap, which only has to improve the guess
PRECISION = 1e-8  # times |1 - multiplier|, which makes it the precision of the fixed point
SETTLED = 1e-6  # of the distance from the hub: a Newton step this small ends the search
SAME_PERIOD = 3e-5  # beside a saddle the period needs far more precision than the position does
MOST_LAPS = 30
SAME_CYCLE = 1e-4  # of a cycle's size: how well two sections must agree on its extent


@dataclass(frozen=True)
class FixedPoints(Table):
    section: np.ndarray
    inner: np.ndarray  # the samples on either side whose drifts differ
    outer: np.ndarray
    stable: np.ndarray
    distance: np.ndarray
    error: np.ndarray  # a bound on the error of `distance`
    lap: Laps  # forward in time for a stable cycle, backward for an unstable one


def brackets(samples: Samples, gaps: Gaps) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of linked samples with opposite drifts and only neutral ones between them."""
    drift, stretch = samples.drift, np.cumsum(np.roll(~gaps.linked, 1))
    previous = np.roll(running_max(stretch, np.where(drift != 0, np.arange(len(drift)), -1)), 1).astype(int)
    outer = np.flatnonzero((previous >= 0) & (stretch[previous] == stretch) & (drift * drift[previous] < 0))
    outer = outer[(previous[outer] < outer) & (samples.signature[outer] > 0)]
    return previous[outer], outer


def _guess(a: Samples, b: Samples) -> np.ndarray:
    """The root of the Hermite cubic of δ, or beside a hub of δ(0) + c·r²."""
    length, share = b.distance - a.distance, a.delta / (a.delta - b.delta)
    first, last, change = length * a.bend, length * b.bend, b.delta - a.delta
    square, cube, s = 3 * change - 2 * first - last, first + last - 2 * change, share
    for _ in range(4):
        s = s - (a.delta + s * (first + s * (square + s * cube))) / (first + s * (2 * square + 3 * s * cube))
    return a.distance + length * np.where(
        a.distance > 0, np.where((s > 0) & (s < 1), s, share), np.sqrt(share)
    )


def find_fixed_points(plane: Plane, sections: Sections, samples: Samples, gaps: Gaps) -> FixedPoints:
    """Newton's method in the direction of time in which each cycle attracts, where it is well conditioned."""
    inner, outer = brackets(samples, gaps)
    a, b = samples[inner], samples[outer]
    direction, own = a.drift, sections[a.section]
    low, high = np.sort([gaps.low[inner], gaps.high[outer - 1]], axis=0)
    r = np.clip(_guess(a, b), low, high)
    low, high, error = a.distance, b.distance, b.distance - a.distance
    precision = np.minimum(FIRST_PRECISION, 1e-2 * np.minimum(np.where(a.distance > 0, a.noise, 1), b.noise))
    best, todo = None, np.arange(len(inner))
    for count in range(MOST_LAPS):
        launches, noise = launches_at(plane, own[todo], r[todo], direction[todo], precision[todo])
        laps, here = fly(plane, launches), r[todo]
        best = laps[todo] if best is None else best
        returned, move, noise = laps.outcome == RETURNED, laps.distance - here, noise * here
        low[todo], high[todo] = (
            np.where(move > noise, here, low[todo]),
            np.where(move < -noise, here, high[todo]),
        )
        step, blur = move / (1 - laps.slope), noise / abs(1 - laps.slope)
        sound = (laps.slope < 1) & (here + step > low[todo] - noise) & (here + step < high[todo] + noise)
        r[todo] = np.where(sound, here + step, (low[todo] + high[todo]) / 2)
        error[todo] = np.fmin(high[todo] - low[todo], np.where(sound, blur + 0.01 * abs(step), np.nan))

        steady = (count > 0) & (abs(laps.time / best.time[todo] - 1) < SAME_PERIOD)
        exhausted = (launches.tolerance <= FINEST_TOLERANCE) & (abs(move) <= noise)
        done = (sound & steady & (abs(step) < SETTLED * here)) | exhausted
        best.put(todo[returned], laps[returned])
        precision[todo] = np.fmin(precision[todo] / 3, PRECISION * np.minimum(abs(1 - laps.slope), 0.5))
        if not len(todo := todo[~done]):
            break
    assert best is not None
    return FixedPoints(a.section, inner, outer, direction > 0, r, error, best)


def distinct_cycles(point: np.ndarray, roots: FixedPoints) -> tuple[np.ndarray, np.ndarray]:
    """A fixed point for each cycle, in order of point and size; and each fixed point's cycle among those."""
    size, extent = roots.lap.high - roots.lap.low, np.hstack([roots.lap.low, roots.lap.high])
    left, leader_of = np.lexsort((size[:, 0], point)), np.arange(len(point))
    order = left
    while len(left):
        first = np.diff(point[left], prepend=-1) != 0
        leader = left[first][np.cumsum(first) - 1]
        close = np.all(abs(extent[left] - extent[leader]) <= SAME_CYCLE * np.tile(size[leader], 2), -1)
        same = first | (
            close
            & (roots.stable[left] == roots.stable[leader])
            & (roots.section[left] != roots.section[leader])
        )
        leader_of[left[same]] = leader[same]
        left = left[~same]
    leaders = order[leader_of[order] == order]
    place = np.zeros(len(point), int)
    place[leaders] = np.arange(len(leaders))
    return leaders, place[leader_of]
