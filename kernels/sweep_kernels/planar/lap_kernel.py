"""The lane function of a lap: it steps from a section until it lands on that section again."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from sweep_kernels.coordinates.chart import ESCAPE
from sweep_kernels.device.lanes import Round
from sweep_kernels.device.loops import fence, fence_flag, take
from sweep_kernels.device.matrices import choose
from sweep_kernels.device.transfer import Packed
from sweep_kernels.field import Frame
from sweep_kernels.integration.edge import Edge
from sweep_kernels.integration.stepping import (
    Event,
    Method,
    Motion,
    Outcome,
    Position,
    Step,
    Stepper,
    interpolated,
    is_stuck,
    turning_value,
)
from sweep_kernels.planar.leaps import leap
from sweep_kernels.planar.sinks import in_box, in_ellipsoid
from sweep_kernels.planar.stalls import has_met_a_pole, is_unresolved
from sweep_kernels.results import DEPLETED, DIVERGED, FLYING, LEFT, ORBIT_SAMPLES, RETURNED, STALLED, STRAYED
from sweep_kernels.settings import RETURN_MAP
from sweep_kernels.system import Count, Flag, Scalar, State, Vector
from sweep_kernels.table import Table

LANDED = 1e-5  # of the step that crossed; the rest of the way is straight, with the square of this error
STRAY_WINDINGS = 3  # a lap is a simple loop, so a lane that circles a hub this often is not on one
ON_SECTION, OUTSIDE = -1.0, -2.0  # where a lane has stopped: landed, or out of the domain
BACKWARD_ESCAPE = 1e4  # box widths; far enough for a relaxation spike, and most backward laps end this way


class Plane(NamedTuple):
    """What a lap needs to know about the phase plane at its parameter point. Unused entries are NaN."""

    frame: Frame
    threshold: State
    hubs: Float[Any, "hub state"]
    ellipsoids: tuple[Any, ...]  # (equilibrium, direction of time, on an axis, centre, shape)
    boxes: tuple[Any, ...]  # (equilibrium, direction of time, its state, low, high, cone)
    passages: tuple[Any, ...]  # for `leap`


class Course(NamedTuple):
    """A lap's section: the part of the ray from `origin` between the distances `near` and `far`."""

    plane: Plane
    hub: Count
    origin: State
    near: Scalar
    far: Scalar
    upward: Scalar


class Launch(NamedTuple):
    course: Count
    x: Scalar  # the first state, on the section
    direction: Scalar  # of time: 1 or -1, and 0 where no lap is wanted
    tolerance: Scalar
    length: Scalar  # the lap's steps, if it is to note the samples of its orbit; otherwise 0


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Laps(Table):
    """From `distance` on, the columns are meaningful only for a lap that returned."""

    outcome: Count  # the entry of the equilibrium whose capture set it entered, or a code
    outside: Flag  # it ended where no cycle could surround it
    route: Scalar  # a hash of the windings round the hubs, on the way to an equilibrium
    steps: Scalar
    end: State
    distance: Scalar  # from the hub
    slope: Scalar  # of the return map
    # A bit for each hub that the lap surrounds. It is negative unless the section's own hub is among
    # them and the ray is leaving the loop there; every cycle has such a crossing, and only those are used.
    signature: Count
    time: Scalar
    divergence: Scalar  # its integral; on a cycle, the logarithm of the multiplier
    low: State
    high: State


class _Progress(NamedTuple):
    """Positions are in the chart."""

    y: Vector
    time: Scalar
    divergence: Scalar  # its integral along the lap, in the metric of the chart's units
    low: Vector
    high: Vector
    windings: Vector  # net upward crossings of each hub's ray


class _Lane(NamedTuple):
    launch: Launch
    progress: _Progress
    step: Scalar
    landing: Scalar  # 0 in flight; then the length of the step that crossed; at last ON_SECTION or OUTSIDE
    age: Scalar  # in steps
    flux: Scalar  # across the section, at the start
    pace: Scalar  # its step after the first round


