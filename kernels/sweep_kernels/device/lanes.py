"""The lane driver: every iteration of unknown length runs through it, on a CPU or an accelerator.

A pool of lanes lives on the device. Each round takes a fixed number of steps under `jax.vmap`, writes
out the results of the lanes that have ended, and refills those lanes from a queue. A lane that ends in
doubt starts its item again. When few lanes are left, they close up into a narrower pool.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from sweep_kernels.device import placement
from sweep_kernels.device.loops import as_one_function, chosen, put, ranks, take
from sweep_kernels.device.programs import call, usage
from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import Layout, Packed, column, joined, packed, rows_of, unpacked
from sweep_kernels.system import Count, Flag

# The first pool has about a lane for each thread that a large GPU keeps resident. Each further pool wastes
# fewer idle steps at the end, and adds a copy of the lane function to compile.
ACCELERATOR_POOLS = (2**16, 2**14, 2**12, 2**10, 2**7)

Flags = Bool[Array, " lane"]
Indices = Int[Array, " lane"]


class Round(NamedTuple):
    """One lane after a round."""

    lane: Any
    result: Any  # a record, which goes to the item's slot when the lane has ended
    ended: Flag
    steps: Count  # that it took before it stopped
    again: Flag = False  # it has not ended, but starts its item again
    record: Count = -1  # if this is not negative, the result goes so many slots further, and does so at once


class LaneKernel(Protocol):
    """What a lane does. It is hashable, and equal kernels share a compilation."""

    def __hash__(self) -> int: ...

    @property
    def steps(self) -> int:
        """The length of a round."""

    @property
    def width(self) -> int:
        """The lanes in a CPU's pool."""

    def begin(self, items: Any, item: Count, attempt: Count) -> tuple[Any, Count]:
        """A new lane, and its row of the settings. `attempt` counts the earlier starts of this item."""

    def round(self, lane: Any, setting: Any, tables: Any) -> Round: ...


class _Pool(NamedTuple):
    lanes: Any
    item: Indices
    attempt: Indices
    live: Flags
    again: Flags
    row: Indices


class _Progress(NamedTuple):
    pool: _Pool
    settings: Float[Array, "value lane"]
    next: Count  # the place in the queue of the first item that has not begun
    results: Float[Array, "value slot"]
    work: Float[Array, "2"]  # the lane steps so far, and how many of them were useful


