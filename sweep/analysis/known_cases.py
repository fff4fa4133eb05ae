"""Maps whose labels are known from theory, to try a device with."""

import time
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.engine import basins, regimes
from sweep.errors import UndecidedWarning
from sweep.models import Model
from sweep.store import labels

MOST_UNDECIDED = 1e-3  # of the labels; a sound device leaves only those on a boundary

# In polar coordinates r' = r(a + r² - r⁴), so the cycles lie at r² = 1/2 ± √(a + 1/4).
BAUTIN = Model(
    {"x": "x*(a + R - R^2) - w*y", "y": "y*(a + R - R^2) + w*x"},
    definitions={"R": "x^2 + y^2"},
    box=dict.fromkeys("xy", (-2, 2)),
)
# Lorenz's system has only sinks for 1 < r < 13.9, and chaos about r = 28. The sign of s never changes.
LORENZ = Model(
    {"x": "10*(y - x)", "y": "x*(r - z) - y", "z": "x*y - 8/3*z", "s": "s - s^3"},
    box={"x": (-25, 25), "y": (-30, 30), "z": (-1, 55), "s": (-2, 2)},
)

Labels = tuple[np.ndarray, np.ndarray]  # as computed, and as they should be


@dataclass(frozen=True)
class Verdict:
    case: str
    unit: str
    count: int
    wrong: int
    undecided: int
    seconds: float  # once the kernels are compiled

    @property
    def passed(self) -> bool:
        return not self.wrong and self.undecided <= MOST_UNDECIDED * self.count


def _planar_basins(side: int) -> Labels:
    grid = np.linspace(-2, 2, 2 * side)
    ds = basins(BAUTIN, {"a": -0.24, "w": 1}, {"x": grid, "y": grid})
    return labels(ds["limit"]).values, np.where(np.add.outer(grid**2, grid**2) < 0.4, "equilibrium", "cycle")


def _planar_regimes(side: int) -> Labels:
    a = np.linspace(-0.51, 0.23, side // 4)
    ds = regimes(BAUTIN, {"a": a, "w": np.linspace(1, 3, side // 4)})
    known = np.select([a < -0.25, a < 0], ["equilibrium", "equilibrium+cycle"], "cycle")
    return labels(ds["regime"]).values, known[:, None]


def _chaotic_basins(side: int) -> Labels:
    s = np.linspace(-2, 2, side // 4)
    ds = basins(LORENZ, {"r": 28}, {"s": s, "x": np.linspace(-20, 20, side // 4), "y": 1, "z": 20})
    sign = np.sign(ds["attractor_state"].sel(variable="s").values)[ds["basin"].values]
    limit = labels(ds["limit"]).values
    return np.where((limit == "aperiodic") & (sign != np.sign(s)[:, None]), "the other", limit), np.array(
        "aperiodic"
    )


def _chaotic_regimes(side: int) -> Labels:
    r = np.append(np.linspace(2, 12, side // 32), np.linspace(27, 29, side // 32))
    return labels(regimes(LORENZ, {"r": r})["regime"]).values, np.where(r < 13, "equilibrium", "aperiodic")


CASES: dict[str, tuple[str, Callable[[int], Labels]]] = {
    "basins in the plane": ("starts", _planar_basins),
    "regimes in the plane": ("points", _planar_regimes),
    "basins of chaos": ("starts", _chaotic_basins),
    "regimes with chaos": ("points", _chaotic_regimes),
}
SIDE, SMALL_SIDE = 512, 32  # set the size of a timed map, and of the one before it that compiles


def verdicts(device: Any) -> Iterator[Verdict]:
    import jax

    for case, (unit, run) in CASES.items():
        with jax.default_device(device), warnings.catch_warnings(action="ignore", category=UndecidedWarning):
            run(SMALL_SIDE)
            began = time.perf_counter()
            got, known = run(SIDE)
            seconds = time.perf_counter() - began
        undecided = np.char.find(got, "undecided") >= 0
        yield Verdict(
            case, unit, got.size, int(np.sum((got != known) & ~undecided)), int(undecided.sum()), seconds
        )
