"""Models with edges, poles, loops and rings, whose fates follow from their structure or from SciPy."""

import numpy as np
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expit

import sweep
from sweep.store import Basin
from sweep.store.summary import summarise

pytestmark = pytest.mark.slow

UNIT = {"x": (0, 1), "y": (0, 1)}
CUBE = UNIT | {"z": (0, 1)}


def limits(ds):
    return sweep.labels(ds["limit"]).values


def regimes(model, **parameters):
    return sweep.labels(sweep.regimes(model, parameters)["regime"]).values.tolist()


def listed(states, rows):
    return {
        state: xr.DataArray(own, dims="start") for state, own in zip(states, np.transpose(rows), strict=True)
    }


def test_a_sink_lies_where_the_rates_stop_being_real():
    model = sweep.Model(
        {"x": "3*y^2.5/(1 + y^2.5) - x", "y": "3*x^1.5/(1 + x^1.5) - y"}, box={"x": (0, 4), "y": (0, 4)}
    )
    ds = sweep.basins(model, {}, dict(x=[0.0, 0.01], y=0.01))
    assert np.all(ds["attractor_state"].isel(attractor=ds["basin"]) == 0)
    assert ds["attractor_interior"].sum() == 2


def test_a_harvested_prey_leaves_the_domain_exactly_where_scipy_crosses_zero():
    def rates(t, state):
        x, y = state
        return x * (1 - x) - x * y / (0.5 + x) - 0.05, y * (x / (0.5 + x) - 0.5)

    def empty(t, state):
        return state[0]

    empty.terminal = True
    starts = np.random.default_rng(0).uniform(0.001, 1, (150, 2))
    dies = np.array(
        [solve_ivp(rates, (0, 300), own, events=empty, rtol=1e-9, atol=1e-12).status for own in starts]
    )
    equations = {"x": "x*(1 - x) - x*y/(0.5 + x) - 0.05", "y": "y*(x/(0.5 + x) - 0.5)"}
    ds = sweep.basins(sweep.Model(equations, box=UNIT, domain=["x >= 0"]), {}, listed("xy", starts))
    assert limits(ds).tolist() == np.where(dies, "left_domain", "equilibrium").tolist()
    assert np.all((ds["basin"] == Basin.LEFT_DOMAIN) == dies)
    assert ds["left_domain_fraction"] == dies.mean()
    assert summarise(ds)["left_domain"] == dies.sum()
    assert sweep.labels(ds["regime"]) == "equilibrium+left_domain"

    with pytest.warns(sweep.InputWarning, match="domain="):
        ds = sweep.basins(sweep.Model(equations, box=UNIT), {}, dict(x=0.01, y=0.01))
    assert limits(ds) == "diverged"
    assert ds["n_interior_equilibria"] == 1


@pytest.mark.parametrize("third", [{}, {"z": "-z"}], ids=["plane", "space"])
def test_a_brief_excursion_leaves_the_domain(third):
    """A spiral from (0, -r) is furthest right at a time and a distance that are known."""
    box = {state: (-2, 2) for state in ["x", "y", *third]}
    model = sweep.Model({"x": "-0.1*x - y", "y": "x - 0.1*y"} | third, box=box, domain=["x <= 1"])
    time = np.arctan(10)
    critical = np.exp(0.1 * time) / np.sin(time)
    ds = sweep.basins(
        model, {}, dict(x=0, y=-critical * np.array([0.5, 0.9999, 1.0001, 1.5])) | dict.fromkeys(third, 0.5)
    )
    assert limits(ds).tolist() == ["equilibrium"] * 2 + ["left_domain"] * 2


def test_a_start_leaves_through_an_edge_beyond_which_the_rates_are_not_real():
    model = sweep.Model({"x": "sqrt(x) - x - 0.1", "y": "x - y"}, box=UNIT, domain=["x >= 0"])
    assert limits(sweep.basins(model, {}, dict(x=[0.005, 0.5], y=0.5))).tolist() == [
        "left_domain",
        "equilibrium",
    ]


