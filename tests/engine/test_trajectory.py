import diffrax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep

# Logistic growth beside a driven decay: both have closed forms, and x is a population.
MODEL = sweep.Model(
    {"x": "r*x*(1 - x)", "y": "cos(t) - k*y"}, box={"x": (0, 2), "y": (-1, 1)}, forcing_period=2 * np.pi
)
TIMES = np.linspace(0, 30, 7)


def exact(r, k, x, y, t):
    steady = (k * np.cos(t) + np.sin(t)) / (1 + k**2)
    return x / (x + (1 - x) * np.exp(-r * t)), steady + (y - k / (1 + k**2)) * np.exp(-k * t)


@pytest.mark.parametrize(("r", "x", "sign"), [(1, 0.01, 1), (-10, 0.5, 1), (1, 0, 1), (1, 0.5, -0.1)])
def test_closed_forms_down_to_tiny_populations(r, x, sign):
    ds = sweep.trajectory(MODEL, dict(r=r, k=2), dict(x=x, y=-0.5), sign * TIMES)
    want = exact(r, 2, x, -0.5, sign * TIMES)
    assert ds["x"].dims == ("time",)
    np.testing.assert_allclose(ds["x"], want[0], rtol=1e-6)
    np.testing.assert_allclose(ds["y"], want[1], rtol=1e-6, atol=1e-8)


def test_long_names_and_units_are_attributes():
    words = {"long_names": {"x": "stock", "r": "growth rate"}, "units": {"x": "t"}}
    ds = sweep.trajectory(
        sweep.Model.from_dict(MODEL.to_dict() | words), dict(r=1, k=2), dict(x=1, y=0), TIMES
    )
    assert ds["x"].attrs == ds["initial_x"].attrs == {"long_name": "stock", "units": "t"}
    assert (ds["r"].attrs, ds["y"].attrs) == ({"long_name": "growth rate"}, {})


def test_times_may_repeat_and_need_not_begin_at_zero():
    times = np.array([1, 1, 2, 2 + 1e-15, 5, 30, 30])
    ds = sweep.trajectory(MODEL, dict(r=1, k=2), dict(x=0.01, y=0), times)
    np.testing.assert_allclose(ds.to_dataarray(), exact(1, 2, 0.01, 0, times), rtol=1e-6)


def test_a_population_below_the_threshold_is_lost():
    ds = sweep.trajectory(MODEL, dict(r=-1, k=2), dict(x=0.5, y=0), TIMES, extinction_threshold=1e-5)
    x = exact(-1, 2, 0.5, 0, TIMES)[0]
    np.testing.assert_allclose(ds["x"], np.where(x < 1e-5, 0, x), rtol=1e-6)


def test_a_blow_up_ends_in_nan_with_a_warning():
    with pytest.warns(sweep.UndecidedWarning, match="1 of 1 trajectories"):
        ds = sweep.trajectory(MODEL, dict(r=-0.1, k=2), dict(x=2, y=0), TIMES)  # at t = 10 log 2
    assert ds["x"].notnull().values.tolist() == [True, True] + [False] * 5


@pytest.mark.parametrize("times", [[], [2, 1], [-1, 1], [0, np.nan], [[0, 1]], "soon"])
def test_bad_times_are_refused(times):
    with pytest.raises(sweep.InputError, match="`times`"):
        sweep.trajectory(MODEL, dict(r=1, k=2), dict(x=0.5, y=0), times)


@pytest.mark.slow
@pytest.mark.parametrize("solver", [diffrax.Kvaerno5(), "Tsit5"])
def test_other_solvers_and_many_starts_against_scipy(solver):
    def field(t, z):
        u, v = z
        return u * (u + 0.41) * ((1 - u) * (u + 0.2) - 0.5 * v), 0.1379 * v * (u + 0.2) * (u + 0.41 - v)

    parameters = dict(A=0.2, C=0.41, Q=0.5, S=0.1379)
    ds = sweep.trajectory("holling_tanner", parameters, dict(u=[0.2, 0.7], v=0.5), 10 * TIMES, solver=solver)
    for u in (0.2, 0.7):
        want = solve_ivp(field, (0, 300), [u, 0.5], "DOP853", 10 * TIMES, rtol=1e-12, atol=0).y
        np.testing.assert_allclose(ds.sel(initial_u=u).to_dataarray(), want, rtol=1e-6)


@pytest.mark.slow
def test_a_stiff_problem_falls_back_to_the_implicit_solver():
    ds = sweep.trajectory(MODEL, dict(r=1, k=1e7), dict(x=0.5, y=0.5), TIMES)
    np.testing.assert_allclose(ds["y"][1:], exact(1, 1e7, 0.5, 0.5, TIMES[1:])[1], atol=1e-9)


@pytest.mark.slow
def test_no_time_at_all_gives_the_start():
    assert sweep.trajectory(MODEL, dict(r=1, k=2), dict(x=0.5, y=0.25), [0])["y"].item() == 0.25
