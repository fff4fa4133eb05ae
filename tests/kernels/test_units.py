"""A dimensional model has the labels of its scaled twin, in any units."""

import numpy as np
import pytest

import sweep

GRID = np.linspace(0, 1.2, 25)  # with both axes, and beyond the carrying capacity
UNITS = pytest.mark.parametrize(("r", "K", "n"), [(1, 1, 1), (0.3, 1e6, 0.02), (2e3, 1e-6, 50)])


def assert_twins(scaled, dimensional, K, n):
    renamed = {"(0,C)": "(0,c)", "(1,0)": "(K,0)"}
    expected = [renamed.get(label, label) for label in sweep.labels(scaled["limit"]).values.ravel()]
    assert len(set(expected)) >= 3
    assert "undecided" not in expected
    assert sweep.labels(dimensional["limit"]).values.ravel().tolist() == expected
    for name in ("regime", "n_interior_equilibria", "n_stable_cycles", "n_unstable_cycles"):
        assert dimensional[name] == scaled[name]
    np.testing.assert_allclose(dimensional["cycle_max"] / [K, K * n], scaled["cycle_max"], rtol=1e-4)
    np.testing.assert_allclose(dimensional["cycle_multiplier"], scaled["cycle_multiplier"], atol=2e-4)


@UNITS
@pytest.mark.parametrize(
    "case",
    [
        "tristable",
        "no alternative food",
        "unstable cycle as boundary",
        pytest.param("mbe2019 fig 15", marks=pytest.mark.slow),
    ],
)
def test_holling_tanner(portrait, case, r, K, n):
    model, p = portrait(case)
    parameters = dict(r=r, K=K, n=n, a=p["A"] * K, c=p["C"] * K * n, q=p["Q"] * r / n, s=p["S"] * r)
    dimensional = sweep.basins(f"{model}_dimensional", parameters, dict(x=K * GRID, y=K * n * GRID))
    assert_twins(sweep.basins(model, p, dict(u=GRID, v=GRID)), dimensional, K, n)


@pytest.mark.slow
@UNITS
@pytest.mark.parametrize("case", ["ijcm2015 fig 4", "ijcm2015 fig 6"])
def test_sigmoid_leslie_gower(portrait, case, r, K, n):
    model, p = portrait(case)
    parameters = dict(r=r, K=K, n=n, a=p["A"] * K, q=p["Q"] * r / n, s=p["B"] * r)
    dimensional = sweep.basins(f"{model}_dimensional", parameters, dict(x=K * GRID, y=K * n * GRID))
    assert_twins(sweep.basins(model, p, dict(u=GRID, v=GRID)), dimensional, K, n)
