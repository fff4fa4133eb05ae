"""The usual way to a basin map: integrate every start to a fixed time.

Each function gives starts per second.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.timing import seconds, warm_seconds

LANES = 4096
HORIZON = 1e4


def holling_tanner(t: Any, y: Any, p: Any) -> Any:
    (u, v), (A, C, Q, S) = y, p
    return u * (u + C) * ((1 - u) * (u + A) - Q * v), S * v * (u + A) * (u + C - v)


def pendulum(t: Any, y: Any, p: Any) -> Any:
    return y[1], -0.1 * y[1] + 0.5 - jnp.sin(y[0])


def food_chain(t: Any, state: Any, p: Any) -> Any:
    (x, y, z), (b, d) = state, p
    grazing = 5 * x / (1 + b * x)
    hunting = 0.1 * y / (1 + 2 * y)
    return x * (1 - x) - grazing * y, grazing * y - hunting * z - 0.4 * y, hunting * z - d * z


def compiled_diffrax(
    field: Callable[..., Any], form: Callable[[Any], Any], starts: np.ndarray, parameters: np.ndarray,
    rtol: float = 1e-7, atol: float = 1e-10,
) -> Callable[[float], Any]:  # fmt: skip
    """A function that integrates all the starts to a time."""

    def solve(start: Any, args: Any, end: float) -> Any:
        term = diffrax.ODETerm(lambda t, y, args: form(field(t, y, args)))
        control = diffrax.PIDController(rtol=rtol, atol=atol)
        return diffrax.diffeqsolve(
            term, diffrax.Tsit5(), 0.0, end, None, form(start), args,
            stepsize_controller=control, max_steps=None,
        ).ys  # fmt: skip

    batch = jax.jit(jax.vmap(solve, (0, 0, None)))

    def run(end: float) -> Any:
        with jax.enable_x64(True):
            return jax.block_until_ready(batch(tuple(starts.T), tuple(parameters.T), float(end)))

    run(1.0)
    return run


def plain_diffrax(
    field: Callable[..., Any], starts: np.ndarray, parameters: np.ndarray,
    horizon: float = HORIZON, rtol: float = 1e-7, atol: float = 1e-10,
) -> float:  # fmt: skip
    """With the state as one array or as a tuple, whichever is quicker."""

    def rate(form: Callable[[Any], Any]) -> float:
        run = compiled_diffrax(field, form, starts, parameters, rtol, atol)
        return len(starts) / min(seconds(lambda: run(horizon)) for _ in range(2))

    return max(map(rate, (jnp.stack, tuple)))


def heyoka_batches(
    rates: Callable[..., Any], starts: np.ndarray, parameters: np.ndarray, horizon: float = HORIZON
) -> float | None:
    """Taylor integration in SIMD batches, at whichever width is quicker. None if heyoka is not installed.

    `rates` takes a library of functions, the time, the states and the parameters.
    """
    try:
        import heyoka
    except ImportError:
        return None
    states = [heyoka.expression(f"y{i}") for i in range(starts.shape[1])]
    symbols = [heyoka.par[i] for i in range(parameters.shape[1])]
    system = list(zip(states, rates(heyoka, heyoka.time, states, symbols), strict=True))

    def rate(width: int) -> float:
        integrator = heyoka.taylor_adaptive_batch(system, np.ones((len(states), width)), tol=1e-7)

        def run() -> None:
            for first in range(0, len(starts), width):
                integrator.set_time(0.0)
                integrator.state[:] = starts[first : first + width].T
                integrator.pars[:] = parameters[first : first + width].T
                integrator.propagate_until(float(horizon))

        return len(starts) / warm_seconds(run)

    return max(map(rate, {heyoka.recommended_simd_size(), 8}))
