"""The census of the built-in models at random parameters, against closed forms and the basin map."""

import numpy as np
import pytest
import xarray as xr
from numpy.polynomial import Polynomial

import sweep
from sweep.store import Limit

POINTS = 100
U = Polynomial([0, 1])


def roots(polynomial):
    return sorted(root.real for root in polynomial.roots() if root.imag == 0 and root.real > 0)


def leslie_gower(growth, A, C, Q, S):
    """Prey, trace and determinant, up to positive factors, where v = u + C and growth(u) = Q v."""
    slope = growth.deriv()
    return [(u, u * slope(u) - S * (u + A), Q - slope(u)) for u in roots(growth - Q * (U + C))]


def holling_tanner(A, C, Q, S):
    return leslie_gower((1 - U) * (U + A), A, C, Q, S)


def allee_holling_tanner(A, C, M, Q, S):
    return leslie_gower((1 - U) * (U + A) * (U - M), A, C, Q, S)


def sigmoid_leslie_gower(A, Q, B):
    cubic = U**3 - (1 - Q) * U**2 + A**2 * U - A**2
    return [(H, H**2 * (1 - 2 * H) - A**2 - B * (H**2 + A**2), cubic.deriv()(H)) for H in roots(cubic)]


def lotka_volterra_logistic(r1, r2, K1, K2, p12, p21):
    return [((K1 - K2 * p12) / (1 + p12 * p21), -1, 1)] * bool(p12 < K1 / K2)


def holling_tanner_dimensional(r, K, q, a, s, n, c):
    return [(K * u, *rest) for u, *rest in holling_tanner(a / K, c / (K * n), n * q / r, s / r)]


def sigmoid_leslie_gower_dimensional(r, K, q, a, s, n):
    return [(K * u, *rest) for u, *rest in sigmoid_leslie_gower(a / K, n * q / r, s / r)]


def slow(*values):
    return pytest.param(values, marks=pytest.mark.slow)


UNITS = dict(r=(0.8, 1.2), K=(800, 1200), q=(0.2, 0.4), s=(0.04, 0.4), n=(1.5, 2.5))
CASES = [
    (holling_tanner, dict(A=(0.1, 0.25), C=(0.1, 0.5), Q=(0.35, 0.7), S=(0.05, 0.3))),
    (lotka_volterra_logistic, dict.fromkeys(["r1", "r2", "K1", "K2", "p12", "p21"], (0.3, 3))),
    slow(sigmoid_leslie_gower, dict(A=(0.02, 0.3), Q=(0.3, 1.2), B=(0.03, 0.8))),
    slow(
        allee_holling_tanner, dict(A=(0.05, 0.4), C=(0.01, 0.2), M=(-0.2, 0.2), Q=(0.1, 0.5), S=(0.02, 0.3))
    ),
    slow(holling_tanner_dimensional, UNITS | dict(a=(100, 250), c=(200, 900))),
    slow(sigmoid_leslie_gower_dimensional, UNITS | dict(a=(20, 200))),
]


@pytest.fixture(scope="module", params=CASES, ids=lambda case: case[0].__name__)
def case(request):
    """Each point's closed forms, its regime map, and a basin map of interior starts."""
    closed_form, ranges = request.param
    rng = np.random.default_rng(3)
    values = {name: rng.uniform(*ends, POINTS) for name, ends in ranges.items()}
    exact = [closed_form(**{name: own[i] for name, own in values.items()}) for i in range(POINTS)]
    parameters = {name: xr.DataArray(own, dims="case") for name, own in values.items()}
    regimes = sweep.regimes(closed_form.__name__, parameters)
    basins = sweep.basins(closed_form.__name__, parameters, dict(sample=dict(num=128, method="sobol")))
    return exact, regimes, basins


def interior(point):
    rows = point.isel(equilibrium=(point["equilibrium_state"] > 0).all("variable"))
    return rows.isel(equilibrium=np.argsort(rows["equilibrium_state"].values[:, 0]))


def test_equilibria_match_the_closed_forms(case):
    exact, regimes, _ = case
    assert regimes["n_interior_equilibria"].values.tolist() == list(map(len, exact))
    for index, expected in enumerate(exact):
        found = interior(regimes[["equilibrium_state", "equilibrium_type"]].isel(case=index))
        np.testing.assert_allclose(found["equilibrium_state"][:, 0], [u for u, _, _ in expected], rtol=1e-8)
        kinds = ["saddle" if det < 0 else "stable" if trace < 0 else "unstable" for _, trace, det in expected]
        assert [label.split()[0] for label in sweep.labels(found["equilibrium_type"]).values] == kinds


def test_cycles_alternate_in_stability_from_their_focus(case):
    exact, regimes, _ = case
    low, high = (regimes[name].values[..., 0] for name in ("cycle_min", "cycle_max"))
    for index, expected in enumerate(exact):
        hubs = [(u, trace < 0) for u, trace, det in expected if det > 0]
        stable = regimes["cycle_stable"].values[index, ~np.isnan(low[index])]
        assert len(hubs) or not len(stable)
        assert np.array_equal(regimes["cycle_multiplier"].values[index, : len(stable)] < 1, stable)
        if len(hubs) == 1:
            ((u, attracts),) = hubs
            assert np.all(np.diff([u, *low[index, : len(stable)]]) < 0)
            assert np.all(np.diff([u, *high[index, : len(stable)]]) > 0)
            assert np.diff([attracts, *stable]).all()


def test_a_regime_lists_every_class_that_interior_starts_reach(case):
    _, regimes, basins = case
    assert not (regimes["regime"].values >> Limit.UNDECIDED & 1).any()
    limit = basins["limit"].values.astype(np.int32)
    assert np.mean(limit == Limit.UNDECIDED) <= 1e-3
    reached = np.bitwise_or.reduce(np.where(limit == Limit.UNDECIDED, 0, 1 << limit), -1)
    assert not np.any(reached & ~regimes["regime"].values)
    assert len(set(reached)) > 1
