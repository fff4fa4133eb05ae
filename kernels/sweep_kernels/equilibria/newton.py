"""Newton's method on the per-capita rates, from any number of starts."""

from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from sweep_kernels.device.lanes import Listed, Round, run_lanes
from sweep_kernels.device.loops import fence
from sweep_kernels.device.matrices import CLOSED_FORM_SIZE, choose, derivative, largest, parts, pick
from sweep_kernels.device.programs import optimising
from sweep_kernels.device.rows import census_points
from sweep_kernels.device.transfer import packed, roomy
from sweep_kernels.field import BATCH_VALUES, TRACE, Frame, frames_of, growth_at
from sweep_kernels.geometry import irrational_weights, wrapped
from sweep_kernels.system import Count, Points, Scalar, State, System, Vector
from sweep_kernels.table import Table, picked

PATIENCE = 20  # iterations; a lane whose error is then above HOPEFUL is wandering
HOPEFUL = 1e-2
MOST_ITERATIONS = 64  # a triple root gains only a factor of 2/3 in each
STRIDE = 0.5  # of the box: the longest Newton step
CONVERGED = 1e-7  # of `resolution`; rounding blurs a double root over about 1e-8
POLISHED = 1e-13  # of `resolution`: no further iteration could help
RAREST = 1e-12  # of the box; a root with a rarer population is the face's own equilibrium, rounded
ZERO = 1e-15  # of the box: a smaller coordinate of a root is rounding error
RARE_RESOLUTION = 1e3  # a rare population's position is judged against this many times its own level
NUDGE = 0.01  # of the box: over this distance the rates change by far more than their size at a root
OVERSHOOT = 1e-9  # of the box: a root whose amount is less negative than this has it at zero
BUCKETS = 64  # for each point; two roots seldom share one, and those that do are only kept twice


@dataclass(frozen=True)
class Roots(Table):
    point: np.ndarray  # (root,)
    state: np.ndarray  # (root, state)
    error: np.ndarray  # the last Newton step, in units of `resolution`
    index: np.ndarray  # the sign of the determinant
    key: np.ndarray  # a weighted sum of the states, which is nearly equal for nearly equal roots
    room: np.ndarray  # the share of the box round it that is proved to hold no other root, or infinity


def resolution(system: System, state: Any, width: Any, xp: Any = np) -> Any:
    """The length against which a root's position is judged: the box, or less for a rare population."""
    return xp.where(np.array(system.populations), xp.minimum(width, RARE_RESOLUTION * state), width)


def seed_frame(system: System, points: Points) -> tuple[np.ndarray, np.ndarray]:
    """The origin and the span in which seeds are given: the box, but from 0 for a population."""
    origin = np.where(system.populations, 0.0, points.low)
    return origin, points.high - origin


class _Seed(NamedTuple):
    point: Count
    share: State  # of the span


class _Setting(NamedTuple):
    frame: Frame
    origin: State
    span: State


class _Iterate(NamedTuple):
    state: Vector
    error: Scalar
    index: Scalar
    age: Count


@dataclass(frozen=True)
class _Newton:
    system: System

    steps = 4

    @property
    def width(self) -> int:
        return 64 if self.system.size <= CLOSED_FORM_SIZE else 8

    @property
    def values(self) -> int:
        return 64 + 8 * self.system.size**2

    def begin(self, items: Listed, item: Count, attempt: Count) -> tuple[_Iterate, Count]:
        """A new lane holds its seed as shares, since the box comes with its setting."""
        seed = items.at(item)
        first = _Iterate(_parts(seed.share), jnp.float64(jnp.inf), jnp.float64(0), age=attempt)
        return first, seed.point

    def round(self, lane: _Iterate, setting: _Setting, tables: Any) -> Round:
        system = self.system
        widths = _parts(setting.frame.width)
        populations = _parts(np.array(system.populations))
        parameters = tuple(setting.frame.parameters)
        seed = tuple(
            pick(population, jnp.maximum(share * span, TRACE * width), origin + share * span)
            for share, origin, span, width, population in zip(
                lane.state, _parts(setting.origin), _parts(setting.span), widths, populations, strict=True
            )
        )
        start = choose(lane.age == 0, seed, lane.state)
        held = [
            (x < 2 * TRACE * width) & own for x, width, own in zip(start, widths, populations, strict=True)
        ]

        def residual(state: Vector) -> Vector:
            """An absent population's equation only says that it stays as it is."""
            free = tuple(map(jnp.where, held, start, state))
            rates = growth_at(system, 0.0, free[0] if system.size > CLOSED_FORM_SIZE else free, parameters)
            rates = (jnp.stack(rates),) if system.size > CLOSED_FORM_SIZE else rates
            return tuple(map(jnp.where, held, map(jnp.subtract, state, start), rates))

        def real(state: Vector) -> Vector:
            """An amount that has passed zero goes back there."""
            parts = zip(state, _parts(setting.origin), widths, strict=True)
            return tuple(jnp.where((low >= 0) & (x < 0), TRACE * width, x) for x, low, width in parts)

        def iterate(_: Count, now: _Iterate) -> _Iterate:
            matrix = derivative(residual, now.state)
            step = matrix.solve(matrix.value)
            states = list(zip(now.state, step, widths, populations, strict=True))
            lengths = tuple(pick(own, jnp.minimum(w, RARE_RESOLUTION * x), w) for x, _, w, own in states)
            # Where the matrix is singular a step can be short by accident, so the residual must be small too.
            sizes = zip((*step, *matrix.value), (*lengths, *matrix.bound(lengths)), strict=True)
            error = fence(largest(abs(value) / length for value, length in sizes))
            damping = fence(jnp.minimum(1.0, STRIDE / largest(abs(d) / w for _, d, w, _ in states)))
            state = tuple(
                pick(own, jnp.maximum(x - damping * d, x * 0.1), x - damping * d) for x, d, _, own in states
            )
            is_real = ~jnp.isnan(largest(matrix.value))
            state, error = choose(is_real, (state, error), (real(now.state), HOPEFUL / 2))
            # Rounding throws an iterate off a multiple root again, so keep the best one.
            stays = (now.error < CONVERGED) & ~(error < now.error) & is_real
            return choose(stays, now, _Iterate(state, error, matrix.sign, now.age + 1))

        last = lax.fori_loop(0, self.steps, iterate, lane._replace(state=start))
        states = list(zip(last.state, widths, populations, held, strict=True))
        is_rare = largest(own & ~absent & (x < RAREST * width) for x, width, own, absent in states)
        # Newton's step is as short beside a pole, or an infinite slope, as beside a root. The rates are not.
        weights = _parts(irrational_weights(system.size))
        nudged = tuple(
            x + NUDGE * weight * width for x, weight, width in zip(last.state, weights, widths, strict=True)
        )
        values = zip(residual(last.state), residual(nudged), held, strict=True)
        is_no_root = largest(
            (abs(here) > CONVERGED * abs(there - here)) & ~absent for here, there, absent in values
        )
        error = jnp.where(is_rare | (is_no_root & (last.error < CONVERGED)), jnp.nan, last.error)
        hopeful = (last.age < PATIENCE) | ((error < HOPEFUL) & (last.age < MOST_ITERATIONS))
        goes_on = (error > POLISHED) & hopeful & (last.age == lane.age + self.steps)
        root = tuple(
            jnp.where((x > ZERO * width) | (x < -jnp.where(low >= 0, OVERSHOOT, ZERO) * width), x, 0.0)
            for x, width, low in zip(last.state, widths, _parts(setting.origin), strict=True)
        )
        return Round(
            last, (jnp.hstack(root), error, last.index, self._key(root, widths)), ~goes_on, self.steps
        )

    def _key(self, root: Vector, widths: Vector) -> Scalar:
        flags = _parts(np.array(self.system.populations)), _parts(np.array(self.system.angles))
        weights = _parts(irrational_weights(self.system.size) / self.system.size)
        return sum(
            jnp.sum(weight * pick(angle, jnp.sin(x + 1), pick(population, jnp.sqrt(x / width), x / width)))
            for x, width, population, angle, weight in zip(root, widths, *flags, weights, strict=True)
        )


