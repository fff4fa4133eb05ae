"""Follows lanes through the stages until a capture set takes them.

The lanes of all parameter points fly together. They are made on the device, and the host sees only those
that outlast a stage.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from typing import NamedTuple

import numpy as np

from sweep_kernels.coordinates.lifting import has_trends
from sweep_kernels.general import stages
from sweep_kernels.general.drift import next_skips
from sweep_kernels.general.examination import examine, is_away
from sweep_kernels.general.heteroclinic import with_loops
from sweep_kernels.general.pilots import spread_over
from sweep_kernels.general.rest import (
    BESIDE,
    crawling,
    fates_at_launch,
    fates_at_rest,
    is_stiff,
    on_a_continuum,
)
from sweep_kernels.general.rings import on_closed_orbits
from sweep_kernels.general.stages import Stage
from sweep_kernels.general.vanishing import deadlines, is_at_the_origin, with_vanished
from sweep_kernels.integration.flight_kernel import Flight
from sweep_kernels.integration.flow import Flow
from sweep_kernels.integration.lanes import TOLERANCE, Instruments, Lanes
from sweep_kernels.results import AT_REST, CLOSED, DIVERGED, FLYING, UNDECIDED, Census, Kind
from sweep_kernels.settings import DOUBT, FOR_BASINS, FOR_REGIMES, PILOTS, Effort
from sweep_kernels.starts import Starts
from sweep_kernels.table import Table, anywhere
from sweep_kernels.witness import Sighting, sightings

CRAWL = 1e-6  # in a step, times the age; on a faster lane the implicit solver would not repay its compilation
SAMPLE = 64  # starts of a crowd that go on ahead of it
AFTER_A_SKIP = 512  # steps
DEEP = 1e-4  # of the box: a lane with a population this rare may be on its way to a loop of saddles
LAST_CHANCE = 2048  # steps after the last stage, which may have found the lanes' attractor
NEARLY_ESCAPED = 0.01  # of the escape radius: a lane that is still growing there at the end has diverged


class Purpose(Enum):
    REGIME = "pilots, which find attractors"
    SETS = "pilots, which find attractors and well-tried capture sets"
    STARTS = "starts, each of which needs its own fate"

    @property
    def effort(self) -> Effort:
        return FOR_REGIMES if self is Purpose.REGIME else FOR_BASINS


class Followed(NamedTuple):
    census: Census  # with what the lanes have found
    fate: np.ndarray  # int16; a pilot that was dropped has FLYING
    doubtful: np.ndarray  # bool: no tolerance has settled this start


@dataclass(frozen=True)
class _Aloft(Table):
    index: np.ndarray  # among the starts
    lanes: Lanes
    instruments: Instruments | None
    resting_since: np.ndarray  # the time at which a stage first saw it at an equilibrium, or NaN
    remoteness: np.ndarray  # before the last two stages


class _Pursuit:
    def __init__(self, flow: Flow, census: Census, purpose: Purpose, count: int) -> None:
        self.flow = flow  # with the user's solver and the doubts
        self.plain = replace(flow, solver=None, doubts=None)
        self.census = census
        self.purpose = purpose
        self.fate = np.full(count, FLYING, np.int16)
        self.doubtful = np.zeros(count, bool)
        self.sought_loops = np.zeros(len(census), bool)

    def dispatched(self, starts: Starts, stage: Stage) -> _Aloft:
        """The lanes that outlast the first stage."""
        tolerance = DOUBT.tolerances[0] if self.purpose is Purpose.STARTS else stage.tolerance
        self.fate, index, flight = self._armed().dispatch(starts, stage.age, tolerance)
        resting, fate = fates_at_launch(self.plain, self.census, starts)
        self.fate[resting] = fate
        aloft = _Aloft(index, *flight, np.full(len(index), np.nan), np.full(len(index), np.inf))
        aloft = aloft[~np.isin(index, resting)]
        return self._remaining(aloft, aloft.lanes.fate)

    def run(self, now: _Aloft, schedule: Sequence[Stage], has_flown: bool) -> None:
        """`has_flown` says that the lanes are at the age of the first stage already."""
        for number, stage in enumerate(schedule):
            if len(now) and (number or not has_flown):
                if len(schedule) - number == 2 and stage.age > stages.CROWD_AGE:
                    now = now.replace(remoteness=self.flow.remoteness(now.lanes))
                now = (
                    self._piloted(now, stage)
                    if self.purpose is not Purpose.STARTS
                    else self._started(now, stage)
                )
            if len(now):
                now = self._reviewed(now, stage)
            if stage.age == stages.CROWD_AGE and self.purpose is Purpose.STARTS:
                now = self._sampled(now, schedule[number + 1 :])
        before = now
        now = self._flown(now, now.lanes.age + min(LAST_CHANCE, schedule[-1].age / 4), TOLERANCE)
        if self.flow.system.singular and len(now):
            earlier = before.lanes[np.isin(before.index, now.index)]
            self.census, ended = with_vanished(self.plain, self.census, now.lanes, earlier)
            now = self._remaining(now, ended)
        # An orbit that turns ever faster as it grows cannot reach the escape radius within any budget.
        bar = np.maximum(2 * now.remoteness, NEARLY_ESCAPED * now.lanes.escape)
        self.fate[now.index] = np.where(self.flow.remoteness(now.lanes) > bar, DIVERGED, UNDECIDED)

    def _armed(self) -> Flow:
        self.flow = self.flow.against(self.census)
        return self.flow

    def _started(self, now: _Aloft, stage: Stage) -> _Aloft:
        return self._flown(now, stage.age, max(stage.tolerance / 10, TOLERANCE))

    def _piloted(self, now: _Aloft, stage: Stage) -> _Aloft:
        allowance = stages.affordable(self.flow) * self.purpose.effort.stage_steps
        # A crowd on its slow way to infinity must not displace the few pilots that stay.
        group = 2 * now.lanes.point + is_away(self.flow, now.lanes)
        order = np.argsort(group, kind="stable")
        now = now[np.sort(order[spread_over(group[order], max(int(2 * allowance / stage.age), 1))])]
        if stage.age > stages.CROWD_AGE:  # a point that is undecided already is not worth more
            now = now[~self.census.undecided[now.lanes.point]]
        now = self._flown(now, stage.age, stage.tolerance)
        if not (stage.skips and self.flow.populations.any()):
            return now
        last = np.zeros((len(self.fate), self.flow.system.size))
        steady = []
        for _ in range(PILOTS.skips):
            last[now.index] = skips = next_skips(self.plain, now.lanes, last[now.index])
            steady.append(now[~skips.any(-1)])
            now = now.replace(lanes=now.lanes.replace(y=now.lanes.y + skips))[skips.any(-1)]
            now = self._flown(now, now.lanes.age + AFTER_A_SKIP, stage.tolerance)
        return _Aloft.concatenate([*steady, now])

    def _flown(self, now: _Aloft, age: np.ndarray | float, tolerance: float) -> _Aloft:
        if not len(now):
            return now
        lanes = now.lanes.replace(
            limit=np.zeros(len(now)) + age, tolerance=np.minimum(now.lanes.tolerance, tolerance)
        )
        if self.flow.system.singular:
            lanes = lanes.replace(until=deadlines(self.flow, lanes))
        lanes, instruments = self._ends(lanes, now.instruments)
        return self._remaining(now.replace(lanes=lanes, instruments=instruments), lanes.fate)

    def _ends(self, lanes: Lanes, instruments: Instruments | None) -> Flight:
        flow, stiff = self._armed(), lanes.stiff
        if self.purpose is not Purpose.REGIME or instruments is None or not stiff.any():
            return flow.fly_with(lanes, instruments)
        # Instruments treble the implicit solver's compilation, and a map with only sinks never reads them.
        ends = lanes.copy()
        ends.put(~stiff, flow.fly_with(lanes[~stiff], instruments[~stiff])[0])
        ends.put(stiff, flow.fly_with(lanes[stiff], None)[0])
        return ends, instruments

    def _reviewed(self, now: _Aloft, stage: Stage) -> _Aloft:
        flow = self.plain
        if flow.system.singular or flow.system.scale_free:
            self.census, ended = with_vanished(flow, self.census, now.lanes)
            now = self._remaining(now, ended)
        if flow.system.conserving:
            now = self._remaining(
                now, np.where(on_a_continuum(flow, self.census, now.lanes), AT_REST, FLYING)
            )
        # Lanes sink into a loop's capture set slowly, and tracks would make nothing of them on their way.
        waits = self._has_loop(now.lanes)[now.lanes.point] & (not stage.loops)
        waits &= np.all(now.lanes.y > -np.inf, -1)  # one on a face needs that face's own sinks
        waits |= is_at_the_origin(flow, now.lanes)  # being held there, they would seem to recur
        now = _Aloft.concatenate([now[waits], self._examined(now[~waits], stage)])
        now = now[np.argsort(now.index)]
        if not len(now):
            return now
        ended, since = fates_at_rest(flow, self.census, now.lanes, now.resting_since)
        now = self._remaining(now.replace(resting_since=since), ended)
        if stage.stiffness and len(now):
            now.lanes.stiff[self._needing_implicit_steps(now, stage)] = True
        if stage.age >= stages.CROWD_AGE and has_trends(flow.system):
            # Implicit steps need not resolve the decline of lifted amounts.
            now.lanes.stiff[np.any(now.lanes.depth > 0, -1)] = True
        return now

    def _needing_implicit_steps(self, now: _Aloft, stage: Stage) -> np.ndarray:
        if not len(rows := crawling(self.plain, now.lanes, CRAWL * stage.age)):
            return rows
        # Beside an equilibrium it may be the tangent that keeps the steps short.
        rows = rows[is_stiff(self.plain, now.lanes[rows]) | ~np.isnan(now.resting_since[rows])]
        if self.purpose is Purpose.STARTS or not len(rows):
            return rows
        point = now.lanes.point[rows]
        needs = np.bincount(point)[point] >= PILOTS.fewest_stiff
        if stage.age >= stages.CROWD_AGE:  # so few may be passing a saddle, unless they hardly move at all
            needs[crawling(self.plain, now.lanes[rows], PILOTS.standstill)] = True
        return rows[needs]

    def _has_loop(self, lanes: Lanes) -> np.ndarray:
        """For each point. Loops of saddles are sought once, when some lane has come near a face."""
        flow = self.plain
        is_deep = np.any(flow.populations & (flow.state(lanes.y) < DEEP * flow.points.width[lanes.point]), -1)
        wanted = anywhere(lanes.point[is_deep], len(self.census)) & ~self.sought_loops
        if wanted.any():
            self.sought_loops |= wanted
            self.census = with_loops(flow, self.census, wanted)
        return np.any(self.census.attractors.kind == Kind.HETEROCLINIC, -1)

    def _examined(self, now: _Aloft, stage: Stage) -> _Aloft:
        """The lanes that are left, once the census has gained what these are heading for."""
        # Rings seldom coexist with attracting cycles or chaos, so there they are sought only late.
        is_plain = ~np.any(self.census.attractors.kind > Kind.EQUILIBRIUM, -1) | stage.all_rings
        seeks_rings = stage.rings or (self.purpose is Purpose.STARTS and stage is stages.STARTS[0])
        if seeks_rings and len(rows := np.flatnonzero(is_plain[now.lanes.point])):
            closed = on_closed_orbits(self.plain, self.census, now.lanes[rows], stage.age.bit_length())
            now = self._remaining(now, np.where(anywhere(rows[closed], len(now)), CLOSED, FLYING))
        if not len(now):
            return now
        known = np.sum(self.census.sets.ellipsoids.fate >= 0, -1)
        self.census, explained = examine(self.plain, self.census, now.lanes, stage, self.purpose.effort)
        now = now if self.purpose is Purpose.STARTS else now[~explained]
        # A lane that has come to rest on a new sink must meet its ellipsoid before it is judged.
        waits = (np.sum(self.census.sets.ellipsoids.fate >= 0, -1) > known)[now.lanes.point]
        if not waits.any():
            return now
        return _Aloft.concatenate([now[~waits], self._flown(now[waits], now.lanes.age[waits] + 1, np.inf)])

    def _sampled(self, now: _Aloft, schedule: Sequence[Stage]) -> _Aloft:
        """A sample of each crowd goes on ahead. If none of it is decided, the rest is not flown."""
        point = now.lanes.point
        crowded = np.bincount(point, minlength=len(self.census)) > 4 * SAMPLE
        is_ahead = anywhere(spread_over(point, SAMPLE), len(now)) & crowded[point]
        self.run(now[is_ahead], schedule, has_flown=False)
        decided = anywhere(point[is_ahead & (self.fate[now.index] != UNDECIDED)], len(crowded))
        hopeless = (crowded & ~decided)[point]
        self.fate[now.index[hopeless]] = UNDECIDED
        return now[~is_ahead & ~hopeless]

    def _remaining(self, now: _Aloft, ended: np.ndarray) -> _Aloft:
        """Notes the fates of the lanes that have ended, and gives the others."""
        self.fate[now.index] = ended
        if now.instruments is not None:
            self.doubtful[now.index] = now.instruments.doubtful
        if (seen := sightings()) is not None and len(now):
            lane = now.lanes[0]
            sets = self.census.sets[lane.point]
            seen.append(
                Sighting(
                    lane.time, self.flow.state(lane.y), lane.tolerance, lane.stiff, sets, hits=lane.score
                )
            )
        # Once an amount has underflowed, only a fate without it is sound.
        if len(
            rows := np.flatnonzero(now.lanes.underflowed.any(-1) & (ended != FLYING) & (ended != AT_REST))
        ):
            point = now.lanes.point[rows]
            high = np.pad(self.census.attractors.high, ((0, 0), (0, 1), (0, 0)), constant_values=np.inf)
            present = high[point, np.maximum(ended[rows], -1)] > BESIDE * self.flow.points.width[point]
            self.fate[now.index[rows[np.any(now.lanes.underflowed[rows] & present, -1)]]] = UNDECIDED
        return now[ended == FLYING]


def follow(
    flow: Flow, census: Census, starts: Starts, purpose: Purpose, schedule: Sequence[Stage]
) -> Followed:
    pursuit = _Pursuit(flow, census, purpose, len(starts))
    if len(starts):
        pursuit.run(pursuit.dispatched(starts, schedule[0]), schedule, has_flown=True)
    return Followed(_with_reached(flow, pursuit.census, starts, pursuit.fate), pursuit.fate, pursuit.doubtful)


def _with_reached(flow: Flow, census: Census, starts: Starts, fate: np.ndarray) -> Census:
    """An attractor that a start with all its populations has reached is one of the interior."""
    attractors = census.attractors
    is_open = (attractors.kind >= 0) & ~attractors.interior
    rows = np.flatnonzero(np.isin(fate, np.flatnonzero(is_open.any(0))))
    point = starts.point_of(rows)
    rows, point = (own[is_open[point, fate[rows]]] for own in (rows, point))
    state = starts.at(rows)
    is_whole = np.all(~flow.populations | ((state > 0) & (state >= flow.points.threshold[point])), -1)
    interior = attractors.interior.copy()
    interior[point[is_whole], fate[rows[is_whole]]] = True
    return census.replace(attractors=attractors.replace(interior=interior))
