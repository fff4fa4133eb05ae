"""The fates of starts beyond the plane. Where a point has several fates, its starts watch their errors."""

from dataclasses import replace

import numpy as np

from sweep_kernels.general import stages
from sweep_kernels.general.following import Followed, Purpose, follow
from sweep_kernels.general.manifolds import fates_at_saddles
from sweep_kernels.integration.flow import Flow
from sweep_kernels.results import DIVERGED, FLYING, LEFT, Census
from sweep_kernels.starts import Starts
from sweep_kernels.table import anywhere


def _has_several_fates(census: Census, starts: Starts, fate: np.ndarray) -> np.ndarray:
    """For each point, by its census and its starts. Where there is one fate, no error can change it."""
    fates = np.sum(census.attractors.kind >= 0, -1) + census.rests + census.circles
    for flags, code in (census.diverges, DIVERGED), (census.leaves, LEFT):
        fates += flags | anywhere(starts.point_of(np.flatnonzero(fate == code)), len(census))
    return fates > 1


def follow_starts(flow: Flow, census: Census, starts: Starts) -> Followed:
    """A start that no tolerance has settled has the fate of its tightest run."""
    doubts = _has_several_fates(census, starts, np.zeros(0))
    after, fate, doubtful = follow(
        replace(flow, doubts=doubts), census, starts, Purpose.STARTS, stages.STARTS
    )
    # Starts may show that their point has more fates. And the error of one that was on an attractor with no
    # capture set yet has grown there, where it could change nothing.
    should_doubt = _has_several_fates(after, starts, fate)
    rows = np.flatnonzero(doubtful)
    clouds = [np.sum(own.sets.clouds.fate >= 0, -1) for own in (census, after)]
    rows = rows[(clouds[1] > clouds[0])[starts.point_of(rows)]]
    if (should_doubt & ~doubts).any():
        rows = np.union1d(
            rows, np.flatnonzero((should_doubt & ~doubts)[starts.point_of(np.arange(len(starts)))])
        )
    if len(rows):
        again = Starts.of_list(starts.point_of(rows), starts.at(rows))
        after, fate[rows], doubtful[rows] = follow(
            replace(flow, doubts=should_doubt), after, again, Purpose.STARTS, stages.STARTS
        )
    rows = np.flatnonzero(doubtful)
    doubtful[rows] = (fate[rows] >= 0) | (fate[rows] == DIVERGED) | (fate[rows] == LEFT)
    if len(rows := np.flatnonzero(doubtful)) and not flow.system.forced:
        resting = fates_at_saddles(flow, after, starts.point_of(rows), starts.at(rows))
        fate[rows] = np.where(resting == FLYING, fate[rows], resting)
        doubtful[rows] = resting == FLYING
    return Followed(after, fate, doubtful)