def _sample_reached(lane: _Lane) -> Count:
    """The samples of an orbit are evenly spread over its steps. A lap that notes none stays at the first."""
    share = jnp.where(lane.launch.length > 0, jnp.minimum(lane.age / lane.launch.length, 1.0), 0.0)
    return ((ORBIT_SAMPLES - 1) * share).astype(jnp.int32)


def _chord_crossing(start: Vector, end: Vector, level: Scalar) -> tuple[Scalar, Scalar]:
    share = (level - start[1]) / (end[1] - start[1])
    return share, start[0] + share * (end[0] - start[0])


def _ray_crossings(start: Vector, end: Vector, hub: Vector) -> Scalar:
    """1 if the chord crosses the hub's ray upward, -1 if downward, and otherwise 0."""
    _, x = _chord_crossing(start, end, hub[1])
    return jnp.where(x > hub[0], 1.0 * (end[1] > hub[1]) - (start[1] > hub[1]), 0.0)


@dataclass
class _Landing(Event):
    """The return to the section, or an exit from the domain. Its memory is the lane's `landing`.

    The lane lands by Newton's method on the step size, which is as accurate as the solver itself.
    """

    left: Scalar  # the section, in the chart
    right: Scalar
    level: Scalar
    upward: Scalar
    edge: Edge | None
    stiff: bool

    def after(self, landing: Scalar, step: Step) -> Outcome:
        start, end, length = step[:3]
        share, x = _chord_crossing(start.y, end.y, self.level)
        passes = (self.upward * (start.y[1] - self.level) < 0) & (self.upward * (end.y[1] - self.level) >= 0)
        crosses = fence_flag((landing == 0) & passes & (x > self.left) & (x < self.right))
        newton = jnp.clip((self.level - end.y[1]) / end.slope[1], -landing, landing)
        has_landed = abs(newton) < LANDED * landing
        # A step back in time would throw a stiff lane off its slow manifold, so it aims again instead.
        aims = crosses | (passes & (landing > 0) & ~has_landed) if self.stiff else crosses
        following = jnp.where(aims, share * length, jnp.where(landing > 0, newton, step.next_length))
        landing = jnp.where(crosses, abs(length), jnp.where(has_landed, ON_SECTION, landing))
        if self.edge:
            leaves, dip = self.edge.approach(start, end, length)
            landing = jnp.where(~crosses & (leaves | (dip < 0)), OUTSIDE, landing)
        landing = fence(landing)
        return Outcome(landing, stops=landing < 0, refuses=aims, next_length=following)


class _Log(NamedTuple):
    divergence: Scalar
    low: Vector
    high: Vector
    windings: Vector
    trace: Scalar  # where the lane is now
    steps: Scalar  # in this round


@dataclass
class _Logging(Event):
    """Sums up a lap as it goes."""

    stepper: Stepper
    hubs: list[Vector]
    pace: Scalar  # steps; a lane that notes its orbit takes no more in a round

    def trace_at(self, y: Vector, slope: Vector) -> Scalar:
        chart, frame = self.stepper.chart, self.stepper.frame
        return chart.stretching(y, slope, chart.metric(y, frame), frame)[0]

    def after(self, now: _Log, step: Step) -> Outcome:
        start, end, length = step[:3]
        middle = fence(tuple(interpolated(start, end, length, i, 0.5) for i in range(2)))
        trace = self.trace_at(end.y, end.slope)
        in_the_middle = self.trace_at(middle, self.stepper.traced_slope(middle))
        turning = fence(tuple(turning_value(start, end, length, i) for i in range(2)))
        crossings = (_ray_crossings(start.y, end.y, hub) for hub in self.hubs)
        log = _Log(
            divergence=now.divergence + length * (1 / 6) * (now.trace + 4 * in_the_middle + trace),
            low=tuple(map(jnp.minimum, now.low, turning)),
            high=tuple(map(jnp.maximum, now.high, turning)),
            windings=tuple(map(jnp.add, now.windings, crossings)),
            trace=trace,
            steps=now.steps + 1,
        )
        return Outcome(log, stops=log.steps >= self.pace)


