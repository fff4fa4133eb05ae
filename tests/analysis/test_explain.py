import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep
from sweep.analysis.explanation.check import check_start
from sweep.views import save_plot

POINT = dict(A=0.2, C=0.41, Q=0.5, S=0.1379)


def holling_tanner(t, state):
    u, v = state
    return u * (u + 0.41) * ((1 - u) * (u + 0.2) - 0.5 * v), 0.1379 * v * (u + 0.2) * (u + 0.41 - v)


@pytest.fixture(scope="module")
def ds():
    return sweep.basins("holling_tanner", POINT, dict(u=[0.01, 0.5, 0.8], v=[0, 0.2, 0.41, 0.62]))


@pytest.fixture(scope="module")
def on_cycle(ds):
    return sweep.explain(ds, dict(u=0.5, v=0.62))


@pytest.mark.parametrize(
    ("start", "limit", "kind"),
    [((0.8, 0.2), "(0,C)", "interval"), ((0.01, 0.41), "(0,C)", "box"), ((0.5, 0), "(1,0)", "axis")],
)
def test_the_trajectory_is_in_the_capture_set_at_the_given_time(ds, start, limit, kind):
    facts = sweep.explain(ds.sel(u=start[0], v=start[1])).to_dict()
    capture, own = facts["capture"], facts["capture"]["geometry"]
    assert (facts["limit"], facts["stored_limit"], facts["check"]["limit"]) == (limit,) * 3
    assert capture["kind"] == kind and facts["check"]["agrees"] is True
    u, v = solve_ivp(holling_tanner, (0, capture["time"]), start, rtol=1e-10, atol=1e-12).y[:, -1]
    np.testing.assert_allclose([u, v], list(capture["state"].values()), rtol=1e-2)
    if kind == "interval":
        assert own["low"] < u < own["high"] and v == pytest.approx(own["level"], rel=1e-3)
    elif kind == "box":
        assert own["low"][0] <= u <= own["high"][0] and own["low"][1] <= v <= own["high"][1]


@pytest.mark.parametrize("label", ["(0,C)", "cycle", pytest.param("equilibrium", marks=pytest.mark.slow)])
def test_the_check_can_disagree(on_cycle, label):
    entry = sweep.labels(on_cycle.ds["attractor_limit"]).values.tolist().index(label)
    claim = on_cycle.ds.assign(basin=entry, limit=on_cycle.ds["attractor_limit"][entry])
    check = check_start(on_cycle.job, claim, on_cycle.evidence.time, None)
    assert check.agrees is (label == "cycle") and check.attractor == int(on_cycle.ds["basin"])


def test_a_map_that_says_otherwise_is_reported(ds):
    wrong = ds.assign(limit=ds["limit"].copy(data=np.ones(ds["limit"].shape, np.int8)))
    assert "The map DISAGREES: it has cycle" in str(sweep.explain(wrong, dict(u=0.8, v=0.2)))
    assert sweep.explain(wrong, dict(u=0.81, v=0.2)).to_dict()["stored_limit"] is None


def test_the_text_and_the_picture_give_the_evidence(on_cycle):
    text = " ".join(str(on_cycle).split())
    assert "cycle: coexistence on a cycle" in text and "1e-04 in each step" in text and "check agrees" in text
    ax = sweep.plot(on_cycle)
    (interval,) = ax.patches
    own = on_cycle.evidence.geometry
    np.testing.assert_array_equal(
        interval.get_xy()[:2], [[own[end], own["level"]] for end in ("low", "high")]
    )
    assert ax.get_xlabel() == "scaled prey density, u"
    np.testing.assert_array_equal(ax.child_axes[0].lines[1].get_ydata(), on_cycle.trajectory["v"])


