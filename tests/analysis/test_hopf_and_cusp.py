"""What is reported at a Hopf point, and cusps: against normal forms, closed forms and SciPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp

import sweep

pytestmark = pytest.mark.filterwarnings("ignore::sweep.UndecidedWarning")


def of_kind(found, kind):
    return found.isel(point=found["kind"].values == kind)


@pytest.mark.parametrize("b", [-0.7, 0.4])
def test_the_coefficient_of_the_normal_form(form, b, tmp_path):
    """With |q| = 1, r² is 2|z|², so r' = b r³ has the coefficient 2b."""
    ds = sweep.regimes(*form("bautin", a=[-0.3, 0.4], b=b))
    found = sweep.bifurcations(ds)
    hopf = of_kind(found, "hopf")
    got = [hopf[name].item() for name in ("x", "y", "frequency", "first_lyapunov")]
    np.testing.assert_allclose(got, [0, 0, 1, 2 * b], atol=1e-8)
    assert found["first_lyapunov"].count() == 1
    rows = pd.read_csv(sweep.export(ds, tmp_path / "a.csv", what="bifurcations"))
    np.testing.assert_allclose(rows["first_lyapunov"], found["first_lyapunov"])
    with xr.open_dataset(sweep.export(ds, tmp_path / "a.nc", what="bifurcations")) as back:
        xr.testing.assert_equal(back, found)


def test_the_coefficient_changes_sign_at_the_bautin_point(form):
    axes = dict(a=np.linspace(-0.4, 0.4, 4), b=np.linspace(-1, 1, 4))
    found = sweep.bifurcations(sweep.regimes(*form("bautin", **axes)))
    for own in of_kind(found, "hopf"), of_kind(found, "bautin"):
        np.testing.assert_allclose(own["first_lyapunov"], 2 * own["b"], atol=1e-8)
        np.testing.assert_allclose(own["frequency"], 1)


@pytest.mark.slow
def test_the_hopf_point_of_the_lorenz_system_is_subcritical():
    """On the centre manifold 1/|z|² changes at the rate -2 ω l1, which SciPy measures."""
    box = dict(x=(-25, 25), y=(-30, 30), z=(-5, 55))
    model = sweep.Model(dict(x="10*(y - x)", y="x*(r - z) - y", z="x*y - 8/3*z"), box=box)
    hopf = of_kind(sweep.bifurcations(sweep.regimes(model, dict(r=[24.5, 25]))), "hopf")
    r = 470 / 19
    side = np.sign(hopf["x"].item()) * np.sqrt(8 / 3 * (r - 1))
    centre = np.array([side, side, r - 1])
    frequency = np.sqrt(8 / 3 * (10 + r))
    got = [hopf[name].item() for name in ("r", "x", "y", "z", "frequency")]
    np.testing.assert_allclose(got, [r, *centre, frequency], rtol=1e-8)

    def rates(t, s):
        return 10 * (s[1] - s[0]), s[0] * (r - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]

    values, vectors = np.linalg.eig([[-10, 10, 0], [1, -1, -side], [side, side, -8 / 3]])
    q = vectors[:, values.imag.argmax()]
    p = np.linalg.inv(vectors)[values.imag.argmax()]

    def section(t, s):
        return (p @ (s - centre)).imag

    section.direction = 1
    path = solve_ivp(rates, (0, 30), centre + 0.1 * q.real, "DOP853", rtol=1e-12, atol=1e-12, events=section)
    inverse_squares = abs((path.y_events[0][5:] - centre) @ p) ** -2
    slope = np.polyfit(path.t_events[0][5:], inverse_squares, 1)[0]
    assert hopf["first_lyapunov"].item() == pytest.approx(-slope / (2 * frequency), rel=0.01)
    assert hopf["first_lyapunov"].item() > 0


