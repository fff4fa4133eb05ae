"""The built-in models, written as a user would write them.

Each box is a trapping region that holds every equilibrium, and it scales with the units of the states.
"""

from functools import cache
from typing import Any

from sweep.errors import InputError, brief, unknown
from sweep.models.model import Model

_MBE = "González-Olivares, Arancibia-Ibarra, Rojas-Palma and González-Yañez (2019), doi:10.3934/mbe.2019403"
_IJCM = "González-Olivares, Tintinago-Ruiz and Rojas-Palma (2015), doi:10.1080/00207160.2014.889818"

_CATALOGUE: dict[str, dict[str, Any]] = {
    "holling_tanner": dict(
        description=f"Leslie–Gower predator with alternative food C and a hyperbolic response. {_MBE}",
        equations={"u": "u*(u + C)*((1 - u)*(u + A) - Q*v)", "v": "S*v*(u + A)*(u + C - v)"},
        box={"u": (0, 1), "v": (0, "1 + C")},
        landmarks={"prey_extinct": (0, "C"), "both_extinct": (0, 0), "predator_extinct": (1, 0)},
        ranges={"A": "> 0", "C": ">= 0", "Q": "> 0", "S": "> 0"},
    ),
    "sigmoid_leslie_gower": dict(
        description=f"Leslie–Gower predator with a sigmoid response. {_IJCM}",
        equations={"u": "u^2*((1 - u)*(u^2 + A^2) - Q*u*v)", "v": "B*v*(u - v)*(u^2 + A^2)"},
        box={"u": (0, 1), "v": (0, 1)},
        landmarks={"both_extinct": (0, 0), "predator_extinct": (1, 0)},
        ranges={"A": "> 0", "Q": "> 0", "B": "> 0"},
    ),
    "lotka_volterra_logistic": dict(
        description="Lotka–Volterra prey and predator, both with logistic growth. "
        'Georgescu, "Stability and bifurcation in a general predator-prey model"',
        equations={"x": "r1*x*(1 - x/K1 - p12*y/K1)", "y": "r2*y*(1 - y/K2 + p21*x/K2)"},
        box={"x": (0, "K1"), "y": (0, "K2 + p21*K1")},
        landmarks={"prey_extinct": (0, "K2"), "both_extinct": (0, 0), "predator_extinct": ("K1", 0)},
        ranges={"r1": "> 0", "r2": "> 0", "K1": "> 0", "K2": "> 0", "p12": ">= 0", "p21": ">= 0"},
    ),
    "allee_holling_tanner": dict(
        description="holling_tanner with an Allee effect on the prey: strong for M > 0, weak for M <= 0",
        equations={"u": "u*(u + C)*((1 - u)*(u + A)*(u - M) - Q*v)", "v": "S*v*(u + A)*(u + C - v)"},
        box={"u": (0, 1), "v": (0, "1 + C")},
        landmarks={"prey_extinct": (0, "C"), "both_extinct": (0, 0), "predator_extinct": (1, 0)},
        ranges={"A": "> 0", "C": ">= 0", "M": "< 1", "Q": "> 0", "S": "> 0"},
    ),
    "holling_tanner_dimensional": dict(
        description=f"holling_tanner in real time and units. {_MBE}",
        equations={"x": "x*(r*(1 - x/K) - q*y/(x + a))", "y": "s*y*(1 - y/(n*x + c))"},
        box={"x": (0, "K"), "y": (0, "n*K + c")},
        landmarks={"prey_extinct": (0, "c"), "both_extinct": (0, 0), "predator_extinct": ("K", 0)},
        ranges={"r": "> 0", "K": "> 0", "q": "> 0", "a": "> 0", "s": "> 0", "n": "> 0", "c": ">= 0"},
    ),
    "sigmoid_leslie_gower_dimensional": dict(
        description=f"sigmoid_leslie_gower in real time and units. {_IJCM}",
        equations={"x": "x*(r*(1 - x/K) - q*x*y/(x^2 + a^2))", "y": "s*y*(1 - y/(n*x))"},
        box={"x": (0, "K"), "y": (0, "n*K")},
        landmarks={"both_extinct": (0, 0), "predator_extinct": ("K", 0)},
        ranges={"r": "> 0", "K": "> 0", "q": "> 0", "a": "> 0", "s": "> 0", "n": "> 0"},
    ),
}

MODEL_NAMES = tuple(_CATALOGUE)


def resolve_model(model: Model | str) -> Model:
    """A model itself, or the built-in one of that name."""
    if isinstance(model, Model):
        return model
    if not isinstance(model, str):
        raise InputError(
            f"Give a built-in model's name or a sweep.Model, not {brief(model)}. Make one from equations "
            "with sweep.Model(...), or from a function with sweep.Model.from_function(...)."
        )
    if model not in _CATALOGUE:
        raise unknown("model", model, MODEL_NAMES)
    return _built_in(model)


@cache
def _built_in(name: str) -> Model:
    return Model(**_CATALOGUE[name], name=name)
