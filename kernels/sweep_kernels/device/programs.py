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
from jax.tree_util import PyTreeDef

from sweep_kernels.device import loops, placement, shelf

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
        usage["compilations_begun"] += 1
        try:
            if device.platform != "cpu":
                return self._compiled_with({}, device)
            with suppress(Exception):  # a fault of the program itself comes up again below
                return self._compiled_with(CPU_OPTIONS, device)
            # The options and the marks only buy speed, and a later XLA may reject either.
            with loops.unmarked():
                compiled = self._compiled_with({}, device)
            usage["untuned_compilations"] += 1
            return compiled
        finally:
            usage["compilations_ended"] += 1

    def _compiled_with(self, options: dict[str, Any], device: jax.Device) -> Compiled:
        placed = jax.sharding.make_single_device_sharding(device)
        shapes = [jax.ShapeDtypeStruct(shape, dtype, sharding=placed) for shape, dtype in self.leaves]
        function = jax.jit(partial(self.function, self.kernel), donate_argnums=self.reused, keep_unused=True)
        return function.lower(*self.tree.unflatten(shapes)).compile(options)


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
        hardware = (device.client.platform_version, device.device_kind, device.id, accelerator)
        key = repr(_described((program, hardware)))
    except TypeError:  # as with a user's solver or callback, whose code may change unseen
        return program.compiled(device)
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
    """What identifies a program in another process, found without tracing it.

    A record is described by all the fields that its equality compares, so no field can be forgotten.
    """
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.dtype | PyTreeDef):
        return repr(value)
    if isinstance(value, tuple):
        return tuple(map(_described, value))
    # Only our own code is vouched for by the shelf.
    code = value if inspect.isfunction(value) else type(value)
    if code.__module__.startswith(("sweep.", "sweep_kernels.")) and "<" not in code.__qualname__:
        if inspect.isfunction(value) and not value.__closure__:
            return code.__module__, code.__qualname__
        if is_dataclass(value):
            compared = [getattr(value, field.name) for field in fields(value) if field.compare]
            return code.__module__, code.__qualname__, *map(_described, compared)
    raise TypeError(f"{code.__qualname__} has no lasting description.")
