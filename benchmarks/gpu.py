"""`make gpu-check`: what the kernels would ask of a GPU, found without one. It times nothing.

Jobs run on the CPU in the accelerator's form, which counts their calls, copies and lane steps. Every
program that they use is then compiled by XLA's GPU compiler, for a description of an A100.
"""

import os
import re
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

os.environ |= {"JAX_PLATFORMS": "cpu", "SWEEP_CACHE": "0"}

import jax
import numpy as np
from jax.experimental import topologies

import sweep
from benchmarks.maps import TRISTABLE
from benchmarks.timing import Figure
from sweep.engine import devices
from sweep.engine.execution.executors import Threads
from sweep.job import load_job
from sweep_kernels.device import lanes, placement, programs, rows

# NVIDIA's published figures for the card with 80 GB, in the fields of XLA's GpuDeviceInfoProto.
A100 = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "device_memory_size": 80 * 2**30,
    "memory_bandwidth": 2039 * 10**9,
    "l2_cache_size": 40 * 2**20,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 }",
}
NARROW_POOLS = (128,)  # where lane steps are not counted, so that a CPU need not step thousands of idle lanes


def _recorded(
    seen: dict[programs.Program, None], job: Callable[[], Any], pools: tuple[int, ...]
) -> Counter[str]:
    """Runs a job, notes its programs in `seen`, and gives what they used."""
    compile_program = programs.Program.compiled

    def noted(program: programs.Program, device: Any) -> Any:
        seen[program] = None
        return compile_program(program, device)

    programs.usage.clear()
    with (
        patch.object(programs.Program, "compiled", noted),
        patch.object(lanes, "ACCELERATOR_POOLS", pools),
        patch.object(rows, "ACCELERATOR_GROUP", NARROW_POOLS[0]),
        patch.object(Threads, "slots", lambda self: 1),
    ):
        job()
    return programs.usage.copy()


def _traffic(seen: dict[programs.Program, None]) -> Iterator[Figure]:
    used = _recorded(seen, lambda: sweep.run("regimes"), NARROW_POOLS)
    yield Figure("regimes, 256² points: calls", used["calls"], "")
    yield Figure("  copied between host and device", used["bytes"] / 256**2, "B a point")
    programs._compiler.cache_clear()  # so that the census too has the true pools
    used = _recorded(seen, lambda: sweep.run("tristable"), lanes.ACCELERATOR_POOLS)
    yield Figure("tristable, 1024² starts: calls", used["calls"], "")
    yield Figure("  copied between host and device", used["bytes"] / 1024**2, "B a start", at_most=16)
    yield Figure("  useful lane steps", 100 * used["useful_steps"] / used["steps"], "%", at_least=80)


def _other_kernels() -> None:
    """Small jobs that between them use the implicit solver, a threshold, forcing, angles and many states."""
    grid = dict.fromkeys("uv", np.linspace(0, 1, 8))
    sweep.basins("holling_tanner", {"A": 0.2, "C": 0.4, "Q": 0.5, "S": 0.075}, grid)
    sweep.basins("holling_tanner", TRISTABLE, grid, extinction_threshold=0.1)
    sweep.regimes(load_job("food_chain").model, {"b": 3, "d": 0.01})
    forced = sweep.Model({"x": "x - x^3 + 0.1*cos(t)"}, box={"x": (-2, 2)}, forcing_period="2*pi")
    sweep.basins(forced, {}, {"x": [-1, 1]})
    rates = {"a": "1", "x0": "1e6*(sin(a) - x0)"} | {f"x{i}": f"x0 - x{i}" for i in range(1, 8)}
    sweep.regimes(sweep.Model(rates, box=dict.fromkeys(list(rates)[1:], (-2, 2)), angles=["a"]), {})


def _a100() -> Any:
    jax.devices()  # loads the plugin
    numbers = " ".join(f"{name}: {value}" for name, value in A100.items())
    target = f'gpu_device_info {{ {numbers} }} platform_name: "CUDA" device_description_str: "A100"'
    return topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices[0]


def _launches(text: str, steps: int | None) -> str:
    """Kernel launches in one step of a lane kernel, or in a whole program that has no lanes."""
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.S | re.M))

    def count(name: str) -> int:
        body = bodies[name]
        inner = re.findall(r'body=%([\w.\-]+).*?"known_trip_count":\{"n":"(\d+)"', body)
        return len(re.findall(r" (?:fusion|copy|custom-call)\(", body)) + sum(
            int(n) * count(own) for own, n in inner
        )

    if steps is None:
        return f"{len(re.findall(r' (?:fusion|custom-call)[(]', text))} launches, loops counted once"
    loops = re.findall(rf'body=%([\w.\-]+).*?"known_trip_count":\{{"n":"{steps}"', text)
    rounds = [name for name, body in bodies.items() if any(f"body=%{own}" in body for own in loops)]
    return f"{count(loops[0])} launches a step, {max(map(count, rounds))} a round of {steps}"


def _compile_all(seen: dict[programs.Program, None]) -> None:
    device = _a100()
    for program in seen:
        kernel = program.kernel[0] if isinstance(program.kernel, tuple) else program.kernel
        if program.function.__name__ == "_resized":
            program.compiled(device)
            continue
        name = (
            program.function.__name__
            if isinstance(kernel, int)
            else getattr(kernel, "__name__", type(kernel).__name__)
        )
        if method := getattr(kernel, "method", None):
            name += f", {method.chart.system.size} states" + ", implicit" * method.stiff
        with placement.running_on(None):
            text = program.compiled(device).as_text()
        if re.search("callback|infeed|outfeed", re.sub(r"metadata=\{.*?\}", "", text[text.index("\n%") :])):
            raise RuntimeError(f"{name} calls back to the host.")
        print(f"  {name:<40}{_launches(text, getattr(kernel, 'steps', None))}", flush=True)


def main() -> bool:
    seen: dict[programs.Program, None] = {}
    missed = False
    with (
        patch.object(placement, "is_accelerator", lambda: True),
        patch.object(devices, "batch_size", lambda device: devices.ACCELERATOR_BATCH),
    ):
        for figure in _traffic(seen):
            print(figure, flush=True)
            missed |= figure.missed
        _recorded(seen, _other_kernels, NARROW_POOLS)
        print(f"Compiling {len(seen)} programs for an A100:", flush=True)
        with placement.running_on(None):
            _compile_all(seen)
    return missed


if __name__ == "__main__":
    sys.exit(main())