@pytest.mark.slow
def test_the_hopf_point_of_the_brusselator_is_supercritical():
    """Kuznetsov's closed form is for another scale of q. The cycle's size depends on none."""
    model = sweep.Model({"x": "2 - (B + 1)*x + x^2*y", "y": "B*x - x^2*y"}, box={"x": (0, 6), "y": (0, 9)})
    hopf = sweep.bifurcations(sweep.regimes(model, dict(B=[4.2, 5.5])))
    got = [hopf[name].item() for name in ("B", "x", "y", "frequency")]
    np.testing.assert_allclose(got, [5, 2, 2.5, 2], rtol=1e-8)
    cycle = sweep.regimes(model, dict(B=5.002)).sel(variable="x")
    # The eigenvalue's real part is (B - 5)/2, and the unit eigenvector has |q_x| = 2/3.
    radius = np.sqrt(-0.001 / (2 * hopf["first_lyapunov"].item()))
    assert (cycle["cycle_max"] - cycle["cycle_min"]).item() == pytest.approx(4 * radius * 2 / 3, rel=0.01)


def assert_two_folds_end_in(found, cusp, side):
    """Each keeps to its own side of the cusp's state, and runs there without turning back."""
    point = of_kind(found, "cusp")
    assert point["curve"].item() == -1
    np.testing.assert_allclose([point[name].item() for name in cusp], list(cusp.values()), atol=1e-7)
    signs = []
    for _, fold in of_kind(found, "fold").groupby("curve"):
        offset = fold[side].values - point[side].item()
        offset = offset if offset[0] == 0 else offset[::-1]
        assert offset[0] == 0 and np.all(np.diff(abs(offset)) > 0) and len(set(np.sign(offset[1:]))) == 1
        signs.append(np.sign(offset[-1]))
    assert sorted(signs) == [-1, 1]


@pytest.mark.parametrize("seed", range(4))
def test_the_cusp_of_the_normal_form_on_any_grid(form, seed):
    random = np.random.default_rng(seed)
    a = np.linspace(-random.uniform(0.05, 0.5), 1, random.integers(4, 14))
    b = np.linspace(-random.uniform(0.45, 0.7), 0.6, random.integers(4, 14))
    found = sweep.bifurcations(sweep.regimes(*form("cusp", a=a, b=b)))
    assert_two_folds_end_in(found, dict(a=0, b=0, x=0), "x")
    np.testing.assert_allclose(found["a"], 3 * found["x"] ** 2, atol=1e-5)


def test_a_cusp_beyond_the_map_is_not_reported(form):
    ds = sweep.regimes(*form("cusp", a=np.linspace(0.1, 1, 5), b=np.linspace(-0.5, 0.6, 6)))
    assert set(sweep.bifurcations(ds)["kind"].values) == {"fold"}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "box", "axes", "cusp"),
    [
        (  # The spruce budworm of Ludwig, Jones and Holling (1978).
            {"u": "a*u*(1 - u/b) - u^2/(1 + u^2)"},
            {"u": (0, 30)},
            dict(a=np.linspace(0.1, 0.8, 12), b=np.linspace(2, 25, 12)),
            dict(a=27**0.5 / 8, b=27**0.5, u=3**0.5),
        ),
        (  # The toggle switch of Gardner, Cantor and Collins (2000). Both folds pass through one cell.
            {"u": "a/(1 + v^2) - u", "v": "b/(1 + u^2) - v"},
            {"u": (0, 12), "v": (0, 12)},
            dict(a=np.linspace(0.5, 10, 20), b=np.linspace(0.5, 10, 20)),
            dict(a=2, b=2, u=1, v=1),
        ),
        (  # The same cusp, in the first cell of a coarse map, and in a corner of a wide box.
            {"u": "a/(1 + v^2) - u", "v": "b/(1 + u^2) - v"},
            {"u": (0, 200), "v": (0, 20)},
            dict(a=np.linspace(1, 180, 20), b=np.linspace(1, 19, 20)),
            dict(a=2, b=2, u=1, v=1),
        ),
    ],
)
def test_published_cusps(rates, box, axes, cusp):
    assert_two_folds_end_in(sweep.bifurcations(sweep.regimes(sweep.Model(rates, box=box), axes)), cusp, "u")


@pytest.mark.slow
def test_a_backward_bifurcation_is_no_cusp():
    """The fold ends on the transcritical curve at a = b = 0, where x = 0 is a triple root."""
    model = sweep.Model({"x": "x*(a + b*x - x^2)"}, box={"x": (0, 2)})
    found = sweep.bifurcations(
        sweep.regimes(model, dict(a=np.linspace(-0.3, 0.2, 7), b=np.linspace(-1, 1, 8)))
    )
    assert set(found["kind"].values) == {"fold", "transcritical"}
