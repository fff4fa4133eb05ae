"""Steep switches against arithmetic whose exponents cannot overflow."""

import math
import random

import jax
import mpmath
import numpy as np
import pytest

from sweep import Model

FUNCTIONS = {
    name: getattr(mpmath, name) for name in ["exp", "expm1", "log", "log1p", "log10", "sqrt", "tanh"]
}


def rate(text, x, y=0.0, definitions=None):
    field = Model({"x": text, "y": "0"}, definitions=definitions).field
    return field.probe(0.0, np.array([x, y + 0 * x], float), np.full((len(field.parameters), 1), 0.005))[0]


def random_expression(rng, depth):
    """Its text, and its value as a function of x, y and a library of functions."""
    if depth == 0 or rng.random() < 0.1:
        number = rng.choice([0.3, 1.0, 2.0, 40.0])
        return rng.choice(
            [
                ("exp(x)", lambda x, y, f: f["exp"](x)),
                ("exp(x)", lambda x, y, f: f["exp"](x)),
                ("exp(-y)", lambda x, y, f: f["exp"](-y)),
                ("expm1(x)", lambda x, y, f: f["expm1"](x)),
                (f"({number} + exp(x))", lambda x, y, f: number + f["exp"](x)),
                (f"(1/(1 + {number}*exp(-y)))", lambda x, y, f: 1 / (1 + number * f["exp"](-y))),
                ("abs(y)", lambda x, y, f: abs(y)),
                (f"({number} + 0*x)", lambda x, y, f: number + 0 * x),
            ]
        )
    (a, first), (b, second), (c, third) = (random_expression(rng, depth - 1) for _ in range(3))
    power, name = (
        rng.choice([-2, -1, -0.5, 0.005, 0.5, 2, 3]),
        rng.choice(["log", "log1p", "log10", "sqrt", "tanh"]),
    )
    return rng.choice(
        [
            (f"({a} + {b})", lambda *given: first(*given) + second(*given)),
            (f"({a} - {b})", lambda *given: first(*given) - second(*given)),
            (f"({a}/{b})", lambda *given: first(*given) / second(*given)),
            (f"({a}*{b}/{c})", lambda *given: first(*given) * second(*given) / third(*given)),
            (f"({a}/{b}/{c})", lambda *given: first(*given) / second(*given) / third(*given)),
            (f"({a})^{power}", lambda *given: first(*given) ** power),
            (f"{name}({a})", lambda *given: given[2][name](first(*given))),
        ]
    )


def exactly(function, x, y):
    with mpmath.workdps(60):
        try:
            value = function(mpmath.mpf(x), mpmath.mpf(y), FUNCTIONS)
        except ZeroDivisionError:
            return math.nan
    return float(value) if isinstance(value, mpmath.mpf) else math.nan


@pytest.mark.parametrize("seed", range(4))
def test_no_value_that_plain_floats_get_right_is_changed(seed):
    rng, compared, rescued = random.Random(seed), 0, 0
    x, y = np.random.default_rng(seed).uniform(-1, 1, (2, 12)) * np.repeat([5, 120, 700, 2000], 3)
    for _ in range(120):
        text, function = random_expression(rng, 3)
        want = np.array([exactly(function, *own) for own in zip(x, y, strict=True)])
        with np.errstate(all="ignore"):
            plain = function(x, y, {name: getattr(np, name) for name in FUNCTIONS})
            is_held = (abs(want) > 1e-300) & (abs(want) < 1e300)
            floats_do, we_do = (
                abs(own / want - 1) < limit for own, limit in ((plain, 1e-13), (rate(text, x, y), 1e-9))
            )
        assert np.all(we_do[is_held & floats_do]), text
        compared += np.sum(is_held & floats_do)
        rescued += np.sum(is_held & we_do & ~floats_do)
    assert compared > 500 and rescued > 0


@pytest.mark.parametrize(
    ("text", "want"),
    [
        ("(1/(1 + exp(-10*x)))^0.005", lambda x: np.exp(x / 20)),
        ("gate^0.005", lambda x: np.exp(x / 20)),
        ("gate^n", lambda x: np.exp(x / 20)),
        ("(1 + exp(-10*x))^-0.005", lambda x: np.exp(x / 20)),
        ("log(gate)", lambda x: 10 * x),
        ("log(1 + exp(-10*x))", lambda x: -10 * x),
        ("log1p(exp(-10*x))", lambda x: -10 * x),
        ("x*exp(-10*x)/(2 + exp(-10*x))", lambda x: x),
        ("x/(1 + 0*exp(-10*x))", lambda x: x),
        ("x*(1 - gate)*exp(-9*x)/(1 + exp(-9*x))", lambda x: x),
    ],
)
def test_a_gate_and_its_slope_are_right_far_beyond_its_threshold(text, want):
    definitions = {"gate": "1/(1 + exp(-10*x))"} if "gate" in text else None
    x = np.array([-4.5, -20.0, -45.0, -60.0, -100.0, -3000.0])
    np.testing.assert_allclose(rate(text, x, definitions=definitions), want(x), rtol=1e-11)
    field = Model({"x": text}, definitions=definitions).field
    with jax.enable_x64(True):
        slope = jax.jvp(lambda x: field(0.0, (x,), (0.005,) * len(field.parameters))[0], (x,), (1 + 0 * x,))[
            1
        ]
    np.testing.assert_allclose(slope, (want(x + 1e-4) - want(x - 1e-4)) / 2e-4, rtol=1e-6)


def test_a_long_product_of_gates_is_not_written_out_many_times_over():
    text = "1" + "".join(f"/(1 + exp(x - {k}))" for k in range(60))
    x = np.array([-5.0, 3.0])
    np.testing.assert_allclose(rate(text, x), np.prod([1 / (1 + np.exp(x - k)) for k in range(60)], 0))
