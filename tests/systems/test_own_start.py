"""A regime map holds the fate of the model's own start, however small its basin is."""

import numpy as np
import pytest

import sweep
from sweep_kernels.device.placement import running_on
from sweep_kernels.general.pilots import beside_initial
from sweep_kernels.general.recasting import inner_flow, recast
from sweep_kernels.integration.flow import Flow

ROTATION = {"x": "g*x - 2*y", "y": "g*y + 2*x"}


def own_pilots(model, shifts=False):
    flow = Flow(model.system, model.points({}))
    with running_on(None):
        return beside_initial(inner_flow(flow, recast(flow, shifts)))[1]


def chain(**arguments):
    rates = {"u": "u*(1 - u - v)", "v": "v*(u - w - 0.2)", "w": "w*(v - 0.3)"}
    return sweep.Model(rates, box=dict.fromkeys(rates, (0, 2)), **arguments)


def test_a_start_on_a_face_is_moved_just_inside():
    (pilot,) = own_pilots(chain(initial={"u": 1, "v": 0.5}))
    np.testing.assert_allclose(pilot, [1, 0.5, 0], atol=1e-5)
    assert pilot[2] > 0


def test_a_vast_box_does_not_move_the_start_further():
    model = chain(initial={"u": 1, "v": 0.5}).with_box({"w": (0, 1e9)})
    np.testing.assert_allclose(own_pilots(model), [[1, 0.5, 0]], atol=1e-5)


def test_a_start_in_a_corner_of_the_domain_stays_in_it():
    (pilot,) = own_pilots(chain(initial={"u": 1}, domain=["u + v + w <= 1"]))
    assert np.all(pilot > 0) and 1 - 1e-5 < pilot.sum() < 1


@pytest.mark.parametrize("initial", [None, {"u": 3, "v": 1, "w": 1}])
def test_there_is_no_such_pilot_without_a_start_in_the_box(initial):
    assert len(own_pilots(chain(initial=initial))) == 0


def test_the_start_is_carried_into_shares_and_into_differences_of_phase():
    rates = {"p": "p*(1 - p)*(q - r)", "q": "q*(1 - q)*(r - p)", "r": "r*(1 - r)*(p - q)"}
    game = sweep.Model(rates, box=dict.fromkeys(rates, (0, 1)), initial=dict(p=0.2, q=0.3, r=0.4))
    np.testing.assert_allclose(own_pilots(game), [[0.2, 0.3, 0.4, 0.8, 0.7, 0.6]], atol=1e-5)
    rates = {"a": "sin(b - a)", "b": "sin(c - b)", "c": "sin(a - c)"}
    ring = sweep.Model(
        rates, box=dict.fromkeys(rates, (-3, 3)), angles=[*rates], initial=dict(a=1, b=2, c=-3)
    )
    np.testing.assert_allclose(own_pilots(ring, shifts=True), [[1, -4]], atol=1e-4)


@pytest.mark.slow
def test_a_cycle_with_a_thin_basin_is_found_from_the_start():
    """Only |z| < 1e-4 leads to z = 0, where the squared radius s has a stable root of 3s - s² - 1."""
    model = sweep.Model(
        ROTATION | {"z": "z*(z^2 - 1e-8)*(1 - z^2)/(1e-8 + z^2)"},
        definitions={"s": "x^2 + y^2", "g": "3*s - s^2 - 1 - 10*z^2"},
        box=dict.fromkeys("xyz", (-2, 2)),
        initial={"x": 1},
    )
    ds = sweep.regimes(model, {})
    assert sweep.labels(ds["regime"]).item() == "equilibrium+cycle"
    np.testing.assert_allclose(ds["cycle_period"], [np.pi], rtol=1e-6)
    np.testing.assert_allclose(ds["cycle_max"].sel(variable="x"), [(1 + np.sqrt(5)) / 2], rtol=1e-3)


@pytest.mark.slow
def test_an_oscillation_at_the_published_value_of_a_conserved_amount_is_not_missed():
    """The amount c never changes, and there is a cycle only where it is within 8e-5 of 0.3."""
    model = sweep.Model(
        ROTATION | {"c": "0"},
        definitions={"g": "1 - x^2 - y^2 - 2*tanh(1e8*(c - 0.3)^2)"},
        box={"x": (-2, 2), "y": (-2, 2), "c": (0, 1)},
        initial={"x": 1, "c": 0.3},
    )
    with pytest.warns(UserWarning, match="The rate of c is zero"):
        ds = sweep.regimes(model, {})
    assert sweep.labels(ds["regime"]).item().split("+")[:2] == ["equilibrium", "cycle"]
