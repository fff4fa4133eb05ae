"""The stages of the planar census that the device runs, each against an independent answer."""

import numpy as np
import pytest

import sweep
from sweep_kernels.census import take_census
from sweep_kernels.device import placement
from sweep_kernels.equilibria.ellipsoids import attraction
from sweep_kernels.equilibria.index import checked_equilibria
from sweep_kernels.planar import circuit
from sweep_kernels.planar.ellipses import planar_attraction
from sweep_kernels.planar.surroundings import surroundings_of

# The origin has the Jacobian [[a, b], [c, d]], and the other terms put equilibria beside it.
BENT = sweep.Model({"x": "a*x + b*y + q*x^2 - x^3", "y": "c*x + d*y - y^3"}, box={"x": (-2, 2), "y": (-1, 3)})
# Bautin's normal form, whose cycles have r⁴ - 2r² = m and the period 2π/(1 + r²).
BAUTIN = sweep.Model(
    {"x": "x*G - y*(1 + R)", "y": "y*G + x*(1 + R)"},
    definitions={"R": "x^2 + y^2", "G": "m + 2*R - R^2"},
    box=dict.fromkeys("xy", (-2, 2)),
)


def _both_attractions(parameters, sign):
    """At the equilibria that have no growing mode and are no slow spirals: by the device, and by LAPACK."""
    system, points = BENT.system, BENT.points(parameters)
    with placement.running_on(None):
        linear = checked_equilibria(system, points).linear
        states = linear.equilibria().spread(linear.point, len(points)).state
        surroundings = surroundings_of(points, linear.point, linear.state)
        rate = sign * linear.spectrum
        own = linear[np.all(rate.real <= -0.1 * abs(rate.imag), -1)]
        by_device = planar_attraction(system, points, surroundings, own, states, sign)
        return own, by_device, attraction(system, points, own, states[own.point], own.absent, sign)


def _forms(found):
    shape = found.ellipsoid.shape[found.attracts]
    return shape.mT @ shape


@pytest.mark.parametrize("sign", [1.0, -1.0])
def test_ellipses_in_closed_form_are_those_of_lapack(sign):
    values = np.random.default_rng(0).normal(size=(5, 200))
    linear, by_device, by_lapack = _both_attractions(dict(zip("abcdq", values, strict=True)), sign)
    assert len(linear) > 30 and by_device.attracts.all() and by_lapack.attracts.all()
    np.testing.assert_allclose(_forms(by_device), _forms(by_lapack), rtol=1e-7)


def test_a_star_node_and_the_non_hyperbolic_origins_among_others():
    """The origins are a star node, a cubic sink, a saddle-node and a sink with no linear part."""
    parameters = dict(a=[-1, 0, 0, 0], b=0, c=0, d=[-1, -1, -1, 0], q=[0, 0, 1, 0])
    linear, by_device, by_lapack = _both_attractions(parameters, 1.0)
    origins = np.all(abs(linear.state) < 1e-4, -1)
    assert linear.point[origins].tolist() == [0, 1, 2, 3] and by_device.attracts.all()
    np.testing.assert_allclose(_forms(by_device), _forms(by_lapack), rtol=1e-7, atol=1e-9)
    # The saddle-node attracts only from the left.
    assert by_device.ellipsoid.centre[origins][2, 0] < -1e-4


def test_all_cycles_are_polished_to_their_radii_in_one_wait_of_the_host(monkeypatch):
    waits, polish = [], circuit.Circuit.polish

    def counted(*given):
        with monkeypatch.context() as patch:
            patch.setattr(circuit, "count_work", waits.append)
            return polish(*given)

    monkeypatch.setattr(circuit.Circuit, "polish", counted)
    m = np.random.default_rng(0).uniform(-0.98, -0.02, 37)
    cycles = take_census(BAUTIN.system, BAUTIN.points(dict(m=m)), sets=False).cycles
    squares = 1 + np.outer(np.sqrt(1 + m), [-1, 1])
    np.testing.assert_allclose(np.sum(cycles.state**2, -1), squares, rtol=1e-6)
    np.testing.assert_allclose(cycles.period, 2 * np.pi / (1 + squares), rtol=1e-5)
    assert np.all(cycles.stable == [False, True]) and len(waits) == 1
