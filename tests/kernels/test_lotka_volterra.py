"""The prey are lost from p12 = K1/K2 on, and at that value only algebraically."""

import numpy as np
import pytest

import sweep


@pytest.mark.parametrize(("K1", "K2"), [(2.0, 4.0), (1e6, 3e4)])
@pytest.mark.parametrize(
    "ratio", [0, 0.5, 0.99, pytest.param(1 - 1e-6, marks=pytest.mark.slow), 1, 1 + 1e-6, 2]
)
def test_below_at_and_above_the_transcritical_point(K1, K2, ratio):
    p12, p21, shares = ratio * K1 / K2, 0.3 * K2 / K1, np.array([0, 1e-9, 0.1, 0.5, 1, 3])
    parameters = dict(r1=1.0, r2=0.5, K1=K1, K2=K2, p12=p12, p21=p21)
    ds = sweep.basins("lotka_volterra_logistic", parameters, dict(x=K1 * shares, y=K2 * shares))
    interior = "equilibrium" if ratio < 1 else "(0,K2)"
    expected = [["(0,0)", *["(0,K2)"] * 5], *[["(K1,0)", *[interior] * 5]] * 5]
    assert sweep.labels(ds["limit"]).values.tolist() == expected
    assert sweep.labels(ds["regime"]).item() == interior
    assert ds["n_stable_cycles"] == ds["n_unstable_cycles"] == 0
    coexistence = np.array([K1 - K2 * p12, K2 + K1 * p21]) / (1 + p12 * p21)
    (state,) = ds["attractor_state"].values[ds["attractor_interior"].values]
    np.testing.assert_allclose(state, coexistence if ratio < 1 else [0, K2], rtol=1e-8)
    assert ("non-hyperbolic" in sweep.labels(ds["equilibrium_type"])) == (ratio == 1)
