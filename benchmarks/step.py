"""One adaptive step of the tuned solver against the same step in vectorised C."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import diffrax
import numpy as np
from jax import lax

from benchmarks.maps import TRISTABLE
from benchmarks.timing import Figure, warm_seconds
from sweep.job import Job
from sweep_kernels.chart import Chart
from sweep_kernels.field import Frame, frame_of
from sweep_kernels.lanes import GROUP, LaneKernel, Round, running_on
from sweep_kernels.stepping import Method, Stepper

LANES, STEPS, TOLERANCE = 250 * GROUP, 256, 1e-7
FLAGS = ["-O3", "-march=native", "-ffast-math", "-fopenmp-simd", "-shared", "-fPIC"]


def _stages() -> str:
    def weighted(weights: Any, name: str) -> str:
        return " + ".join(f"{float(weight)!r} * k{name}{j}" for j, weight in enumerate(weights))

    tableau, lines = diffrax.Tsit5.tableau, []
    for i, weights in enumerate(tableau.a_lower, 1):
        lines += [f"{x} = {x.upper()}[i] + h * ({weighted(weights, x)});" for x in "uv"]
        lines += [f"double ku{i} = FU(u, v), kv{i} = FV(u, v);"]
    return (
        "#define STAGES " + " ".join(lines + [f"e{x} = {weighted(tableau.b_error, x)};" for x in "uv"]) + "\n"
    )


def _in_c(compiler: str, lanes: np.ndarray) -> tuple[float, np.ndarray]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "tableau.h").write_text(_stages())
        source, library = Path(__file__).with_suffix(".c"), Path(folder, "step.so")
        wide = ["-mprefer-vector-width=512"]
        command = [compiler, *FLAGS, "-I", folder, str(source), "-o", str(library), "-lm"]
        if subprocess.run(command + wide, capture_output=True).returncode:  # the flag is for x86 alone
            subprocess.run(command, check=True)
        advance = ctypes.CDLL(str(library)).advance
    parameters, state = np.array(list(TRISTABLE.values())), lanes.copy()

    def run() -> None:
        state[:] = lanes
        advance(
            LANES,
            STEPS,
            ctypes.c_double(TOLERANCE),
            *(ctypes.c_void_p(x.ctypes.data) for x in (parameters, *state)),
        )

    return warm_seconds(run, 9), state


def _in_jax(lanes: np.ndarray) -> tuple[float, np.ndarray]:
    job = Job.create("holling_tanner", TRISTABLE)
    method = Method(Chart(job.model.system, logarithmic=False))

    def fly(lane: Any, frame: Frame, round: Round) -> Any:
        stepper = Stepper(method, frame, TOLERANCE, round.one)

        def advance(_: Any, now: Any) -> Any:
            attempt = stepper.attempt(*now)
            return stepper.moved(attempt.accepted, now[0], attempt), attempt.next_step

        at, step = lax.fori_loop(0, round.steps, advance, stepper.begin(lane[:2], lane[2]))
        return *at.y, step

    kernel, frame = LaneKernel(fly, elementwise=True), frame_of(job.points({}), 0)
    with running_on(None):
        return warm_seconds(lambda: kernel(tuple(lanes), frame, STEPS), 9), np.array(
            kernel(tuple(lanes), frame, STEPS)
        )


def step() -> Iterator[Figure]:
    # These starts circle the focus, so no lane comes to rest or underflows.
    lanes = np.random.default_rng(0).uniform([[0.3], [0.68], [1.0]], [[0.42], [0.7], [1.0]], (3, LANES))
    ours, state = _in_jax(lanes)
    yield Figure("one step of the tuned solver", 1e9 * ours / (LANES * STEPS), "ns")
    if (compiler := shutil.which("cc")) is None:
        print("  There is no C compiler, so the limit is skipped.")
        return
    limit, expected = _in_c(compiler, lanes)
    np.testing.assert_allclose(
        np.median(abs(state[:2] - expected[:2])), 0, atol=1e-4, err_msg="not the same steps"
    )
    yield Figure("  the same in C", 1e9 * limit / (LANES * STEPS), "ns")
    yield Figure("  tuned solver / C", ours / limit, "times", at_most=2.5)
