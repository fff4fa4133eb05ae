"""The two solvers against closed forms and against diffrax's own Tsit5."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweep_kernels.integration.solvers import Rodas5, UnrolledTsit5


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True), jax.numpy_rank_promotion("raise"):
        yield


def spiral(t, y, args):
    growth = 1 - y[0] ** 2 - y[1] ** 2
    return growth * y[0] - y[1], growth * y[1] + y[0]


def on_spiral(t):
    return np.array([np.cos(t), np.sin(t)]) / np.sqrt(1 + 3 * np.exp(-2 * t))


def stepper(solver, field):
    """One step, as (end, error estimate)."""
    term = diffrax.ODETerm(field)

    @jax.jit
    def step(y, h):
        return solver.step(term, 0.0, h, y, None, solver.init(term, 0.0, h, y, None), False)[:2]

    return lambda y, h: np.array(step(tuple(np.asarray(y, float)), h))


@pytest.mark.parametrize("solver", [UnrolledTsit5(), Rodas5()], ids=["UnrolledTsit5", "Rodas5"])
def test_the_solution_and_the_error_estimate_have_order_five(solver):
    step, errors, estimates = stepper(solver, spiral), [], []
    for count in (32, 64, 128):
        y = on_spiral(0.0)
        estimates.append(np.linalg.norm(step(y, 2 / count)[1]))
        for _ in range(count):
            y = step(y, 2 / count)[0]
        errors.append(np.linalg.norm(y - on_spiral(2.0)))
    assert solver.order(None) == 5
    # Tsitouras made the leading error term so small that the next one still shows at these steps.
    orders = -np.diff(np.log2(errors))
    assert np.all((orders > 4.7) & (orders < 5.7))
    np.testing.assert_allclose(-np.diff(np.log2(estimates)), 5, atol=0.35)


def test_unrolled_tsit5_in_plain_diffeqsolve_is_tsit5():
    def solve(solver):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, args: y * jnp.cos(t)),
            solver,
            0.0,
            10.0,
            0.1,
            jnp.array([1.0, 2.0]),
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=diffrax.PIDController(rtol=1e-9, atol=1e-12),
        )

    times = np.linspace(0, 10, 21)
    ours, theirs = solve(UnrolledTsit5()), solve(diffrax.Tsit5())
    assert ours.stats["num_steps"] == theirs.stats["num_steps"]
    np.testing.assert_allclose(ours.ys[-1], theirs.ys[-1], rtol=1e-12)
    # Between steps it interpolates by a cubic.
    np.testing.assert_allclose(ours.ys, np.outer(np.exp(np.sin(times)), [1, 2]), rtol=1e-5)


@pytest.mark.parametrize("size", [1, 3, pytest.param(5, marks=pytest.mark.slow)])
def test_rodas5_damps_a_stiff_mode_and_refuses_to_damp_a_growing_one(size):
    step = stepper(Rodas5(), lambda t, y, args: (-1e9 * y[0], *(-x for x in y[1:])))
    end, error = step(np.ones(size), 0.1)
    np.testing.assert_allclose(end, [0, *[np.exp(-0.1)] * (size - 1)], atol=1e-6)
    assert np.all(abs(error) < 1e-6)
    assert np.all(np.isinf(step(np.ones(size), -0.1)[1]))