def drive(
    kernel: LaneKernel, items: Any, settings: Packed, tables: Any, wanted: Array, results: Array | None = None
) -> tuple[Packed, Array]:
    """Run the items where `wanted` is true. Gives the results, with a slot for each item, and the work."""
    queue, count = chosen(wanted)
    begin = jax.jit(jax.vmap(partial(kernel.begin, items)))
    layouts = []

    @jax.jit
    @partial(jax.vmap, in_axes=(0, 1), out_axes=Round(0, 1, 0, 0, 0, 0))
    def advance(lane: Any, setting: Array) -> Round:
        after = kernel.round(lane, settings.layout.record(setting), tables)
        layouts.append(Layout.of(after.result))
        return after._replace(result=column(after.result))

    def refilled(now: _Progress) -> _Progress:
        pool = now.pool
        rank, free = ranks(~pool.live)
        place = now.next + rank
        item = jnp.where(pool.live, pool.item, take(queue, jnp.minimum(place, count - 1)))
        attempt = jnp.where(pool.live, pool.attempt + pool.again, 0)
        starts = pool.again | ~pool.live
        lanes, row = jax.vmap(_chosen_lane)(starts, begin(item, attempt), (pool.lanes, pool.row))
        # Neighbours in the queue often share their row, and on a CPU the test is cheaper than the copy.
        stale = placement.is_accelerator() or jnp.any(row != pool.row)
        look_up = partial(take, settings.matrix, row, 1)
        own = look_up() if stale is True else lax.cond(stale, look_up, lambda: now.settings)
        pool = _Pool(lanes, item, attempt, pool.live | (place < count), pool.again, row)
        return now._replace(pool=pool, settings=own, next=jnp.minimum(now.next + free, count))

    def one_round(before: _Progress) -> _Progress:
        now = refilled(before)
        pool = now.pool
        after = advance(pool.lanes, now.settings)
        reports = pool.live & (after.ended | (after.record >= 0))
        results = put(now.results, pool.item + jnp.maximum(after.record, 0), after.result, reports)
        work = jnp.array([len(pool.live) * kernel.steps, jnp.sum(after.steps * pool.live)], float)
        pool = pool._replace(lanes=after.lane, live=pool.live & ~after.ended, again=after.again)
        return now._replace(pool=pool, results=results, work=now.work + work)

    def has_more_than(lanes: int, now: _Progress) -> Array:
        return jnp.sum(now.pool.live) + count - now.next > lanes

    widths = _widths(kernel, len(wanted))
    zeros = jnp.zeros(widths[0], jnp.int32)
    pool = _Pool(begin(zeros, zeros)[0], zeros, zeros, zeros > 0, zeros > 0, zeros - 1)
    own = jnp.zeros((settings.layout.size, widths[0]))
    size = len(advance.eval_shape(pool.lanes, own).result)
    results = jnp.zeros((size, len(wanted))) if results is None else results
    now = _Progress(pool, own, jnp.int32(0), results, jnp.zeros(2))
    for width, narrower in zip(widths, (*widths[1:], 0), strict=True):
        now = _closed_up(now, width) if width < widths[0] else now
        now = as_one_function(partial(lax.while_loop, partial(has_more_than, narrower), one_round, now))
    return Packed(now.results, layouts[0]), now.work


def _chosen_lane(starts: Flag, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(starts, a, b).astype(b.dtype), new, old)


def _widths(kernel: LaneKernel, capacity: int) -> tuple[int, ...]:
    if not placement.is_accelerator():
        return (kernel.width,)
    return tuple(width for width in ACCELERATOR_POOLS if width <= capacity) or (capacity,)


def _closed_up(now: _Progress, width: int) -> _Progress:
    live, count = chosen(now.pool.live)
    pool = rows_of(now.pool, live[:width])._replace(live=jnp.arange(width) < count)
    return now._replace(pool=pool, settings=now.settings[:, :width])


def count_work(work: Array) -> None:
    steps, useful = np.asarray(work).astype(int).tolist()
    usage.update(steps=steps, useful_steps=useful)


class Listed(NamedTuple):
    """Items that are records from the host."""

    records: Packed
    slots: Count  # for each of them

    def at(self, item: Count) -> Any:
        return self.records.layout.record(take(self.records.matrix, item // self.slots, 1))


def _listed(
    fixed: tuple[LaneKernel, int], items: Listed, count: Count, settings: Packed, tables: Any
) -> tuple[Packed, Array]:
    kernel, capacity = fixed
    slot = jnp.arange(capacity)
    return drive(kernel, items, settings, tables, (slot % items.slots == 0) & (slot < count * items.slots))


def run_lanes(
    kernel: LaneKernel, items: Any, settings: Packed, tables: Any = (), *, batch: int, slots: int = 1
) -> Any:
    """The results of items from the host, in calls that have `batch` slots on a CPU.

    Items and results are pytrees of NumPy arrays. Each item has `slots` results, one after another.
    """
    capacity = batch_size(batch)
    total = len(jax.tree.leaves(items)[0])
    running = []
    for first in range(0, max(total, 1), capacity // slots):
        count = min(capacity // slots, total - first)
        part = Listed(packed(rows_of(items, slice(first, first + count)), capacity), np.int32(slots))
        results, work = call(_listed, (kernel, capacity), part, np.int32(count), settings, tables)
        running.append((results, work, count))
    for _, work, _ in running:
        count_work(work)
    return joined([unpacked(results, count * slots) for results, _, count in running])
