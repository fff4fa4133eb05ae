"""Orbit diagrams and maps of the Lyapunov exponent, against a normal form and published values."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import sweep

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def hopf():
    """The cycle has the radius √a, and the exponents -2a and -k. For a < 0 the focus has a and -k."""
    rates = dict(x="x*(a - x^2 - y^2) - y", y="y*(a - x^2 - y^2) + x", z="-k*z")
    model = sweep.Model(rates, box=dict.fromkeys("xyz", (-2, 2)))
    return sweep.regimes(model, dict(a=[-0.5, -0.1, 0.3, 0.7], k=[0.4, 1.0]))


@pytest.fixture(scope="module")
def roessler():
    box = dict(x=(-20, 20), y=(-20, 20), z=(-1, 40))
    model = sweep.Model(dict(x="-y - z", y="x + a*y", z="0.2 + z*(x - c)"), box=box)
    return sweep.regimes(model, dict(c=[3.5, 5.7], a=[0.1, 0.2]))


def test_the_peaks_of_the_normal_form(draw, hopf):
    picture = draw(hopf.sel(k=1.0), kind="orbits", curves=False)
    a, peaks = picture.points("stable cycle").T
    assert set(a) == {0.3, 0.7}
    np.testing.assert_allclose(peaks, np.sqrt(a), atol=1e-5)
    np.testing.assert_allclose(picture.points("stable equilibrium"), [[-0.5, 0], [-0.1, 0]], atol=1e-12)


def test_the_exponents_of_the_normal_form(draw, hopf):
    cells = draw(hopf, kind="lyapunov", x="a", curves=False).ax.images[-1].get_array()
    np.testing.assert_allclose(cells, np.maximum([-0.5, -0.1, -0.6, -1.4], [[-0.4], [-1.0]]), atol=1e-5)


def test_the_exponent_of_roesslers_attractor(draw, roessler):
    """It is 0.0714 at a = 0.2 and c = 5.7 (Sprott, Chaos and Time-Series Analysis)."""
    cells = draw(roessler, kind="lyapunov", x="c", curves=False).ax.images[-1].get_array()
    assert cells[1, 1] == pytest.approx(0.0714, abs=0.01) and np.sum(cells < 0) == 3


def test_the_peaks_of_roesslers_doubled_cycle_are_scipys(draw, roessler):
    def rates(t, s):
        return -s[1] - s[2], s[0] + 0.2 * s[1], 0.2 + s[2] * (s[0] - 3.5)

    def peak(t, s):
        return rates(t, s)[0]

    peak.direction = -1
    path = solve_ivp(rates, (0, 400), [4, 0, 0.5], "DOP853", rtol=1e-10, atol=1e-10, events=peak)
    _, peaks = draw(roessler.sel(a=0.2), kind="orbits", curves=False).points("stable cycle").T
    errors = abs(peaks[:, None] - path.y_events[0][-2:, 0])
    assert errors.min(0).max() < 1e-3 and errors.min(1).max() < 1e-3
