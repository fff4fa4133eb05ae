"""Models on which a census can be wrong without seeming so. Each has the right answer, or a warning."""

import itertools
import warnings

import numpy as np
import pytest

import sweep
from sweep.views.reading.subject import Subject
from sweep.views.reading.tables import non_hyperbolic_attractors, read_tables
from sweep_kernels.device.placement import running_on
from sweep_kernels.equilibria import index

pytestmark = pytest.mark.slow

UNIT = {"x": (0, 1), "y": (0, 1)}
BAZYKIN = {"x": "x - x*y/(1 + a*x) - 0.01*x^2", "y": "-y + x*y/(1 + a*x) - d*y^2"}


def words(codes):
    return sweep.labels(codes).values.tolist()


def test_the_poles_of_an_earlier_box_change_nothing():
    for high in 1, 50:
        rates = {"x": "1 - x/40 + 1e-4/(x - 20)^2 + 1e-4/(x + 2)^2", "y": "-y"}
        model = sweep.Model(rates, box={"x": (-1, high), "y": (-1, 1)})
        with warnings.catch_warnings(action="ignore"):
            ds = sweep.basins(model, {}, dict(x=np.linspace(0.5, 15, 32), y=0.5))
    assert set(words(ds["limit"])) == {"diverged"}


@pytest.mark.parametrize("third", [{}, {"z": "x - z"}], ids=["plane", "space"])
def test_a_box_that_is_too_small_is_named_with_one_that_would_do(third):
    rates = {"x": "x*(1 - x/12) - x*y/(1 + x)", "y": "x*y/(1 + x) - 0.8*y"} | third
    with pytest.warns(sweep.InputWarning, match=r'too small.*box=\{"x": \(0, 1[12]\), "y": \(0, [4-7]'):
        ds = sweep.regimes(sweep.Model(rates, box=dict.fromkeys(rates, (0, 1))), {})
    assert (words(ds["regime"]), ds["n_interior_equilibria"]) == ("cycle", 1)
    assert np.isclose(ds["equilibrium_state"][:, :2], [4, 10 / 3]).all(-1).any()


@pytest.mark.parametrize(
    "switch", ["(1 + tanh(k*u))/2", "1/(1 + exp(-k*u))", "exp(k*u)/(1 + exp(k*u))", "1/2 + atan(k*u)/pi"]
)
def test_a_steep_switch_hides_no_equilibrium(switch):
    """The predator rests at x = 0.3, at x = 7/18, and within the switch, where that is 10/17."""
    rates = {"x": "x*(1 - x/2) - f*y - 0.4*on*x", "y": "0.8*f*y - 0.3*y - 0.05*on*y"}
    definitions = {"f": "x/(0.5 + x)", "u": "x - 0.35", "on": switch}
    model = sweep.Model(rates, definitions=definitions, box={"x": (0, 2), "y": (0, 2)})
    with running_on(None):
        linear = index.checked_equilibria(model.system, model.points({"k": [1e4, 1e6, 1e8]})).linear
    inside = linear[linear.interior]
    np.testing.assert_allclose(inside.state[:, 0], [0.3, 0.35, 7 / 18] * 3, atol=1e-3)
    assert np.all(inside.spectrum.real != 0)


def test_a_switch_gives_an_answer_and_no_crash():
    rates = {"x": "x*(1 - x/2.5) - x*y/(1 + x)", "y": "x*y/(1 + x) - 0.5*y - 0.15*y*(1 + sign(y - T))"}
    ds = sweep.regimes(sweep.Model(rates, box={"x": (0, 2.5), "y": (0, 4)}), dict(T=[0.8, 1.0, 1.5]))
    assert list(words(ds["regime"])) == ["equilibrium"] * 3


