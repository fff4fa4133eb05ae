"""Whole processes: the cold start, memory at scale, and the gain from a second core."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks.timing import REPEATS, Figure, seconds

WARM_SIDE = 4096  # starts a side: 64 blocks, so that the last few matter little

JOB = """model = "holling_tanner"
parameters = {{ A = 0.2, C = 0.41, Q = 0.5, S = 0.1379 }}
initial.u = {{ start = 0.001, stop = 1, num = {0} }}
initial.v = {{ start = 0.001, stop = 1, num = {0} }}
"""


def on_cores(count: int | None) -> list[str]:
    """The start of a command that runs a Python module on so many cores.

    Threads size themselves at start-up.
    """
    if count is None or not hasattr(os, "sched_setaffinity"):
        return [sys.executable, "-m"]
    cores = sorted(os.sched_getaffinity(0))[:count]
    pin = f"import os, sys; os.sched_setaffinity(0, {cores}); os.execv(sys.argv[1], sys.argv[1:])"
    return [sys.executable, "-c", pin, sys.executable, "-m"]


def measured_run(folder: str, job: str, cores: int | None = None, **environment: str) -> tuple[float, float]:
    """Seconds and peak GiB of `sweep run JOB` in a folder."""
    command = [*on_cores(cores), "sweep", "run", job, "--quiet", "--json"]
    began = time.perf_counter()
    with subprocess.Popen(
        command, cwd=folder, env=os.environ | environment, stdout=subprocess.PIPE, text=True
    ) as process:
        assert process.stdout is not None
        report = process.stdout.read()
        _, _, usage = os.wait4(process.pid, 0)
    if not json.loads(report)["complete"]:
        raise RuntimeError(f"The run of {job} did not finish.")
    return time.perf_counter() - began, usage.ru_maxrss / 2 ** (30 if sys.platform == "darwin" else 20)


def _run(job: str | int, cores: int | None = None, **environment: str) -> tuple[float, float]:
    """Of an example, or of a square grid with so many starts a side."""
    with tempfile.TemporaryDirectory() as folder:
        if isinstance(job, int):
            Path(folder, "job.toml").write_text(JOB.format(job))
        return measured_run(folder, "job.toml" if isinstance(job, int) else job, cores, **environment)


def _first_and_second() -> tuple[float, float]:
    with tempfile.TemporaryDirectory() as cache:
        return tuple(_run("tristable", XDG_CACHE_HOME=cache, SWEEP_CACHE="1")[0] for _ in range(2))


def cold() -> Iterator[Figure]:
    first, second = map(min, zip(*(_first_and_second() for _ in range(REPEATS)), strict=True))
    yield Figure("sweep run tristable, cold, whole process", first, "s", at_most=6)
    yield Figure("  the second run, with its kernels on disk", second, "s")
    yield Figure("  second / first", second / first, "times", at_most=0.6)


def scale() -> Iterator[Figure]:
    _run("tristable")  # so that every run below finds its kernels on disk
    (small, small_memory), (large, large_memory) = _run(3163, 2), _run(10_000, 2)
    yield Figure("1e8 starts on two cores, whole process", large, "s")
    yield Figure("  peak memory", large_memory, "GiB", at_most=1.5)
    yield Figure("  memory, 1e8 / 1e7", large_memory / small_memory, "times", at_most=1.3)
    yield Figure("  time, 1e8 / 1e7", large / small, "times", at_most=11)
    yield Figure("  whole process, one core / two", _run(10_000, 1)[0] / large, "times")


def _warm_map(cores: int) -> float:
    command = [*on_cores(cores), "benchmarks.processes"]
    return float(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


def two_cores() -> Iterator[Figure]:
    # In pairs, because a shared machine's speed drifts from one minute to the next.
    pairs = [(_warm_map(1), _warm_map(2)) for _ in range(REPEATS)]
    yield Figure(
        "1.6e7 starts on two cores, warm", WARM_SIDE**2 / median(two for _, two in pairs), "starts/s"
    )
    yield Figure("  two cores / one", median(one / two for one, two in pairs), "times", at_least=1.7)


if __name__ == "__main__":
    import sweep
    from sweep.job import parse_job

    sweep.run("tristable")
    print(seconds(lambda: sweep.run(parse_job(JOB.format(WARM_SIDE)))))
