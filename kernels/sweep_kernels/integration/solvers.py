"""The diffrax solvers that the kernels use unless told otherwise."""

from collections.abc import Callable
from typing import Any, ClassVar

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
from jax.flatten_util import ravel_pytree

from sweep_kernels.device.loops import fence
from sweep_kernels.device.matrices import derivative, dot, is_large

_TSIT5 = diffrax.Tsit5.tableau


def _combination(weights: Any, stages: list[Any]) -> Any:
    return jax.tree.map(lambda *parts: dot([float(weight) for weight in weights], parts), *stages)


def _newest_first(tableau: Any) -> np.ndarray:
    """A triangular tableau as a square, for stages that are kept in that order."""
    return np.array([np.pad(row[::-1], (0, len(tableau) - len(row))) for row in tableau])


class _FifthOrder(diffrax.AbstractAdaptiveSolver):
    """What these solvers tell diffrax."""

    term_structure: ClassVar = diffrax.AbstractTerm

    def order(self, terms: Any) -> int:
        return 5

    def func(self, terms: Any, t0: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)


class UnrolledTsit5(_FifthOrder):
    """`diffrax.Tsit5` with its stages written out, so that a compiler can vectorise a step over lanes.

    Its state is the slope at the end of the last step.
    """

    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.ThirdOrderHermitePolynomialInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> Any:
        return terms.vf(t0, y0, args)

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        h = terms.contr(t0, t1)
        if made_jump is not False:
            solver_state = jax.lax.cond(made_jump, lambda: terms.vf(t0, y0, args), lambda: solver_state)

        def slope_at(node: Any, y: Any) -> Any:
            return fence(terms.vf(t0 + node * (t1 - t0), y, args))

        y1, slopes = self._stages(slope_at, y0, h, solver_state)
        error, first, last = jax.tree.map(
            lambda slope: h * slope, (_combination(_TSIT5.b_error, slopes), slopes[0], slopes[-1])
        )
        return y1, error, dict(y0=y0, y1=y1, k0=first, k1=last), slopes[-1], diffrax.RESULTS.successful

    def _stages(self, slope_at: Callable[..., Any], y0: Any, h: Any, first: Any) -> tuple[Any, list[Any]]:
        """The solution, at which the last stage is taken, and the slope at every stage."""
        slopes = [first]
        for weights, node in zip(_TSIT5.a_lower, _TSIT5.c, strict=True):
            y = jax.tree.map(lambda y, slope: y + h * slope, y0, _combination(weights, slopes))
            y = fence(y) if len(slopes) == len(_TSIT5.c) else y
            slopes.append(slope_at(float(node), y))
        return y, slopes


class RolledTsit5(UnrolledTsit5):
    """The same steps with the stages in a loop, so that a large field is compiled only once."""

    def _stages(self, slope_at: Callable[..., Any], y0: Any, h: Any, first: Any) -> tuple[Any, list[Any]]:
        count = len(_TSIT5.c)

        def stage(state: tuple[Any, list[Any]], row: tuple[Any, Any]) -> tuple[Any, None]:
            weights, node = row
            slopes = state[1][:count]
            y = jax.tree.map(lambda y, *parts: y + h * dot(weights, parts), y0, *slopes)
            return (y, [slope_at(node, y), *slopes]), None

        (y, slopes), _ = jax.lax.scan(
            stage, (y0, [first] * (count + 1)), (_newest_first(_TSIT5.a_lower), _TSIT5.c)
        )
        return y, slopes[::-1]