@dataclass(frozen=True)
class LapKernel:
    method: Method
    n_hubs: int

    width = 64
    values = 512

    @property
    def steps(self) -> int:
        """An implicit step grows at most 4e5-fold in a round, so no lane crawls past its leap."""
        return 8 if self.method.stiff else 14

    def begin(self, launches: Packed, item: Count, attempt: Count) -> tuple[_Lane, Count]:
        launch = launches.layout.record(take(launches.matrix, item, 1))
        zero = jnp.float64(0)
        progress = _Progress((zero, zero), zero, zero, (zero, zero), (zero, zero), (zero,) * self.n_hubs)
        lane = _Lane(launch, progress, launch.direction * jnp.inf, zero, zero, zero, zero)
        return lane, launch.course.astype(jnp.int32)

    def round(self, lane: _Lane, course: Course, tables: Any) -> Round:
        chart = self.method.chart
        launch = lane.launch
        stepper = Stepper(self.method, course.plane.frame, launch.tolerance)
        start = chart.coordinates((launch.x, course.origin[1]))
        now = choose(lane.age == 0, lane.progress._replace(y=start, low=start, high=start), lane.progress)
        position, step = stepper.begin(fence(now.y), lane.step)
        flux = jnp.where(lane.age == 0, position.slope[1], lane.flux)
        last = lane._replace(progress=now, step=step, flux=flux)
        edge = Edge(chart, stepper.frame) if chart.system.domain else None
        if edge:
            is_out = ((lane.age == 0) & edge.excludes(now.y)) | edge.expels(now.y, launch.direction)
            last = last._replace(landing=jnp.where(is_out, OUTSIDE, last.landing))
        last = self._stepped(stepper, course, edge, last, position)
        last = last._replace(pace=jnp.where(lane.age == 0, abs(last.step), lane.pace))
        if self.method.stiff:
            now = last.progress
            y, skipped, shrinking = leap(chart, course.plane.passages, now.y)
            leapt = now._replace(y=y, time=now.time + skipped, divergence=now.divergence + shrinking)
            last = last._replace(progress=choose((launch.direction > 0) & (skipped > 0), leapt, now))
        laps = self._summed_up(stepper, course, last)
        sample = _sample_reached(last)
        return Round(
            lane=last,
            result=laps,
            ended=laps.outcome != FLYING,
            steps=last.age - lane.age,
            note=(sample, laps.end),
            has_note=sample > _sample_reached(lane),
        )

    def _stepped(
        self, stepper: Stepper, course: Course, edge: Edge | None, lane: _Lane, at: Position
    ) -> _Lane:
        chart = stepper.chart
        left, level = fence(chart.coordinates((course.origin[0] + course.near, course.origin[1])))
        right, _ = fence(chart.coordinates((course.origin[0] + course.far, course.origin[1])))
        pace = jnp.where(lane.launch.length > 0, lane.launch.length / ORBIT_SAMPLES, jnp.inf)
        landing = _Landing(left, right, level, course.upward * lane.launch.direction, edge, self.method.stiff)
        logging = _Logging(stepper, fence([chart.coordinates(tuple(hub)) for hub in course.plane.hubs]), pace)
        now = lane.progress
        zero = 0 * lane.age
        first = Motion(at, lane.step, now.time, going=lane.landing >= 0, steps=zero)
        log = _Log(now.divergence, now.low, now.high, now.windings, logging.trace_at(at.y, at.slope), zero)
        last, (state, log) = stepper.run(first, [landing, logging], [lane.landing, log], self.steps)
        progress = _Progress(last.at.y, last.time, log.divergence, log.low, log.high, log.windings)
        return lane._replace(progress=progress, step=last.step, landing=state, age=lane.age + last.steps)

    def _outcome(self, frame: Frame, plane: Plane, lane: _Lane, slope: Vector) -> tuple[Scalar, Flag, Vector]:
        """Also whether the lane is outside every cycle, and the state that it is bound for."""
        chart = self.method.chart
        direction = lane.launch.direction
        state = fence(chart.seen(lane.progress.y, frame.width))
        end = jnp.float64(FLYING), jnp.bool_(False), state
        for entry, its_way, on_axis, centre, shape in zip(*plane.ellipsoids, strict=True):
            holds = fence((its_way == direction) & in_ellipsoid(state, centre, shape)) > 0
            end = choose(holds, (entry, on_axis, tuple(centre)), end)
        for entry, its_way, goal, *box in zip(*plane.boxes, strict=True):
            holds = fence((its_way == direction) & in_box(state, *box)) > 0
            end = choose(holds, (entry, True, tuple(goal)), end)
        outcome, on_axis, goal = end

        for count in lane.progress.windings:
            outcome = jnp.where(abs(count) >= STRAY_WINDINGS, STRAYED, outcome)
        budget = RETURN_MAP.implicit_budget if self.method.stiff else RETURN_MAP.explicit_budget
        stalled = (lane.launch.tolerance * lane.age**5 > budget**5) | is_stuck(lane.step)
        escape = jnp.where(direction > 0, ESCAPE, BACKWARD_ESCAPE)
        stalled |= is_unresolved(chart, frame, lane.progress.y)
        at_pole = has_met_a_pole(
            chart, frame, plane.threshold, Position(lane.progress.y, slope), lane.step, lane.pace
        )
        outcome = jnp.where(at_pole, DIVERGED, outcome)
        for x, centre, width in zip(state, frame.centre, frame.width, strict=True):
            outcome = jnp.where(abs(x - centre) > escape * width, DIVERGED, outcome)
        outcome = jnp.where(
            lane.landing < 0, RETURNED, jnp.where(stalled & (outcome == FLYING), STALLED, outcome)
        )
        for x, threshold, population in zip(
            chart.state(lane.progress.low), plane.threshold, chart.populations, strict=True
        ):
            outcome = jnp.where(population & (x < threshold), DEPLETED, outcome)
        outcome = fence(jnp.where(lane.landing == OUTSIDE, LEFT, outcome))
        is_gone = (outcome == DIVERGED) | (outcome == DEPLETED) | (outcome == LEFT)
        return outcome, ((outcome >= 0) & on_axis) | is_gone, goal

    def _summed_up(self, stepper: Stepper, course: Course, lane: _Lane) -> Laps:
        chart = stepper.chart
        last = lane.progress
        slope = fence(stepper.slope(last.y))
        outcome, outside, goal = self._outcome(stepper.frame, course.plane, lane, slope)
        _, level = chart.coordinates(tuple(course.origin))
        rest = (level - last.y[1]) / slope[1]
        landed = fence((last.y[0] + rest * slope[0], level))
        x, _ = chart.state(landed)
        goal = fence(choose(outcome >= 0, chart.coordinates(goal), landed))
        signature = route = own_turns = jnp.float64(0)
        for k, (count, hub) in enumerate(zip(last.windings, course.plane.hubs, strict=True)):
            turns = fence(count + _ray_crossings(last.y, goal, chart.coordinates(tuple(hub))))
            signature += (turns != 0) * 2.0**k
            route += turns * np.log(k + np.pi)
            own_turns = jnp.where(course.hub == k, turns, own_turns)
        # The flux between two neighbouring orbits changes by exp(∫ div), which gives the map's slope.
        stretch = x / lane.launch.x if chart.system.populations[0] else 1.0
        return Laps(
            outcome=outcome.astype(int),
            outside=outside,
            route=route,
            steps=lane.age,
            end=jnp.stack(chart.state(last.y)),
            distance=jnp.where(outcome == RETURNED, x - course.origin[0], jnp.nan),
            slope=jnp.exp(last.divergence) * lane.flux / stepper.slope(landed)[1] * stretch,
            signature=jnp.where(
                own_turns * course.upward * lane.launch.direction > 0, signature, -1 - signature
            ).astype(int),
            time=jnp.minimum(abs(last.time + rest), np.finfo(float).max),
            divergence=last.divergence,
            low=jnp.stack(chart.state(last.low)),
            high=jnp.stack(chart.state(last.high)),
        )
