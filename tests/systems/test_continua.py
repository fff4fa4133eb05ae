"""A solver's noise on a continuum of equilibria is no cycle, no chaos and no divergence.

None of these models conserves a sum at all values of its parameters, so nothing announces the continuum.
"""

import numpy as np
import pytest

import sweep

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::sweep.InputWarning")]

BOX = {"x": (0, 1), "y": (0, 2), "z": (0, 12)}
GRID = dict(a=[1.0, 3, 10], k=[10.0, 30, 100])


def test_a_reactor_without_its_leak_only_comes_to_rest():
    """With y + z fixed the flow is planar and its divergence is negative, so it has no closed orbit."""
    rates = {"x": "a*y - x*z - k*x", "y": "z - y - a*y + x*z", "z": "a*y - x*z - z + y - d*z"}
    ds = sweep.regimes(sweep.Model(rates, box=BOX, defaults=dict(d=0)), GRID)
    assert set(sweep.labels(ds["regime"]).values.flat) == {"equilibrium"}


def test_an_epidemic_without_births_stays_bounded():
    rates = {"x": "m*(3 - x) - a*x*y + 0.1*k*z", "y": "a*x*y - (1 + m)*y", "z": "y - (0.1*k + m)*z"}
    ds = sweep.regimes(sweep.Model(rates, box=BOX, defaults=dict(m=0)), GRID)
    assert set(sweep.labels(ds["regime"]).values.flat) == {"equilibrium"}


def test_rest_under_forcing_is_no_ring_of_closed_orbits():
    """The difference z/6 - y decays at every phase of the forcing, and x follows y."""
    rates = {"x": "k*(y/2 - x)", "y": "a*(z/6 - y)*(1 + 0.5*sin(2*pi*t))", "z": "a*(y - z/6)"}
    model = sweep.Model(rates, box=BOX, defaults=dict(a=3), forcing_period=1)
    starts = dict(x=np.linspace(0.1, 0.9, 4), y=np.linspace(0.1, 1.9, 4), z=[1.0, 5, 9])
    ds = sweep.basins(model, dict(k=GRID["k"]), starts)
    assert set(sweep.labels(ds["limit"]).values.flat) <= {"equilibrium", "undecided"}
