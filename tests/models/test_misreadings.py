"""What is printed beside or above the symbols of a paper, and is no factor or power."""

import warnings

import pytest

from sweep import Model

PREDATION = {"x": "a*x - x*y", "y": "x*y - b*y"}


def read(text, **arguments):
    """The model, and all that is said of it."""
    with warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        return Model.parse(text, **arguments), " ".join(str(own.message) for own in told)


@pytest.mark.parametrize(
    ("text", "want", "said"),
    [
        (r"\dot{p} = k^+ (1 - p) - k^- p", {"p": "k_plus*(1 - p) - k_minus*p"}, ""),
        (r"\dot p = k_1^{+}(1-p) - k_1^-p", {"p": "k_1_plus*(1 - p) - k_1_minus*p"}, ""),
        ("p' = k⁺(1-p) - k⁻ p", {"p": "k_plus*(1 - p) - k_minus*p"}, ""),
        ("x' = a x^-1 - x^-n", {"x": "a*x^(-1) - x^(-n)"}, ""),
        (
            r"\dot U = b - \mu^U U \\ \dot W = U - \mu^W W",
            {"U": "b - mu_U*U", "W": "U - mu_W*W"},
            "name mu_U",
        ),
        (r"\dot x = q^y - x \\ \dot y = x - y", {"x": "q^y - x", "y": "x - y"}, "q^y as a power"),
        (r"\frac{dR}{dt} = D(R^{in} - R)", {"R": "D*(R_in - R)"}, "name R_in"),
        (r"\dot R = R^{feed} - \mu^{\text{H}} R", {"R": "R_feed - mu_H*R"}, "name R_feed"),
        (r"\dot x = \frac{x^n}{K^n + x^n} - e^x", {"x": "x^n/(K^n + x^n) - exp(x)"}, ""),
        (r"\dot S^h = -S^h I^v \\ \frac{dI^v}{dt} = S^h", {"S_h": "-S_h*I_v", "I_v": "S_h"}, ""),
        ("dx/dt = a x - x y      (a)\ndy/dt = x y - b y      (b)", PREDATION, "(a), (b) at the end"),
        ("dx/dt = a x - x y  (2a)\ndy/dt = x y - b y (2b)", PREDATION, "(2a), (2b) at the end"),
        ("(1) dx/dt = a x - x y\n(2) dy/dt = x y - b y", PREDATION, ""),
        ("1. x' = a x - x y\n2. y' = x y - b y", PREDATION, ""),
        (r"\dot x = ax - xy \;\; (A.1) \\ \dot y = xy - by \quad \text{(ii)}", PREDATION, ""),
        ("x' = sin (x) - x (a)", {"x": "sin(x) - x*a"}, "(a) was read as a factor"),
        (r"\dot N = 0.5\,\mathrm{d}^{-1} N \quad [\mathrm{mg\,L^{-1}}]", {"N": "0.5*N"}, "as units"),
        (r"\dot u = -u + S(au + p)", {"u": "-u + S*(a*u + p)"}, "no function S"),
        (r"\dot u = -u + \sigma[wu + b]", {"u": "-u + sigma*(w*u + b)"}, "no function sigma"),
        (r"\dot x = x - q(x/K)", {"x": "x - q*(x/K)"}, "no function q"),
        (
            r"\dot x = \sigma(y - x) \\ \dot y = D(x - y) + R(1 - y)",
            {"x": "sigma*(y - x)", "y": "D*(x - y) + R*(1 - y)"},
            "",
        ),
    ],
)
def test_it_is_read_as_meant_and_a_doubt_is_said(text, want, said):
    model, told = read(text)
    assert model.equations == want
    assert said in told if said else not told


@pytest.mark.parametrize(
    "value",
    [
        r"0.5\,\mathrm{d}^{-1}",
        r"5 \times 10^{-1}\text{ day}^{-1}",
        "0.5 h⁻¹",
        "0.5/day",
        "0.5 per year",
        "0.5 [1/h]",
        "0.5 mg/L",
        r"0.5\,\mu\mathrm{F}/\mathrm{cm}^2",
    ],
)
def test_the_unit_of_a_value_is_left_out(value):
    model, told = read(f"dN/dt = r N - d N^2\nr = {value}")
    assert (model.parameters, model.defaults) == (("r", "d"), {"r": 0.5}) and "Nothing is converted" in told


@pytest.mark.parametrize(
    ("value", "said"), [("2 m", ""), ("2*s", ""), ("2/d", "as factors"), ("2 gain", "as factors")]
)
def test_a_factor_that_looks_like_a_unit_stays(value, said):
    model, told = read(f"N' = r N - m N^2\nr = {value}")
    assert "r" in model.definitions.expressions
    assert said in told if said else not told


def test_declared_names_settle_what_is_raised():
    text = r"\dot x = -\mu^x x"
    for name, rate in ("mu", "-mu^x*x"), ("mu_x", "-mu_x*x"):
        model, told = read(text, parameters=[name])
        assert (model.equations, told) == ({"x": rate}, "")
