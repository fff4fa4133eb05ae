"""One adaptive step of one lane, with any diffrax solver."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from sweep_kernels.coordinates.chart import MOST_SCALARS, Chart
from sweep_kernels.device.loops import fence
from sweep_kernels.device.matrices import choose, largest
from sweep_kernels.field import Frame
from sweep_kernels.integration.solvers import Rodas5, RolledTsit5, UnrolledTsit5
from sweep_kernels.system import Flag, Scalar, System, Vector

SAFETY = 0.85  # aims this far under the longest step allowed, so that about one step in ten is rejected
SHRINK, GROW = 0.2, 5.0  # the usual bounds on the change of a step size
LONGEST_STEP = 1e50  # only a lane at rest comes this far, and the trace of a population moves nothing in it
PAST_A_POLE = 1e-7  # of the box: so near a pole, any term of it that is not zero outweighs the rest
ROOT_SHARE = 0.01  # of the tolerance, for the iteration inside an implicit solver


@dataclass(frozen=True)
class Method:
    """How lanes are integrated: in which chart, and with which solver."""

    chart: Chart
    solver: Any = None  # a user's diffrax solver, in place of the explicit one
    stiff: bool = False

    @classmethod
    def quick(cls, system: System, solver: Any = None) -> "Method":
        return cls(Chart(system, logarithmic=False), solver)

    @classmethod
    def robust(cls, system: System) -> "Method":
        """For lanes that stall."""
        return cls(Chart(system, logarithmic=True), stiff=True)


class Position(NamedTuple):
    y: Vector
    slope: Vector
    memory: Any = None  # the solver's own state, where that is more than the slope


class Attempt(NamedTuple):
    end: Position
    error: Vector  # the size of the local error estimate
    accepted: Flag
    next_step: Scalar


class Stepper:
    """Steps of a method at one parameter point. Step sizes are signed: a negative one goes back in time."""

    def __init__(self, method: Method, frame: Frame, tolerance: Scalar) -> None:
        self.chart = method.chart
        self.frame = self.chart.local(frame)
        self.tolerance = tolerance
        self.term = diffrax.ODETerm(lambda t, y, args: self.slope(y))
        explicit = UnrolledTsit5 if self.chart.system.size <= MOST_SCALARS else RolledTsit5
        self.solver: Any = Rodas5() if method.stiff else explicit()
        if method.solver is not None:
            self.solver = _adaptive(method.solver, tolerance)
        self.exponent = -1 / self.solver.error_order(self.term)
        self.remembers_slope = isinstance(self.solver, UnrolledTsit5)

    def slope(self, y: Vector) -> Vector:
        return self.chart.slope(y, self.frame)

    def scales(self, before: Vector, after: Vector) -> Vector:
        return self.chart.scales(before, after, self.frame)

    def origin(self, step: Scalar) -> Scalar:
        """The fields are autonomous, so each step starts at time 0, where rounding cannot swallow it."""
        return 0.0 if self.remembers_slope else jnp.zeros_like(step)

    def begin(self, y: Vector, step: Scalar) -> tuple[Position, Scalar]:
        """A position to step from, and the step size. An infinite one is replaced by a first guess."""
        slope = fence(self.slope(y))
        units = self.chart.units(y, self.frame)

        def norm(vector: Vector) -> Scalar:
            return largest(abs(part) / unit for part, unit in zip(vector, units, strict=False))

        # Near an equilibrium the speed says nothing about the time scale, but its rate of change does.
        speed = norm(slope)
        by_speed = _power(self.tolerance, -self.exponent) / speed
        by_change = speed / norm(jax.jvp(self.slope, (y,), (slope,))[1])
        guess = jnp.minimum(jnp.fmin(by_speed, by_change), LONGEST_STEP)
        step = jnp.where(jnp.isinf(step), jnp.sign(step) * guess, step)
        if self.remembers_slope:
            return Position(y, slope), step
        return Position(y, slope, self.solver.init(self.term, self.origin(step), step, y, None)), step

    def attempt(self, start: Position, step: Scalar) -> Attempt:
        memory = start.slope if self.remembers_slope else start.memory
        y, error, _, memory, result = self.solver.step(
            self.term, self.origin(step), step, start.y, None, memory, False
        )
        end = Position(y, memory) if self.remembers_slope else Position(y, fence(self.slope(y)), memory)
        error = fence(tuple(map(abs, error)))
        scales = self.scales(start.y, y)
        ratio = largest(part / (scale * self.tolerance) for part, scale in zip(error, scales, strict=True))
        if self.chart.system.poles:
            ratio = jnp.where(self._jumps_a_pole(start.y, y, error), jnp.inf, ratio)
        ratio = fence(jnp.where((ratio >= 0) & (result == diffrax.RESULTS.successful), ratio, jnp.inf))
        factor = jnp.clip(SAFETY * _power(ratio, self.exponent), SHRINK, GROW)
        return Attempt(end, error, ratio <= 1, jnp.clip(step * factor, -LONGEST_STEP, LONGEST_STEP))

    def _jumps_a_pole(self, before: Vector, after: Vector, error: Vector) -> Flag:
        """A very short and smooth step may pass, since at some parameters the pole's term is zero."""
        system = self.chart.system
        assert system.poles
        size = len(self.chart.logs)
        divisors = (
            system.poles(
                y[size] if system.forced else 0.0,
                tuple(jnp.hstack(self.chart.state(y))),
                self.frame.parameters,
            )
            for y in (before, after)
        )
        crosses = largest(first * last < 0 for first, last in zip(*divisors, strict=True))
        units = self.chart.units(before, self.frame)
        length = largest(
            abs(last - first) / unit for first, last, unit in zip(before, after, units, strict=False)
        )
        roughness = largest(part / unit for part, unit in zip(error, units, strict=False))
        return crosses & ~((length < PAST_A_POLE) & (roughness <= PAST_A_POLE * length))

    def moved(self, moves: Flag, start: Position, attempt: Attempt) -> Position:
        """The end of the attempt if the lane moves; otherwise the start, with the solver's old state."""
        return choose(moves, attempt.end, start)


