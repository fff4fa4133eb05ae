"""The capture: the fate of each start."""

from typing import Any

import numpy as np

from sweep_kernels.attractors import no_attractors
from sweep_kernels.general.census import ledger_of
from sweep_kernels.general.flow import Flow
from sweep_kernels.general.ledger import Ledger
from sweep_kernels.general.pilots import follow
from sweep_kernels.lanes import running_on
from sweep_kernels.planar.capture import planar_capture, prepare_planar_capture
from sweep_kernels.planar.intervals import DOUBTFUL
from sweep_kernels.results import FLYING, FOUND, RESTING, UNDECIDED, Attractors, Capture, Census, Found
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
        if system.planar:
            fate = planar_capture(system, points, census, starts, solver)
        else:
            fate = np.full(starts.shape[:2], FLYING, np.int16)
        for point in np.flatnonzero(np.any((fate == FLYING) | (fate == DOUBTFUL), -1)):
            own, flow = fate[point], Flow(system, points[[point]], solver)
            ledger = ledger_of(Flow(system, points[[point]]), census[[point]])
            if (doubtful := own == DOUBTFUL).any():
                # No tolerance could place these on one side of a basin boundary, but they may lie right on it.
                resting = follow(
                    ledger_of(ledger.flow, census[[point]]), flow, starts[point, doubtful], exploring=False
                )
                own[doubtful] = np.where(resting <= RESTING, resting, UNDECIDED)
            if (flying := own == FLYING).any():
                own[flying], news = _piloted(
                    ledger, flow, starts[point, flying], FOUND + sum(map(len, found))
                )
                found.append(Found(np.full(len(news), point), news))
    return Capture(fate, Found.concatenate(found))


def _piloted(ledger: Ledger, flow: Flow, starts: np.ndarray, first: int) -> tuple[np.ndarray, Attractors]:
    """Fates, and the attractors that they reach and the census lacks, or took for those of a face.

    Such attractors have fates from `first` on.
    """
    known = ledger.attractors
    fate = follow(ledger, flow, starts)
    is_news = np.ones(len(ledger.attractors), bool)
    is_news[: len(known)] = ledger.attractors.interior[: len(known)] & ~known.interior
    news = np.intersect1d(np.flatnonzero(is_news), fate)
    reported = first + np.searchsorted(news, fate)
    reported = np.where(reported <= np.iinfo(np.int16).max, reported, UNDECIDED)
    return np.where(np.isin(fate, news), reported, fate), ledger.attractors[news]


def prepare(system: System, points: Points, *, solver: Any = None, device: Any = None) -> None:
    """Compiles what `capture` will most likely need. It needs no census, so it can run beside one."""
    if system.planar:
        with running_on(device):
            prepare_planar_capture(system, points, solver)
