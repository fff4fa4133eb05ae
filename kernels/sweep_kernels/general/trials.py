"""Gives a cloud its radius and its number of hits, by trial trajectories that start beside it.

A regime map only has to tell which pilots need no closer look, so it takes few trials or none.
"""

import numpy as np

from sweep_kernels.general.clouds import kicked
from sweep_kernels.general.findings import Findings
from sweep_kernels.general.stages import affordable
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.lanes import Lanes
from sweep_kernels.results import FLYING, Kind, no_census
from sweep_kernels.settings import TRIALS, Effort

RADII = 0.1 * 3.0 ** -np.arange(5)  # of a cycle's size, tried in turn; its marks are good to about 2e-4
UNTRIED_RADIUS = RADII[1]  # in a regime map
UNTRIED_LAPS, MOST_UNTRIED_HITS = 3, 8  # likewise: a pilot has to hit the marks of so many laps
LEAKY_RADIUS = 3e-3  # for a cycle that no radius fits, as one beside a homoclinic loop
ARRIVED = 4  # hits within a third of the radius, after which a trial need not go on
TOLERANCE = 1e-6  # the marks of a trial are then good to a tenth of the least radius
OSCILLATION = 32  # steps, about


def _trials(flow: Flow) -> int:
    """Fewer in a large system, where each costs more and no number of them could try every direction."""
    return int(np.clip(TRIALS.most * affordable(flow) ** 2, 2 * TRIALS.fewest, TRIALS.most))


class _Trials:
    """Each finding is a parameter point of its own, with one cloud."""

    def __init__(
        self, flow: Flow, found: Findings, count: int, kicks: list[np.ndarray], **rule: np.ndarray
    ) -> None:
        empty = no_census(len(found), flow.system.size)
        alone = empty.replace(sets=empty.sets.replace(clouds=found.cloud.replace(**rule)[:, None]))
        self.flow = flow.at(found.point).against(alone)
        states = np.hstack([kicked(flow.system, found.cloud, count, kick) for kick in kicks])
        self.index = np.arange(states.shape[0] * states.shape[1]).reshape(states.shape[:2])
        self.row = np.repeat(np.arange(len(found)), states.shape[1])
        self.lanes = self.flow.launch(
            self.row, states.reshape(-1, flow.system.size), found.stiff[self.row]
        ).copy()

    def flown(self, steps: np.ndarray, until: np.ndarray) -> Lanes:
        """The trials (finding, trial) after a further flight."""
        going = np.flatnonzero(self.lanes.fate == FLYING)
        row = self.row[going]
        self.lanes.put(
            going,
            self.flow.fly(
                self.lanes[going], steps[row], until=until[row], distance=np.inf, tolerance=TOLERANCE
            ),
        )
        return self.lanes[self.index]


def with_hits(flow: Flow, found: Findings, effort: Effort, patience: int, share: np.ndarray) -> Findings:
    """Those findings that draw in a share of the trials, with enough hits.

    An attractor may lie closer to the edge of its basin than its radius. Lanes beyond that edge then hit its
    cloud too, but they do not stay, and the trials show how long they can linger.
    """
    if not len(found):
        return found
    marks = np.where(
        found.attractor.kind == Kind.CYCLE, np.sum(~np.isnan(found.cloud.marks[..., 0]), (1, 2)), 1
    )
    stay = TRIALS.fewest_hits * np.maximum(found.steps / marks, OSCILLATION)
    count = _trials(flow) if effort.tries_sets else TRIALS.fewest
    trials = _Trials(
        flow,
        found,
        count,
        [kick * found.cloud.radius for kick in effort.kicks],
        hits=np.full(len(found), 2**31),
    )
    steps = (patience + 2 * stay) * (effort.tries_sets | (share > TRIALS.drawn_in))
    ends = trials.flown(steps, steps * np.inf)
    left = (ends.age - ends.last_hit > stay[:, None]) | (ends.fate != FLYING)
    hits = np.full(len(found), MOST_UNTRIED_HITS)
    if effort.tries_sets:
        hits = np.maximum(TRIALS.fewest_hits, TRIALS.caution * np.max(ends.best * left, -1))
    draws_in = (np.mean(~left[:, -count:], -1) >= share) | (steps == 0)
    return found.replace(cloud=found.cloud.replace(hits=hits))[draws_in]


def with_radii(flow: Flow, found: Findings, effort: Effort) -> Findings:
    """Cycles, each with the widest radius from twice which all trials are drawn in."""
    radius = np.full(len(found), UNTRIED_RADIUS)
    marks = np.sum(~np.isnan(found.cloud.marks[..., 0]), (1, 2))
    hits = (
        np.full(len(found), TRIALS.hits)
        if effort.tries_sets
        else np.minimum(UNTRIED_LAPS * marks, MOST_UNTRIED_HITS)
    )
    found = found.replace(cloud=found.cloud.replace(radius=radius, hits=hits))
    if not (effort.tries_sets and len(found)):
        return found
    period = np.fmin(
        found.attractor.period,
        np.where(np.isnan(found.attractor.period), flow.points.forcing_period[found.point], np.inf),
    )
    growth = np.nan_to_num(found.attractor.exponent * period, nan=-1.0)
    laps = np.clip(np.ceil(-3 / growth), 2, np.maximum(2, TRIALS.steps * affordable(flow) // found.steps))

    def draws_in(rows: np.ndarray, own: np.ndarray, count: int) -> np.ndarray:
        """Whether all the trials from twice a radius approach the cycle of each row."""
        if not len(rows):
            return np.zeros(0, bool)
        trials = _Trials(
            flow, found[rows], count, [2 * own], radius=own / 3, hits=np.full(len(rows), ARRIVED)
        )
        steps = (20 * laps * found.steps + 1024)[rows]
        first, second = (trials.flown(steps, leg * (laps * period)[rows]) for leg in (1, 2))
        shrunk = first.distance * np.exp(growth * laps / 4)[rows, None]
        nearer = np.clip(shrunk, own[:, None] / 2, 8 * own[:, None])
        return np.all((second.fate >= 0) | (second.distance < nearer), -1)

    # A few trials of every radius, all in one flight, rule out most of those that are too wide.
    may_fit = np.ones((len(RADII), len(found)), bool)
    if _trials(flow) > 8 * TRIALS.fewest:
        which, rows = np.nonzero(may_fit)
        may_fit[which, rows] = draws_in(rows, RADII[which], 2 * TRIALS.fewest)
    todo = np.arange(len(found))
    for own, is_possible in zip(RADII, may_fit, strict=True):
        rows = todo[is_possible[todo]]
        radius[rows] = own
        todo = np.setdiff1d(todo, rows[draws_in(rows, radius[rows], _trials(flow))])
    # Its multipliers prove that a cycle attracts, however few trials it draws in.
    radius[todo] = LEAKY_RADIUS
    leaky = with_hits(flow, found[todo], effort, int(TRIALS.steps * affordable(flow) / 2), np.array(0.0))
    return Findings.concatenate([found[np.setdiff1d(np.arange(len(found)), todo)], leaky])
