"""One adaptive step of one lane, with any diffrax solver."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import diffrax
import equinox as eqx
import jax
import jax.numpy as jnp

from sweep_kernels.chart import Chart
from sweep_kernels.field import Frame, is_elementwise
from sweep_kernels.lanes import fence
from sweep_kernels.matrices import CLOSED_FORM_SIZE, choose, largest
from sweep_kernels.solvers import Rodas5, UnrolledTsit5
from sweep_kernels.system import System, Vector

SAFETY = 0.85  # aims this far under the longest step allowed, so that about one step in ten is rejected
SHRINK, GROW = 0.2, 5.0  # the usual bounds on the change of a step size
LONGEST_STEP = 1e50  # only a lane at rest comes this far, and the trace of a population moves nothing in it
ROOT_SHARE = 0.01  # of the tolerance, for the iteration inside an implicit solver


@dataclass(frozen=True)
class Method:
    """How lanes are integrated: in which chart, and with which solver."""

    chart: Chart
    solver: Any = None  # a user's diffrax solver, in place of the explicit one
    stiff: bool = False

    @classmethod
    def robust(cls, system: System) -> "Method":
        """For lanes that stall."""
        return cls(Chart(system, logarithmic=True), stiff=True)

    def is_elementwise(self, n_parameters: int) -> bool:
        system = self.chart.system
        calls_lapack = self.stiff and system.size + system.forced > CLOSED_FORM_SIZE
        return self.solver is None and not calls_lapack and is_elementwise(system, n_parameters)


class Position(NamedTuple):
    y: Vector
    slope: Vector
    memory: Any  # the solver's own state, where that is more than the slope


class Attempt(NamedTuple):
    end: Position
    error: Vector  # the size of the local error estimate
    accepted: Any
    next_step: Any


class Stepper:
    """Steps of a method at one parameter point. Step sizes are signed: a negative one goes back in time."""

    def __init__(self, method: Method, frame: Frame, tolerance: Any, one: Any) -> None:
        self.chart, self.frame, self.tolerance, self.one = method.chart, frame, tolerance, one
        self.term = diffrax.ODETerm(lambda t, y, args: method.chart.slope(y, frame))
        self.solver: Any = (Rodas5 if method.stiff else UnrolledTsit5)(one)
        if method.solver is not None:
            self.solver = _adaptive(method.solver, tolerance)
        self.exponent = -1 / self.solver.error_order(self.term)
        self.remembers_slope = isinstance(self.solver, UnrolledTsit5)

    def origin(self, step: Any) -> Any:
        """The fields are autonomous, so each step starts at time 0, where rounding cannot swallow it."""
        return 0.0 if self.remembers_slope else jnp.zeros_like(step)

    def begin(self, y: Vector, step: Any) -> tuple[Position, Any]:
        """A position to step from, and the step size. An infinite one is replaced by a first guess."""
        slope = fence(self.chart.slope(y, self.frame), self.one)
        units = self.chart.units(y, self.frame)
        speed = largest(abs(rate) / unit for rate, unit in zip(slope, units, strict=False))
        guess = jnp.minimum(_power(self.tolerance, -self.exponent) / speed, LONGEST_STEP)
        # Near an equilibrium the speed says nothing about the time scale, but the derivatives do.
        rows = self.chart.linearised(y, self.frame)
        pairs = [abs(rows[i][j] * rows[j][i]) for i in range(len(y)) for j in range(i + 1)]
        guess = jnp.minimum(guess, jax.lax.rsqrt(largest(pairs)))
        step = jnp.where(jnp.isinf(step), jnp.sign(step) * guess, step)
        memory = (
            None if self.remembers_slope else self.solver.init(self.term, self.origin(step), step, y, None)
        )
        return Position(y, slope, memory), step

    def attempt(self, start: Position, step: Any) -> Attempt:
        memory = start.slope if self.remembers_slope else start.memory
        y, error, _, memory, result = self.solver.step(
            self.term, self.origin(step), step, start.y, None, memory, False
        )
        if self.remembers_slope:
            end = Position(y, memory, None)
        else:
            end = Position(y, fence(self.chart.slope(y, self.frame), self.one), memory)
        error, scales = tuple(map(abs, error)), self.chart.scales(start.y, y, self.frame)
        ratio = largest(part / scale for part, scale in zip(error, scales, strict=False)) / self.tolerance
        ratio = jnp.where((ratio >= 0) & (result == diffrax.RESULTS.successful), ratio, jnp.inf)
        factor = jnp.clip(SAFETY * _power(ratio, self.exponent), SHRINK, GROW)
        return Attempt(end, error, ratio <= 1, jnp.clip(step * factor, -LONGEST_STEP, LONGEST_STEP))

    def moved(self, moves: Any, start: Position, attempt: Attempt) -> Position:
        """The end of the attempt if the lane moves; otherwise the start, with the solver's old state."""
        return choose(moves, attempt.end, start)


def _power(base: Any, exponent: float) -> Any:
    """Single precision is ample for a step size, and unlike `pow` it is vectorised on a CPU."""
    return jnp.exp(exponent * jnp.log(jnp.asarray(base).astype(jnp.float32))).astype(float)


def _maximum_norm(tree: Any) -> Any:
    return largest(jnp.max(abs(leaf)) for leaf in jax.tree.leaves(tree))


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
    change, first, last = end.y[i] - start.y[i], step * start.slope[i], step * end.slope[i]
    return first, 3 * change - 2 * first - last, first + last - 2 * change


def interpolated(start: Position, end: Position, step: Any, i: int, s: Any) -> Any:
    a, b, c = cubic(start, end, step, i)
    return start.y[i] + s * (a + s * (b + s * c))


def turning_value(start: Position, end: Position, step: Any, i: int) -> Any:
    """The extremum of coordinate i within a step, or its last value if it has none."""
    turns = start.slope[i] * end.slope[i] < 0
    s = start.slope[i] / (start.slope[i] - end.slope[i])
    return jnp.where(turns, interpolated(start, end, step, i, s), end.y[i])