def _parts(array: Any) -> Vector:
    return parts(array, CLOSED_FORM_SIZE)


def _iterated(system: System, points: Points, point: np.ndarray, share: np.ndarray) -> Roots:
    """Where each start ends, whether or not it has converged."""
    setting = _Setting(frames_of(points), *seed_frame(system, points))
    settings = packed(setting, roomy(len(points), census_points()))
    batch = BATCH_VALUES // (system.size + 2)
    # A large system has no subdivision, so even one point may take many thousands of starts.
    with optimising(True) if system.size > CLOSED_FORM_SIZE else nullcontext():
        state, error, index, key = run_lanes(_Newton(system), _Seed(point, share), settings, batch=batch)
    return Roots(point, state, error, index, key, np.full(len(point), np.inf))


def _wrapped(system: System, points: Points, roots: Roots) -> Roots:
    return roots.replace(state=wrapped(system, roots.state, picked(points.low, roots.point)))


def _shares(system: System, points: Points, point: np.ndarray, start: np.ndarray) -> np.ndarray:
    origin, span = seed_frame(system, points)
    return (start - picked(origin, point)) / picked(span, point)


def converge_from_shares(system: System, points: Points, point: np.ndarray, share: np.ndarray) -> Roots:
    """As `converge`, with the starts in the units of `seed_frame`."""
    roots = _iterated(system, points, point, share)
    # Most roots are found many times over, to the last digits, and a hash drops such copies cheaply.
    found = np.flatnonzero(roots.error < CONVERGED)
    key = roots.key[found]
    bucket = point[found] * BUCKETS + ((key * 997).astype(int) & BUCKETS - 1)
    first = np.empty(len(points) * BUCKETS, np.int32)
    first[bucket] = found
    first = first[bucket]
    return _wrapped(system, points, roots[found[(first == found) | (abs(key - roots.key[first]) > POLISHED)]])


def converge(system: System, points: Points, point: np.ndarray, start: np.ndarray) -> Roots:
    """The roots that Newton's method reaches. A population that starts at zero is held there."""
    return converge_from_shares(system, points, point, _shares(system, points, point, start))


def converge_within(
    system: System,
    points: Points,
    point: np.ndarray,
    start: np.ndarray,
    middle: np.ndarray,
    radius: np.ndarray,
) -> Roots:
    """As `converge`, in boxes that hold at most one root each. A box may be infinite, and proves nothing."""
    roots = _iterated(system, points, point, _shares(system, points, point, start))
    width = picked(points.width, point)
    inside = np.all(abs(roots.state - middle) <= 1.1 * radius + ZERO * width, -1)
    room = np.min(np.where(radius > 0, radius / width, np.inf), -1)
    # Rounding of the parameters alone can split a double root by about 1e-8 of its level.
    level = np.max(np.where(picked(points.low, point) < 0, 1.0, abs(roots.state) / width), -1)
    roots = roots.replace(room=np.maximum(room, CONVERGED * level))
    return _wrapped(system, points, roots.where(inside & (roots.error < CONVERGED)))
