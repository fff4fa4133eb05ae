"""The cycles of a planar system, as fixed points of the return maps."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.device.rows import batch_size
from sweep_kernels.planar.circuit import COURSES, Circuit
from sweep_kernels.planar.courses import Planes, Rays
from sweep_kernels.planar.lap_kernel import Laps
from sweep_kernels.planar.laps import launches_from
from sweep_kernels.planar.samples import FINEST_TOLERANCE, Gaps, Samples, tolerance_at
from sweep_kernels.planar.sections import Sections
from sweep_kernels.results import RETURNED
from sweep_kernels.system import System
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
    drift = samples.drift
    stretch = np.cumsum(np.roll(~gaps.linked, 1))
    signed = np.flatnonzero(drift)
    inner = signed[:-1]
    outer = signed[1:]
    crosses = (
        (stretch[inner] == stretch[outer]) & (drift[inner] != drift[outer]) & (samples.signature[outer] > 0)
    )
    return inner[crosses], outer[crosses]


def _guess(a: Samples, b: Samples) -> np.ndarray:
    """The root of the Hermite cubic of δ, or beside a hub of δ(0) + c·r²."""
    length = b.distance - a.distance
    change = b.delta - a.delta
    first = length * a.bend
    square = 3 * change - length * (2 * a.bend + b.bend)
    cube = length * (a.bend + b.bend) - 2 * change
    s = share = -a.delta / change
    for _ in range(4):
        s = s - (a.delta + s * (first + s * (square + s * cube))) / (first + s * (2 * square + 3 * s * cube))
    s = np.where((s > 0) & (s < 1), s, share)
    return a.distance + length * np.where(a.distance > 0, s, np.sqrt(share))


def find_fixed_points(
    system: System, planes: Planes, sections: Sections, samples: Samples, gaps: Gaps
) -> FixedPoints:
    """One for each bracket."""
    pairs = np.array(brackets(samples, gaps))
    batches = np.split(pairs, range(batch_size(COURSES), pairs.shape[1], batch_size(COURSES)), axis=1)
    roots = []
    for inner, outer in batches:
        own = sections[samples.section[inner]]
        with Circuit(system, planes, Rays.of(own)) as circuit:
            roots.append(_polished(circuit, own, samples, gaps, inner, outer))
    return FixedPoints.concatenate(roots)


def _polished(
    circuit: Circuit, own: Sections, samples: Samples, gaps: Gaps, inner: np.ndarray, outer: np.ndarray
) -> FixedPoints:
    """Newton's method in the direction of time in which each cycle attracts, where it is well conditioned."""
    a = samples[inner]
    b = samples[outer]
    drift = a.drift
    r = np.clip(_guess(a, b), *np.sort([gaps.low[inner], gaps.high[outer - 1]], axis=0))
    low = a.distance
    high = b.distance
    error = high - low
    precision = np.minimum(FIRST_PRECISION, 1e-2 * np.minimum(np.where(a.distance > 0, a.noise, 1), b.noise))
    todo = np.arange(len(inner))
    for count in range(MOST_LAPS):
        here = r[todo]
        tolerance, noise = (values[todo] for values in tolerance_at(own, r, precision))
        laps = circuit.fly(launches_from(own.origin[todo, 0] + here, drift[todo], tolerance, course=todo))
        if count == 0:
            best = laps[todo]
        move = laps.distance - here
        noise *= here
        low[todo] = np.where(move > noise, here, low[todo])
        high[todo] = np.where(move < -noise, here, high[todo])
        step = move / (1 - laps.slope)
        blur = noise / abs(1 - laps.slope)
        sound = (laps.slope < 1) & (here + step > low[todo] - noise) & (here + step < high[todo] + noise)
        r[todo] = np.where(sound, here + step, (low[todo] + high[todo]) / 2)
        error[todo] = np.fmin(high[todo] - low[todo], np.where(sound, blur + 0.01 * abs(step), np.nan))

        steady = (count > 0) & (abs(laps.time / best.time[todo] - 1) < SAME_PERIOD)
        exhausted = (tolerance <= FINEST_TOLERANCE) & (abs(move) <= noise)
        done = (sound & steady & (abs(step) < SETTLED * here)) | exhausted
        returned = laps.outcome == RETURNED
        best.put(todo[returned], laps[returned])
        precision[todo] = np.fmin(precision[todo] / 3, PRECISION * np.minimum(abs(1 - laps.slope), 0.5))
        if not len(todo := todo[~done]):
            break
    return FixedPoints(a.section, inner, outer, drift > 0, r, error, best)


def distinct_cycles(point: np.ndarray, roots: FixedPoints) -> tuple[np.ndarray, np.ndarray]:
    """A fixed point for each cycle, in order of point and size; and each fixed point's cycle among those."""
    size = roots.lap.high - roots.lap.low
    extent = np.hstack([roots.lap.low, roots.lap.high])
    left = order = np.lexsort((size[:, 0], point))
    leader_of = np.arange(len(point))
    while len(left):
        first = np.diff(point[left], prepend=-1) != 0
        leader = left[first][np.cumsum(first) - 1]
        same = np.all(abs(extent[left] - extent[leader]) <= SAME_CYCLE * np.tile(size[leader], 2), -1)
        same &= (roots.stable[left] == roots.stable[leader]) & (roots.section[left] != roots.section[leader])
        same |= first
        leader_of[left[same]] = leader[same]
        left = left[~same]
    leaders = order[leader_of[order] == order]
    place = np.zeros(len(point), int)
    place[leaders] = np.arange(len(leaders))
    return leaders, place[leader_of]
