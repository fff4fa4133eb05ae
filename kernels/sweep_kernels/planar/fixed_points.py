"""The cycles of a planar system, as fixed points of the return maps."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import joined
from sweep_kernels.planar.circuit import COURSES, Circuit
from sweep_kernels.planar.courses import Planes, Rays
from sweep_kernels.planar.lap_kernel import Laps
from sweep_kernels.planar.passes import no_rows
from sweep_kernels.planar.polishing import Brackets
from sweep_kernels.planar.samples import Gaps, Samples
from sweep_kernels.planar.sections import Sections
from sweep_kernels.system import System
from sweep_kernels.table import Table

FIRST_PRECISION = 1e-7  # of the first lap, which only has to improve the guess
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
    inner, outer = brackets(samples, gaps)
    a, b = samples[inner], samples[outer]
    first = Brackets(
        direction=a.drift,
        low=a.distance,
        high=b.distance,
        distance=np.clip(_guess(a, b), *np.sort([gaps.low[inner], gaps.high[outer - 1]], axis=0)),
        error=b.distance - a.distance,
        precision=np.minimum(
            FIRST_PRECISION, 1e-2 * np.minimum(np.where(a.distance > 0, a.noise, 1), b.noise)
        ),
    )
    parts = [(no_rows(Brackets), no_rows(Laps))]
    for start in range(0, len(inner), batch_size(COURSES)):
        rows = slice(start, start + batch_size(COURSES))
        own = sections[a.section[rows]]
        with Circuit(system, planes, Rays.of(own)) as circuit:
            parts.append(circuit.polish(own, first[rows]))
    last, lap = joined(parts)
    return FixedPoints(a.section, inner, outer, a.drift > 0, last.distance, last.error, lap)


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