@pytest.mark.parametrize("growth", ["x*log(1/x)", "sqrt(x) - x"])
def test_an_infinite_slope_at_the_edge_is_no_equilibrium(growth):
    model = sweep.Model({"x": f"{growth} - h"}, box={"x": (0, 1)}, domain=["x >= 0"])
    ds = sweep.basins(model, dict(h=[1e-5, 0.2, 0.5]), dict(x=[1e-11, 0.5]))
    assert limits(ds).tolist() == [["left_domain", "equilibrium"]] * 2 + [["left_domain"] * 2]
    assert ds["n_interior_equilibria"].values.tolist() == [2, 2, 0]
    assert ds["attractor_interior"].sum("attractor").values.tolist() == [1, 1, 0]


def test_a_pole_is_no_equilibrium():
    ds = sweep.basins(sweep.Model({"x": "-1/(x - 0.25)"}, box={"x": (-1, 1)}), {}, dict(x=[-0.5, 0.5]))
    assert np.all(limits(ds) == "diverged")
    assert ds["n_interior_equilibria"] == 0


IN_DOUBT = pytest.mark.xfail(
    strict=True, reason="The planar error bound leaves the weakest pole `undecided`."
)


@pytest.mark.parametrize(
    ("others", "weakest"),
    [
        ({}, 1e-8),
        ({"y": "x - y"}, 1e-5),
        pytest.param({"y": "x - y"}, 1e-8, marks=IN_DOUBT),
        ({"y": "x - y", "z": "y - z"}, 1e-8),
    ],
)
def test_no_step_passes_over_a_weak_pole(others, weakest):
    """Electrostatic pull-in: beyond the saddle a plate runs into the other one, at x = 1."""
    box = {"x": (-1, 2)} | dict.fromkeys(others, (-1, 2))
    model = sweep.Model({"x": "v/(1 - x)^2 - x"} | others, box=box)
    v = np.array([0, weakest, 1e-4, 0.1, 0.2])
    x = np.array([-0.5, 0.3, 0.9, 0.99999, 1.9])
    ds = sweep.basins(model, dict(v=v), dict(x=x) | dict.fromkeys(others, 0.0))
    saddle = [brentq(lambda x, v=v: v - x * (1 - x) ** 2, 1 / 3, 1) if v < 4 / 27 else -1 for v in v]
    pulled_in = (x > np.array(saddle)[:, None]) & (x < 1)
    assert np.array_equal(limits(ds), np.where(pulled_in, "diverged", "equilibrium"))
    # A start beyond the pole stays beyond it, unless the pole's term is zero.
    end = ds["attractor_state"].sel(variable="x").isel(attractor=ds["basin"].sel(x=1.9, drop=True))
    assert np.array_equal(end > 1, v > 0)


@pytest.mark.parametrize("gain", [10, 300, 1e4])
def test_a_steep_logistic_switch_has_both_its_sinks(gain):
    rates = {"x": "1/(1 + exp(-k*(3*y - 1.2))) - x", "y": "exp(k*(3*x - 1.2))/(1 + exp(k*(3*x - 1.2))) - y"}
    model = sweep.Model(rates, box={"x": (-1, 2), "y": (-1, 2)})
    ds = sweep.basins(model, dict(k=gain), dict(x=[0.1, 0.9], y=[0.1, 0.9]))
    assert ds["n_interior_equilibria"] == 3
    assert sweep.labels(ds["regime"]) == "equilibrium"
    ends = ds["attractor_state"].isel(attractor=ds["basin"]).values
    np.testing.assert_allclose([ends[0, 0], ends[1, 1]], [[0, 0], [1, 1]], atol=1e-4)


def test_a_parasite_drives_its_host_to_a_singular_origin():
    """Hwang and Kuang (2003). Infected hosts bear some young, so the healthy ones are no population."""
    rates = {"x": "0.5*(x + 0.1*y)*(1 - x - y) - 0.2*x - b*x*y/(x + y)", "y": "b*x*y/(x + y) - 0.5*y"}
    b = np.array([0.3, 0.7, 1.0, 5.0])
    ds = sweep.basins(sweep.Model(rates, box=UNIT), dict(b=b), dict(x=[0.0, 0.1, 0.6], y=[0.01, 0.3]))
    assert np.all(sweep.labels(ds["regime"]) == "equilibrium")
    # The share of healthy hosts tends to 0.5/b, unless the parasite or the host cannot persist.
    healthy = np.minimum(0.5 / b, 1)
    hosts = np.maximum(1 - (0.2 + 0.3 * (1 - healthy)) / (0.5 * (healthy + 0.1 * (1 - healthy))), 0)
    assert np.all(ds["basin"] >= 0)
    total = ds["attractor_state"].sum("variable").isel(attractor=ds["basin"])
    np.testing.assert_allclose(total, np.broadcast_to(hosts[:, None, None], total.shape), atol=1e-9)


