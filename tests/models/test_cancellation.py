"""Terms that are the difference of nearly equal numbers where a population is rare."""

import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep.job import Job

BOX = {"x": (0, 1), "y": (0, 2)}


def eaten_by(response, **definitions):
    return sweep.Model({"x": f"x*(1 - x) - ({response})*y", "y": "1 - y"}, definitions=definitions, box=BOX)


@pytest.mark.parametrize(
    ("response", "definitions", "exact"),
    [
        ("1 - exp(-3*x)", {}, lambda x: -np.expm1(-3 * x)),
        ("-exp(-3*x/y) + x^2 + 1", {}, lambda x: -np.expm1(-3 * x) + x**2),
        ("-1 + exp(x + x^2)", {}, lambda x: np.expm1(x + x**2)),
        ("1 - escaping", {"escaping": "exp(-u)", "u": "3*x"}, lambda x: -np.expm1(-3 * x)),
        ("log(1 + 3*x)", {}, lambda x: np.log1p(3 * x)),
        ("log(x + 1)*(exp(x) - 1)/x", {}, lambda x: np.log1p(x) * np.expm1(x) / x),
    ],
)
def test_a_rare_population_keeps_its_growth_rate(response, definitions, exact):
    model = eaten_by(response, **definitions)
    x = np.geomspace(1e-80, 1, 30)
    rate = model.field.probe(0 * x, np.array([x, 1 + 0 * x]), np.zeros((0, 30)))[0]
    np.testing.assert_allclose(rate / x, 1 - x - exact(x) / x, atol=1e-13)


def test_a_term_that_rounding_takes_out_gives_a_warning():
    def ivlev(t, y):
        return [y[0] * (1 - y[0]) - (1 - jnp.exp(-3 * y[0])) * y[1], 1 - y[1]]

    for model in eaten_by("sqrt(1 + x) - 1"), sweep.Model.from_function(ivlev, states=list(BOX), box=BOX):
        with pytest.warns(sweep.InputWarning, match="Rounding takes a term out of the rate of x"):
            Job.create(model, {})


@pytest.mark.parametrize("response", ["1 - exp(-x)", "x/(x + y)", "x/(x + 1e-12)", "sqrt(x)", "-x*log(x)"])
def test_a_growth_rate_that_truly_changes_with_rarity_gives_none(response, recwarn):
    Job.create(eaten_by(response), {})
    assert not [own for own in recwarn if "Rounding" in str(own.message)]


@pytest.mark.slow
def test_a_seasonal_prey_dies_out_where_its_mean_growth_rate_is_negative():
    rates = {"x": "x*(1 + sin(t) - x) - (1 - exp(-a*x))*y", "y": "2 + cos(t) - y"}
    model = sweep.Model(rates, box={"x": (0, 2), "y": (0, 3)}, forcing_period="2*pi")
    ds = sweep.regimes(model, dict(a=[0.4, 0.6, 2]))
    is_lost = ds["attractor_lost"].sel(variable="x") | ~ds["attractor_interior"]
    assert is_lost.all("attractor").values.tolist() == [False, True, True]
    assert sweep.labels(ds["regime"]).values.tolist() == ["cycle"] * 3
