"""Whole maps, warm, against the baselines."""

import time
from collections.abc import Iterator

import numpy as np

import sweep
from benchmarks import baselines
from benchmarks.timing import Figure, warm_seconds
from sweep.job import load_job

TRISTABLE = {"A": 0.2, "C": 0.41, "Q": 0.5, "S": 0.1379}
STARTS_PER_POINT = 16  # what the baseline is given to find a regime
PENDULUM_STARTS = 100_000


def _starts() -> np.ndarray:
    return np.random.default_rng(0).uniform(0.001, 1, (baselines.LANES, 2))


def basin_maps() -> Iterator[Figure]:
    parameters = np.array(list(TRISTABLE.values()))
    ours = 1024**2 / warm_seconds(lambda: sweep.run("tristable"), 5)
    plain = baselines.plain_diffrax(
        baselines.holling_tanner, _starts(), np.tile(parameters, (baselines.LANES, 1))
    )
    yield Figure("tristable, census included", ours, "starts/s")
    yield Figure("  plain diffrax", plain, "starts/s")
    yield Figure("  tristable / plain diffrax", ours / plain, "times", at_least=200)
    constants = list(TRISTABLE.values())  # which suit heyoka better than parameters do
    taylor = baselines.heyoka_batches(
        lambda m, t, y, p: baselines.holling_tanner(t, y, constants), _starts(), _starts()[:, :0]
    )
    if taylor is not None:
        yield Figure("  heyoka in batch mode", taylor, "starts/s")
        yield Figure("  tristable / heyoka", ours / taylor, "times", at_least=40)
    atlas = sweep.run("atlas")["limit"].size / warm_seconds(lambda: sweep.run("atlas"), 1)
    yield Figure("atlas", atlas, "starts/s")
    yield Figure("  atlas / tristable", atlas / ours, "times", at_least=0.5)


def regime_map() -> Iterator[Figure]:
    ours = 256**2 / warm_seconds(lambda: sweep.run("regimes"), 2)
    points = np.random.default_rng(1).uniform(
        [0.2, 0.36, 0.5, 0.05], [0.2, 0.46, 0.5, 0.25], (baselines.LANES // STARTS_PER_POINT, 4)
    )
    plain = baselines.plain_diffrax(
        baselines.holling_tanner, _starts(), np.repeat(points, STARTS_PER_POINT, 0)
    )
    yield Figure("regimes", ours, "points/s")
    yield Figure("  plain diffrax, 16 starts a point", plain / STARTS_PER_POINT, "points/s")
    yield Figure("  regimes / plain diffrax", ours * STARTS_PER_POINT / plain, "times", at_least=45)


def food_chain() -> Iterator[Figure]:
    """The example's plane, with a quarter as many values of each parameter."""
    job = load_job("food_chain")
    plane = {name: own.values[::4] for name, own in job.parameters.items()}
    sweep.regimes(job.model, {name: values[::8] for name, values in plane.items()})
    began = time.perf_counter()
    regime = sweep.labels(sweep.regimes(job.model, plane)["regime"]).values.ravel()
    ours = len(regime) / (time.perf_counter() - began)
    random = np.random.default_rng(0)
    points = np.column_stack(
        [random.uniform(plane[name][0], plane[name][-1], baselines.LANES) for name in "bd"]
    )
    starts = random.uniform(0.001, [1, 0.6, 14], (baselines.LANES, 3))
    plain = baselines.plain_diffrax(baselines.food_chain, starts, points) / STARTS_PER_POINT
    yield Figure("food chain", ours, "points/s")
    yield Figure("  undecided", 100 * np.mean(["undecided" in own for own in regime]), "%", at_most=1)
    yield Figure("  plain diffrax, 16 starts a point", plain, "points/s")
    yield Figure("  food chain / plain diffrax", ours / plain, "times", at_least=3)


def pendulum() -> Iterator[Figure]:
    import xarray as xr

    centre = np.arcsin(0.5)
    box = {"x": (centre - np.pi, centre + np.pi), "w": (-10.0, 10.0)}
    model = sweep.Model({"x": "w", "w": "-0.1*w + 0.5 - sin(x)"}, box=box, angles=["x"])
    starts = np.random.default_rng(0).uniform(*np.transpose(list(box.values())), (PENDULUM_STARTS, 2))
    initial = {name: xr.DataArray(column, dims="point") for name, column in zip(box, starts.T, strict=True)}
    ours = PENDULUM_STARTS / warm_seconds(lambda: sweep.basins(model, {}, initial), 2)
    lanes = starts[: baselines.LANES]
    plain = baselines.plain_diffrax(
        baselines.pendulum, lanes, lanes[:, :0], horizon=1000.0, rtol=1e-8, atol=1e-6
    )
    yield Figure("pendulum, census included", ours, "starts/s")
    yield Figure("  plain diffrax", plain, "starts/s")
    yield Figure("  pendulum / plain diffrax", ours / plain, "times", at_least=20)


def explorer() -> Iterator[Figure]:
    grid = np.linspace(0.001, 1, 256)
    view = sweep.explore(
        "holling_tanner", TRISTABLE | {"S": np.linspace(0.1379, 0.15, 5)}, {"u": grid, "v": grid}
    )
    yield Figure("explorer, one redraw at 256 x 256", warm_seconds(view.redraw, 7), "s", at_most=0.3)
