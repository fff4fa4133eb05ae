"""The usual way to a basin map: integrate every start to a fixed time.

Each function gives starts per second.
"""

from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.timing import warm_seconds

LANES = 4096
HORIZON = 1e4


def holling_tanner(t: Any, y: Any, p: Any) -> Any:
    (u, v), (A, C, Q, S) = y, p
    return jnp.array([u * (u + C) * ((1 - u) * (u + A) - Q * v), S * v * (u + A) * (u + C - v)])


def pendulum(t: Any, y: Any, p: Any) -> Any:
    return jnp.array([y[1], -0.1 * y[1] + 0.5 - jnp.sin(y[0])])


def plain_diffrax(
    field: Callable[..., Any], starts: np.ndarray, parameters: np.ndarray,
    horizon: float = HORIZON, rtol: float = 1e-7, atol: float = 1e-10,
) -> float:  # fmt: skip
    def solve(start: Any, args: Any) -> Any:
        control = diffrax.PIDController(rtol=rtol, atol=atol)
        return diffrax.diffeqsolve(
            diffrax.ODETerm(field), diffrax.Tsit5(), 0.0, horizon, None, start, args,
            stepsize_controller=control, max_steps=None,
        ).ys  # fmt: skip

    with jax.enable_x64(True):
        batch = jax.jit(jax.vmap(solve))
        return len(starts) / warm_seconds(lambda: batch(starts, parameters).block_until_ready(), 2)


def heyoka_batches(starts: np.ndarray, parameters: np.ndarray) -> float | None:
    """Taylor integration in SIMD batches, at whichever width is quicker. None if heyoka is not installed."""
    try:
        import heyoka
    except ImportError:
        return None
    u, v = heyoka.make_vars("u", "v")
    A, C, Q, S = map(float, parameters)
    system = [(u, u * (u + C) * ((1 - u) * (u + A) - Q * v)), (v, S * v * (u + A) * (u + C - v))]

    def rate(width: int) -> float:
        integrator = heyoka.taylor_adaptive_batch(system, np.ones((2, width)), tol=1e-7)

        def run() -> None:
            for batch in starts.reshape(-1, width, 2):
                integrator.set_time(0.0)
                integrator.state[:] = batch.T
                integrator.propagate_until(HORIZON)

        return len(starts) / warm_seconds(run)

    return max(map(rate, {heyoka.recommended_simd_size(), 8}))
