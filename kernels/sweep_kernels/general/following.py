"""Follows starts until a capture set takes them, and sends out pilots for those that none does."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.chart import ESCAPE
from sweep_kernels.general.findings import rescored
from sweep_kernels.general.flow import ROUND, Flow, Swarm
from sweep_kernels.general.ledger import Ledger
from sweep_kernels.general.pilots import send_pilots
from sweep_kernels.general.rest import BESIDE, fates_at_launch, fates_at_rest
from sweep_kernels.results import AT_REST, DIVERGED, FLYING, UNDECIDED
from sweep_kernels.table import Table

FIRST_REVIEW = 512  # steps; then whenever that number has doubled
STIFFNESS_AGE = 1024  # steps; the implicit solver's compilation is not worth it for a lane that ends sooner
SCOUTING_AGE = 8192  # steps; from here a crowd of lanes goes on only if some of its scouts come to an end
SCOUTS = 64  # one group of lanes
BUDGET = 2**17  # steps: some thousands of oscillations
RESTING_BUDGET = 5000  # steps; enough for a lane on a stable manifold to be seen at rest in two reviews
UNDERFLOW = 1e-220  # of the box; far enough above the end of the floats that no round passes it unseen


@dataclass(frozen=True)
class _Lanes(Table):
    index: np.ndarray
    swarm: Swarm
    escape: np.ndarray  # the distance in box widths beyond which the lane has diverged
    holder: np.ndarray  # the attractor in whose capture set it was last seen, and its score there
    score: np.ndarray
    underflowed: np.ndarray  # (lane, state) bool: an amount has come close to the smallest float
    resting_since: np.ndarray  # the time at which a review first saw it at an equilibrium, or NaN


@dataclass(frozen=True)
class _Pursuit:
    ledger: Ledger
    flow: Flow
    exploring: bool
    fate: np.ndarray  # of every start, filled in as the lanes end

    def run(self, lanes: _Lanes, age: int) -> None:
        review, scouted = max(FIRST_REVIEW, 1 << age.bit_length()), False
        while len(lanes) and age < (BUDGET if self.exploring else RESTING_BUDGET):
            steps = max(ROUND, age // 16)
            lanes, age = self._advanced(lanes, steps), age + steps
            if age >= review and len(lanes):
                lanes, review = self._reviewed(lanes, age), 2 * review
            if age >= SCOUTING_AGE and len(lanes) > 4 * SCOUTS and not scouted:
                scouts, scouted = np.arange(len(lanes)) % (len(lanes) // SCOUTS) == 0, True
                self.run(lanes[scouts], age)
                if np.all(self.fate[lanes.index[scouts]] == UNDECIDED):
                    break
                lanes = lanes[~scouts]
        self.fate[lanes.index[self.fate[lanes.index] == FLYING]] = UNDECIDED

    def _advanced(self, lanes: _Lanes, steps: int) -> _Lanes:
        swarm = self.flow.advance(lanes.swarm, steps)
        holder, hits = self.ledger.locate(swarm.y)
        held = holder != FLYING
        score = rescored(np.where(held & (holder != lanes.holder), 0, lanes.score), held)
        ended = np.where(held & (score >= hits), holder, FLYING)
        ended[self.flow.remoteness(swarm.y) > lanes.escape] = DIVERGED
        lanes = lanes.replace(swarm=swarm, holder=np.where(held, holder, lanes.holder), score=score)
        return self._remaining(lanes, ended)

    def _reviewed(self, lanes: _Lanes, age: int) -> _Lanes:
        swarm = self.flow.with_stiffness(lanes.swarm) if age >= STIFFNESS_AGE else lanes.swarm
        if self.exploring:
            send_pilots(self.ledger, swarm, age)
        ended, since = fates_at_rest(self.ledger, swarm, lanes.resting_since)
        return self._remaining(lanes.replace(swarm=swarm, resting_since=since), ended)

    def _remaining(self, lanes: _Lanes, ended: np.ndarray) -> _Lanes:
        flow = self.flow
        if flow.amounts.any():
            # Amounts have no logarithmic chart. Once one has underflowed, only a fate without it is sound.
            share = abs(lanes.swarm.y[:, : flow.system.size]) / flow.width
            lanes.underflowed[flow.amounts & (share > 0) & (share < UNDERFLOW)] = True
            present = np.vstack([self.ledger.attractors.high > BESIDE * flow.width, flow.amounts])
            unsound = np.any(lanes.underflowed & present[np.maximum(ended, -1)], -1)
            ended = np.where(unsound & (ended != FLYING) & (ended != AT_REST), UNDECIDED, ended)
        self.fate[lanes.index] = ended
        return lanes[np.flatnonzero(ended == FLYING)]


def follow(ledger: Ledger, flow: Flow, starts: np.ndarray, exploring: bool = True) -> np.ndarray:
    """The fate of each start (start, state). While `exploring`, the ledger gains what the pilots find."""
    swarm, count = flow.launch(starts), len(starts)
    fate = fates_at_launch(ledger, swarm)
    lanes = _Lanes(
        index=np.arange(count),
        swarm=swarm,
        escape=ESCAPE * flow.remoteness(swarm.y),
        holder=np.full(count, FLYING),
        score=np.zeros(count, int),
        underflowed=np.zeros(starts.shape, bool),
        resting_since=np.full(count, np.nan),
    )
    _Pursuit(ledger, flow, exploring, fate).run(lanes[fate == FLYING], 0)
    from_interior = np.all(swarm.y > -np.inf, -1) & (fate >= 0)
    reached = np.bincount(fate[from_interior], minlength=len(ledger.attractors)) > 0
    ledger.attractors = ledger.attractors.replace(interior=ledger.attractors.interior | reached)
    return fate
