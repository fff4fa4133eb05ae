"""Applies a function of one row to any number of rows, with one compilation."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.device import placement
from sweep_kernels.device.loops import as_one_function, traced_once
from sweep_kernels.device.programs import call
from sweep_kernels.device.transfer import Layout, Packed, columns, in_batches, joined, unpacked

GROUP = 16  # rows that a CPU takes together; more would leave its cache, and fewer its vectors part empty
ACCELERATOR_GAIN = 16  # an accelerator's batches are this many times larger than a CPU's
ACCELERATOR_GROUP = 2**13  # rows; each has tens of values, which gives a large GPU a value for every thread


def group_size(capacity: int) -> int:
    return min(ACCELERATOR_GROUP if placement.is_accelerator() else GROUP, max(capacity // GROUP, 1))


def batch_size(rows: int, gain: int = ACCELERATOR_GAIN) -> int:
    """The capacity of a call, given the one that suits a CPU."""
    return rows * gain if placement.is_accelerator() else rows


def census_points() -> int:
    """The least capacity of a table of parameter points on the device. A planar census takes that many."""
    return batch_size(2**15, gain=4)


def _tabulated(
    kernel: tuple[Callable[..., Any], Hashable, int], count: Array, shared: Any, into: Array | None
) -> Packed:
    function, fixed, capacity = kernel
    group = group_size(capacity)
    of_rows = traced_once(jax.vmap(lambda index: function(fixed, index, *shared)))

    def fill(k: Array, results: Array) -> Array:
        first = jnp.minimum(k * group, capacity - group)
        own = of_rows(jnp.minimum(first + jnp.arange(group, dtype=jnp.int32), count - 1))
        return lax.dynamic_update_slice_in_dim(results, columns(own), first, 1)

    layout = Layout.of(jax.eval_shape(of_rows, jnp.zeros(group, jnp.int32)), 1)
    empty = jnp.zeros((layout.size, capacity)) if into is None else into
    return Packed(as_one_function(lambda: lax.fori_loop(0, -(-count // group), fill, empty)), layout)


def tabulate(
    function: Callable[..., Any],
    fixed: Hashable,
    count: int,
    *shared: Any,
    capacity: int,
    into: Array | None = None,
) -> Packed:
    """`function(fixed, index, *shared)` for each index below `count`. The results stay on the device."""
    return call(_tabulated, (function, fixed, capacity), np.int32(count), shared, into, reused=(2,))


def _of_row(kernel: tuple[Callable[..., Any], Hashable], index: Array, rows: Packed, *shared: Any) -> Any:
    function, fixed = kernel
    return function(fixed, rows.at(index), *shared)


def each(function: Callable[..., Any], fixed: Hashable, rows: Any, *shared: Any, batch: int) -> Any:
    """`function(fixed, row, *shared)` for each row, in calls that take `batch` rows on a CPU.

    `rows` and the result are pytrees of NumPy arrays. `batch` is rounded down to a power of two.
    """
    capacity = batch_size(1 << max(batch, 1).bit_length() - 1)
    running = [
        (tabulate(_of_row, (function, fixed), count, part, *shared, capacity=capacity), count)
        for part, count in in_batches(rows, capacity)
    ]
    return joined([unpacked(*result) for result in running])
