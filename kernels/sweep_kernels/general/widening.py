"""Widens the ellipsoids of sinks, by the flow over a time in place of the field.

The field points inward all over an ellipsoid only where it is nearly linear, and round a weakly damped sink
that region is tiny. The flow may yet bring a far larger ellipsoid into itself after some turns.
"""

import numpy as np

from sweep_kernels.equilibria.ellipsoids import CLEARANCE, to_a_loss
from sweep_kernels.equilibria.stability import Linearised
from sweep_kernels.general.entries import with_ellipsoids
from sweep_kernels.geometry import difference, directions
from sweep_kernels.integration.flow import Flow
from sweep_kernels.results import FLYING, Census, Ellipsoids
from sweep_kernels.settings import TRIALS

MOST_STATES = 6  # with more, no affordable number of trials would cover the directions
RATIO = 1.5  # of one shell to the next; the widest that passes is not used, which leaves this margin
MOST_SHELLS = 16
WIDEST = 0.75  # of the box
FEW_TRIALS = 4  # for each state, on every shell
E_FOLDS = 2.0  # of the slowest decay, over the time of a trial
SHRINKING = 0.75  # of a trial's distance from the sink over that time, at most
MOST_STEPS = 512  # of a trial; a sink with time scales too far apart for that stays as it is
TOLERANCE = 1e-5


def _pass(
    flow: Flow, point: np.ndarray, sets: Ellipsoids, time: np.ndarray, shell: np.ndarray, trials: int
) -> np.ndarray:
    """Whether all trials from a shell, so many times the size of an ellipsoid, come closer to its centre."""
    size = flow.system.size
    offsets = shell[:, None, None] * directions(size, trials * size) @ np.linalg.inv(sets.shape).mT
    has_one_side = (flow.populations | flow.amounts[point]) & (sets.centre == 0)
    starts = sets.centre[:, None] + np.where(has_one_side[:, None], abs(offsets), offsets)
    row = np.repeat(np.arange(len(point)), starts.shape[1])
    starts = starts.reshape(-1, size)
    ends = flow.fly(flow.launch(point[row], starts), MOST_STEPS, until=time[row], tolerance=TOLERANCE)
    before, after = (
        np.linalg.norm(
            np.einsum("rij,rj->ri", sets.shape[row], difference(flow.system, own, sets.centre[row])), axis=-1
        )
        for own in (starts, flow.state(ends.y))
    )
    nearer = (ends.fate == FLYING) & (ends.time >= ends.until) & (after < SHRINKING * before)
    nearer &= np.all(np.isinf(ends.y) == (flow.populations & (starts == 0)), -1)
    return (nearer | (ends.fate == sets.fate[row])).reshape(len(point), -1).all(-1)


def with_wider_sinks(flow: Flow, census: Census, linear: Linearised) -> Census:
    """The census with a second ellipsoid for those of the equilibria that are hyperbolic sinks."""
    if flow.system.size > MOST_STATES:
        return census
    slowest, fastest = -linear.spectrum.real.max(-1), abs(linear.spectrum).max(-1)
    table = census.sets.ellipsoids
    is_own = np.all(table.centre[linear.point] == linear.state[:, None], -1) & ~table.absent[
        linear.point
    ].any(-1)
    rows = np.flatnonzero((2 * E_FOLDS * fastest < MOST_STEPS * slowest) & is_own.any(-1))
    if not len(rows):
        return census
    point, time = linear.point[rows], E_FOLDS / slowest[rows]
    sets = table[point, is_own[rows].argmax(-1)]
    extent = np.linalg.norm(np.linalg.inv(sets.shape), axis=-1)
    others = difference(flow.system, census.equilibria.state[point], sets.centre[:, None]) @ sets.shape.mT
    others = np.linalg.norm(others, axis=-1)
    room = np.minimum(
        WIDEST * np.min(flow.points.width[point] / extent, -1),
        RATIO * CLEARANCE * np.min(others, -1, where=others > 0, initial=np.inf),
    )
    room = np.minimum(room, to_a_loss(flow.system, linear.state[rows], flow.points.threshold[point], extent))
    shells = RATIO ** np.arange(1, MOST_SHELLS + 1)
    known = flow.against(census)

    passes = shells < room[:, None]
    row, shell = np.nonzero(passes)
    if len(row):
        passes[row, shell] = _pass(known, point[row], sets[row], time[row], shells[shell], FEW_TRIALS)
    widest = np.logical_and.accumulate(passes, -1).sum(-1) - 1
    passed = np.zeros(len(point), int)  # shells in a row, from the widest inward
    while len(row := np.flatnonzero((passed < 2) & (widest > 0))):
        shell = widest[row] - passed[row]
        holds = _pass(known, point[row], sets[row], time[row], shells[shell], TRIALS.round_a_sink)
        passed[row] = np.where(holds, passed[row] + 1, 0)
        widest[row] = np.where(holds, widest[row], shell - 1)
    row = np.flatnonzero(widest > 0)
    wider = sets[row].replace(shape=sets.shape[row] / shells[widest[row] - 1, None, None])
    return with_ellipsoids(census, point[row], wider)