def is_stuck(step: Scalar) -> Flag:
    return ~((abs(step) > 0) & (abs(step) < LONGEST_STEP))


def _power(base: Any, exponent: float) -> Any:
    """Single precision is ample for a step size, and unlike `pow` it is vectorised on a CPU."""
    return jnp.exp(exponent * jnp.log(jnp.asarray(base).astype(jnp.float32))).astype(float)


def _maximum_norm(tree: Any) -> Scalar:
    return largest(map(abs, jax.tree.leaves(tree)))


def _adaptive(solver: Any, tolerance: Any) -> Any:
    """A user's solver with an error estimate, and with any open tolerances of its root finder set."""
    if isinstance(solver, diffrax.AbstractImplicitSolver):
        ours = {"rtol": ROOT_SHARE * tolerance, "atol": ROOT_SHARE * tolerance, "norm": _maximum_norm}
        left_open = diffrax.with_stepsize_controller_tols(diffrax.VeryChord)().rtol
        names = [name for name in ours if getattr(solver.root_finder, name) is left_open]
        solver = eqx.tree_at(
            lambda tree: [getattr(tree.root_finder, name) for name in names], solver, [ours[n] for n in names]
        )
    return solver if isinstance(solver, diffrax.AbstractAdaptiveSolver) else diffrax.HalfSolver(solver)


def cubic(start: Position, end: Position, step: Any, i: int) -> tuple[Any, Any, Any]:
    """Coefficients of s, s² and s³ in the Hermite cubic of coordinate i, for s from 0 to 1 along a step."""
    change = end.y[i] - start.y[i]
    first = step * start.slope[i]
    last = step * end.slope[i]
    return first, 3 * change - 2 * first - last, first + last - 2 * change


def interpolated(start: Position, end: Position, step: Any, i: int, s: Any) -> Any:
    a, b, c = cubic(start, end, step, i)
    return start.y[i] + s * (a + s * (b + s * c))


def turning_value(start: Position, end: Position, step: Any, i: int) -> Any:
    """The extremum of coordinate i within a step, or its last value if it has none."""
    turns = start.slope[i] * end.slope[i] < 0
    s = start.slope[i] / (start.slope[i] - end.slope[i])
    return jnp.where(turns, interpolated(start, end, step, i, s), end.y[i])
