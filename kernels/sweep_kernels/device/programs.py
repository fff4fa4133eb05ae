"""Compiles a function once for each model and device, and finds it again in memory or on the shelf."""

import inspect
import pickle
import threading
from collections import Counter
from collections.abc import Callable, Hashable
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.stages import Compiled

from sweep_kernels.device import placement, shelf
from sweep_kernels.system import System

KEPT = 512  # programs in memory; a long-lived process that meets many models forgets the oldest
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,  # a higher level doubles the compilation and gains nothing
    "xla_cpu_experimental_ynn_fusion_type": "",  # that library cannot be called within `as_one_function`
}

usage: Counter[str] = Counter()  # calls, bytes copied and lane steps so far, and compilations begun and ended


@dataclass(frozen=True)
class Program:
    """`function(kernel, *arguments)`, for arguments of one structure and size."""

    function: Callable[..., Any]
    kernel: Hashable  # what is fixed at compilation: the system, the method, a function of one row
    tree: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]
    reused: tuple[int, ...]  # the arguments whose memory the results may take over

    def compiled(self, device: jax.Device) -> Compiled:
        placed = jax.sharding.make_single_device_sharding(device)
        shapes = [jax.ShapeDtypeStruct(shape, dtype, sharding=placed) for shape, dtype in self.leaves]
        function = jax.jit(partial(self.function, self.kernel), donate_argnums=self.reused, keep_unused=True)
        options = CPU_OPTIONS if device.platform == "cpu" else {}
        usage["compilations_begun"] += 1
        try:
            return function.lower(*self.tree.unflatten(shapes)).compile(options)
        finally:
            usage["compilations_ended"] += 1


def call(
    function: Callable[..., Any], kernel: Hashable, *arguments: Any, reused: tuple[int, ...] = ()
) -> Any:
    """Start a program on the current device. Its results stay there."""
    leaves, tree = jax.tree.flatten(arguments)
    program = Program(function, kernel, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves), reused)
    usage["calls"] += 1
    return _once(program, placement.current_device(), placement.is_accelerator())()(*arguments)


_finding = threading.Lock()


def _once(*key: Any) -> Callable[[], Compiled]:
    with _finding:
        return _compiler(*key)


@lru_cache(KEPT)
def _compiler(program: Program, device: jax.Device, accelerator: bool) -> Callable[[], Compiled]:
    """A function that gives the compiled program. Threads that call it together share one compilation."""
    lock = threading.Lock()
    compiled = cache(partial(_compiled, program, device, accelerator))

    def locked() -> Compiled:
        with lock:
            return compiled()

    return locked


def _compiled(program: Program, device: jax.Device, accelerator: bool) -> Compiled:
    try:
        kernel = _described((program.function, program.kernel))
    except TypeError:  # as with a user's solver, whose code may change unseen
        return program.compiled(device)
    hardware = (device.client.platform_version, device.device_kind, device.id, accelerator)
    key = repr((kernel, program.tree, program.leaves, program.reused, hardware))
    if shelf.current and (kept := shelf.current.load(key)):
        with suppress(Exception):  # whatever keeps it from loading, it can be compiled again
            return _loaded(kept, device)
    compiled = program.compiled(device)
    # A program that came out of JAX's own cache serialises without its machine code.
    if shelf.current and not jax.config.values["jax_compilation_cache_dir"]:
        with suppress(Exception):  # not every backend can serialise
            shelf.current.save(key, pickle.dumps(serialize_executable.serialize(compiled)))
    return compiled


def _loaded(program: bytes, device: jax.Device) -> Compiled:
    if b"lapack" in program:  # JAX binds LAPACK when it first lowers a call to it, and crashes without
        jax.jit(jax.lax.linalg.lu).lower(np.eye(2))
    code, arguments, results = pickle.loads(program)
    return serialize_executable.deserialize_and_load(code, arguments, results, device.client, [device])


def _described(value: Any) -> Any:
    """What identifies a kernel in another process, found without tracing it."""
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, tuple):
        return tuple(map(_described, value))
    if isinstance(value, System) and value.digest:
        structure = value.populations, value.angles, value.forced, value.walls, value.singular
        return value.digest, *structure, value.scale_free, value.poles is not None
    if getattr(value, "__module__", "").startswith(("sweep.", "sweep_kernels.")):
        if inspect.isfunction(value) and not value.__closure__:
            return value.__module__, value.__qualname__
        if is_dataclass(value) and not isinstance(value, System):
            return type(value).__name__, *(_described(getattr(value, field.name)) for field in fields(value))
    raise TypeError(f"{type(value).__name__} has no lasting description.")
