"""Follows lanes until a capture set takes them, and sends out pilots for those that none does.

The lanes of all parameter points fly together, in legs that double in length. The host sees them only
between legs, at a review.
"""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from sweep_kernels.general.heteroclinic import with_loops
from sweep_kernels.general.marks import Lanes
from sweep_kernels.general.pilots import HURRYING_AGE, creep, is_away, send_pilots, spread_over
from sweep_kernels.general.rest import BESIDE, crawling, fates_at_launch, fates_at_rest, is_stiff
from sweep_kernels.general.rings import on_closed_orbits
from sweep_kernels.general.vanishing import is_at_the_origin, with_vanished
from sweep_kernels.integration.flight_kernel import Watch
from sweep_kernels.integration.flow import TOLERANCE, Flow
from sweep_kernels.results import AT_REST, CLOSED, DIVERGED, FLYING, UNDECIDED, Census, Kind
from sweep_kernels.table import Table, anywhere
from sweep_kernels.witness import Sighting, sightings

FIRST_REVIEW = 512  # steps
STIFFNESS_AGE = 1024  # steps; a lane that ends sooner has no need of the implicit solver
CRAWL = 1e-6  # in a step, times the age; on a faster lane the implicit solver would not repay its compilation
SCOUTING_AGE = 8192  # steps; from here a crowd of starts goes on only if some of its scouts come to an end
SCOUTS = 64
SKIPS = 8  # along a slow drift, before each review
SKIP = 0.7  # e-folds; a longer skip could pass over an attractor and a repeller together
DEEP = 1e-4  # of the box: a lane with a population this rare may be on its way to a loop of saddles
LATE_RING_AGE = 2**15  # steps
RING_AGES = FIRST_REVIEW, 2**12, LATE_RING_AGE  # the reviews at which lanes are tried for closed orbits
LOOP_AGE = 4096  # steps; until then no pilots are sent at a point that has an attracting loop
NEARLY_ESCAPED = 0.01  # of the escape radius: a lane that is still growing there at the end has diverged
BUDGET = 2**17  # steps: some thousands of oscillations
# A pilot only has to end in the same place as some start near it. But its own error may keep it from a small
# capture set, so the tolerance tightens with its age.
PILOT_TOLERANCES = {0: 1e-4, 2**10: 1e-5, 2**14: 1e-6, 2**16: TOLERANCE}
PILOT_STEPS = 2**15  # in each later leg, for all the pilots of a point in a regime map


class Purpose(Enum):
    REGIME = "pilots, which find attractors"
    SETS = "pilots, which find attractors and well-tried capture sets"
    STARTS = "starts, each of which needs its own fate"


@dataclass(frozen=True)
class _Followed(Table):
    index: np.ndarray
    lanes: Lanes
    watch: Watch
    resting_since: np.ndarray  # the time at which a review first saw it at an equilibrium, or NaN


@dataclass(frozen=True)
class Ends(Table):
    """Where each lane was before the steps that decided its fate."""

    y: np.ndarray
    time: np.ndarray
    stiff: np.ndarray
    age: np.ndarray  # at least the steps that it had taken


