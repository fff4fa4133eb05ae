"""Filippov systems. A steep tanh in place of the sign has the same limit, and SciPy can integrate that."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep

STEEP = 1e6
HARVEST = sweep.Model(
    {"x": "x*(1 - x/K) - f*y - h*on*x", "y": "0.8*f*y - m*y - c*on*y"},
    definitions={"f": "x/(0.5 + x)", "on": "heav(x + w*y - T)"},
    box={"x": (0, 3), "y": (0, 3)},
)
CULL = sweep.Model(
    {"x": "x*(1 - x/2.5) - x*y/(1 + x)", "y": "x*y/(1 + x) - 0.5*y - if(y > T, 0.3*y, 0)"},
    box={"x": (0, 2.5), "y": (0, 4)},
)
RELAY = sweep.Model(
    {"x": "-a*x + y - b*sign(x - T)", "y": "-c*x + z - d*sign(x - T)", "z": "-e0*x - sign(x - T)"},
    box={state: (-10, 10) for state in "xyz"},
)


def harvest(t, state, K, h, m, c, w, T):
    x, y = np.exp(state)
    on = (1 + np.tanh(STEEP * (x + w * y - T))) / 2
    return [1 - x / K - y / (0.5 + x) - h * on, 0.8 * x / (0.5 + x) - m - c * on]


def relay(t, state, a, b, c, d, e0, T):
    x, y, z = state
    side = np.tanh(STEEP * (x - T))
    return [-a * x + y - b * side, -c * x + z - d * side, -e0 * x - side]


FAMILIES = {
    "harvest": (
        HARVEST,
        harvest,
        dict(K=(1, 3), h=(0.1, 0.8), m=(0.2, 0.5), c=(0, 0.2), w=(-0.3, 1), T=(0.3, 1.5)),
        (0.1, 2.5),
    ),
    "relay": (
        RELAY,
        relay,
        dict(a=(2, 4), b=(0.5, 2), c=(2, 4), d=(-2, 2), e0=(0.5, 2), T=(-1.5, 1.5)),
        (-3, 3),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_random_families_end_where_scipy_does(family, along, reached):
    model, field, ranges, span = FAMILIES[family]
    random, count = np.random.default_rng(20), 24
    parameters = {name: random.uniform(*ends, count) for name, ends in ranges.items()}
    starts = random.uniform(*span, (2, len(model.states)))
    ds = sweep.basins(
        model, along("point", **parameters), along("start", **dict(zip(model.states, starts.T, strict=True)))
    )
    extents = np.stack([reached(ds, "attractor_min"), reached(ds, "attractor_max")], 2)
    into, back = (np.log, np.exp) if model.populations else (np.asarray, np.asarray)
    for point, start in np.ndindex(count, len(starts)):
        values = tuple(own[point] for own in parameters.values())
        run = solve_ivp(field, (0, 1500), into(starts[start]), "LSODA", args=values, rtol=1e-9, atol=1e-11)
        late = back(run.y[:, run.t >= min(1300, run.t[-2])])
        np.testing.assert_allclose(
            extents[point, start], [late.min(1), late.max(1)], atol=5e-3, err_msg=values
        )
    assert {"equilibrium", "cycle"} <= set(sweep.labels(ds["limit"]).values.ravel())


@pytest.fixture(scope="module")
def culled():
    return sweep.regimes(CULL, dict(T=[0.8, 1.0, 1.5]))


def test_a_pseudo_equilibrium_is_an_attractor(culled):
    """On y = T the prey rests where (1 - x/2.5)(1 + x) = T."""
    sinks = culled["attractor_state"].where(culled["attractor_interior"]).max("attractor")
    np.testing.assert_allclose(sinks, [[0.75 + np.sqrt(1.0625), 0.8], [1.5, 1.0], [1.0, 1.2]], atol=1e-7)


@pytest.mark.slow
def test_an_equilibrium_meets_the_switch(culled):
    found = sweep.bifurcations(culled)
    assert list(found["kind"].values) == ["boundary_equilibrium"]
    np.testing.assert_allclose([found[name].item() for name in "Txy"], [1.2, 1.0, 1.2], atol=1e-5)


@pytest.mark.slow
def test_a_trajectory_slides_and_explain_agrees(culled):
    times = np.linspace(0, 40, 81)
    ours = sweep.trajectory(CULL, dict(T=1.0), dict(x=2.0, y=0.3), times)

    def field(t, state):
        x, y = state
        culling = 0.15 * (1 + np.tanh(STEEP * (y - 1)))
        return [x * (1 - x / 2.5) - x * y / (1 + x), y * (x / (1 + x) - 0.5 - culling)]

    theirs = solve_ivp(field, (0, 40), [2, 0.3], "LSODA", times, rtol=1e-10, atol=1e-12).y
    np.testing.assert_allclose([ours["x"], ours["y"]], theirs, atol=2e-5)
    assert ours["y"][-1] == pytest.approx(1, abs=1e-8)
    assert sweep.explain(CULL, dict(T=1.0, x=2.0, y=0.3)).to_dict()["check"]["agrees"]


def test_the_portrait_shows_the_switch_and_its_sliding_part():
    grid = np.linspace(0.05, 2.5, 12)
    axes = sweep.plot(sweep.basins(CULL, dict(T=1.0), dict(x=grid, y=grid)))
    lines = {line.get_label(): line.get_xydata() for line in axes.lines}
    np.testing.assert_allclose(lines["switch"][:, 1], 1.0)
    # Below the switch the predator grows where x/(1 + x) > 0.5, and above it only where that is over 0.8.
    assert np.nanmin(lines["sliding part"][:, 0]) == pytest.approx(1.0, abs=0.02)


@pytest.mark.slow
def test_dry_friction_sticks_anywhere_in_its_band():
    model = sweep.Model({"x": "v", "v": "-x - 0.3*sign(v)"}, box={"x": (-3, 3), "v": (-3, 3)})
    ds = sweep.basins(model, {}, dict(x=[2.0, -1.3], v=[0.0, 1.0]))
    assert (sweep.labels(ds["limit"]) == "equilibrium").all()
    # Each half swing loses 0.6.
    assert sweep.trajectory(model, {}, dict(x=2, v=0), [0, 30])["x"][-1] == pytest.approx(-0.2, abs=1e-6)


@pytest.mark.slow
def test_a_focus_made_of_two_folds_attracts(reached):
    model = sweep.Model({"x": "v", "v": "-sign(x) - 0.5*v"}, box={"x": (-2, 2), "v": (-2, 2)})
    ds = sweep.basins(model, {}, dict(x=[1.0, -0.5], v=0.7))
    np.testing.assert_allclose(reached(ds, "attractor_state"), 0, atol=1e-6)


@pytest.mark.slow
def test_two_switches_are_followed_one_at_a_time_and_not_together(reached):
    model = sweep.Model(
        {"x": "a - x - sign(x)", "y": "b - y - sign(y)"},
        box={"x": (-3, 3), "y": (-3, 3)},
        defaults={"a": 0.5},
    )
    ds = sweep.basins(model, dict(b=2), dict(x=[-2, 1.5], y=[-2.5, 2]))
    np.testing.assert_allclose(reached(ds, "attractor_state").reshape(-1, 2), [[0, 1]] * 4, atol=1e-8)
    with pytest.warns(sweep.UndecidedWarning, match="two switches at once"):
        ds = sweep.basins(model, dict(b=0.2), dict(x=1.0, y=2.0))
    assert sweep.labels(ds["limit"]).item() == "undecided"


@pytest.mark.slow
def test_a_kink_leaves_an_oscillation_decided(reached):
    """A threshold-linear ring, after Morrison and Curto's combinatorial networks."""
    rates = {a: f"-{a} + max(1 - 1.5*{b} - 0.75*{c}, 0)" for a, b, c in ("xyz", "yzx", "zxy")}
    model = sweep.Model(rates, box={state: (0, 1) for state in "xyz"})
    ds = sweep.basins(model, {}, dict(x=0.2, y=0.1, z=[0.0, 0.5]))

    def field(t, u):
        return -u + np.maximum(1 - 1.5 * np.roll(u, -1) - 0.75 * np.roll(u, -2), 0)

    run = solve_ivp(field, (0, 300), [0.2, 0.1, 0], events=lambda t, u: u[0] - 0.3, rtol=1e-10, atol=1e-12)
    np.testing.assert_allclose(reached(ds, "attractor_period"), np.ptp(run.t_events[0][-3:]), rtol=1e-4)


@pytest.mark.slow
def test_a_focus_right_on_a_switch_is_no_attractor_but_a_node_there_is():
    """Friction with the wrong sign. Orbits leave each side's focus after half a turn, and never its node."""
    model = sweep.Model({"x": "y", "y": "-x - c*y + sign(y)/2"}, box={"x": (-5, 5), "y": (-5, 5)})
    ds = sweep.regimes(model, dict(c=[0.2, 1.0, 1.5, 2.5]))
    assert sweep.labels(ds["regime"]).values.tolist() == ["cycle"] * 3 + ["equilibrium"]
    amplitude = 0.5 / np.tanh(np.pi / 2 * 0.2 / np.sqrt(4 - 0.2**2))
    assert ds["cycle_max"].sel(variable="x", c=0.2).max() == pytest.approx(amplitude, rel=1e-4)