@pytest.mark.parametrize(
    "rates",
    [
        {"x": "x^2*(1 - x) - 1.5*x*y", "y": "0.3*y*(1 - y/(n*x))"},
        {"x": "0.3*x*(1 - x/(n*y))", "y": "y^2*(1 - y) - 1.5*x*y"},
        {"x": "x^2*(x*(1 - x) - 1.5*y)", "y": "0.3*y*(x - y/n)"},
    ],
    ids=["as published", "predator first", "time rescaled"],
)
def test_leslie_gower_dies_out_like_one_over_t(rates):
    """Near the origin the predator is n times the prey, whose rate is then (1 - 1.5 n) times its square."""
    grid = np.linspace(0.01, 1, 12)
    model = sweep.Model(rates, box=UNIT, landmarks={"extinct": (0, 0)})
    ds = sweep.basins(model, dict(n=[1, 2.5]), dict(x=grid, y=grid))
    assert np.all(sweep.labels(ds["limit"]) == "(0,0)")
    assert non_hyperbolic_attractors(read_tables(Subject(ds))).sum(-1).tolist() == [1, 1]
    lines = sweep.plot(ds, kind="diagram").lines
    assert any(line.get_label() == "stable equilibrium" and not line.get_ydata().any() for line in lines)


def test_a_loop_that_passes_near_the_axes_is_homoclinic():
    model = sweep.Model(BAZYKIN, box={"x": (0, 100), "y": (0, 30)})
    found = sweep.bifurcations(sweep.regimes(model, dict(a=0.86913, d=np.linspace(0.005, 0.006, 11))))
    assert found["kind"].values.tolist() == ["fold", "hopf", "homoclinic", "homoclinic", "fold"]


def test_a_canard_is_one_pair_of_cycles():
    model = sweep.Model(BAZYKIN, box={"x": (0, 100), "y": (0, 30)})
    ds = sweep.regimes(model, dict(a=0.9, d=np.linspace(0.0037, 0.003715, 600)))
    assert np.all(ds["n_stable_cycles"] == 1) and np.all(ds["n_unstable_cycles"] == 1)


def test_the_end_of_a_share_is_not_interior():
    def interior(rate, **options):
        return sweep.regimes(sweep.Model({"x": rate}, box={"x": (0, 1)}, **options), {})[
            "n_interior_equilibria"
        ]

    with warnings.catch_warnings(action="error", category=sweep.InputWarning):
        assert interior("x*(1 - x)*(0.4 - x)") == 1
        assert interior("x*(1 - x)*(x - 0.4)", domain=["x <= 1"]) == 1
        assert interior("x*(1 - x)") == 1
    with pytest.warns(sweep.InputWarning, match="counted as interior"):
        assert interior("x*(1 - x)*(x - 0.4)") == 2


@pytest.mark.parametrize("others", [{}, {"y": "x - 2*y + y^1.05"}], ids=["population", "amount"])
def test_a_small_fractional_power_leaves_an_exponent_as_it_is(others):
    rates = {"x": "x^1.05 - x - x^2"} | others
    ds = sweep.regimes(sweep.Model(rates, box=dict.fromkeys(rates, (0, 1))), {})
    np.testing.assert_allclose(ds["attractor_lyapunov"], [-1], rtol=1e-9)


@pytest.mark.parametrize("others", ["", "y", "yz"])
def test_a_weak_pole_of_a_function_stops_a_start_and_shows_in_the_regime(others):
    def rates(t, y, v):
        return [v / (1 - y[0]) ** 2 - y[0], *(y[0] - own for own in y[1:])]

    model = sweep.Model.from_function(
        rates, states=["x", *others], box=dict.fromkeys(["x", *others], (-1, 2))
    )
    ds = sweep.basins(model, dict(v=1e-4), dict(x=[0.5, 0.999, 1.9]) | dict.fromkeys(others, 0.0))
    assert words(ds["limit"]) == ["equilibrium", "diverged", "equilibrium"]
    assert ds["attractor_state"].sel(variable="x").isel(attractor=ds["basin"][-1]) > 1
    regimes = words(sweep.regimes(model, dict(v=[0, 1e-10]))["regime"])
    assert ["diverged" in own for own in regimes] == [False, True]


def test_a_start_beyond_a_wall_does_not_rest_on_its_saddle():
    """From x > 1 the gap to the wall shrinks below rounding while y is small. Later x has no bound."""
    model = sweep.Model({"x": "x*(1 - x)*(30 - 31*y)", "y": "0.1*y*(1 - y)"}, box=UNIT)
    with pytest.warns(sweep.UndecidedWarning):
        assert words(sweep.basins(model, {}, dict(x=1.2, y=[0.01, 0.99]))["limit"]) == [
            "undecided",
            "diverged",
        ]