@dataclass
class _Pursuit:
    flow: Flow  # with the user's solver
    census: Census
    purpose: Purpose
    budget: float  # of steps
    fate: np.ndarray  # of every lane, filled in as they end; a pilot that is dropped stays FLYING
    ends: Ends
    tolerance: float  # unless they are pilots
    sought_loops: np.ndarray  # (point,) bool

    @property
    def are_pilots(self) -> bool:
        return self.purpose is not Purpose.STARTS

    def run(self, now: _Followed, age: int) -> None:
        remoteness = np.full(len(self.fate), np.inf)  # before the last two legs
        while len(now) and age < self.budget:
            if SCOUTING_AGE <= 2 * age < self.budget <= 4 * age:
                remoteness[now.index] = self.flow.remoteness(now.lanes)
            steps = max(FIRST_REVIEW, age)
            self.ends.age[now.index] = age + steps
            now = (
                self._piloted(now, age, steps) if self.are_pilots else self._flown(now, steps, self.tolerance)
            )
            age += steps
            now = self._reviewed(now, age) if len(now) else now
            if age == SCOUTING_AGE and self.purpose is Purpose.STARTS:
                now = self._scouted(now, age)
        if len(now):  # the last review may have found their attractor
            now = self._flown(now, min(age, SCOUTING_AGE) // 4, self.tolerance)
            # An orbit that turns ever faster as it grows cannot reach the escape radius within any budget.
            bar = np.maximum(2 * remoteness[now.index], NEARLY_ESCAPED * now.watch.escape)
            self.fate[now.index] = np.where(self.flow.remoteness(now.lanes) > bar, DIVERGED, UNDECIDED)

    def _piloted(self, now: _Followed, age: int, steps: int) -> _Followed:
        if age:
            allowance = self.flow.effort * PILOT_STEPS * (8 if self.purpose is Purpose.SETS else 1)
            # A crowd on its slow way to infinity must not displace the few pilots that stay.
            group = 2 * now.lanes.point + is_away(self.flow, now.lanes)
            order = np.argsort(group, kind="stable")
            now = now[np.sort(order[spread_over(group[order], max(int(allowance / age), 1))])]
        if age >= HURRYING_AGE:  # a point that is undecided already is not worth more
            now = now[~self.census.undecided[now.lanes.point]]
        tolerance = min(own for first, own in PILOT_TOLERANCES.items() if first <= age)
        now = self._flown(now, steps, tolerance)
        if age + steps < HURRYING_AGE or not any(self.flow.system.populations):
            return now
        last = np.zeros((len(self.fate), self.flow.system.size))  # each pilot's latest skip
        parts = []
        for _ in range(SKIPS):
            way = creep(self.flow, now.lanes)
            # A pilot that turns back has skipped over an attractor, and closes in on it by halves.
            before = np.sum(last[now.index] * way, -1, keepdims=True)
            last[now.index] = way * np.where(before == 0, SKIP, np.where(before > 0, before, -before / 2))
            parts.append(now[~way.any(-1)])
            moved = now.replace(lanes=now.lanes.replace(y=now.lanes.y + last[now.index]))
            now = self._flown(moved[way.any(-1)], FIRST_REVIEW, tolerance)
        return _Followed.concatenate([*parts, now])

    def _flown(self, now: _Followed, steps: int, tolerance: float) -> _Followed:
        lanes, watch = self.flow.fly(now.lanes, now.watch, self.census.sets, steps, tolerance=tolerance)
        return self._remaining(now.replace(lanes=lanes, watch=watch), watch.fate)

    def _reviewed(self, now: _Followed, age: int) -> _Followed:
        flow = Flow(self.flow.system, self.flow.points)
        if flow.system.singular or flow.system.scale_free:
            self.census, ended = with_vanished(flow, self.census, now.lanes)
            now = self._remaining(now, ended)
        # Lanes sink into a loop's capture set slowly, and pilots would make nothing of them on their way.
        waits = self._has_loop(flow, now.lanes)[now.lanes.point] & (age < LOOP_AGE)
        waits &= np.all(now.lanes.y > -np.inf, -1)  # one on a face needs that face's own sinks
        waits |= is_at_the_origin(flow, now.lanes)  # being held there, they would seem to recur
        now = _Followed.concatenate([now[waits], self._explored(flow, now[~waits], age)])
        now = now[np.argsort(now.index)]
        ended, since = fates_at_rest(flow, self.census, now.lanes, now.resting_since)
        now = self._remaining(now.replace(resting_since=since), ended)
        if age >= STIFFNESS_AGE and len(now) and len(rows := crawling(flow, now.lanes, CRAWL * age)):
            now.lanes.stiff[rows] |= is_stiff(flow, now.lanes[rows])
        return now

    def _has_loop(self, flow: Flow, lanes: Lanes) -> np.ndarray:
        """For each point. Loops of saddles are sought once, when some lane has come near a face."""
        is_deep = np.any(flow.populations & (flow.state(lanes.y) < DEEP * flow.points.width[lanes.point]), -1)
        wanted = anywhere(lanes.point[is_deep], len(self.census)) & ~self.sought_loops
        if wanted.any():
            self.sought_loops |= wanted
            self.census = with_loops(flow, self.census, wanted)
        return np.any(self.census.attractors.kind == Kind.HETEROCLINIC, -1)

    def _explored(self, flow: Flow, now: _Followed, age: int) -> _Followed:
        """The lanes that are left, once pilots have added what these are heading for to the census."""
        # Rings seldom coexist with attracting cycles or chaos, so there they are sought only late.
        is_plain = ~np.any(self.census.attractors.kind > Kind.EQUILIBRIUM, -1) | (age >= LATE_RING_AGE)
        if age in RING_AGES and len(rows := np.flatnonzero(is_plain[now.lanes.point])):
            closed = anywhere(rows[on_closed_orbits(flow, now.lanes[rows], age.bit_length())], len(now))
            now = self._remaining(now, np.where(closed, CLOSED, FLYING))
        if not len(now):
            return now
        known = self.census.sets.ellipsoids.fate
        for_basins = self.purpose is not Purpose.REGIME
        self.census, explained = send_pilots(flow, self.census, now.lanes, now.watch, age, for_basins)
        now = now[~explained] if self.are_pilots else now
        # A lane that has come to rest on a new sink must meet its ellipsoid before it is judged.
        gained = np.sum(self.census.sets.ellipsoids.fate >= 0, -1) > np.sum(known >= 0, -1)
        if (waits := gained[now.lanes.point]).any():
            return _Followed.concatenate([now[~waits], self._flown(now[waits], 1, self.tolerance)])
        return now

    def _scouted(self, now: _Followed, age: int) -> _Followed:
        point = now.lanes.point
        crowded = np.bincount(point, minlength=len(self.census)) > 4 * SCOUTS
        is_scout = anywhere(spread_over(point, SCOUTS), len(now)) & crowded[point]
        self.run(now[is_scout], age)
        decided = anywhere(point[is_scout & (self.fate[now.index] != UNDECIDED)], len(crowded))
        hopeless = (crowded & ~decided)[point]
        self.fate[now.index[hopeless]] = UNDECIDED
        return now[~is_scout & ~hopeless]

    def _remaining(self, now: _Followed, ended: np.ndarray) -> _Followed:
        self.fate[now.index] = ended
        own = now[ended != FLYING]
        self.ends.put(
            own.index,
            Ends(own.watch.anchor, own.watch.anchor_time, own.lanes.stiff, self.ends.age[own.index]),
        )
        if (seen := sightings()) is not None and len(now):
            lane = now.lanes[0]
            sets = self.census.sets[lane.point]
            state = self.flow.state(lane.y)
            seen.append(Sighting(lane.time, state, lane.tolerance, lane.stiff, sets, hits=now.watch.score[0]))
        # Once an amount has underflowed, only a fate without it is sound.
        rows = np.flatnonzero(now.lanes.underflowed.any(-1) & (ended != FLYING) & (ended != AT_REST))
        point = now.lanes.point[rows]
        high = np.pad(self.census.attractors.high, ((0, 0), (0, 1), (0, 0)), constant_values=np.inf)
        present = high[point, np.maximum(ended[rows], -1)] > BESIDE * self.flow.points.width[point]
        self.fate[now.index[rows[np.any(now.lanes.underflowed[rows] & present, -1)]]] = UNDECIDED
        return now[ended == FLYING]


def follow(
    flow: Flow,
    census: Census,
    point: np.ndarray,
    starts: np.ndarray,
    purpose: Purpose,
    budget: float = BUDGET,
    tolerance: float = TOLERANCE,
) -> tuple[Census, np.ndarray, Ends]:
    """The census with what the lanes have found, and the fate and the end of each start (start, state)."""
    lanes = flow.launch(point, starts)
    ends = Ends(lanes.y.copy(), lanes.time.copy(), lanes.stiff.copy(), lanes.time.copy())
    fate = fates_at_launch(flow, census, lanes)
    pursuit = _Pursuit(flow, census, purpose, budget, fate, ends, tolerance, np.zeros(len(census), bool))
    followed = _Followed(np.arange(len(point)), lanes, flow.watch(lanes), np.full(len(point), np.nan))
    pursuit.run(followed[pursuit.fate == FLYING], 0)
    attractors = pursuit.census.attractors
    interior = attractors.interior.copy()
    reached = np.all(lanes.y > -np.inf, -1) & (pursuit.fate >= 0)
    interior[point[reached], pursuit.fate[reached]] = True
    return pursuit.census.replace(attractors=attractors.replace(interior=interior)), fate, ends