def test_an_epidemic_with_standard_incidence_can_end_in_extinction():
    rates = {"S": "0.3*N/(1 + N) - 0.2*S - b*S*I/N", "E": "b*S*I/N - 1.2*E", "I": "E - 0.5*I"}
    model = sweep.Model(rates, definitions={"N": "S + E + I"}, box=dict.fromkeys("SEI", (0, 1)))
    ds = sweep.regimes(model, dict(b=[0.3, 5]))
    assert sweep.describe(ds).values.tolist() == ["E and I extinct, S at equilibrium", "total extinction"]


def test_the_spiral_round_a_weak_focus_is_no_cycle():
    """Chua's circuit at the values of Leonov, Kuznetsov and Vagaitsev (2011) is linear near the origin."""
    rates = {
        "x": "8.4562*(y - x + 1.1468*x - 0.485*(abs(x + 1) - abs(x - 1)))",
        "y": "x - y + z",
        "z": "-12.0732*y - 0.0052*z",
    }
    model = sweep.Model(rates, box={"x": (-10, 10), "y": (-3, 3), "z": (-15, 15)})
    assert regimes(model) == "equilibrium+aperiodic+diverged"


def test_the_focus_of_a_debt_model_has_no_cycle_round_it():
    """Keen (1995), with the functions of Grasselli and Costa Lima (2012). SciPy finds these two fates."""
    rates = {
        "w": "w*(0.04^3/(1 - 0.04^2)/(1 - l)^2 - 0.04/(1 - 0.04^2) - 0.025)",
        "l": "l*(k/3 - 0.055)",
        "d": "d*(r - k/3 + 0.01) + k - (1 - w)",
    }
    investment = {"k": "-0.0065 + exp(-5 + 20*(1 - w - r*d))"}
    model = sweep.Model(rates, definitions=investment, box={"w": (0, 1), "l": (0, 1), "d": (-1, 10)})
    assert regimes(model, r=[0.01, 0.03, 0.06]) == ["equilibrium+diverged"] * 3


def test_a_small_basin_is_found_among_starts_that_diverge_slowly():
    def rates(t, state, a, c):
        x, y, z = state
        return -y - z, x + a * y, 0.2 + z * (x - c)

    points = [[0.21, 2], [0.28, 2.5]]
    for point in points:
        assert abs(solve_ivp(rates, (0, 600), [1, 0, 0], args=point, rtol=1e-8).y).max() < 10
    box = {"x": (-20, 20), "y": (-20, 20), "z": (-1, 40)}
    model = sweep.Model.from_function(rates, states=list("xyz"), box=box)
    assert regimes(model, **listed("ac", points)) == ["cycle+diverged"] * 2


def test_a_herd_dies_out_in_finite_time():
    """In z = √x the system is smooth, and the prey is lost where z reaches zero."""

    def smooth(t, state):
        z, y = state
        return (z - z**3 - y) / 2, y * (z - 0.65)

    def empty(t, state):
        return state[0]

    empty.terminal = True
    starts = np.random.default_rng(1).uniform(0.01, 1, (100, 2))
    dies = [
        solve_ivp(smooth, (0, 200), [x**0.5, y], events=empty, rtol=1e-9, atol=1e-12).status
        for x, y in starts
    ]
    model = sweep.Model(
        {"x": "x*(1 - x) - sqrt(x)*y", "y": "y*(sqrt(x) - 0.65)"}, box=UNIT, landmarks={"gone": (0, 0)}
    )
    ds = sweep.basins(model, {}, listed("xy", starts))
    assert limits(ds).tolist() == np.where(dies, "(0,0)", "equilibrium").tolist()
    assert sweep.labels(ds["regime"]) == "equilibrium+(0,0)"


