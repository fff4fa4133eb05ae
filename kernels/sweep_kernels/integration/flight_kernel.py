"""The lane function beyond the plane: it steps until an ellipsoid holds the lane, or a cloud has its marks.

With instruments it also carries a tangent, keeps its extent, notes its marks and doubts its own error. So one
program serves starts, tracks and the laps of shooting.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp

from sweep_kernels.coordinates.blow_up import held_off_the_origin
from sweep_kernels.coordinates.filippov import Bearing, SwitchedChart
from sweep_kernels.coordinates.kinds import dipping, may_dip
from sweep_kernels.coordinates.lifting import has_trends, lifted, trend_of
from sweep_kernels.device.lanes import Listed, Round
from sweep_kernels.device.loops import fence, fence_flag
from sweep_kernels.device.matrices import choose
from sweep_kernels.integration import doubt
from sweep_kernels.integration.edge import Edge
from sweep_kernels.integration.events import (
    Deadline,
    Exits,
    Extent,
    Marked,
    Pacing,
    Peaks,
    Stroboscope,
    Thresholds,
)
from sweep_kernels.integration.lanes import (
    TOLERANCE,
    Instruments,
    Lanes,
    Mark,
    Surroundings,
    remoteness,
    tangent_units,
)
from sweep_kernels.integration.stepping import Event, Method, Motion, Stepper, is_stuck, rough_power
from sweep_kernels.integration.switching import Switching
from sweep_kernels.integration.tangents import TangentStepper, renormalised
from sweep_kernels.integration.targets import Nearest, Rows, Targets, holding_ellipsoid, nearest_cloud
from sweep_kernels.results import DIVERGED, FLYING, LEFT, UNDECIDED
from sweep_kernels.system import Count, Flag, Scalar, State, System, Vector

SMALL = 6  # states; with more, a narrower pool takes its steps as fast, and has fewer idle lanes

Flight = tuple[Lanes, Instruments | None]


class Setting(NamedTuple):
    around: Surroundings
    ellipsoids: Rows
    cells: Rows
    doubts: Flag  # the lanes are starts that could have more than one fate


class _Stretch(NamedTuple):
    """What has happened to a lane in a round."""

    motion: Motion
    mark: Marked
    left: Flag
    clearance: Scalar  # from a threshold, a switch or the edge of the domain, at the bottom of a dip
    extent: tuple[Vector, Vector] | None
    is_lost: Flag  # it has met two switches at once, or started on one that repels


@dataclass(frozen=True)
class FlightKernel:
    """Its result begins with the fate, or with FLYING for any lane that the host has to look at."""

    method: Method
    instruments: bool

    steps = 8

    @property
    def system(self) -> System:
        return self.method.chart.system

    @property
    def width(self) -> int:
        """Lanes in several vectors hide each other's latency. Many states do so too, or fill a vector.

        LLVM would write out a short loop over 16 lanes or fewer, and then not vectorise it.
        """
        if self.system.size > self.method.chart.most_scalars:
            return 2
        return 32 if self.system.size <= SMALL else 24

    @property
    def values(self) -> int:
        """An ellipsoid's shape is a matrix, and the implicit solver has several."""
        size = self.system.size
        return 128 * size + size**2 * (2 + 6 * self.method.stiff * (1 + self.instruments))

    def begin(self, items: Listed, item: Count, attempt: Count) -> tuple[Flight, Count]:
        flight = items.at(item)
        return flight, flight[0].point

    def round(self, flight: Flight, setting: Setting, targets: Targets) -> Round:
        before, instruments = flight
        bearing = None
        if isinstance(chart := self.method.chart, SwitchedChart):
            y = (*chart.parts(before.y), *[before.phase] * self.system.forced)
            bearing = chart.bearing(y, chart.local(setting.around.frame))
            frame = setting.around.frame._replace(modes=bearing.modes)
            setting = setting._replace(around=setting.around._replace(frame=frame))
        if self.method.stiff and has_trends(self.system):
            frame = setting.around.frame
            slope = jnp.hstack(chart.slope(chart.parts(before.y), chart.local(frame)))
            frame = frame._replace(trend=chart.parts(trend_of(before.y, slope, before.depth, frame.width)))
            setting = setting._replace(around=setting.around._replace(frame=frame))
        if instruments is not None:
            return self._round_with(instruments, before, setting, targets, bearing)
        stepper = Stepper(self.method, setting.around.frame, before.tolerance)
        stretch = self._stepped(stepper, setting, before, bearing)
        lane, _ = self._judged(self._moved(setting.around, before, stretch), stretch, setting, targets)
        result = jnp.where(jnp.any(lane.underflowed), FLYING, lane.fate), lane, None
        return Round((lane, None), result, fence_flag(_is_over(lane)), stretch.motion.steps)

    def _round_with(
        self,
        instruments: Instruments,
        before: Lanes,
        setting: Setting,
        targets: Targets,
        bearing: Bearing | None,
    ) -> Round:
        system, chart, frame = self.system, self.method.chart, setting.around.frame
        lost = before.y == -jnp.inf
        tangent = instruments.tangent
        with_errors = doubt.with_step_errors(system, tangent, lost, before.tolerance, self.steps)
        tangent = choose(setting.doubts, with_errors, tangent)
        units = fence(tangent_units(system, before.y, tangent.dips, frame.width, jnp))
        stepper = TangentStepper(self.method, frame, before, units, tangent.tolerance)
        noting = instruments.marks < instruments.noted
        stretch = self._stepped(
            stepper,
            setting,
            before,
            bearing,
            tangent=chart.parts(tangent.vector * units),
            extent=(
                Extent(instruments.keeps_extent),
                (chart.parts(instruments.low), chart.parts(instruments.high)),
            ),
            stops_at_mark=noting,
        )
        end = stretch.motion.at
        count = len(chart.logs)
        y = fence(jnp.hstack(end.y[:count]))
        units = fence(tangent_units(system, y, tangent.dips, frame.width, jnp))
        slope = jnp.hstack(end.slope[:count])
        slope = slope if frame.trend is None else slope + jnp.hstack(frame.trend) * y
        slope = fence(jnp.where(lost, 0.0, slope / units))
        vector = fence(jnp.hstack(end.y[-count:]) / units)
        lane, nearest = self._judged(self._moved(setting.around, before, stretch), stretch, setting, targets)

        marked = ~jnp.isnan(stretch.mark.time)
        has_edges = system.domain or system.switches or setting.around.threshold is not None
        passage = doubt.Passage(
            state=fence(jnp.hstack(chart.state(end.y))),
            is_present=y > -jnp.inf,
            units=units,
            slope=slope,
            chord=(y - before.y) / units,
            first_error=tangent.vector,
            last_error=vector,
            dips=tangent.dips,
            clearance=stretch.clearance if has_edges else None,
        )
        parts = doubt.has_parted(system, frame, before, lane, passage, nearest)
        parted = fence_flag((instruments.parted | parts) & setting.doubts)
        assert stretch.extent
        instruments = instruments.replace(
            tangent=renormalised(system, tangent, vector, slope, lost),
            low=jnp.hstack(stretch.extent[0]),
            high=jnp.hstack(stretch.extent[1]),
            marks=instruments.marks + (noting & marked),
            parted=parted,
            doubtful=jnp.where(before.score == 0, parted, instruments.doubtful),
        )
        lane, instruments = doubt.retried(lane, instruments)

        is_full = noting & (instruments.marks == instruments.noted) & (lane.until == jnp.inf)
        code = jnp.where(jnp.any(lane.underflowed) | instruments.doubtful, FLYING, lane.fate)
        mark = Mark(
            number=instruments.marks - 1,
            y=jnp.hstack(stretch.mark.y),
            time=stretch.mark.time,
            age=lane.age,
            growth=instruments.tangent.growth,
        )
        return Round(
            lane=(lane, instruments),
            result=(code, lane, instruments),
            ended=fence_flag(_is_over(lane) | is_full),
            steps=stretch.motion.steps,
            note=mark,
            has_note=noting & marked,
        )

    def _stepped(
        self,
        stepper: Stepper,
        setting: Setting,
        lane: Lanes,
        bearing: Bearing | None,
        tangent: Vector = (),
        extent: tuple[Extent, tuple[Vector, Vector]] | None = None,
        stops_at_mark: Flag = False,
    ) -> _Stretch:
        chart, system, around = stepper.chart, self.system, setting.around
        y, lost = chart.parts(lane.y), chart.parts(lane.y == -jnp.inf)
        place = (*y, *[lane.phase] * system.forced)
        switching = None
        if bearing and isinstance(chart, SwitchedChart):
            switching = Switching(chart, stepper.frame, lane.tolerance)
            tangent = switching.along_the_switch(place, tangent, lost, bearing)
        at, step = stepper.begin(fence((*place, *tangent)), lane.step)
        never = jnp.full_like(step, jnp.inf)
        section: Stroboscope | Peaks = (
            Stroboscope(len(y), around.period, stops_at_mark)
            if system.forced
            else Peaks(stepper, stops_at_mark, needed=stops_at_mark | (setting.cells[1] > setting.cells[0]))
        )
        events: dict[str, tuple[Event, Any]] = {
            "deadline": (Deadline(lane.until), None),
            "section": (section, section.first(at)),
        }
        left = jnp.bool_(False)
        if extent is not None:
            events["extent"] = extent
        if system.domain:
            edge = Edge(chart, stepper.frame)
            left = ((lane.time == 0) & edge.excludes(y)) | edge.expels(at.y[: len(at.y) - len(tangent)])
            events["exits"] = Exits(edge, lane.tolerance), (left, never)
        if around.threshold is not None:
            slack = rough_power(lane.tolerance, 0.8)
            events["thresholds"] = Thresholds(chart.parts(around.threshold), slack), never
        if system.pace:
            events["pace"] = Pacing(stepper), None
        if switching:
            events["switches"] = switching, switching.first(step)
        going = (lane.time < lane.until) & (lane.age < lane.limit) & ~left
        first = Motion(at, step, lane.time, going, steps=jnp.zeros_like(step))
        watching, memories = zip(*events.values(), strict=True)
        motion, after = stepper.run(first, watching, memories, self.steps)
        remembered = dict(zip(events, after, strict=True))
        left, clearance = remembered.get("exits", (left, never))
        clearance = jnp.minimum(clearance, remembered.get("thresholds", never))
        stretch = _Stretch(motion, remembered["section"], left, clearance, remembered.get("extent"), False)
        if not (switching and bearing):
            return stretch
        met = remembered["switches"]
        onward = switching.onward(motion.at, met, lost)
        return stretch._replace(
            motion=motion._replace(at=onward.at),
            mark=section.at_a_corner(stretch.mark, onward.at, motion.time)
            if isinstance(section, Peaks)
            else stretch.mark,
            clearance=jnp.minimum(clearance, met.clearance),
            is_lost=onward.is_lost | (bearing.is_ambiguous & (lane.time == 0)),
        )

    def _moved(self, around: Surroundings, lane: Lanes, stretch: _Stretch) -> Lanes:
        system, chart, frame = self.system, self.method.chart, around.frame
        motion = stretch.motion
        count = len(chart.logs)
        if frame.trend is not None:
            lane = lane.replace(depth=lane.depth - jnp.hstack(frame.trend) * (motion.time - lane.time))
        lane = lane.replace(
            y=jnp.hstack(motion.at.y[:count]),
            phase=motion.at.y[count] if system.forced else lane.phase,
            time=motion.time,
            age=lane.age + motion.steps * jnp.minimum(rough_power(lane.tolerance / TOLERANCE, 0.2), 1.0),
            step=motion.step,
        )
        if may_dip(system).any():
            is_amount = dipping(system, frame.low)
            y, depth, underflowed = lifted(lane.y, lane.depth, is_amount, frame.width)
            lane = lane.replace(y=y, depth=depth, underflowed=lane.underflowed | underflowed)
        if system.scale_free:
            level = chart.level(chart.parts(lane.y), chart.local(frame))
            lane = lane.replace(y=held_off_the_origin(system, lane.y, level))
        return lane.replace(y=fence(lane.y))

    def _judged(
        self, lane: Lanes, stretch: _Stretch, setting: Setting, targets: Targets
    ) -> tuple[Lanes, Nearest]:
        """The lane with its fate, and the cloud that is nearest to its latest mark."""
        system, chart = self.system, self.method.chart
        state: State = fence(jnp.hstack(chart.state(chart.parts(lane.y))))
        lost = lane.y == -jnp.inf
        marked = ~jnp.isnan(stretch.mark.time)
        mark = fence(jnp.hstack(chart.state(stretch.mark.y)))
        nearest = nearest_cloud(system, targets, setting.cells, mark, lost, marked)
        lane = choose(marked, _scored(lane, nearest), lane)
        fate = holding_ellipsoid(system, targets, setting.ellipsoids, state, lost)
        fate = jnp.where(fate == FLYING, lane.fate, fate)
        fate = jnp.where(remoteness(system, setting.around.frame, state, jnp) > lane.escape, DIVERGED, fate)
        fate = jnp.where(stretch.is_lost & (fate == FLYING), UNDECIDED, fate) if system.switches else fate
        return lane.replace(fate=fence(jnp.where(stretch.left, LEFT, fate)).astype(int)), nearest


def _scored(lane: Lanes, nearest: Nearest) -> Lanes:
    hit = fence_flag(nearest.distance < nearest.radius)
    # A cloud has holes, so a miss costs two hits rather than all.
    score = jnp.where(hit, 1 + lane.score * (nearest.fate == lane.holder), jnp.maximum(lane.score - 2, 0))
    return lane.replace(
        fate=jnp.where(hit & (score >= nearest.hits), nearest.fate, FLYING),
        holder=jnp.where(hit, nearest.fate, lane.holder),
        score=score,
        best=jnp.maximum(lane.best, score),
        last_hit=jnp.where(hit, lane.age, lane.last_hit),
        distance=nearest.distance,
    )


def _is_over(lane: Lanes) -> Flag:
    has_time = (lane.age < lane.limit) & (lane.time < lane.until)
    return (lane.fate != FLYING) | ~has_time | (is_stuck(lane.step) & (lane.age > 0))
