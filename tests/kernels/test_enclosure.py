"""Interval arithmetic must enclose the true values and derivatives, wherever those are real."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import sweep
from sweep_kernels.device.placement import running_on
from sweep_kernels.equilibria.enclosure.arithmetic import Interval
from sweep_kernels.equilibria.enclosure.subdivision import subdivide
from sweep_kernels.equilibria.enclosure.tracing import common_factors, enclosed

WIDE = {"x": (-3, 3), "y": (-3, 3)}
MATRIX = np.array([[1.0, -2.0], [0.5, 3.0]])
MODELS = {
    "algebraic": sweep.Model(
        {"x": "x^3 - a*y^2/(x - 1) + x^-2", "y": "x^a + sqrt(y) + y^x + cbrt(x)"}, box=WIDE
    ),
    "transcendental": sweep.Model(
        {"x": "sin(a*x)*cos(y) + tan(x) + tanh(y) - atan(x)", "y": "exp(x*y) - log(x) + cosh(y) + expm1(x)"},
        box=WIDE,
    ),
    "kinked": sweep.Model({"x": "abs(x - a) + min(x, y^2)", "y": "max(0, x*y) + sign(y)"}, box=WIDE),
    "function": sweep.Model.from_function(
        lambda t, y, p: jnp.where(y > p["a"], MATRIX @ y, jnp.sum(y**2) * y[::-1]),
        states=["x", "y"],
        parameters=["a"],
        box=WIDE,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_ranges_hold_the_values_and_the_derivatives(name):
    system = MODELS[name].system
    random = np.random.default_rng(0)
    inside = random.uniform(-3, 3, (2, 4000))
    low, high = inside + [[[-1]], [[1]]] * 10 ** random.uniform(-6, 0.5, (2, 2, 4000))
    a = random.choice([-2.0, 0.5, 1.0, 2.5, 3.0], 4000)

    def compared(low, high, inside, a):
        def field(state):
            return jnp.stack(system.field(0.0, tuple(state), (a,)))

        rates = enclosed(system, list(map(Interval, low, high)), (a,))
        ranges = [[rate.value, rate.gradient[0], rate.gradient[1]] for rate in rates]
        truth = jnp.column_stack([field(inside), jax.jacfwd(field)(inside)])
        return truth, *(
            jnp.array([[getattr(own, end) for own in row] for row in ranges]) for end in ("low", "high")
        )

    with running_on(None):
        truth, least, most = map(
            np.array,
            jax.jit(jax.vmap(compared), compiler_options={"xla_backend_optimization_level": 0})(
                low.T, high.T, inside.T, a
            ),
        )
    is_real = np.isfinite(truth[..., :1]) & np.isfinite(truth)
    slack = 1e-12 * abs(truth)
    assert not np.any(is_real & ((truth < least - slack) | (truth > most + slack)))
    # A range that held everything would pass too, so those of small boxes must be narrow.
    small = (high - low).max(0) < 1e-4
    kept = is_real & small[:, None, None]
    assert np.median((most[kept] - least[kept]) / (1 + abs(truth[kept]))) < 1e-3


def test_a_population_is_taken_out_of_a_rate_that_is_written_out():
    model = sweep.Model({"x": "x - x^2 - x*y/(x + y)", "y": "x*y^2 - y^3"}, box={"x": (0, 1), "y": (0, 1)})
    with running_on(None):
        assert common_factors(model.system, 0).tolist() == [[1, 0], [0, 2]]


def test_a_field_with_an_unknown_operation_is_not_enclosed():
    model = sweep.Model({"x": "atan2(x, y)", "y": "-y"}, box=WIDE)
    with running_on(None):
        assert common_factors(model.system, 0) is None


@pytest.mark.parametrize("count", [3, 1500])
def test_subdivision_gives_one_leaf_for_each_root_however_many_there_are(count):
    """The larger case has more leaves than one call has room for."""
    model = sweep.Model({"x": "sin(a*x)"}, box={"x": (-10, 10)})
    a = np.linspace(9, 11, count)
    with running_on(None):
        leaves, complete = subdivide(model.system, model.points({"a": a}), np.ones((1, 1), bool))
    root = np.round(leaves.seed[:, 0] * a[leaves.point] / np.pi)
    holds = abs(root * np.pi / a[leaves.point] - leaves.middle[:, 0]) <= leaves.radius[:, 0]
    holds &= abs(root * np.pi / a[leaves.point]) <= 30
    assert complete.all() and np.isfinite(leaves.radius).all()
    np.testing.assert_array_equal(np.bincount(leaves.point[holds]), 2 * np.floor(30 * a / np.pi) + 1)