def test_a_singular_origin_attracts_only_if_some_direction_does():
    """Near the origin u = x/y obeys u'/u = 1.5 - (s + u)/(1 + u)."""
    rates = {"x": "x*(1 - x) - s*x*y/(x + y)", "y": "y*(x/(x + y) - 0.5)"}
    found = regimes(
        sweep.Model(rates, box=UNIT, landmarks={"gone": (0, 0)}), s=[1.2, 1.45, 1.499, 1.501, 2.5]
    )
    assert ["(0,0)" in own for own in found] == [False, False, False, True, True]


def test_a_ratio_dependent_food_chain_collapses():
    rates = {
        "x": "x*(1 - x) - c*x*y/(x + y)",
        "y": "y*(2*x/(x + y) - 1) - 0.3*y*z/(y + z)",
        "z": "z*(0.5*y/(y + z) - 0.2)",
    }
    assert regimes(sweep.Model(rates, box=CUBE, landmarks={"gone": (0, 0, 0)}), c=[0.8, 2.5]) == [
        "equilibrium",
        "(0,0,0)",
    ]


def test_rock_paper_scissors_on_the_simplex():
    """The loop attracts if a win gains less than a loss costs. If the two are equal, orbits close."""
    payoffs = {"z": "1 - x - y", "f": "a*z - y", "g": "a*x - z", "h": "a*y - x", "mean": "x*f + y*g + z*h"}
    model = sweep.Model(
        {"x": "x*(f - mean)", "y": "y*(g - mean)"}, definitions=payoffs, box=UNIT, domain=["x + y <= 1"]
    )
    ds = sweep.basins(model, dict(a=[0.5, 1, 1.5]), listed("xy", [[0.1, 0.2], [0.4, 0.5], [0.7, 0.7]]))
    assert limits(ds).tolist() == [
        [own, own, "left_domain"] for own in ("heteroclinic", "cycle", "equilibrium")
    ]
    assert sweep.labels(ds["regime"]).values.tolist() == ["heteroclinic", "cycle", "equilibrium"]
    assert np.all(ds["n_interior_equilibria"] == 1)


def test_a_game_with_feedback_on_the_square():
    """Weitz, Eksin, Paarporn, Brown and Ratcliff, PNAS 113 (2016) E7518."""
    rates = {"x": "x*(1 - x)*((1 - y)*(a*x + b*(1 - x)) - y*(1 + x))/c", "y": "y*(1 - y)*(3*x - 1)"}
    points = listed("abc", [[0.5, 1, 0.01], [3, 0.5, 0.1]])
    assert regimes(sweep.Model(rates, box=UNIT), **points) == ["equilibrium", "heteroclinic"]


def test_cyclic_competition_has_a_loop_when_its_coefficients_sum_to_over_two():
    """May and Leonard, SIAM Journal on Applied Mathematics 29 (1975) 243."""
    model = sweep.Model(
        {p: f"{p}*(1 - {p} - 0.8*{q} - b*{r})" for p, q, r in ("xyz", "yzx", "zxy")}, box=CUBE
    )
    ds = sweep.basins(
        model, dict(b=[1.1, 1.2, 1.3]), listed("xyz", [[0.1, 0.5, 0.3], [0.9, 0.01, 0.2], [0, 0.5, 0.3]])
    )
    assert limits(ds).tolist() == [
        [own, own, "equilibrium"] for own in ("equilibrium", "cycle", "heteroclinic")
    ]


def test_a_pendulum_without_friction_has_closed_orbits():
    model = sweep.Model({"a": "w", "w": "-sin(a)"}, box={"w": (-3, 3)}, angles=["a"])
    ds = sweep.basins(model, {}, dict(a=[-2, 1], w=[-2.9, 0.5]))
    assert np.all(limits(ds) == "cycle")
    assert np.all(ds["basin"] == Basin.RESTING)


