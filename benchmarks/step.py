"""One adaptive step of the tuned solver against the same step in vectorised C."""

import ctypes
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import diffrax
import numpy as np

from benchmarks.maps import TRISTABLE
from benchmarks.timing import Figure, warm_seconds
from sweep.job import Job
from sweep_kernels.device.lanes import Listed, Round, run_lanes
from sweep_kernels.device.placement import running_on
from sweep_kernels.device.transfer import packed
from sweep_kernels.field import Frame, frames_of
from sweep_kernels.integration.stepping import Method, Motion, Stepper

GROUP = 64  # lanes that step together, as in the planar capture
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


@dataclass(frozen=True)
class _Steps:
    """A lane function that takes one round of plain steps."""

    method: Method

    steps = STEPS
    width = GROUP

    def begin(self, items: Listed, item: Any, attempt: Any) -> Any:
        return items.at(item), 0 * item

    def round(self, lane: Any, frame: Frame, tables: Any) -> Round:
        stepper = Stepper(self.method, frame, TOLERANCE)
        at, step = stepper.begin(lane[:2], lane[2])
        at, step, *_ = stepper.run(Motion(at, step, None, step > 0, 0 * step), [], [], STEPS)[0]
        return Round(lane, (*at.y, step), True, STEPS)


def _in_jax(lanes: np.ndarray) -> tuple[float, np.ndarray]:
    job = Job.create("holling_tanner", TRISTABLE)

    def run() -> np.ndarray:
        frames = packed(frames_of(job.points({})), 1)
        return np.array(run_lanes(_Steps(Method.quick(job.model.system)), tuple(lanes), frames, batch=LANES))

    with running_on(None):
        return warm_seconds(run, 9), run()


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
