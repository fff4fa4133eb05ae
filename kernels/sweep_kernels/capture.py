"""The capture: the fate of each start."""

from typing import Any

import numpy as np

from sweep_kernels.attractors import no_attractors
from sweep_kernels.general.census import ledger_of
from sweep_kernels.general.flow import Flow
from sweep_kernels.general.pilots import follow
from sweep_kernels.lanes import running_on
from sweep_kernels.planar.capture import planar_capture
from sweep_kernels.planar.intervals import DOUBTFUL
from sweep_kernels.results import FLYING, FOUND, RESTING, UNDECIDED, Capture, Census, Found
from sweep_kernels.system import Points, System


def capture(
    system: System,
    points: Points,
    census: Census,
    starts: np.ndarray,
    *,
    solver: Any = None,
    device: Any = None,
) -> Capture:
    """`starts` is (point, start, state). `solver` is a diffrax solver to use in place of the tuned one."""
    found = [Found(np.zeros(0, int), no_attractors((0,), system.size))]
    with running_on(device):
        fate = (
            planar_capture(system, points, census, starts, solver)
            if system.planar
            else np.full(starts.shape[:2], FLYING, np.int16)
        )
        left = (fate == FLYING) | (fate == DOUBTFUL)
        for point in np.flatnonzero(left.any(-1)):
            ledger = ledger_of(Flow(system, points[[point]]), census[[point]])
            known = ledger.attractors
            own = follow(ledger, Flow(system, points[[point]], solver), starts[point, left[point]])
            # No tolerance could place a doubtful start on one side of a boundary, but it may lie right on it.
            own[(fate[point, left[point]] == DOUBTFUL) & (own > RESTING)] = UNDECIDED
            # News is an attractor that starts have reached and the census lacks, or took for one of a face.
            is_news = np.append(
                ledger.attractors.interior[: len(known)] & ~known.interior,
                [True] * (len(ledger.attractors) - len(known)),
            )
            news = np.intersect1d(np.flatnonzero(is_news), own)
            first = FOUND + sum(map(len, found))
            reported = first + np.searchsorted(news, own)
            fate[point, left[point]] = np.where(
                np.isin(own, news), np.where(reported < 2 * FOUND, reported, UNDECIDED), own
            )
            found.append(Found(np.full(len(news), point), ledger.attractors[news]))
    return Capture(fate, Found.concatenate(found))