@pytest.mark.parametrize("states", ["xy", "xyz"])
def test_tied_competitors_rest_on_a_saddle(states):
    rates = {p: f"{p}*(1" + "".join(f" - {1 if p == q else 1.5}*{q}" for q in states) + ")" for p in states}
    grid = np.linspace(0.1, 0.9, 4)
    ds = sweep.basins(sweep.Model(rates, box=dict.fromkeys(states, (0, 1))), {}, dict.fromkeys(states, grid))
    ordered = np.sort(np.meshgrid(*[grid] * len(states), indexing="ij"), 0)
    assert np.array_equal(ds["basin"] == Basin.RESTING, ordered[-1] == ordered[-2])
    assert ds["doubtful_fraction"] == 0


def test_a_thin_tongue_diverges():
    """Sel'kov's model of glycolysis. Starts with little y never ignite."""
    model = sweep.Model({"x": "1 - x*y^2", "y": "0.82*y*(x*y - 1)"}, box={"x": (0, 4), "y": (0, 4)})
    assert regimes(model) == "equilibrium+diverged"


def test_a_cycle_that_rests_beside_a_saddle_has_the_exponent_of_that_saddle():
    ds = sweep.regimes("holling_tanner", dict(A=0.2, C=0.4, Q=0.5, S=0.02))
    np.testing.assert_allclose(ds["attractor_lyapunov"], -0.02 * 0.2 * 0.4, rtol=0.01)


def test_a_root_at_a_negative_concentration_moves_no_fold():
    rates = {
        "X": "0.1 + (s*X)^3/((s*X)^3 + (C/4)^3 + 1) - X",
        "A": "10*(X - A)",
        "B": "10*(A - B)",
        "C": "10*(B - C)",
    }
    found = sweep.bifurcations(
        sweep.regimes(sweep.Model(rates, box=dict.fromkeys(rates, (0, 1.2))), dict(s=np.linspace(1, 4, 16)))
    )

    def s(x):
        return np.cbrt((x - 0.1) * ((x / 4) ** 3 + 1) / (1.1 - x)) / x

    turns = [brentq(lambda x: s(x + 1e-6) - s(x - 1e-6), *ends) for ends in ((0.3, 0.95), (0.11, 0.3))]
    assert found["kind"].values.tolist() == ["fold", "fold"]
    np.testing.assert_allclose(found["s"], s(np.array(turns)), atol=1e-6)


def test_an_epidemic_threshold_is_transcritical_although_one_branch_is_negative():
    rates = {"S": "1 - S - b*S*I", "E": "b*S*I - 2*E", "I": "E - I"}
    ds = sweep.regimes(sweep.Model(rates, box=dict.fromkeys(rates, (0, 1))), dict(b=np.linspace(1, 3.1, 5)))
    found = sweep.bifurcations(ds)
    assert found["kind"].values.tolist() == ["transcritical"]
    np.testing.assert_allclose(found["b"], 2, atol=1e-6)


def test_a_canard_ends_in_a_heteroclinic_loop():
    rates = {"N": "N*(1 - N/3)*(N/0.5 - 1) - N*P/(1 + N)", "P": "0.5*N*P/(1 + N) - m*P"}
    ds = sweep.regimes(
        sweep.Model(rates, box={"N": (0, 3), "P": (0, 10)}), dict(m=np.linspace(0.2, 0.42, 40))
    )
    assert sweep.bifurcations(ds)["kind"].values.tolist() == ["heteroclinic", "hopf", "transcritical"]


def test_a_point_that_cannot_be_settled_does_not_hold_up_the_bisection(monkeypatch):
    """The Brusselator's cycle grows without bound as A falls to 0."""
    from sweep.analysis.bifurcation import of_cycles

    model = sweep.Model({"x": "A - 5*x + x^2*y", "y": "4*x - x^2*y"}, box={"x": (0, 5), "y": (0, 8)})
    with pytest.warns(sweep.UndecidedWarning):
        ds = sweep.regimes(model, dict(A=np.linspace(0, 3, 25)))
    asked = []
    portraits = of_cycles.cycle_portraits
    monkeypatch.setattr(
        of_cycles, "cycle_portraits", lambda grid, points: asked.append(points) or portraits(grid, points)
    )
    found = sweep.bifurcations(ds)
    np.testing.assert_allclose(found["A"][found["kind"] == "hopf"], [np.sqrt(3)], atol=1e-6)
    assert sum(np.sum(points.parameters < 0.1) for points in asked) < 10


