"""Follows starts beyond the plane with ever tighter tolerances, while their error could change their fate.

Each start has a twin with ten times its tolerance, and so about ten times its error. If the twin is still
beside it when a capture set is about to take it, no basin boundary has come between it and the true
trajectory: passing on the other side of one would have delayed it, or parted the two for good.
"""

import numpy as np

from sweep_kernels.general.following import BUDGET, Ends, Purpose, follow
from sweep_kernels.general.manifolds import fates_at_saddles
from sweep_kernels.geometry import difference, directions
from sweep_kernels.integration.flow import TOLERANCE, Flow
from sweep_kernels.results import DIVERGED, FLYING, LEFT, UNDECIDED, Census, no_census

TOLERANCES = TOLERANCE * np.array([1, 1e-2, 1e-4, 1e-6])  # rounding errors take over below the last
LOOSER = 10.0  # a twin's tolerance, as a multiple
NUDGE = 1.0  # tolerances, by which a twin starts aside
BESIDE = 0.1  # of a twin's step at the first tolerance; a delay beside a saddle takes several steps


def _is_parted(flow: Flow, point: np.ndarray, starts: np.ndarray, ends: Ends, tolerance: float) -> np.ndarray:
    # Integration makes no error across a line of symmetry, but rounding may, so the twin starts off it.
    lengths = np.where(flow.populations | flow.amounts[point], starts, flow.points.width[point])
    lanes = flow.launch(
        point, starts + NUDGE * tolerance * lengths * directions(flow.system.size, 7)[-1], ends.stiff
    )
    nothing = no_census(len(flow.points), flow.system.size).sets
    twins, _ = flow.fly(
        lanes, flow.watch(lanes), nothing, 2 * ends.age, until=ends.time, tolerance=LOOSER * tolerance
    )
    rate = flow.growth(twins)
    width = flow.points.width[point]
    # A rare population matters only if it is growing.
    weight = np.where(flow.populations, np.where(rate > 0, 1.0, flow.state(twins.y) / width), 1 / width)
    gap = np.where(twins.y == ends.y, 0.0, abs(difference(flow.system, twins.y, ends.y)) * weight)
    stride = (
        np.max(abs(rate) * weight * (twins.y > -np.inf), -1) * twins.step * (TOLERANCE / tolerance) ** 0.2
    )
    return ~((twins.time >= ends.time) & (gap.max(-1) <= BESIDE * stride))


def follow_starts(
    flow: Flow, census: Census, point: np.ndarray, starts: np.ndarray
) -> tuple[Census, np.ndarray, np.ndarray]:
    """As `follow`, and then the starts that no tolerance has settled. They have the tightest run's fate."""
    fate = np.full(len(point), UNDECIDED)
    doubtful = np.zeros(len(point), bool)
    todo = np.arange(len(point))
    for tolerance in TOLERANCES:
        budget = BUDGET * (TOLERANCE / tolerance) ** 0.2
        census, own, ends = follow(flow, census, point[todo], starts[todo], Purpose.STARTS, budget, tolerance)
        todo, ends, own = todo[own != UNDECIDED], ends[own != UNDECIDED], own[own != UNDECIDED]
        fate[todo] = own
        # Where all starts have one fate, no error can change it.
        outcomes = np.sum(census.attractors.kind >= 0, -1) + census.rests + census.circles
        for flags, code in (census.diverges, DIVERGED), (census.leaves, LEFT):
            outcomes += flags | np.isin(np.arange(len(census)), point[fate == code])
        tested = (
            (outcomes[point[todo]] > 1) & ((own >= 0) | (own == DIVERGED) | (own == LEFT)) & (ends.time > 0)
        )
        doubtful[todo] = False
        if not len(todo := todo[tested]):
            break
        todo = todo[_is_parted(flow, point[todo], starts[todo], ends[tested], tolerance)]
        doubtful[todo] = True
        if not len(todo):
            break
    if len(rows := np.flatnonzero(doubtful)) and not flow.system.forced:
        resting = fates_at_saddles(flow, census, point[rows], starts[rows])
        fate[rows] = np.where(resting == FLYING, fate[rows], resting)
        doubtful[rows] = resting == FLYING
    return census, fate, np.flatnonzero(doubtful)