# Di Marzo's coefficients (1993), in the transformed variables of Hairer and Wanner, Solving ODEs II, IV.7.
_GAMMA = 0.19
_SIXTH = (-14.09640773051259, 6.925207756232704, -41.47510893210728, 2.343771018586405, 24.13215229196062)
_STAGE_WEIGHTS = (
    (2.0,),
    (3.040894194418781, 1.041747909077569),
    (2.576417536461461, 1.622083060776640, -0.9089668560264532),
    (2.760842080225597, 1.446624659844071, -0.3036980084553738, 0.2877498600325443),
    _SIXTH,
    (*_SIXTH, 1.0),
    (*_SIXTH, 1.0, 1.0),
)
# fmt: off
_COUPLINGS = (
    (-10.31323885133993,),
    (-21.04823117650003, -7.234992135176716),
    (32.22751541853323, -4.943732386540191, 19.44922031041879),
    (-20.69865579590063, -8.816374604402768, 1.260436877740897, -0.7495647613787146),
    (-46.22004352711257, -17.49534862857472, -289.6389582892057, 93.60855400400906, 318.3822534212147),
    (34.20013733472935, -14.15535402717690, 57.82335640988400, 25.83362985412365, 1.408950972071624,
     -6.551835421242162),
    (42.57076742291101, -13.80770672017997, 93.98938432427124, 18.77919633714503, -31.58359187223370,
     -6.685968952921985, -5.810979938412932),
)
# fmt: on


def _unrolled(field: Any, solve: Any, y0: Any, first: Any) -> tuple[Any, Any]:
    """Where the last stage of Rodas5 is taken, and that stage."""
    stages = [first]
    for weights, couplings in zip(_STAGE_WEIGHTS, _COUPLINGS, strict=True):
        y = fence(jax.tree.map(jnp.add, y0, _combination(weights, stages)))
        stages.append(solve(field(y), _combination(couplings, stages)))
    return y, stages[-1]


def _rolled(field: Any, solve: Any, y0: Any, first: Any) -> tuple[Any, Any]:
    """The same in a loop, so that a large field is compiled only once."""
    count = len(_STAGE_WEIGHTS)
    start, in_parts = ravel_pytree(y0)

    def stage(state: tuple[Any, Any], row: tuple[Any, Any]) -> tuple[Any, None]:
        weights, couplings = (jnp.sum(own[:, None] * state[1], 0) for own in row)
        y = fence(start + weights)
        newest = jnp.hstack(solve(field(in_parts(y)), in_parts(couplings)))
        return (y, jnp.vstack([newest, state[1][:-1]])), None

    stages = jnp.zeros((count, len(start))).at[0].set(jnp.hstack(first))
    rows = _newest_first(_STAGE_WEIGHTS), _newest_first(_COUPLINGS)
    (y, stages), _ = jax.lax.scan(stage, (start, stages), rows)
    return in_parts(y), in_parts(stages[0])


class Rodas5(_FifthOrder):
    """A stiffly accurate Rosenbrock method of order 5, for autonomous fields on a tuple of parts.

    It is implicit without an iteration, so all lanes do the same work. A step so long that it would
    damp a growing mode, and so pin the trajectory to a saddle, has an infinite error.
    """

    interpolation_cls: ClassVar[Callable[..., Any]] = diffrax.LocalLinearInterpolation

    def init(self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any) -> None:
        return None

    def step(
        self, terms: Any, t0: Any, t1: Any, y0: Any, args: Any, solver_state: Any, made_jump: Any
    ) -> Any:
        def field(y: Any) -> Any:
            return terms.vf(t0, y, args)

        h = terms.contr(t0, t1)
        matrix = derivative(lambda y: tuple(z - _GAMMA * h * f for z, f in zip(y, field(y), strict=True)), y0)

        def solve(slope: Any, coupling: Any) -> Any:
            return matrix.solve(
                fence(tuple(_GAMMA * (h * f + c) for f, c in zip(slope, coupling, strict=True)))
            )

        y, last = (_rolled if is_large(y0) else _unrolled)(
            field, solve, y0, solve(field(y0), (0.0,) * len(y0))
        )
        y1 = fence(jax.tree.map(jnp.add, y, last))
        error = tuple(jnp.where(matrix.sign > 0, part, jnp.inf) for part in last)
        return y1, error, dict(y0=y0, y1=y1), None, diffrax.RESULTS.successful
