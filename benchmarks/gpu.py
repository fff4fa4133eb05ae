"""`make gpu-check`: what the kernels would ask of a GPU, found without one. It times only compilation.

Jobs run on the CPU in the accelerator's form, which counts their calls, copies and lane steps. Every
program that they use is then compiled by XLA's GPU compiler, for a description of an A100.
"""

import os
import re
import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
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
from sweep_kernels.equilibria.ellipsoids import attraction
from sweep_kernels.equilibria.newton import converge
from sweep_kernels.equilibria.stability import linearise
from sweep_kernels.integration.flow import Flow
from sweep_kernels.periodic.shooting import Orbits, shot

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
COPIES = "_resized", "_blank", "_gathered", "_first_row"  # programs that only move memory
NARROW_POOLS = (32,)  # where lane steps are not counted, so that a CPU need not step thousands of idle lanes


def _recorded(job: Callable[[], Any], pools: tuple[int, ...]) -> tuple[list[programs.Program], Counter[str]]:
    """Runs a job, and gives its programs and what they used."""
    seen: dict[programs.Program, None] = {}
    find = programs._once

    def noted(program: programs.Program, *hardware: Any) -> Any:
        seen[program] = None
        return find(program, *hardware)

    programs.usage.clear()
    with (
        patch.object(programs, "_once", noted),
        patch.object(lanes, "ACCELERATOR_POOLS", pools),
        patch.object(rows, "ACCELERATOR_GROUP", NARROW_POOLS[0]),
        patch.object(Threads, "slots", lambda self: 1),
    ):
        job()
    return list(seen), programs.usage.copy()


def _traffic(
    title: str, used: Counter[str], items: int, unit: str, most: float | None = None
) -> Iterator[Figure]:
    yield Figure(f"{title}: calls", used["calls"], "")
    yield Figure("  rounds of lanes", used["rounds"], "")
    yield Figure("  copied between host and device", used["bytes"] / items, f"B a {unit}", at_most=most)


def _other_kernels() -> None:
    """Small jobs that between them use the implicit solver, a threshold, forcing, angles and many states."""
    grid = dict.fromkeys("uv", np.linspace(0, 1, 8))
    sweep.basins("holling_tanner", {"A": 0.2, "C": 0.4, "Q": 0.5, "S": 0.075}, grid)
    sweep.basins("holling_tanner", TRISTABLE, grid, extinction_threshold=0.1)
    sweep.regimes(load_job("food_chain").model, {"b": 3, "d": 0.01})
    forced = sweep.Model({"x": "x - x^3 + 0.1*cos(t)"}, box={"x": (-2, 2)}, forcing_period="2*pi")
    sweep.basins(forced, {}, {"x": [-1, 1]})
    rates = {"a": "1", "x0": "1e6*(sin(a) - x0)"} | {f"x{i}": f"x0 - x{i}" for i in range(1, 35)}
    sweep.regimes(sweep.Model(rates, box=dict.fromkeys(list(rates)[1:], (-2, 2)), angles=["a"]), {})


def _most_states() -> None:
    """A few steps of each kernel for 128 states. A whole census in this form would take a CPU hours."""
    rates = {f"x{i}": f"sin(x{(i + 1) % 128})/2 - x{i}" for i in range(128)}
    model = sweep.Model(rates, box=dict.fromkeys(rates, (-2, 2)))
    with placement.running_on(None):
        flow = Flow(model.system, model.points({}))
        point, origin = np.zeros(1, int), np.zeros((1, 128))
        rest = converge(flow.system, flow.points, point, origin)
        linear = linearise(flow.system, flow.points, rest.point, rest.state)
        attraction(flow.system, flow.points, linear, origin[:, None], linear.absent)
        for stiff in False, True:
            lanes = flow.launch(point, origin + 1, stiff)
            flow.fly(lanes, 1)
            flow.track(lanes, 1, 1)
        shot(
            flow,
            Orbits.guessed(point, origin + 1, point + 1e-3, dips=origin > 0, stiff=False, steps=1, gap=1),
        )


def _a100() -> Any:
    jax.devices()  # loads the plugin
    numbers = " ".join(f"{name}: {value}" for name, value in A100.items())
    target = f'gpu_device_info {{ {numbers} }} platform_name: "CUDA" device_description_str: "A100"'
    return topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1").devices[0]


def _in_full_width(program: programs.Program) -> programs.Program:
    """The program with the pools that a card would give a large job."""
    if not isinstance(program.kernel, lanes.Pooled):
        return program
    return replace(program, kernel=lanes.pooled(program.kernel.kernel, 2**30))


