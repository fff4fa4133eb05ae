"""Compiles a function once for each model and device, and finds it again in memory or on the shelf."""

import inspect
import threading
from collections import Counter
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, fields, is_dataclass
from functools import lru_cache, partial
from typing import Any

import jax
import numpy as np
from jax.stages import Compiled
from jax.tree_util import PyTreeDef

from sweep_kernels.device import loops, placement, shelf
from sweep_kernels.device.serialising import loaded_on, serialised

KEPT = 512  # programs in memory; a long-lived process that meets many models forgets the oldest
CPU_OPTIONS: dict[str, Any] = {
    "xla_cpu_prefer_vector_width": 512,
    "xla_backend_optimization_level": 1,  # a higher level doubles the compilation and gains nothing
    "xla_cpu_experimental_ynn_fusion_type": "",  # that library cannot be called within `as_one_function`
}
UNOPTIMISED = {
    "xla_backend_optimization_level": 0
}  # compiles in a third of the time, and runs ten times slower
FEW_STATES = 16  # up to here, the census of a few points takes too little time to repay optimised programs

usage: Counter[str] = Counter()  # calls, bytes copied and lane steps so far, and compilations begun and ended


@dataclass(frozen=True)
class Program:
    """`function(kernel, *arguments)`, for arguments of one structure and size."""

    function: Callable[..., Any]
    kernel: Hashable  # what is fixed at compilation: the system, the method, a function of one row
    tree: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]
    reused: tuple[int, ...]  # the arguments whose memory the results may take over
    optimised: bool

    def compiled(self, device: jax.Device) -> Compiled:
        usage["compilations_begun"] += 1
        try:
            if device.platform != "cpu":
                return self._compiled_with({}, device)
            with suppress(Exception):  # a fault of the program itself comes up again below
                return self._compiled_with(CPU_OPTIONS | ({} if self.optimised else UNOPTIMISED), device)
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
        function = jax.jit(
            partial(self.function, self.kernel),
            donate_argnums=self.reused,
            keep_unused=True,
            out_shardings=placed,
        )
        return function.lower(*self.tree.unflatten(shapes)).compile(options)


_optimising = ContextVar("optimising", default=True)


@contextmanager
def optimising(is_worth_it: bool) -> Iterator[None]:
    """Says whether the programs that this thread calls meanwhile do enough work on a CPU to repay it."""
    token = _optimising.set(is_worth_it)
    try:
        yield
    finally:
        _optimising.reset(token)


def call(
    function: Callable[..., Any], kernel: Hashable, *arguments: Any, reused: tuple[int, ...] = ()
) -> Any:
    """Start a program on the current device. Its results stay there."""
    leaves, tree = jax.tree.flatten(arguments)
    shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
    program = Program(function, kernel, tree, shapes, reused, _optimising.get() or placement.is_accelerator())
    usage["calls"] += 1
    return _once(program, placement.current_device(), placement.is_accelerator())()(*arguments)


_finding = threading.Lock()


def _once(program: Program, device: jax.Device, accelerator: bool) -> Callable[[], Compiled]:
    with _finding:
        compilation = _compiler(program, (device.client.platform_version, device.device_kind, accelerator))
    return partial(compilation.on, device)


class _Compilation:
    """One program for one kind of device. Threads and identical cards that ask for it together share it."""

    def __init__(self, program: Program, hardware: Hashable) -> None:
        self.program = program
        self.hardware = hardware
        self.lock = threading.Lock()
        self.loaded: dict[jax.Device, Compiled] = {}
        self.made: Compiled | None = None  # in this process; one that was loaded serialises without its code

    def on(self, device: jax.Device) -> Compiled:
        with self.lock:
            if device not in self.loaded:
                self.loaded[device] = self._found(device)
            return self.loaded[device]

    def _found(self, device: jax.Device) -> Compiled:
        try:
            key = repr(_described((self.program, self.hardware)))
        except TypeError:  # as with a user's solver or callback, whose code may change unseen
            key = None
        kept = serialised(self.made) if self.made else None
        if kept := kept or (key and shelf.current and shelf.current.load(key)) or None:
            with suppress(Exception):  # whatever keeps it from loading, it can be compiled again
                return loaded_on(device, kept)
        compiled = self.made = self.program.compiled(device)
        if key and shelf.current and (kept := serialised(compiled)):
            shelf.current.save(key, kept)
        return compiled


_compiler = lru_cache(KEPT)(_Compilation)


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
