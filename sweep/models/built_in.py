"""The built-in models, written as a user would write them.

Each box is a trapping region that holds every equilibrium, and it scales with the units of the states.
"""

from typing import Any

_MBE = "González-Olivares, Arancibia-Ibarra, Rojas-Palma and González-Yañez (2019), doi:10.3934/mbe.2019403"
_IJCM = "González-Olivares, Tintinago-Ruiz and Rojas-Palma (2015), doi:10.1080/00207160.2014.889818"

_SCALED = {
    "u": "scaled prey density",
    "v": "scaled predator density",
    "A": "scaled half-saturation density",
    "Q": "scaled predation rate",
}
_SCALED_GENERALIST = _SCALED | {"C": "scaled alternative food", "S": "scaled predator growth rate"}
_DIMENSIONAL = {
    "x": "prey density",
    "y": "predator density",
    "r": "prey growth rate",
    "K": "prey carrying capacity",
    "q": "maximum predation rate",
    "a": "half-saturation density",
    "s": "predator growth rate",
    "n": "food quality of the prey",
}

BUILT_IN: dict[str, dict[str, Any]] = {
    "holling_tanner": dict(
        title="Holling–Tanner model with alternative food",
        long_names=_SCALED_GENERALIST,
        description=f"Leslie–Gower predator with alternative food C and a hyperbolic response. {_MBE}",
        equations={"u": "u*(u + C)*((1 - u)*(u + A) - Q*v)", "v": "S*v*(u + A)*(u + C - v)"},
        box={"u": (0, 1), "v": (0, "1 + C")},
        landmarks={"prey_extinct": (0, "C"), "both_extinct": (0, 0), "predator_extinct": (1, 0)},
        ranges={"A": "> 0", "C": ">= 0", "Q": "> 0", "S": "> 0"},
    ),
    "sigmoid_leslie_gower": dict(
        title="Leslie–Gower model with a sigmoid response",
        long_names=_SCALED | {"B": "scaled predator growth rate"},
        description=f"Leslie–Gower predator with a sigmoid response. {_IJCM}",
        equations={"u": "u^2*((1 - u)*(u^2 + A^2) - Q*u*v)", "v": "B*v*(u - v)*(u^2 + A^2)"},
        box={"u": (0, 1), "v": (0, 1)},
        landmarks={"both_extinct": (0, 0), "predator_extinct": (1, 0)},
        ranges={"A": "> 0", "Q": "> 0", "B": "> 0"},
    ),
    "lotka_volterra_logistic": dict(
        title="Lotka–Volterra model with logistic growth",
        long_names={
            "x": "prey density",
            "y": "predator density",
            "r1": "prey growth rate",
            "r2": "predator growth rate",
            "K1": "prey carrying capacity",
            "K2": "predator carrying capacity",
            "p12": "effect of predators on prey",
            "p21": "effect of prey on predators",
        },
        description="Lotka–Volterra prey and predator, both with logistic growth. "
        'Georgescu, "Stability and bifurcation in a general predator-prey model"',
        equations={"x": "r1*x*(1 - x/K1 - p12*y/K1)", "y": "r2*y*(1 - y/K2 + p21*x/K2)"},
        box={"x": (0, "K1"), "y": (0, "K2 + p21*K1")},
        landmarks={"prey_extinct": (0, "K2"), "both_extinct": (0, 0), "predator_extinct": ("K1", 0)},
        ranges={"r1": "> 0", "r2": "> 0", "K1": "> 0", "K2": "> 0", "p12": ">= 0", "p21": ">= 0"},
    ),
    "allee_holling_tanner": dict(
        title="Holling–Tanner model with an Allee effect",
        long_names=_SCALED_GENERALIST | {"M": "scaled Allee threshold"},
        description="holling_tanner with an Allee effect on the prey: strong for M > 0, weak for M <= 0",
        equations={"u": "u*(u + C)*((1 - u)*(u + A)*(u - M) - Q*v)", "v": "S*v*(u + A)*(u + C - v)"},
        box={"u": (0, 1), "v": (0, "1 + C")},
        landmarks={"prey_extinct": (0, "C"), "both_extinct": (0, 0), "predator_extinct": (1, 0)},
        ranges={"A": "> 0", "C": ">= 0", "M": "< 1", "Q": "> 0", "S": "> 0"},
    ),
    "holling_tanner_dimensional": dict(
        title="Dimensional Holling–Tanner model with alternative food",
        long_names=_DIMENSIONAL | {"c": "alternative food"},
        description=f"holling_tanner in real time and units. {_MBE}",
        equations={"x": "x*(r*(1 - x/K) - q*y/(x + a))", "y": "s*y*(1 - y/(n*x + c))"},
        box={"x": (0, "K"), "y": (0, "n*K + c")},
        landmarks={"prey_extinct": (0, "c"), "both_extinct": (0, 0), "predator_extinct": ("K", 0)},
        ranges={"r": "> 0", "K": "> 0", "q": "> 0", "a": "> 0", "s": "> 0", "n": "> 0", "c": ">= 0"},
    ),
    "sigmoid_leslie_gower_dimensional": dict(
        title="Dimensional Leslie–Gower model with a sigmoid response",
        long_names=_DIMENSIONAL,
        description=f"sigmoid_leslie_gower in real time and units. {_IJCM}",
        equations={"x": "x*(r*(1 - x/K) - q*x*y/(x^2 + a^2))", "y": "s*y*(1 - y/(n*x))"},
        box={"x": (0, "K"), "y": (0, "n*K")},
        landmarks={"both_extinct": (0, 0), "predator_extinct": ("K", 0)},
        ranges={"r": "> 0", "K": "> 0", "q": "> 0", "a": "> 0", "s": "> 0", "n": "> 0"},
    ),
}
