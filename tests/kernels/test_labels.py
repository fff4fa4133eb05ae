"""The limits of single starts, against independent integrators and against the axes' own dynamics."""

import diffrax
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from sweep.models import resolve_model

slow = pytest.mark.slow

# At the tristable point. The unstable cycle dips to u = 0.21967, so what stays nearer the focus goes to it.
FOCUS, INSIDE_UNSTABLE_CYCLE, HORIZON = (0.282287566, 0.692287566), 0.21967, 3e4


def growth(u, v, A, C, Q, S):
    return (u + C) * ((1 - u) * (u + A) - Q * v), S * (u + A) * (u + C - v)


def read_off(late_u):
    """The label of a trajectory from its prey over the last few laps."""
    if late_u.max() < 1e-6:
        return "(0,C)"
    if late_u.min() > INSIDE_UNSTABLE_CYCLE:
        return "equilibrium"
    assert late_u.min() > 0.12, "it is between the two cycles, or close to the stable one"
    return "cycle"


def by_scipy(start, parameters):
    solution = solve_ivp(
        lambda t, y: growth(*np.exp(np.minimum(y, 30)), **parameters),
        (0, HORIZON),
        np.log(start),
        "LSODA",
        first_step=1e-15,
        t_eval=np.linspace(HORIZON - 400, HORIZON, 200),
        rtol=1e-9,
        atol=1e-9,
    )
    return read_off(np.exp(solution.y[0]))


def scattered(count):
    """Starts over the unit square, and as many near the focus, where all three basins meet."""
    rng = np.random.default_rng(0)
    return np.vstack([rng.uniform(0.01, 1, (count, 2)), FOCUS + rng.uniform(-0.05, 0.05, (count, 2))])


def test_labels_agree_with_plain_diffeqsolve(limits, tristable):
    def late_prey(start):
        return diffrax.diffeqsolve(
            diffrax.ODETerm(lambda t, y, args: y * jnp.array(growth(*y, **tristable))),
            diffrax.Tsit5(),
            0.0,
            HORIZON,
            None,
            start,
            saveat=diffrax.SaveAt(ts=np.linspace(HORIZON - 400, HORIZON, 200)),
            stepsize_controller=diffrax.PIDController(rtol=1e-9, atol=1e-12),
            max_steps=10**5,
        ).ys[:, 0]

    starts = scattered(64)
    with jax.enable_x64(True):
        expected = [read_off(u) for u in np.asarray(jax.jit(jax.vmap(late_prey))(starts))]
    assert set(expected) == {"(0,C)", "cycle", "equilibrium"}
    assert limits("holling_tanner", tristable, starts) == expected


def test_labels_agree_with_scipy_inside_and_outside_the_unit_square(limits, tristable):
    outside = [
        (1.2, 0.1),
        (3, 0.3),
        (0.5, 2),
        (50, 1e-3),
        (1e4, 1e4),
        (1e-9, 1e3),
        (1e-30, 1e-30),
        (2, 1e-200),
    ]
    starts = np.vstack([scattered(4), np.add(FOCUS, 0.005), outside])
    expected = [by_scipy(start, tristable) for start in starts]
    assert set(expected) == {"(0,C)", "cycle", "equilibrium"}
    assert limits("holling_tanner", tristable, starts) == expected


@pytest.mark.parametrize(
    "model",
    [
        "holling_tanner",
        pytest.param("sigmoid_leslie_gower", marks=slow),
        pytest.param("allee_holling_tanner", marks=slow),
    ],
)
def test_labels_agree_with_taylor_integration(reference, limits, model):
    names, table = list(resolve_model(model).parameters), reference("basins").query("model == @model")
    assert len(table) >= 80
    for values, rows in table.groupby(names):
        parameters = dict(zip(names, values, strict=True))
        assert limits(model, parameters, rows[["u", "v"]].to_numpy()) == list(rows["limit"]), parameters


@pytest.mark.parametrize(
    "solver",
    [
        pytest.param(diffrax.Dopri5(), id="explicit", marks=slow),
        pytest.param(diffrax.Kvaerno5(), id="implicit"),
        pytest.param(diffrax.Euler(), id="fixed step", marks=slow),
        pytest.param(diffrax.Dopri8(), id="high order", marks=slow),
        pytest.param(diffrax.Heun(), id="low order", marks=slow),
        pytest.param(diffrax.ImplicitEuler(), id="implicit low order", marks=slow),
    ],
)
def test_any_diffrax_solver_gives_the_reference_labels(reference, limits, tristable, solver):
    rows = reference("basins").query("S == 0.1379")
    got = limits("holling_tanner", tristable, rows[["u", "v"]].to_numpy(), solver=solver)
    assert got == list(rows["limit"])


def test_the_users_solver_is_the_one_that_is_compiled(reference, limits, tristable):
    rows, traced = reference("basins").query("S == 0.1379"), []

    class Noted(diffrax.Bosh3):
        def step(self, *arguments):
            traced.append(self)
            return super().step(*arguments)

    assert limits("holling_tanner", tristable, rows[["u", "v"]].to_numpy(), solver=Noted()) == list(
        rows["limit"]
    )
    assert traced


@pytest.mark.parametrize("C", [0.0, 0.2, 0.4, 0.41])
def test_starts_on_the_axes(limits, tristable, C):
    levels = [1e-300, 1e-9, 0.3, 1.0, 7.0, 1e5]
    starts = [(0, 0), *((u, 0) for u in levels), *((0, v) for v in levels)]
    expected = ["(0,0)", *["(1,0)"] * 6, *["(0,C)" if C else "(0,0)"] * 6]
    assert limits("holling_tanner", tristable | dict(C=C), starts) == expected


@pytest.mark.parametrize("S", [0.12, 0.135, 0.1379])
def test_a_start_on_an_equilibrium_stays_there_whatever_its_type(tristable, S):
    A, C, Q = (tristable[name] for name in "ACQ")
    u = np.sort(np.roots([1, -(1 - A - Q), C * Q - A]))
    ds = sweep.basins("holling_tanner", tristable | dict(S=S), dict(u=[0, *u, 1], v=[0, C, *(u + C)]))
    on = [ds.sel(u=x, v=y) for x, y in [(0, 0), (1, 0), (0, C), *zip(u, u + C, strict=True)]]
    assert [sweep.labels(at["limit"]).item() for at in on] == [
        "(0,0)",
        "(1,0)",
        "(0,C)",
        *["equilibrium"] * 2,
    ]
    focus_attracts = u[1] * (1 - 2 * u[1] - A) / (u[1] + A) < S
    assert [bool(at["basin"] >= 0) for at in on[2:]] == [True, False, focus_attracts]


def test_a_start_has_one_limit_whatever_else_is_in_the_call(limits, tristable):
    starts = scattered(500)
    together = limits("holling_tanner", tristable, starts)
    assert limits("holling_tanner", tristable, starts[::-7]) == together[::-7]
