"""The lane driver: every iteration of unknown length runs through it, on a CPU or an accelerator.

A pool of lanes lives on the device. Each round takes a fixed number of steps under `jax.vmap`, writes
out the results of the lanes that have ended, and refills those lanes from a queue. A lane that ends in
doubt starts its item again. When few lanes are left, they close up into a narrower pool.
"""

from dataclasses import dataclass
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
from sweep_kernels.device.transfer import Layout, Packed, columns, in_batches, joined, rows_of, unpacked
from sweep_kernels.system import Count, Flag

# An accelerator's pools. The first has about a lane for each thread that a large GPU keeps resident. Each
# further one wastes fewer idle steps at the end, and adds a copy of the lane function to compile.
ACCELERATOR_POOLS = (2**16, 2**14, 2**12, 2**10, 2**7)
LIGHT = 256  # values of a lane; a heavier kernel is slow to compile, and gets only every other pool
POOL_SHARE = 1 / 8  # of an accelerator's memory; the tables of a call and other processes need the rest

Flags = Bool[Array, " lane"]
Indices = Int[Array, " lane"]


class Round(NamedTuple):
    """One lane after a round."""

    lane: Any
    result: Any  # a record, which goes to the item's slot when the lane has ended
    ended: Flag
    steps: Count  # that it took before it stopped
    again: Flag = False  # it has not ended, but starts its item again
    note: Any = None  # a record for the trail, which is a list of all the notes of all the lanes
    has_note: Flag = False


class Queue(NamedTuple):
    """The items that are to run."""

    count: Count
    capacity: int  # the slots for results
    items: Indices | None = None  # in their order; by default they are the first

    @classmethod
    def where(cls, wanted: Flags) -> "Queue":
        items, count = chosen(wanted)
        return cls(count, len(wanted), items)


class Driven(NamedTuple):
    results: Packed  # with a slot for each item
    work: Float[Array, "3"]  # the lane steps, how many of them were useful, and the rounds
    trail: Packed | None  # of (item, note)
    notes: Count


class LaneKernel(Protocol):
    """What a lane does. It is hashable, and equal kernels share a compilation."""

    def __hash__(self) -> int: ...

    @property
    def steps(self) -> int:
        """The length of a round."""

    @property
    def width(self) -> int:
        """The lanes in a CPU's pool."""

    @property
    def values(self) -> int:
        """About how many floats a lane needs in a round."""

    def begin(self, items: Any, item: Count, attempt: Count) -> tuple[Any, Count]:
        """A new lane, and its row of the settings. `attempt` counts the earlier starts of this item."""

    def round(self, lane: Any, setting: Any, tables: Any) -> Round: ...


@dataclass(frozen=True)
class Pooled:
    """A kernel with the widths of its pools."""

    kernel: LaneKernel
    widths: tuple[int, ...]


def pooled(kernel: LaneKernel, count: int) -> Pooled:
    """For so many items on the current device."""
    if not placement.is_accelerator():
        return Pooled(kernel, (kernel.width,))
    affordable = POOL_SHARE * placement.memory() / (8 * kernel.values)
    pools = ACCELERATOR_POOLS if kernel.values <= LIGHT else ACCELERATOR_POOLS[::2]
    widths = sorted({min(width, 2 ** max(int(np.log2(affordable)), 0)) for width in pools})
    # A few refills of the narrowest pool cost less than compiling the others.
    return Pooled(kernel, tuple(widths[::-1] if count > 4 * widths[0] else widths[:1]))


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
    work: Float[Array, "3"]
    trail: Float[Array, "value note"] | None
    notes: Count


