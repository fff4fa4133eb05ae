"""Gives a cloud its radius and its number of hits, by trial trajectories that start beside it.

A regime map only has to tell which pilots need no closer look, so it takes few trials or none.
"""

import numpy as np

from sweep_kernels.general.clouds import kicked
from sweep_kernels.general.findings import Findings
from sweep_kernels.general.stages import effort
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.lanes import Lanes
from sweep_kernels.results import FLYING, Kind, no_census

TRIALS, FEW_TRIALS = 256, 8  # lanes for each kick, in a basin map and in a regime map
RADII = 0.1 * 3.0 ** -np.arange(5)  # of a cycle's size, tried in turn; its marks are good to about 2e-4
UNTRIED_RADIUS = RADII[1]  # in a regime map
UNTRIED_LAPS, MOST_UNTRIED_HITS = 3, 8  # likewise: a pilot has to hit the marks of so many laps
LEAKY_RADIUS = 3e-3  # for a cycle that no radius fits, as one beside a homoclinic loop
TRIAL_STEPS = 8192  # the longest that the trials of a radius run, in each of two legs
HITS = 2  # the trials cannot rule out a thin tongue of another basin, so look twice
ARRIVED = 4  # hits within a third of the radius, after which a trial need not go on
KICKS = (0.3, 1.0, 3.0)  # in radii
DRAWN_IN = 0.1  # of the trials with the largest kick; a set that draws in fewer is no attractor
DRAWN_IN_BY_TORUS = 0.98  # a torus that draws in fewer is one of a conservative family
TOLERANCE = 1e-6  # the marks of a trial are then good to a tenth of the least radius
OSCILLATION = 32  # steps, about
FEWEST_HITS = 10  # some ten oscillations
CAUTION = 3  # times the longest stay of a trial that left; stays are exponential, so this cubes the odds


def _trials(flow: Flow) -> int:
    """Fewer in a large system, where each costs more and no number of them could try every direction."""
    return int(np.clip(TRIALS * effort(flow) ** 2, 2 * FEW_TRIALS, TRIALS))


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


def with_hits(flow: Flow, found: Findings, for_basins: bool, patience: int, share: np.ndarray) -> Findings:
    """Those findings that draw in a share of the trials, with enough hits.

    An attractor may lie closer to the edge of its basin than its radius. Lanes beyond that edge then hit its
    cloud too, but they do not stay, and the trials show how long they can linger.
    """
    if not len(found):
        return found
    marks = np.where(
        found.attractor.kind == Kind.CYCLE, np.sum(~np.isnan(found.cloud.marks[..., 0]), (1, 2)), 1
    )
    stay = FEWEST_HITS * np.maximum(found.steps / marks, OSCILLATION)
    count, kicks = (_trials(flow), KICKS) if for_basins else (FEW_TRIALS, KICKS[-1:])
    trials = _Trials(
        flow, found, count, [kick * found.cloud.radius for kick in kicks], hits=np.full(len(found), 2**31)
    )
    steps = (patience + 2 * stay) * (for_basins | (share > DRAWN_IN))
    ends = trials.flown(steps, steps * np.inf)
    left = (ends.age - ends.last_hit > stay[:, None]) | (ends.fate != FLYING)
    hits = np.full(len(found), MOST_UNTRIED_HITS)
    if for_basins:
        hits = np.maximum(FEWEST_HITS, CAUTION * np.max(ends.best * left, -1))
    draws_in = (np.mean(~left[:, -count:], -1) >= share) | (steps == 0)
    return found.replace(cloud=found.cloud.replace(hits=hits))[draws_in]


def with_radii(flow: Flow, found: Findings, for_basins: bool) -> Findings:
    """Cycles, each with the widest radius from twice which all trials are drawn in."""
    radius = np.full(len(found), UNTRIED_RADIUS)
    marks = np.sum(~np.isnan(found.cloud.marks[..., 0]), (1, 2))
    hits = np.full(len(found), HITS) if for_basins else np.minimum(UNTRIED_LAPS * marks, MOST_UNTRIED_HITS)
    found = found.replace(cloud=found.cloud.replace(radius=radius, hits=hits))
    if not (for_basins and len(found)):
        return found
    period = np.fmin(
        found.attractor.period,
        np.where(np.isnan(found.attractor.period), flow.points.forcing_period[found.point], np.inf),
    )
    growth = np.nan_to_num(found.attractor.exponent * period, nan=-1.0)
    laps = np.clip(np.ceil(-3 / growth), 2, np.maximum(2, TRIAL_STEPS * effort(flow) // found.steps))

    def draws_in(rows: np.ndarray, count: int) -> np.ndarray:
        """Those of the rows whose trials all approach the cycle."""
        if not len(rows):
            return rows
        own = radius[rows, None]
        trials = _Trials(
            flow,
            found[rows],
            count,
            [2 * radius[rows]],
            radius=radius[rows] / 3,
            hits=np.full(len(rows), ARRIVED),
        )
        steps = (20 * laps * found.steps + 1024)[rows]
        first, second = (trials.flown(steps, leg * (laps * period)[rows]) for leg in (1, 2))
        nearer = np.clip(first.distance * np.exp(growth * laps / 4)[rows, None], own / 2, 8 * own)
        return rows[np.all((second.fate >= 0) | (second.distance < nearer), -1)]

    todo = np.arange(len(found))
    for own in RADII:
        radius[todo] = own
        todo = np.setdiff1d(
            todo,
            draws_in(
                draws_in(todo, 2 * FEW_TRIALS) if _trials(flow) > 8 * FEW_TRIALS else todo, _trials(flow)
            ),
        )
    # Its multipliers prove that a cycle attracts, however few trials it draws in.
    radius[todo] = LEAKY_RADIUS
    leaky = with_hits(flow, found[todo], for_basins, int(TRIAL_STEPS * effort(flow) / 2), np.array(0.0))
    return Findings.concatenate([found[np.setdiff1d(np.arange(len(found)), todo)], leaky])