@pytest.mark.parametrize(
    ("at", "message"),
    [
        (dict(u=0.5), "--at v=VALUE"),
        (dict(u=0.5, v=0.5, s=1), "Did you mean 'S'"),
        (dict(u=-1, v=0.5), "cannot start at -1"),
        (dict(u=[0.1, 0.2], v=0.5), "number"),
    ],
)
def test_refusals_say_what_to_do(ds, at, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.explain(ds, at)


@pytest.mark.slow
def test_a_start_beside_a_separatrix_takes_a_tighter_tolerance():
    def far(t, state):
        return state[0] - 0.1

    far.terminal = True
    saddle = np.roots([1, -0.3, 0.005]).min()
    backwards = solve_ivp(
        holling_tanner,
        (0, -20000),
        [saddle - 1e-7, saddle + 0.41],
        "DOP853",
        rtol=1e-13,
        atol=1e-15,
        events=far,
    )
    u, v = backwards.y_events[0][0]
    sides = [sweep.explain("holling_tanner", POINT | dict(u=u, v=v + gap)) for gap in (-1e-7, 1e-7)]
    assert {side.limit for side in sides} == {"cycle", "(0,C)"}
    assert all(side.agrees and side.evidence.tolerance < 1e-6 for side in sides)


LORENZ = (
    dict(x="10*(y - x)", y="x*(r - z) - y", z="x*y - 8/3*z"),
    dict(x=(-30, 30), y=(-30, 30), z=(0, 60)),
    {},
)
PENDULUM = dict(x="w", w="-0.1*w + 0.5 - sin(x)"), dict(x=(-3.2, 3.2), w=(-10, 10)), dict(angles=["x"])
CUBIC = dict(x="x^3 - x", y="-y"), dict(x=(-2, 2), y=(-2, 2)), {}
HARVESTED = dict(x="x*(1 - x) - 0.1"), dict(x=(0, 1)), dict(domain=["x >= 0"])
# The model of May and Leonard (1975): a loop attracts if a + b > 2, and at a + b = 2 there are closed orbits.
CYCLIC = (
    {p: f"{p}*(1 - {p} - a*{q} - b*{r})" for p, q, r in ("xyz", "yzx", "zxy")},
    dict.fromkeys("xyz", (0, 1)),
    {},
)
FORCED = dict(x="-x + cos(t)"), dict(x=(-2, 2)), dict(forcing_period="2*pi")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "at", "limit", "kind"),
    [
        (LORENZ, dict(r=10, x=1, y=1, z=1), "equilibrium", "ellipsoid"),
        (LORENZ, dict(r=28, x=1, y=1, z=1), "aperiodic", "cloud"),
        (LORENZ, dict(r=28, x=0, y=0, z=5), "equilibrium", "rest"),
        (PENDULUM, dict(x=7, w=0), "equilibrium", "ellipsoid"),
        (PENDULUM, dict(x=0, w=8), "cycle", "cloud"),
        (CUBIC, dict(x=1.5, y=1), "diverged", "escape"),
        (CUBIC, dict(x=1, y=1), "equilibrium", "rest"),
        (CUBIC, dict(x=0.9, y=1), "equilibrium", "ellipsoid"),
        (HARVESTED, dict(x=0.05), "left_domain", "domain"),
        (CYCLIC, dict(a=0.8, b=1.6, x=0.6, y=0.2, z=0.1), "heteroclinic", "loop"),
        (CYCLIC, dict(a=0.8, b=1.2, x=0.6, y=0.3, z=0.1), "cycle", "ring"),
        (FORCED, dict(x=2), "cycle", "cloud"),
    ],
)
@pytest.mark.filterwarnings("ignore:The box of z starts at 0")  # Lorenz's z can dip below zero
def test_every_kind_of_fate_is_explained_and_confirmed(system, at, limit, kind, tmp_path):
    equations, box, more = system
    found = sweep.explain(sweep.Model(equations, box=box, **more), at)
    assert (found.limit, found.evidence.kind, found.agrees) == (limit, kind, True), found
    save_plot(found, tmp_path / "why.png", dpi=80)


@pytest.mark.slow
def test_the_check_gives_an_angle_in_its_first_turn():
    rest, rotation = (str(sweep.explain("pendulum", dict(x=7, w=w))).partition("Check")[2] for w in (0, 8))
    assert "x = 0.523" in rest and "x = -3.14159" in rotation


@pytest.mark.slow
def test_evenly_spaced_times_do_not_pass_for_a_blow_up():
    """Where the solver's own step is about their spacing, a step can end just short of the next."""
    model = sweep.Model(dict(x="w*y", y="-w*x"), box=dict.fromkeys("xy", (-2, 2)))
    w, times = np.linspace(1, 8, 200), np.linspace(0, 100, 1001)
    found = sweep.trajectory(model, dict(w=w), dict(x=0, y=1), times)
    np.testing.assert_allclose(found["x"], np.sin(np.outer(w, times)), atol=1e-6)