def test_an_error_that_changes_the_basin_is_caught():
    """Two canard oscillators. These starts end in anti-phase, but at a tolerance of 1e-7 in phase."""
    rates = {}
    for i, j in (1, 2), (2, 1):
        rates[f"u{i}"] = f"u{i}*(u{i} + 0.41)*((1 - u{i})*(u{i} + 0.2) - 0.5*v{i}) + 1e-4*(u{j} - u{i})"
        rates[f"v{i}"] = f"0.135*v{i}*(u{i} + 0.2)*(u{i} + 0.41 - v{i}) + 1e-4*(v{j} - v{i})"
    starts = [0.33188, 0.55249, 0.71664, 0.81149] + np.random.default_rng(0).uniform(-1e-5, 1e-5, (8, 4))
    ds = sweep.basins(sweep.Model(rates, box=dict.fromkeys(rates, (0, 1))), {}, listed(rates, starts))
    np.testing.assert_allclose(ds["attractor_period"].isel(attractor=ds["basin"]), 358.5, atol=0.1)


def test_starts_after_a_long_chaotic_transient_are_counted_as_doubtful():
    """The Lorenz system at r = 22 wanders for a hundred time units before one of two sinks takes it."""
    rates = {"x": "10*(y - x)", "y": "x*(22 - z) - y", "z": "x*y - 8/3*z"}
    model = sweep.Model(rates, box={"x": (-20, 20), "y": (-25, 25), "z": (-1, 45)})
    with pytest.warns(sweep.UndecidedWarning, match="doubtful"):
        ds = sweep.basins(model, {}, dict(sample=dict(num=60)))
    assert np.all(limits(ds) == "equilibrium")
    assert 0.1 < ds["doubtful_fraction"] < 1
    assert summarise(ds)["doubtful"] == round(60 * ds["doubtful_fraction"].item())


@pytest.mark.filterwarnings("ignore:.* starts are doubtful")
def test_a_riddled_basin_captures_its_starts():
    """Sommerer and Ott, Nature 365 (1993) 138: chaos at y = 0, and escape from arbitrarily near it."""
    rates = {
        "x": "v",
        "v": "-0.05*v + 4*x*(1 - x^2) - y^2 + 2.3*sin(3.5*t)",
        "y": "w",
        "w": "-0.05*w - 2*y*(x + 1.9)",
    }
    box = {"x": (-2, 2), "v": (-3, 3), "y": (-1.5, 1.5), "w": (-2, 2)}
    model = sweep.Model(rates, box=box, forcing_period="2*pi/3.5")
    ds = sweep.basins(model, {}, dict(x=np.linspace(-1.2, 1.2, 6), y=np.linspace(0.01, 1.2, 6), v=0, w=0))
    assert set(limits(ds).ravel()) == {"aperiodic", "diverged"}


@pytest.mark.parametrize(("c", "d"), [(1.4, 1.1), (2.0, 0.72)], ids=["settled ratios", "oscillating ratios"])
def test_a_ratio_dependent_food_chain_collapses_where_scipy_sinks_without_end(c, d):
    """The chain of Hsu, Hwang and Kuang (2003)."""

    def logarithms(t, u):
        prey, predators = expit(u[0] - u[1]), expit(u[1] - u[2])
        return [1 - np.exp(u[0]) - c * (1 - prey), 2 * prey - 1.5 + predators, predators - d]

    path = solve_ivp(logarithms, (0, 3000), [-1, -2, -3], rtol=1e-8, t_eval=[1000, 2000, 3000]).y
    assert np.all(np.diff(path) < -100) and np.ptp(path, axis=0).max() < 10
    rates = {
        "x": "x*(1 - x) - c*x*y/(x + y)",
        "y": "y*(2*x/(x + y) - 0.5 - z/(y + z))",
        "z": "z*(y/(y + z) - d)",
    }
    ds = sweep.regimes(sweep.Model(rates, box=dict.fromkeys("xyz", (0, 1.5))), dict(c=c, d=d))
    assert sweep.describe(ds).item() == "total extinction"
