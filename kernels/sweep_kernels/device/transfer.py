"""Moves records between the host and the device.

A program takes arrays of one fixed capacity, so that it is compiled once for any number of rows.
Only the rows that are in use are copied.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sweep_kernels.device import placement
from sweep_kernels.device.loops import take
from sweep_kernels.device.programs import call, usage
from sweep_kernels.device.staging import uncleared
from sweep_kernels.table import end_to_end, picked

FEW_ROWS = 2**12  # a copy to or from an accelerator has 1/64 of this many rows, this many, or all


@dataclass(frozen=True)
class Layout:
    """Where each leaf of a record lies in a column of float64, which holds integers and flags exactly."""

    tree: Any
    leaves: tuple[tuple[tuple[int, ...], np.dtype], ...]

    @classmethod
    def of(cls, record: Any, leading: int = 0) -> "Layout":
        leaves, tree = jax.tree.flatten(record)
        return cls(tree, tuple((leaf.shape[leading:], leaf.dtype) for leaf in leaves))

    @cached_property
    def size(self) -> int:
        return sum(math.prod(shape) for shape, _ in self.leaves)

    @cached_property
    def places(self) -> list[slice]:
        """Of each leaf in the column."""
        ends = accumulate((math.prod(shape) for shape, _ in self.leaves), initial=0)
        return [slice(first, end) for first, end in pairwise(ends)]

    def __hash__(self) -> int:
        """Every call looks its program up by the layouts of its arguments."""
        return self.size

    def assembled(self, leaf: Callable[[slice, tuple[int, ...]], Any]) -> Any:
        """The record whose leaves are `leaf(place, shape)`, each in its own type."""
        return self.tree.unflatten(
            leaf(place, shape).astype(dtype, copy=False)
            for place, (shape, dtype) in zip(self.places, self.leaves, strict=True)
        )

    def record(self, values: Any) -> Any:
        """The record in a column. A matrix of columns gives leaves whose last axis runs over the records."""
        return self.assembled(
            lambda place, shape: values[place if shape else place.start].reshape(shape + values.shape[1:])
        )


def columns(records: Any) -> Array:
    """The matrix of some records on the device. Each leaf's first axis runs over them."""
    leaves = jax.tree.leaves(records)
    return jnp.concatenate([leaf.reshape(len(leaf), -1).T.astype(float) for leaf in leaves if leaf.size])


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Packed:
    """Records of one layout on the device."""

    matrix: Array  # (value, record)
    layout: Layout = field(metadata={"static": True})

    @property
    def capacity(self) -> int:
        return self.matrix.shape[1]

    def at(self, index: Any) -> Any:
        """One record, within a program."""
        return self.layout.record(take(self.matrix, index, 1))

    def page(self, start: Any, length: int) -> Any:
        """Consecutive records, along the last axis of each leaf.

        Each leaf has its own slice, because a slice that they shared would be copied.
        """

        def leaf(place: slice, shape: tuple[int, ...]) -> Array:
            corner, sizes = (place.start, start), (math.prod(shape), length)
            part = jax.lax.dynamic_slice(self.matrix, corner, sizes, allow_negative_indices=False)
            return part.reshape(*shape, length)

        return self.layout.assembled(leaf)


def _copied_rows(count: int, capacity: int) -> int:
    if not placement.is_accelerator():
        return capacity
    return next((rows for rows in (FEW_ROWS // 64, FEW_ROWS) if count <= rows < capacity), capacity)


def _resized(rows: int, array: Array) -> Array:
    missing = max(rows - array.shape[1], 0)
    return jnp.pad(array[:, :rows], [(0, missing * (axis == 1)) for axis in range(array.ndim)])


def sent(blocks: list[np.ndarray], capacity: int) -> Any:
    """Blocks (row, ...) side by side on the device, as one matrix (value, capacity)."""
    sizes = [math.prod(block.shape[1:]) for block in blocks]
    count = max(map(len, blocks))
    shape = (sum(sizes), _copied_rows(count, capacity))
    matrix = uncleared(shape, count)
    first = 0
    for block, size in zip(blocks, sizes, strict=True):
        if block.ndim < 3:
            matrix[first : first + size, : len(block)] = block.T
        elif block.size:
            room = matrix[first : first + size].reshape(*block.shape[1:], -1)
            room[..., : len(block)] = block.transpose(*range(1, block.ndim), 0)
        first += size
    usage["bytes"] += matrix.nbytes
    if not placement.is_accelerator():
        return matrix
    placed = jax.device_put(matrix, placement.current_device())
    return placed if shape[1] == capacity else call(_resized, capacity, placed)


def fetched(array: Array, count: int) -> np.ndarray:
    """The first rows, which lie along the second axis, of an array on the device."""
    rows = _copied_rows(count, array.shape[1])
    values = np.asarray(array if rows == array.shape[1] else call(_resized, rows, array))
    usage["bytes"] += values.nbytes
    return values[:, :count]


def packed(records: Any, capacity: int) -> Packed:
    """Records on the device. Each leaf is an array whose first axis runs over them."""
    return Packed(sent(jax.tree.leaves(records), capacity), Layout.of(records, 1))


def in_batches(records: Any, capacity: int) -> Iterator[tuple[Packed, int]]:
    """Records on the device, as many at a time as fit, with their number. No records make one empty batch."""
    total = len(jax.tree.leaves(records)[0])
    for first in range(0, max(total, 1), capacity):
        yield packed(rows_of(records, slice(first, first + capacity)), capacity), min(capacity, total - first)


def unpacked(records: Packed, count: int) -> Any:
    """The inverse of `packed`. Floats may be read-only views of the device's memory."""
    return _records(records.layout, fetched(records.matrix, count))


def copied_out(records: Packed, count: int) -> Any:
    """As `unpacked`, for records that are soon to be overwritten."""
    return _records(records.layout, fetched(records.matrix, count).copy())


def _records(layout: Layout, matrix: np.ndarray) -> Any:
    """Each leaf's first axis runs over the records."""
    return layout.assembled(lambda place, shape: matrix[place].T.reshape(matrix.shape[1], *shape))


def _gathered(_: None, matrix: Array, rows: Array) -> Array:
    return take(matrix, rows[0].astype(jnp.int32), 1)


def unpacked_at(records: Packed, rows: np.ndarray) -> Any:
    """As `unpacked`, for some rows. The others are not copied."""
    if placement.is_accelerator():
        matrix = call(_gathered, None, records.matrix, sent([rows[:, None]], records.capacity))
        return _records(records.layout, fetched(matrix, len(rows)))
    return _records(records.layout, np.asarray(records.matrix).take(rows, 1))


def _first_row(_: None, matrix: Array) -> Array:
    return matrix[:1].astype(jnp.int16)


def leading_codes(records: Packed, count: int) -> np.ndarray:
    """The first value of each record, which is a small integer. The others are not copied."""
    matrix = call(_first_row, None, records.matrix) if placement.is_accelerator() else records.matrix
    return fetched(matrix, count)[0].astype(np.int16)


def rows_of(records: Any, rows: Any) -> Any:
    return jax.tree.map(lambda leaf: picked(leaf, rows), records)


def joined(batches: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: end_to_end(leaves), *batches)


def roomy(count: int, least: int, factor: int = 8) -> int:
    """A capacity for a table: `least`, unless that is too small. A new capacity needs a new compilation."""
    return least if count <= least else roomy(count, least * factor, factor)
