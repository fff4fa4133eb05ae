"""The lane function of a flight: it steps until an ellipsoid holds the lane, or a cloud has its marks."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels.coordinates.chart import MOST_SCALARS
from sweep_kernels.device.lanes import Listed, Round
from sweep_kernels.device.loops import fence, take
from sweep_kernels.device.matrices import choose
from sweep_kernels.device.transfer import Packed
from sweep_kernels.field import Frame
from sweep_kernels.general.clouds import separation
from sweep_kernels.general.marks import Lanes, Surroundings, begun, ended, held_off_the_origin, stepped
from sweep_kernels.geometry import difference
from sweep_kernels.integration.stepping import Method, Stepper, is_stuck
from sweep_kernels.results import DIVERGED, FLYING, LEFT
from sweep_kernels.system import Count, Mask, Scalar, State
from sweep_kernels.table import Table

PAGE = 8  # marks that are compared with a lane's at once
NEARBY = 4.0  # box widths; a lane's error further out says nothing of whether it diverges


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Watch(Table):
    """What is known of where a lane is going."""

    fate: Count
    escape: Scalar  # the distance in box widths beyond which it has diverged
    holder: Count  # the attractor whose cloud it last hit
    score: Count  # in that cloud
    best: Count  # its highest score
    last_hit: Scalar  # its budget at that time
    distance: Scalar  # of its latest mark from the nearest cloud
    anchor: State  # its place before the round, or the run of hits, that decided its fate
    anchor_time: Scalar


class Ellipsoid(NamedTuple):
    fate: Count
    centre: State
    extent: State
    absent: Mask
    present: Mask


class Cloud(NamedTuple):
    fate: Count
    radius: Scalar
    hits: Count
    absent: Mask
    unit: State
    relative: Mask
    first: Count  # among the marks of all clouds
    cells: Count
    members: Count


class Targets(NamedTuple):
    """The capture sets of all parameter points, one point after another."""

    ellipsoids: Packed
    shapes: Packed
    clouds: Packed
    marks: Packed


class Setting(NamedTuple):
    around: Surroundings
    ellipsoids: tuple[Count, Count]  # the point's first row of the targets, and the one after its last
    clouds: tuple[Count, Count]


def _row(table: Packed, index: Count) -> Any:
    return table.layout.record(fence(take(table.matrix, index, 1)))


@dataclass(frozen=True)
class FlightKernel:
    method: Method

    steps = 32  # about one oscillation; only the last mark of a round is looked at

    @property
    def width(self) -> int:
        return 16 if self.method.chart.system.size <= MOST_SCALARS else 2  # then the states fill the vectors

    def begin(self, items: Listed, item: Count, attempt: Count) -> tuple[tuple[Lanes, Watch], Count]:
        lane, watch = items.at(item)
        return (lane, watch), lane.point

    def round(self, flight: tuple[Lanes, Watch], setting: Setting, targets: Targets) -> Round:
        before, watch = flight
        chart = self.method.chart
        system = chart.system
        frame = setting.around.frame
        stepper = Stepper(self.method, frame, before.tolerance)
        last = stepped(
            stepper, setting.around, before, begun(stepper, before), self.steps, stops_at_mark=False
        )
        lane = ended(system, frame, before, last)
        lane = held_off_the_origin(chart, frame, lane) if system.scale_free else lane
        state, mark = (fence(jnp.hstack(chart.state(y))) for y in (chart.parts(lane.y), last.mark))
        lost = lane.y == -jnp.inf
        moves_on = (watch.score == 0) & (
            self._remoteness(frame, jnp.hstack(chart.state(chart.parts(before.y)))) < NEARBY
        )
        watch = choose(moves_on, watch.replace(anchor=before.y, anchor_time=before.time), watch)
        watch = choose(jnp.isnan(last.mark_time), watch, self._scored(setting, targets, watch, lane, mark))
        fate = self._ellipsoid_holding(setting, targets, state, lost)
        fate = jnp.where(fate == FLYING, watch.fate, fate)
        fate = jnp.where(
            lane.left, LEFT, jnp.where(self._remoteness(frame, state) > watch.escape, DIVERGED, fate)
        )
        stops = (fate != FLYING) | (lane.budget <= 0) | ~(lane.time < lane.until) | is_stuck(lane.step)
        after = lane, watch.replace(fate=fate)
        return Round(after, after, stops, last.steps)

    def _remoteness(self, frame: Frame, state: State) -> Scalar:
        is_angle = np.array(self.method.chart.system.angles)
        return jnp.max(jnp.where(is_angle, 0.0, abs(state - frame.centre) / frame.width))

    def _ellipsoid_holding(self, setting: Setting, targets: Targets, state: State, lost: Mask) -> Count:
        """Only the ellipsoid that is nearest, in units of its own extent, is tested in full."""
        system = self.method.chart.system

        def nearer(row: Count, best: tuple[Scalar, Count]) -> tuple[Scalar, Count]:
            own = _row(targets.ellipsoids, row)
            distance = jnp.max(abs(difference(system, state, own.centre)) / own.extent)
            return choose(
                (distance < best[0]) & jnp.all(jnp.where(lost, ~own.present, ~own.absent)),
                (distance, row),
                best,
            )

        distance, row = lax.fori_loop(*setting.ellipsoids, nearer, (1.0, setting.ellipsoids[0]))
        own = _row(targets.ellipsoids, row)
        offset = jnp.sum(_row(targets.shapes, row) * difference(system, state, own.centre), -1)
        return jnp.where((distance < 1) & (jnp.sum(offset**2) < 1), own.fate, FLYING)

    def _distance(self, targets: Targets, cloud: Cloud, mark: State) -> Scalar:
        """To the nearest member of the cell whose centre is nearest."""

        def nearest(first: Count, stride: Count, count: Count) -> tuple[Scalar, Count]:
            def turned(page: Count, best: tuple[Scalar, Count]) -> tuple[Scalar, Count]:
                rows = first + stride * jnp.minimum(page * PAGE + jnp.arange(PAGE), count - 1)
                marks = take(targets.marks.matrix, rows, 1).T
                distance = separation(self.method.chart.system, cloud.unit, cloud.relative, mark, marks, jnp)
                distance = fence(jnp.where(distance >= 0, distance, jnp.inf))
                least = jnp.min(distance)
                return choose(least < best[0], (least, jnp.max(jnp.where(distance == least, rows, 0))), best)

            return lax.fori_loop(0, -(-count // PAGE), turned, (jnp.inf, first))

        distance, centre = nearest(cloud.first, cloud.members, cloud.cells)
        return jnp.minimum(distance, nearest(centre + 1, 1, cloud.members - 1)[0])

    def _scored(self, setting: Setting, targets: Targets, watch: Watch, lane: Lanes, mark: State) -> Watch:
        def nearer(row: Count, best: tuple[Scalar, Count]) -> tuple[Scalar, Count]:
            cloud = _row(targets.clouds, row)
            # A lane that is done waits for the others on a row that may be unset, and must not loop over it.
            cloud = choose(row < setting.clouds[1], cloud, cloud._replace(cells=0 * row, members=0 * row))
            radii = self._distance(targets, cloud, mark) / cloud.radius
            return choose(
                (radii < best[0]) & jnp.all((lane.y == -jnp.inf) | ~cloud.absent), (radii, row), best
            )

        radii, row = lax.fori_loop(*setting.clouds, nearer, (jnp.inf, setting.clouds[0]))
        cloud = _row(targets.clouds, row)
        hit = radii < 1
        # A cloud has holes, so a miss costs two hits rather than all.
        score = jnp.where(
            hit, 1 + watch.score * (cloud.fate == watch.holder), jnp.maximum(watch.score - 2, 0)
        )
        return watch.replace(
            fate=jnp.where(hit & (score >= cloud.hits), cloud.fate, FLYING),
            holder=jnp.where(hit, cloud.fate, watch.holder),
            score=score,
            best=jnp.maximum(watch.best, score),
            last_hit=jnp.where(hit, lane.budget, watch.last_hit),
            distance=radii * cloud.radius,
        )
