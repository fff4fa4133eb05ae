"""Models beyond the plane, on a first run and warm, against both baselines.

Each model is one function, which our kernels, diffrax and heyoka all trace.
"""

import os
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np

import sweep
from benchmarks import baselines
from benchmarks.maps import STARTS_PER_POINT
from benchmarks.timing import Figure, seconds

LANES = 1024


@dataclass(frozen=True)
class Case:
    rates: Callable[..., Any]  # (library, t, states, parameters)
    box: dict[str, tuple[float, float]]
    axes: dict[str, np.ndarray]  # two states for a basin map, or two parameters for a regime map
    horizon: float  # of the baselines
    fixed: dict[str, float] = field(default_factory=dict)  # the other states of a basin map
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def parameters(self) -> list[str]:
        return [name for name in self.axes if name not in self.box]

    def field(self, t: Any, y: Any, p: Any) -> Any:
        return self.rates(jnp, t, y, p)


def _duffing(m: Any, t: Any, y: Any, p: Any) -> Any:
    return y[1], 0.2 * m.cos(t) - 0.08 * y[1] - y[0] ** 3


def _competitors(m: Any, t: Any, y: Any, p: Any) -> Any:
    rivalry = ((1, 1.5, 1.2), (1.3, 1, 1.6), (1.4, 1.2, 1))
    return tuple(y[i] * (1 - a * y[0] - b * y[1] - c * y[2]) for i, (a, b, c) in enumerate(rivalry))


def _repressors(m: Any, t: Any, y: Any, p: Any) -> Any:
    return tuple(p[0] / (1 + y[i - 1] ** p[1]) - y[i] for i in range(3))


def _intraguild(m: Any, t: Any, y: Any, p: Any) -> Any:
    (prey, rival, top), (capacity, attack) = y, p
    grazing = prey / (1 + prey)
    return (
        prey * (1 - prey / capacity) - grazing * (rival + 0.3 * top),
        rival * (0.8 * grazing - attack * top - 0.3),
        top * (0.2 * grazing + 0.5 * attack * rival - 0.25),
    )


CASES = {
    "forced Duffing oscillator": Case(
        _duffing,
        {"x": (-1, 1), "w": (-0.5, 1)},
        {"x": np.linspace(-1, 1, 256), "w": np.linspace(-0.5, 1, 256)},
        horizon=1000,
        options={"forcing_period": "2*pi"},
    ),
    "three competitors": Case(
        _competitors,
        dict.fromkeys("xyz", (0, 1)),
        {"x": np.linspace(0.002, 1, 512), "y": np.linspace(0.001, 1, 512)},
        horizon=300,
        fixed={"z": 0.4},
    ),
    "ring of repressors": Case(
        _repressors,
        dict.fromkeys("xyz", (0, 20)),
        {"a": np.linspace(1, 20, 32), "n": np.linspace(1.5, 4, 32)},
        horizon=500,
    ),
    "intraguild predation": Case(
        _intraguild,
        dict.fromkeys("RNP", (0, 6)),
        {"K": np.linspace(0.5, 6, 32), "c": np.linspace(0.05, 1, 32)},
        horizon=2000,
    ),
}


def _ours(case: Case) -> Callable[[], Any]:
    def function(t: Any, y: Any, p: Any) -> Any:
        return case.field(t, y, [p[name] for name in case.parameters])

    model = sweep.Model.from_function(
        function, states=list(case.box), parameters=case.parameters, box=case.box, **case.options
    )
    if case.parameters:
        return lambda: sweep.regimes(model, case.axes)
    return lambda: sweep.basins(model, {}, case.axes | case.fixed)


def _measured(name: str, case: Case) -> Iterator[Figure]:
    run = _ours(case)
    first, warm = seconds(run), min(seconds(run) for _ in range(2))
    random = np.random.default_rng(0)
    spans = case.box | {name: (value, value) for name, value in case.fixed.items()}
    spans |= {name: (axis[0], axis[-1]) for name, axis in case.axes.items()}
    sample = np.column_stack([random.uniform(*spans[name], LANES) for name in (*case.box, *case.parameters)])
    starts, parameters = np.hsplit(sample, [len(case.box)])
    ours = np.prod([*map(len, case.axes.values())]) * (STARTS_PER_POINT if case.parameters else 1) / warm
    began = time.perf_counter()
    baselines.compiled_diffrax(case.field, tuple, starts, parameters)
    their_wait = time.perf_counter() - began
    yield Figure(f"{name}, warm", warm, "s")
    yield Figure(
        "  against plain diffrax",
        ours / baselines.plain_diffrax(case.field, starts, parameters, case.horizon),
        "times",
    )
    if (taylor := baselines.heyoka_batches(case.rates, starts, parameters, case.horizon)) is not None:
        yield Figure("  against heyoka", ours / taylor, "times", at_least=1)
    yield Figure("  further wait of a first run", first - warm, "s")
    yield Figure("  that wait / diffrax's compilation", (first - warm) / their_wait, "times", at_most=3)


def beyond_the_plane() -> Iterator[Figure]:
    os.environ["SWEEP_CACHE"] = "0"
    for name, case in CASES.items():
        yield from _measured(name, case)
