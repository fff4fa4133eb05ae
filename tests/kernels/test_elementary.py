"""The vectorised elementary functions, against the C library in extended precision."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from sweep_kernels.device import elementary
from sweep_kernels.device.placement import running_on
from sweep_kernels.device.rewriting import Rewriting, vectorised
from sweep_kernels.integration.stepping import rough_power

SPECIAL = np.array([0.0, 1.0, -1.0, 2.0, -2.0, 3.0, -3.0, 0.5, -0.5, 1e300, -1e300, np.inf, -np.inf, np.nan])


@pytest.fixture(autouse=True)
def in_double_precision():
    with running_on(None):
        yield


def units_in_the_last_place(name, exact, *arguments):
    ours = np.asarray(getattr(elementary, name)(*arguments))
    expected = exact(*(own.astype(np.longdouble) for own in arguments))
    return abs(ours - expected) / np.spacing(abs(expected).astype(float))


def spread(low, high, seed):
    return 10 ** np.random.default_rng(seed).uniform(low, high, 50_000)


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sines_are_exact_for_large_arguments_and_beside_their_zeros(name):
    x = np.concatenate([spread(-300, 0, 0), spread(-1, 14, 1), np.arange(1, 50_000) * (np.pi / 2)])
    assert units_in_the_last_place(name, getattr(np, name), np.append(x, -x)).max() <= 4


@pytest.mark.parametrize("name", ["sin", "cos"])
def test_sines_stay_bounded_where_floats_are_too_sparse_for_a_phase(name):
    assert np.all(abs(getattr(elementary, name)(spread(14, 308, 2))) <= 1 + 1e-15)


def test_logarithms_are_exact_over_all_floats_and_beside_one():
    x = np.concatenate(
        [spread(-307, 308, 3), spread(-1, 1, 4), 1 + spread(-15, -1, 5), 1 - spread(-15, -1, 6)]
    )
    assert units_in_the_last_place("log", np.log, x).max() <= 2


def test_exponentials_are_exact_up_to_the_largest_float():
    x = np.concatenate([np.random.default_rng(11).uniform(-707, 709.78, 50_000), spread(-20, 1, 12)])
    assert units_in_the_last_place("exp", np.exp, np.append(x, -spread(-20, 1, 13))).max() <= 3
    assert elementary.exp(np.array([-709.0, -750.0, 709.79, 750.0])).tolist() == [0, 0, np.inf, np.inf]


@pytest.mark.parametrize(("name", "most"), [("expm1", 8), ("log1p", 3)])
def test_the_differences_from_one_keep_their_precision_near_zero(name, most):
    x = np.concatenate([spread(-300, 2.8, 15), spread(-2, 1, 16), -spread(-20, -1e-3, 17)])
    assert units_in_the_last_place(name, getattr(np, name), x).max() <= most
    np.testing.assert_allclose(
        jax.jit(getattr(elementary, name))(SPECIAL), getattr(np, name)(SPECIAL), rtol=1e-15
    )
    np.testing.assert_allclose(jax.grad(getattr(elementary, name))(0.3), jax.grad(getattr(jnp, name))(0.3))


@pytest.mark.parametrize("exponent", [-1 / 5, -1 / 2, 0.1, 0.8])
def test_a_rough_power_is_good_enough_for_a_step_size(exponent):
    x = spread(-30, 30, 14)
    np.testing.assert_allclose(rough_power(x, exponent), x**exponent, rtol=0.004 + 0.062 * abs(exponent))
    assert rough_power(1.0, exponent) == 1
    assert (rough_power(np.inf, exponent) > 1) == (rough_power(0.0, exponent) < 1) == (exponent > 0)


@pytest.mark.parametrize(("decades", "largest", "most"), [(70, 4, 4), (1, 4, 4), (5, 50, 40)])
def test_powers_are_exact_over_many_decades(decades, largest, most):
    y = np.random.default_rng(7).uniform(-largest, largest, 50_000)
    assert units_in_the_last_place("power", np.power, spread(-decades, decades, 8), y).max() <= most


def test_zeros_infinities_and_negative_numbers_give_what_the_library_gives():
    x, y = (own.ravel() for own in np.meshgrid(SPECIAL, SPECIAL))
    np.testing.assert_allclose(elementary.power(x, y), np.power(x, y), rtol=1e-15)
    np.testing.assert_allclose(elementary.log(SPECIAL), np.log(SPECIAL), rtol=1e-15)
    np.testing.assert_allclose(elementary.exp(SPECIAL), np.exp(SPECIAL), rtol=1e-15)
    plain = SPECIAL[abs(SPECIAL) != 1e300]
    np.testing.assert_allclose([elementary.sin(plain), elementary.cos(plain)], [np.sin(plain), np.cos(plain)])


def mixture(z):
    x, y = z
    return (
        jnp.minimum(x, y * y)
        + jnp.maximum(x * y, 2)
        + jnp.sin(x * y)
        + jnp.cos(x) * jnp.log(y) * jnp.exp(-x)
        + jnp.where(x < 9, x**y, 0.0)
        + jax.nn.softplus(x)
    )


def test_a_field_keeps_its_values_and_derivatives():
    ours = jax.tree_util.Partial(vectorised, mixture)
    z = np.random.default_rng(9).uniform(0.1, 4, (200, 2))
    for derived in lambda f: f, jax.jacfwd, lambda f: jax.jacfwd(jax.jacfwd(f)):
        found, expected = (jax.jit(jax.vmap(derived(own)))(z) for own in (ours, mixture))
        np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-13)
    assert "= sin " in str(jax.make_jaxpr(mixture)(z[0])) and "= sin " not in str(jax.make_jaxpr(ours)(z[0]))


def test_opposite_couplings_share_one_sine_and_one_cosine():
    def couplings(z):
        a, b, c = z
        return jnp.stack([jnp.sin(a - b), jnp.sin(b - a), jnp.cos(a - b), jnp.cos(b - a), jnp.sin(c - a)])

    ours = jax.tree_util.Partial(vectorised, couplings)
    z = np.random.default_rng(10).uniform(-9, 9, 3)
    np.testing.assert_allclose(ours(z), couplings(z), rtol=1e-15)
    np.testing.assert_allclose(jax.jacfwd(ours)(z), jax.jacfwd(couplings)(z), atol=1e-15)
    calls = [own.params["name"] for own in jax.make_jaxpr(ours)(z).eqns if own.primitive.name == "jit"]
    assert calls == ["sin", "cos", "sin"]


def test_a_power_of_zero_has_the_slope_that_calculus_gives():
    y = np.array([0.0, 0.5, 1.0, 2.5])
    assert jax.jvp(elementary.power, (0 * y, y), (1 + 0 * y, 1 + 0 * y))[1].tolist() == [0, np.inf, 1, 0]


def test_a_whole_power_of_a_negative_number_has_a_slope():
    slope = jax.jacfwd(lambda x, n: vectorised(jnp.power, x, n))
    assert jax.jit(jax.vmap(slope))(np.array([-2.0, -2.0]), np.array([2.0, 3.0])).tolist() == [-4, 12]


@pytest.mark.parametrize(
    ("rate", "has_factor"),
    [
        (lambda x, y: x, True),
        (lambda x, y: 2 * x * (1 - x) - y * x / (1 + x), True),
        (lambda x, y: -(x**3) * y + y * (x - x * y), True),
        (lambda x, y: y / x - x**-2, False),
        (lambda x, y: x * y + y, False),
        (lambda x, y: jnp.sin(x) * y, False),
    ],
)
def test_a_factor_of_every_term_is_cancelled(rate, has_factor):
    def per_capita(x, y):
        rewritten = Rewriting()
        return rewritten.quotient(rewritten(rate, x, y), x)

    x, y = np.random.default_rng(15).uniform(0.1, 3, (2, 20))
    found = jax.jit(per_capita)(x, y)
    assert (found is not None) == has_factor
    if has_factor:
        np.testing.assert_allclose(found, rate(x, y) / x, rtol=1e-13)