def _name(program: programs.Program) -> str:
    kernel: Any = program.kernel
    if not isinstance(kernel, lanes.Pooled):
        if program.function.__name__ != "_tabulated":
            return program.function.__name__
        return (kernel[1][0] if kernel[0].__name__ == "_of_row" else kernel[0]).__name__
    name = type(kernel.kernel).__name__
    if method := getattr(kernel.kernel, "method", None):
        name += f", {method.chart.system.size} states" + ", implicit" * method.stiff
    return name + ", instruments" * getattr(kernel.kernel, "instruments", False)


def _loops(text: str, steps: int | None) -> str:
    """The launches in a step and in a round of a lane kernel, and the loops that sync with the host.

    A round is the body of whichever loop holds the loop of steps. It may itself lie within another loop.
    """
    bodies = dict(re.findall(r"^(?:ENTRY )?%(\S+) \(.*?\{\n(.*?)^\}", text, re.S | re.M))

    def inner(name: str) -> list[tuple[str, int | None]]:
        """Each loop's body, with its length if that is fixed."""
        loops = re.findall(r'body=%([\w.\-]+)(?:.*"known_trip_count":\{"n":"(\d+)")?', bodies[name])
        return [(body, int(length) if length else None) for body, length in loops]

    def launches(name: str) -> int:
        own = len(re.findall(r" (?:fusion|copy|custom-call)\(", bodies[name]))
        return own + sum((length or 1) * launches(body) for body, length in inner(name))

    def syncs(name: str) -> int:
        """A loop of unknown length that runs once asks twice whether to go on."""
        nested = sum(2 * (length is None) + (length or 1) * syncs(body) for body, length in inner(name))
        return nested + bodies[name].count(" conditional(")

    entry = re.findall(r"^ENTRY %(\S+)", text, re.M)[0]
    if steps is None:
        return f"{launches(entry)} launches and {syncs(entry)} syncs"
    one_round = max((name for name in bodies if steps in dict(inner(name)).values()), key=launches)
    step = max(launches(body) for body, length in inner(one_round) if length == steps)
    return f"{step} launches a step; {launches(one_round)} and {1 + syncs(one_round)} syncs a round"


def _compiled(seen: list[programs.Program]) -> tuple[float, float]:
    """Compiles them for an A100. Gives the CPU seconds of all, and the bytes that the largest needs."""
    device = _a100()
    total = largest = 0.0
    for program in seen:
        began = time.process_time()
        with placement.running_on(None):
            compiled = program.compiled(device)
        seconds = time.process_time() - began
        text, memory = compiled.as_text(), compiled.memory_analysis()
        if re.search("callback|infeed|outfeed", re.sub(r"metadata=\{.*?\}", "", text[text.index("\n%") :])):
            raise RuntimeError(f"{_name(program)} calls back to the host.")
        size = memory.argument_size_in_bytes + memory.output_size_in_bytes + memory.temp_size_in_bytes
        size -= memory.alias_size_in_bytes
        steps = program.kernel.kernel.steps if isinstance(program.kernel, lanes.Pooled) else None
        if not _name(program).startswith(COPIES):
            figures = f"{seconds:5.1f} s {size / 2**20:6.0f} MiB"
            print(f"  {_name(program):<48}{figures}  {_loops(text, steps)}", flush=True)
        total, largest = total + seconds, max(largest, size)
    return total, largest


def _figures() -> Iterator[Figure]:
    tristable, used = _recorded(lambda: sweep.run("tristable"), lanes.ACCELERATOR_POOLS)
    yield from _traffic("tristable, 1024² starts", used, 1024**2, "start", most=16)
    yield Figure("  useful lane steps", 100 * used["useful_steps"] / used["steps"], "%", at_least=80)
    yield Figure("  compilation for an A100", _compiled(tristable)[0], "CPU s", at_most=45)
    _, used = _recorded(lambda: sweep.run("regimes"), NARROW_POOLS)
    yield from _traffic("regimes, 256² points", used, 256**2, "point")
    others, _ = _recorded(_other_kernels, NARROW_POOLS)
    # One program of each name stands for those that differ from it only in their model or capacity.
    distinct = {_name(program): program for program in others}
    for program in tristable:
        distinct.pop(_name(program), None)
    _, largest = _compiled([_in_full_width(program) for program in distinct.values()])
    yield Figure("memory of the largest program, on an 8 GB card", largest / 2**30, "GiB", at_most=3)
    _, largest = _compiled([_in_full_width(program) for program in _recorded(_most_states, (2,))[0]])
    yield Figure("  and with 128 states", largest / 2**30, "GiB", at_most=3)


def main() -> bool:
    missed = False
    with (
        patch.object(placement, "is_accelerator", lambda: True),
        patch.object(devices, "batch_size", lambda device: devices.ACCELERATOR_BATCH),
    ):
        for figure in _figures():
            print(figure, flush=True)
            missed |= figure.missed
    return missed


if __name__ == "__main__":
    sys.exit(main())
