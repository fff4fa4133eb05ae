"""Where the time of the tristable map goes."""

import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np

import sweep
from benchmarks.timing import Figure, seconds, warm_seconds
from sweep.job import load_job
from sweep_kernels.census import take_census
from sweep_kernels.lanes import GROUP, LaneKernel
from sweep_kernels.planar import capture
from sweep_kernels.results import FLYING

IMPORTS = "import sweep.cli, sweep.engine.runner, sweep.views, sweep_kernels.census, xarray"


def _kernel_use() -> Counter[str]:
    """Steps and seconds in the capture kernel, over one map."""
    use: Counter[Any] = Counter()
    original = capture.capture_kernel

    def watched(*key: Any) -> Any:
        kernel: LaneKernel = original(*key)

        def call(lanes: Any, portraits: Any, steps: int) -> Any:
            began = time.perf_counter()
            result = kernel(lanes, portraits, steps)
            count = len(lanes.step)
            use.update(seconds=time.perf_counter() - began, steps=-(-count // GROUP) * GROUP * steps)
            # A lane that ends in a round has, on average, idled through half of it.
            use.update(idle=(-count % GROUP + np.sum(result[1] != FLYING) / 2) * steps)
            return result

        call.prepare = kernel.prepare  # type: ignore[attr-defined]
        return call

    with patch.object(capture, "capture_kernel", watched):
        use["whole"] = seconds(lambda: sweep.run("tristable"))  # type: ignore[assignment]
    return use


def account() -> Iterator[Figure]:
    import tempfile

    job, starts = load_job("tristable"), 1024**2
    first, warm = seconds(lambda: sweep.run(job)), warm_seconds(lambda: sweep.run(job))
    census = warm_seconds(lambda: take_census(job.model.system, job.points({}), orbits=True))
    use = min((_kernel_use() for _ in range(3)), key=lambda use: use["whole"])
    with tempfile.TemporaryDirectory() as folder:
        stored = warm_seconds(lambda: sweep.run(job, store=f"{folder}/map.zarr", overwrite=True))
    yield Figure("tristable: steps, idle ones included", use["steps"] / starts, "a start")
    yield Figure("  idle steps (estimated)", 100 * use["idle"] / use["steps"], "%")
    yield Figure(
        "  a step with its error bound, capture tests and packing", 1e9 * use["seconds"] / use["steps"], "ns"
    )
    yield Figure("  capture kernel", use["seconds"], "s")
    yield Figure("  census", census, "s")
    yield Figure("  other host work", use["whole"] - use["seconds"] - census, "s")
    yield Figure("  writing a store", stored - warm, "s")
    yield Figure("  first call: compilation and lazy imports", first - warm, "s")
    yield Figure(
        "  starting Python and importing everything",
        warm_seconds(lambda: subprocess.run([sys.executable, "-c", IMPORTS], check=True), 2),
        "s",
    )
