"""Applies a function of one row to any number of rows, with one compilation."""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.device import placement
from sweep_kernels.device.loops import as_one_function, take
from sweep_kernels.device.programs import call
from sweep_kernels.device.transfer import Layout, Packed, column, joined, packed, rows_of, unpacked

GROUP = 16  # rows that a CPU takes together; more would leave its cache, and fewer its vectors part empty
ACCELERATOR_GAIN = 16  # an accelerator's batches are this many times larger than a CPU's
ACCELERATOR_GROUP = 2**13  # rows; each has tens of values, which gives a large GPU a value for every thread


def group_size(capacity: int) -> int:
    return min(ACCELERATOR_GROUP if placement.is_accelerator() else GROUP, max(capacity // GROUP, 1))


def batch_size(rows: int) -> int:
    """The capacity of a call, given the one that suits a CPU."""
    return rows * ACCELERATOR_GAIN if placement.is_accelerator() else rows


def _mapped(kernel: tuple[Callable[..., Any], Hashable], rows: Packed, count: Array, shared: Any) -> Packed:
    function, fixed = kernel
    capacity = rows.matrix.shape[1]
    group = group_size(capacity)
    layouts = []

    @jax.jit
    def of_row(values: Array) -> Array:
        result = function(fixed, rows.layout.record(values), *shared)
        layouts.append(Layout.of(result))
        return column(result)

    def fill(k: Array, results: Array) -> Array:
        own = take(rows.matrix, jnp.minimum(k * group + jnp.arange(group), count - 1), 1)
        return lax.dynamic_update_slice_in_dim(results, jax.vmap(of_row, 1, 1)(own), k * group, 1)

    (size,) = of_row.eval_shape(rows.matrix[:, 0]).shape
    results = as_one_function(lambda: lax.fori_loop(0, -(-count // group), fill, jnp.zeros((size, capacity))))
    return Packed(results, layouts[0])


def each(function: Callable[..., Any], fixed: Hashable, rows: Any, *shared: Any, batch: int) -> Any:
    """`function(fixed, row, *shared)` for each row, in calls that take `batch` rows on a CPU.

    `rows` and the result are pytrees of NumPy arrays. `batch` is rounded down to a power of two.
    """
    capacity = batch_size(1 << max(batch, 1).bit_length() - 1)
    total = len(jax.tree.leaves(rows)[0])
    running = []
    for first in range(0, max(total, 1), capacity):
        count = min(capacity, total - first)
        part = packed(rows_of(rows, slice(first, first + count)), capacity)
        running.append((call(_mapped, (function, fixed), part, np.int32(count), shared), count))
    return joined([unpacked(*result) for result in running])
