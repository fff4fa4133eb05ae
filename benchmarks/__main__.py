"""python -m benchmarks [NAME ...] runs each benchmark in its own process. A missed target exits 1."""

import compileall
import platform
import subprocess
import sys
from importlib import import_module
from importlib.metadata import version

import sweep
import sweep_kernels
from benchmarks.processes import on_cores

# Each benchmark's module, and its number of cores; None for all of them.
BENCHMARKS = {
    "basin_maps": ("maps", 1),
    "regime_map": ("maps", 1),
    "food_chain": ("maps", 1),
    "pendulum": ("maps", 1),
    "beyond_the_plane": ("beyond", 1),
    "step": ("step", 1),
    "account": ("account", 1),
    "host_shares": ("host", 1),
    "explorer": ("maps", None),
    "cold": ("processes", None),
    "two_cores": ("processes", None),
    "scale": ("processes", None),
    "last_stage": ("stores", None),
    "billion": ("stores", None),
}
BY_NAME_ONLY = {"billion"}  # it takes longer than all the others together


def measure(name: str) -> bool:
    missed = False
    for figure in getattr(import_module(f"benchmarks.{BENCHMARKS[name][0]}"), name)():
        print(figure, flush=True)
        missed |= figure.missed
    return missed


def main(names: list[str]) -> bool:
    if names[:1] == ["--here"]:
        return measure(names[1])
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"No benchmark {', '.join(unknown)}. There are: {', '.join(BENCHMARKS)}.")
    print(f"{platform.machine()}, Python {platform.python_version()}, jax {version('jax')}", flush=True)
    for package in sweep, sweep_kernels:  # as an installer would, so that no figure includes it
        compileall.compile_dir(package.__path__[0], quiet=1)
    names = names or [name for name in BENCHMARKS if name not in BY_NAME_ONLY]
    commands = [[*on_cores(BENCHMARKS[name][1]), "benchmarks", "--here", name] for name in names]
    return any([subprocess.run(command).returncode for command in commands])


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
