"""Planar systems with exact answers, as one model so that they share a compilation."""

import pytest

import sweep

FORMS = {
    # r' = r(a + b r² - r⁴): a Hopf point at a = 0, and a fold of cycles at a = -b²/4 if b > 0.
    "bautin": ("x*(a + b*R - R^2) - y", "y*(a + b*R - R^2) + x"),
    # The cycle is a level set of an energy: born at a = -1/6, and the saddle's loop at a = 0.
    "loop": ("y", "x - x^2 - y*(y^2/2 - x^2/2 + x^3/3 - a)"),
    # Likewise born at a = 0, and the level of two saddles at a = 1/4.
    "eye": ("y", "x^3 - x - y*(y^2/2 + x^2/2 - x^4/4 - a)"),
    # On the unit circle the angle obeys θ' = a - sin θ.
    "circle": ("x*(1 - R) - y*(a - y)", "y*(1 - R) + x*(a - y)"),
    # A Hopf bifurcation on the circle a² + b² = 1.
    "island": ("x*(1 - a^2 - b^2 - R) - y", "y*(1 - a^2 - b^2 - R) + x"),
    "cusp": ("b + a*x - x^3", "-y"),
    "exchange": ("x*(a - x)*(1 + x)", "-y"),
    # All three equilibria change their stability at a = 0, and meet nothing.
    "reversal": ("a*(x - x^3)", "-y"),
    # The basins of x = -1 and x = 1 meet on the line x = a.
    "switch": ("(x - a)*(1 - x^2)", "-5*y"),
}


@pytest.fixture(scope="session")
def form():
    """form(name, a=..., b=...) gives the model and its parameters."""
    rates = [" + ".join(f"{name}*({own[i]})" for name, own in FORMS.items()) for i in (0, 1)]
    model = sweep.Model(
        dict(zip("xy", rates, strict=True)),
        definitions={"R": "x^2 + y^2"},
        box={"x": (-2, 2), "y": (-2, 2)},
        defaults=dict.fromkeys([*FORMS, "b"], 0.0),
    )
    return lambda name, **parameters: (model, {name: 1.0, **parameters})
