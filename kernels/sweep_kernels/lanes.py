"""Runs a function of one lane over any number of lanes, with one compilation.

Lanes are packed into batches of fixed size, made of groups that share their tables. A CPU takes the
groups one after another, so that each stays in its first-level cache, and skips the empty ones. An
accelerator takes the whole batch at once, and its loops have a fixed length.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata

GROUP = 64  # lanes; eight AVX-512 vectors or two warps, and little waste when few lanes are left
# Lanes: enough to hide a call's dispatch, and no power of two, whose rows would collide in the cache.
CPU_BATCH = 255 * GROUP
ACCELERATOR_BATCH = 2**17  # lanes; about one for each thread that a large GPU keeps resident
ALIGNMENT = 64  # bytes; XLA reads a host array in place only if it is aligned to this


class Round(NamedTuple):
    """What all lanes of a call have in common."""

    steps: Any  # the length of the kernel's loop
    one: Any  # 1.0, hidden from the compiler, for `fence`; None where no fence is wanted


def fence(values: Any, one: Any) -> Any:
    """The same values, but computed once.

    XLA's CPU fusion recomputes a cheap expression for each of its uses, which triples the work of a
    Runge–Kutta step. It never repeats a division. `lax.optimization_barrier` would say this better,
    but jax 0.10 strips it before fusion.
    """
    return values if one is None else jax.tree.map(lambda value: value / one, values)


@contextmanager
def running_on(device: Any) -> Iterator[None]:
    """Float64 on a device (None for JAX's default), in this thread only. NaN is an ordinary value here."""
    placed = nullcontext() if device is None else jax.default_device(device)
    with jax.enable_x64(True), placed, np.errstate(all="ignore"):
        yield


def _device() -> Any:
    return jax.default_device.value


def _platform() -> str:
    device = _device()
    return jax.default_backend() if device is None else getattr(device, "platform", device)


def _packed(columns: list[Any], start: int, count: int, capacity: int, padded: int) -> np.ndarray:
    """Part of each column as a row of an aligned matrix. The padding repeats a real entry."""
    size = len(columns) * capacity
    memory = np.empty(size + ALIGNMENT // 8)
    offset = -memory.ctypes.data % ALIGNMENT // 8
    matrix = memory[offset : offset + size].reshape(len(columns), capacity)
    for row, column in zip(matrix, columns, strict=True):
        row[:count] = column[start : start + count] if getattr(column, "ndim", 0) else column
    matrix[:, count:padded] = matrix[:, :1]
    return matrix


class LaneKernel:
    """`function(lane, shared, round)`, compiled over lanes.

    `lane` and `shared` are pytrees of scalars. The caller gives an array over lanes for each leaf of the
    first and an array over groups for each leaf of the second, or a number for all. Everything travels
    as float64. `elementwise` promises that the function calls no library routine, so that a CPU may
    compile it into a single loop nest, which is about twice as fast. Only a `hot` kernel is fully
    optimised there: that doubles the time of compilation, for about a tenth less running time.
    """

    def __init__(
        self, function: Callable[[Any, Any, Round], Any], *, elementwise: bool, hot: bool = False
    ) -> None:
        self._function, self._elementwise, self._hot = function, elementwise, hot
        self._compiled: dict[Any, tuple[Any, Any]] = {}
        self._lock = threading.Lock()

    def __call__(self, lanes: Any, shared: Any = (), steps: int = 0) -> Any:
        (columns, lane_tree), (tables, shared_tree) = jax.tree.flatten(lanes), jax.tree.flatten(shared)
        total = next(len(column) for column in columns if getattr(column, "ndim", 0))
        on_cpu = _platform() == "cpu"
        batch = CPU_BATCH if on_cpu else ACCELERATOR_BATCH
        run, out_tree = self._compile(lane_tree, shared_tree, None if on_cpu else steps)
        parts = []
        for start in range(0, total, batch):
            count = min(batch, total - start)
            groups = -(-count // GROUP)
            filled = groups if on_cpu else batch // GROUP
            result = run(
                _packed(columns, start, count, batch, filled * GROUP),
                _packed(tables, start // GROUP, groups, batch // GROUP, filled),
                np.array([groups, steps, 1.0]),
            )
            parts.append(np.asarray(result)[:, :count])
        joined = parts[0] if len(parts) == 1 else np.hstack([np.empty((out_tree.num_leaves, 0)), *parts])
        return out_tree.unflatten(list(joined))

    def prepare(self, lanes: Any, shared: Any = (), steps: int = 0) -> None:
        """Compiles for arguments of this structure. XLA does that without the GIL, so threads overlap."""
        self._compile(
            jax.tree.structure(lanes), jax.tree.structure(shared), None if _platform() == "cpu" else steps
        )

    def lower(self, platform: str) -> list[jax.export.Exported]:
        """Each form of this kernel that has been used, exported for a platform that need not be present."""
        return [
            jax.export.export(jax.jit(partial(self._at_once, lanes, shared, 4)), platforms=[platform])(
                *_shapes(lanes, shared, ACCELERATOR_BATCH)
            )
            for lanes, shared, *_ in list(self._compiled)
        ]

    def _compile(self, lane_tree: Any, shared_tree: Any, fixed_steps: int | None) -> tuple[Any, Any]:
        key = (lane_tree, shared_tree, fixed_steps, _device())
        with self._lock:
            if key not in self._compiled:
                if fixed_steps is None:
                    body, batch = partial(self._in_turn, lane_tree, shared_tree), CPU_BATCH
                    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
                    options |= {} if self._hot else {"xla_backend_optimization_level": 1}
                else:
                    body = partial(self._at_once, lane_tree, shared_tree, fixed_steps)
                    batch, options = ACCELERATOR_BATCH, {}
                lowered = jax.jit(body).lower(*_shapes(lane_tree, shared_tree, batch))
                self._compiled[key] = lowered.compile(options), self._out_tree
            return self._compiled[key]

    def _group(self, lane_tree: Any, shared_tree: Any, lanes: Any, tables: Any, round: Round) -> Any:
        def one_lane(lane: Any) -> Any:
            return self._function(lane, shared_tree.unflatten(list(tables)), round)

        leaves, self._out_tree = jax.tree.flatten(jax.vmap(one_lane)(lane_tree.unflatten(list(lanes))))
        return [leaf.astype(float) for leaf in leaves]

    def _in_turn(self, lane_tree: Any, shared_tree: Any, lanes: Any, tables: Any, control: Any) -> Any:
        group = jax.jit(partial(self._group, lane_tree, shared_tree), inline=True)

        @jax.jit
        def batch(lanes: Any, tables: Any, control: Any) -> Any:
            def rows(index: Any) -> Any:
                part = lax.dynamic_slice_in_dim(lanes, index * GROUP, GROUP, axis=1)
                own = lax.dynamic_index_in_dim(tables, index, axis=1, keepdims=False)
                return jnp.stack(group(part, own, Round(control[1].astype(int), control[2])))

            def fill(index: Any, out: Any) -> Any:
                return lax.dynamic_update_slice_in_dim(out, rows(index), index * GROUP, axis=1)

            height = len(jax.eval_shape(rows, jnp.zeros((), int)))
            return lax.fori_loop(0, control[0].astype(int), fill, jnp.zeros((height, CPU_BATCH)))

        # This is how XLA marks a small loop for compilation as one kernel, free of per-operation dispatch.
        marks = {"xla_cpu_small_call": "true", "inlineable": "false"} if self._elementwise else {}
        with set_xla_metadata(**marks):
            return batch(lanes, tables, control)

    def _at_once(self, lane_tree: Any, shared_tree: Any, steps: int, lanes: Any, tables: Any, _: Any) -> Any:
        group = partial(self._group, lane_tree, shared_tree, round=Round(steps, None))
        rows = jax.vmap(group, in_axes=1)(lanes.reshape(len(lanes), -1, GROUP), tables)
        return jnp.stack(rows).reshape(len(rows), -1)


def _shapes(lane_tree: Any, shared_tree: Any, batch: int) -> list[jax.ShapeDtypeStruct]:
    shapes = (lane_tree.num_leaves, batch), (shared_tree.num_leaves, batch // GROUP), (3,)
    return [jax.ShapeDtypeStruct(shape, np.float64) for shape in shapes]


@contextmanager
def meanwhile(work: Callable[[], None]) -> Iterator[None]:
    """Does some work in another thread, on this thread's device."""

    def placed(device: Any) -> None:
        with running_on(device):
            work()

    with ThreadPoolExecutor(1) as pool:
        done = pool.submit(placed, _device())
        yield
        done.result()


def take(lanes: Any, which: np.ndarray) -> Any:
    """Some lanes of a pytree of columns, by index."""
    return jax.tree.map(lambda column: column[which], lanes)
