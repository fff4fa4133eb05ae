"""The capture: the fate of each start."""

from typing import Any

import numpy as np

from sweep_kernels.attractors import no_attractors
from sweep_kernels.forcing import by_forcing
from sweep_kernels.general.census import ledger_of
from sweep_kernels.general.flow import Flow
from sweep_kernels.general.following import follow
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
    fate, found = (
        np.empty(starts.shape[:2], np.int16),
        [Found(np.zeros(0, int), no_attractors((0,), system.size))],
    )
    with running_on(device):
        for own, rows in by_forcing(system, points):
            chosen = rows if len(rows) < len(points) else slice(None)  # a slice copies no starts
            fate[chosen] = (
                planar_capture(own, points[chosen], census[chosen], starts[chosen], solver)
                if own.planar
                else FLYING
            )
            for point in rows[np.any((fate[chosen] == FLYING) | (fate[chosen] == DOUBTFUL), -1)]:
                flows = Flow(own, points[[point]]), Flow(own, points[[point]], solver)
                news = _finish(
                    *flows, census[[point]], starts[point], fate[point], FOUND + sum(map(len, found))
                )
                found.append(Found(np.full(len(news), point), news))
    return Capture(fate, Found.concatenate(found))


def _finish(
    own: Flow, users: Flow, census: Census, starts: np.ndarray, fate: np.ndarray, first: int
) -> Attractors:
    """Fills in the open fates of one point. Starts move with the user's solver, and pilots with our own.

    Returns the attractors that those starts reach and the census lacks, or took for those of a face.
    Their fates run from `first` on.
    """
    if (doubtful := fate == DOUBTFUL).any():
        # No tolerance could place these on one side of a basin boundary, but they may lie right on it.
        resting = follow(ledger_of(own, census), users, starts[doubtful], exploring=False)
        fate[doubtful] = np.where(resting <= RESTING, resting, UNDECIDED)
    ledger, flying = ledger_of(own, census), fate == FLYING
    known = ledger.attractors
    ended = follow(ledger, users, starts[flying])
    is_news = np.ones(len(ledger.attractors), bool)
    is_news[: len(known)] = ledger.attractors.interior[: len(known)] & ~known.interior
    news = np.intersect1d(np.flatnonzero(is_news), ended)
    reported = first + np.searchsorted(news, ended)
    reported = np.where(reported <= np.iinfo(np.int16).max, reported, UNDECIDED)
    fate[flying] = np.where(np.isin(ended, news), reported, ended)
    return ledger.attractors[news]


def prepare(system: System, points: Points, *, solver: Any = None, device: Any = None) -> None:
    """Compiles what `capture` will most likely need. It needs no census, so it can run beside one."""
    if system.planar:
        with running_on(device):
            prepare_planar_capture(system, points, solver)