def drive(
    pools: Pooled,
    items: Any,
    settings: Packed,
    tables: Any,
    queue: Queue,
    results: Array | None = None,
    trail: Array | None = None,
) -> Driven:
    """Runs the items of the queue, into `results` and `trail`. The trail must have room for all notes."""
    kernel, widths = pools.kernel, pools.widths
    begin = jax.jit(jax.vmap(partial(kernel.begin, items)))
    advance = jax.jit(
        jax.vmap(lambda lane, setting: kernel.round(lane, settings.layout.record(setting), tables), (0, 1))
    )

    def refilled(now: _Progress) -> _Progress:
        pool = now.pool
        rank, free = ranks(~pool.live)
        place = now.next + rank
        waiting = jnp.clip(place, 0, queue.count - 1)
        item = jnp.where(pool.live, pool.item, waiting if queue.items is None else take(queue.items, waiting))
        attempt = jnp.where(pool.live, pool.attempt + pool.again, 0)
        starts = pool.again | ~pool.live
        lanes, row = jax.vmap(_chosen_lane)(starts, begin(item, attempt), (pool.lanes, pool.row))
        # Neighbours in the queue often share their row, and on a CPU the test is cheaper than the copy.
        stale = placement.is_accelerator() or jnp.any(row != pool.row)
        look_up = partial(take, settings.matrix, row, 1)
        own = look_up() if stale is True else lax.cond(stale, look_up, lambda: now.settings)
        pool = _Pool(lanes, item, attempt, pool.live | (place < queue.count), pool.again, row)
        return now._replace(pool=pool, settings=own, next=jnp.minimum(now.next + free, queue.count))

    def refilled_if_need_be(now: _Progress) -> _Progress:
        """In most rounds of long flights no lane ends.

        This is a loop of one turn or none, since a conditional would copy the pool to pass it on.
        """
        has_room = (now.next < queue.count) & ~jnp.all(now.pool.live)
        turns = (has_room | jnp.any(now.pool.again)).astype(jnp.int32)
        small = now._replace(results=jnp.zeros(()), trail=None)
        small = lax.fori_loop(jnp.int32(0), turns, lambda _, own: refilled(own), small)
        return small._replace(results=now.results, trail=now.trail)

    def one_round(before: _Progress) -> _Progress:
        now = refilled(before) if placement.is_accelerator() else refilled_if_need_be(before)
        pool = now.pool
        after = advance(pool.lanes, now.settings)
        results = put(now.results, pool.item, columns(after.result), pool.live & after.ended)
        if now.trail is not None:
            noted = pool.live & after.has_note
            rank, count = ranks(noted)
            notes = columns((pool.item, after.note))
            now = now._replace(trail=put(now.trail, now.notes + rank, notes, noted), notes=now.notes + count)
        work = jnp.array([len(pool.live) * kernel.steps, jnp.sum(after.steps * pool.live), 1], float)
        pool = pool._replace(lanes=after.lane, live=pool.live & ~after.ended, again=after.again)
        return now._replace(pool=pool, results=results, work=now.work + work)

    def has_more_than(lanes: int, now: _Progress) -> Array:
        return jnp.sum(now.pool.live) + queue.count - now.next > lanes

    zeros = jnp.zeros(widths[0], jnp.int32)
    lanes = jax.tree.map(lambda own: jnp.zeros(own.shape, own.dtype), begin.eval_shape(zeros, zeros)[0])
    pool = _Pool(lanes, zeros, zeros, zeros > 0, zeros > 0, zeros - 1)
    own = jnp.zeros((settings.layout.size, widths[0]))
    shapes = advance.eval_shape(lanes, own)
    of_results, of_notes = Layout.of(shapes.result, 1), Layout.of((zeros, shapes.note), 1)
    now = _Progress(
        pool=pool,
        settings=own,
        next=jnp.int32(0),
        results=jnp.zeros((of_results.size, queue.capacity)) if results is None else results,
        work=jnp.zeros(3),
        trail=trail,
        notes=jnp.int32(0),
    )
    for width, narrower in zip(widths, (*widths[1:], 0), strict=True):
        now = _closed_up(now, width) if width < widths[0] else now
        now = as_one_function(partial(lax.while_loop, partial(has_more_than, narrower), one_round, now))
    notes = None if now.trail is None else Packed(now.trail, of_notes)
    return Driven(Packed(now.results, of_results), now.work, notes, now.notes)


def _chosen_lane(starts: Flag, new: Any, old: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(starts, a, b).astype(b.dtype), new, old)


def _closed_up(now: _Progress, width: int) -> _Progress:
    live, count = chosen(now.pool.live)
    pool = rows_of(now.pool, live[:width])._replace(live=jnp.arange(width) < count)
    return now._replace(pool=pool, settings=now.settings[:, :width])


def count_work(work: Array) -> None:
    steps, useful, rounds = np.asarray(work).astype(int).tolist()
    usage.update(steps=steps, useful_steps=useful, rounds=rounds)


class Listed(NamedTuple):
    """Items that are records, of which the first `count` are to run."""

    records: Packed
    count: Count

    def at(self, item: Count) -> Any:
        return self.records.at(item)


def _listed(
    pools: Pooled,
    items: Listed,
    settings: Packed,
    tables: Any,
    results: Array | None,
    trail: Array | None,
) -> Driven:
    return drive(pools, items, settings, tables, Queue(items.count, items.records.capacity), results, trail)


def run_listed(
    kernel: LaneKernel,
    records: Packed,
    count: int,
    settings: Packed,
    tables: Any = (),
    results: Array | None = None,
    trail: Array | None = None,
) -> Driven:
    """Starts the first items of a table that is on the device. It takes over `results` and `trail`."""
    items = Listed(records, np.int32(count))
    return call(_listed, pooled(kernel, count), items, settings, tables, results, trail, reused=(3, 4))


def run_lanes(kernel: LaneKernel, items: Any, settings: Packed, *, batch: int) -> Any:
    """The results of items from the host, in calls that take `batch` of them on a CPU.

    Items and results are pytrees of NumPy arrays.
    """
    capacity = batch_size(batch)
    running = [
        (run_listed(kernel, part, count, settings), count) for part, count in in_batches(items, capacity)
    ]
    for driven, _ in running:
        count_work(driven.work)
    return joined([unpacked(driven.results, count) for driven, count in running])