# Huisman and Weissing (2001): half-saturation constants and contents of three resources in five species.
SATURATION = np.array([[0.2, 0.05, 1, 0.05, 1.2], [0.25, 0.1, 0.05, 1, 0.4], [0.15, 0.95, 0.35, 0.1, 0.05]])
CONTENT = np.array([[0.2, 0.1, 0.1, 0.1, 0.1], [0.1, 0.2, 0.1, 0.1, 0.2], [0.1, 0.1, 0.2, 0.2, 0.1]])


def communities():
    """Each species that is present holds a resource of its own at a third of its constant."""
    found = {()}
    for present in (own for size in (1, 2, 3) for own in itertools.combinations(range(5), size)):
        for limiting in map(list, itertools.permutations(range(3), len(present))):
            densities = np.linalg.lstsq(
                CONTENT[limiting][:, present], 10 - SATURATION[limiting, present] / 3
            )[0]
            resources = 10 - CONTENT[:, present] @ densities
            margins = (resources[:, None] - SATURATION[:, present] / 3).min(0)
            found |= {present} if densities.min() > 0 and np.allclose(margins, 0) else set()
    return found


def test_the_saddles_on_the_faces_of_eight_states_are_all_found():
    limits = [", ".join(f"R{j}/({SATURATION[j, i]} + R{j})" for j in range(3)) for i in range(5)]
    rates = {f"N{i}": f"N{i}*(m{i} - 0.25)" for i in range(5)}
    rates |= {
        f"R{j}": f"0.25*(10 - R{j})" + "".join(f" - {CONTENT[j, i]}*m{i}*N{i}" for i in range(5))
        for j in range(3)
    }
    model = sweep.Model(
        rates,
        definitions={f"m{i}": f"min({own})" for i, own in enumerate(limits)},
        box={state: (0, 100 if state[0] == "N" else 10) for state in rates},
    )
    with running_on(None):
        found = index.checked_equilibria(model.system, model.points({}))
    assert {tuple(np.flatnonzero(state[:5])) for state in found.linear.state} == communities()
    assert not found.incomplete


def test_indices_that_do_not_add_up_give_a_warning(monkeypatch):
    """The search is made to lose the saddle of a bistable chain."""
    search = index.search

    def losing(system, points):
        found = search(system, points)
        return type(found)(
            found.roots[abs(found.roots.state[:, 0]) > 0.5], found.full, found.faces, found.sampled
        )

    rates = {"a": "a - a^3"} | {own: f"{last} - {own}" for last, own in itertools.pairwise("abcde")}
    model = sweep.Model(rates, box=dict.fromkeys(rates, (-2, 2)))
    monkeypatch.setattr(index, "search", losing)
    assert sweep.regimes(model, {})["n_interior_equilibria"] == 3
    monkeypatch.setattr(index, "with_more", lambda system, points, found, *more: found)
    with pytest.warns(sweep.UndecidedWarning, match="indices"):
        assert sweep.regimes(model, {})["n_interior_equilibria"] == 2


@pytest.mark.slow
def test_an_infection_that_dies_out_far_faster_than_its_hosts_are_born_is_decided():
    """Rates a year, as for influenza. There is always one attractor (Li and Muldowney 1995)."""
    rates = {"S": "(1 - S)/75 - b*S*I", "E": "b*S*I - 180*E", "I": "180*E - 122*I"}
    model = sweep.Model(rates, box=dict.fromkeys("SEI", (0, 1)))
    ds = sweep.regimes(model, dict(b=[5, 20, 50, 400]))
    assert sweep.labels(ds["regime"]).values.tolist() == ["equilibrium"] * 4
    ds = sweep.basins(model, dict(b=20), dict(S=np.linspace(0.01, 1, 8), E=0.01, I=0.1))
    assert sweep.labels(ds["limit"]).values.tolist() == ["equilibrium"] * 8
