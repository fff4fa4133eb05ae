"""Where the time of the tristable map goes."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator

import sweep
from benchmarks.timing import REPEATS, Figure, seconds, warm_seconds
from sweep.job import load_job
from sweep_kernels.capture import capture
from sweep_kernels.census import take_census
from sweep_kernels.device.programs import usage

IMPORTS = "import sweep.cli, sweep.engine.runner, sweep.views, sweep_kernels.census, xarray"


def account() -> Iterator[Figure]:
    job = load_job("tristable")
    system, points, starts = job.model.system, job.points({}), job.compact_starts({})
    warm = warm_seconds(lambda: sweep.run(job))
    census = take_census(system, points, orbits=True)
    usage.clear()
    capturing = min(seconds(lambda: capture(system, points, census, starts)) for _ in range(REPEATS))
    steps, useful = usage["steps"] / REPEATS, usage["useful_steps"] / REPEATS
    with tempfile.TemporaryDirectory() as folder:
        stored = warm_seconds(lambda: sweep.run(job, store=f"{folder}/map.zarr", overwrite=True))
    yield Figure("tristable: steps, idle ones included", steps / len(starts), "a start")
    yield Figure("  idle steps", 100 * (1 - useful / steps), "%")
    yield Figure("  a step with its error bound, capture tests and refilling", 1e9 * capturing / steps, "ns")
    yield Figure("  capture", capturing, "s")
    yield Figure("  census", warm_seconds(lambda: take_census(system, points, orbits=True)), "s")
    yield Figure("  the whole run, in memory", warm, "s")
    yield Figure("  writing a store", stored - warm, "s")
    yield Figure(
        "  starting Python and importing everything",
        warm_seconds(lambda: subprocess.run([sys.executable, "-c", IMPORTS], check=True), 2),
        "s",
    )
