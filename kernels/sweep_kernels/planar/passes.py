"""The survey's tables on the device, and one pass over them."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.device.loops import as_one_function, chosen, fence, put, take
from sweep_kernels.device.matrices import choose
from sweep_kernels.device.rows import group_size
from sweep_kernels.device.transfer import Layout, Packed, columns
from sweep_kernels.planar.lap_kernel import Laps, Launch
from sweep_kernels.planar.refinement import first_samples, measured, refined
from sweep_kernels.planar.samples import Gaps, Samples, abridged, gaps_of, tolerance_at
from sweep_kernels.planar.sections import Sections
from sweep_kernels.system import Count, Flag, Scalar, State

# Rows for the samples of a section. Most fit the first table, and one that does not starts again in the next.
TABLE_SIZES = (16, 64, 512)
MOST_PASSES = 60  # twice what it takes to reach the narrowest gap
SETTLED, ACTIVE, OVERFLOWED, ABANDONED, POLISHING = range(5)

_KINDS = {Count: ((), int), Flag: ((), bool), Scalar: ((), float), State: ((2,), float)}


def no_rows(kind: Any) -> Any:
    """An empty table of a planar record, whose columns are as its annotations say."""
    columns = (_KINDS[own] for own in kind.__annotations__.values())
    return kind(*(np.zeros((0, *shape), dtype) for shape, dtype in columns))


# The flag says that the host needs this row.
ROW = Layout.of((np.zeros(0, bool), no_rows(Samples), no_rows(Gaps)), 1)


class Tables(NamedTuple):
    rows: Array  # (value, slot): the samples and their gaps, section by section
    launches: Array  # (value, slot): the laps that the samples wait for
    status: Array  # (2, course): a code, and the number of passes so far


class Wishes(NamedTuple):
    to_reach: Flag  # samples also where no cycle can be, which give the capture more intervals to use
    in_full: Flag  # every sample, and not only those that show the regime


class Brief(NamedTuple):
    sections: Packed
    wishes: Wishes


_Passed = tuple[tuple[Array, Samples, Gaps], Array]  # the rows of a section, and its status


def _first_pass(section: Sections, samples: Samples, *unused: Any) -> _Passed:
    size = len(samples)
    no_gaps = jax.tree.map(lambda column: jnp.zeros(size, column.dtype), no_rows(Gaps))
    return (jnp.zeros(size, bool), first_samples(section, size), no_gaps), jnp.array([ACTIVE, 1.0])


def _later_pass(section: Sections, samples: Samples, laps: Laps, passes: Count, wishes: Wishes) -> _Passed:
    samples = measured(section, samples, laps)
    samples = jax.tree.map(lambda values: fence(values).astype(values.dtype), samples)
    gaps = gaps_of(section, samples)
    wider, total = refined(section, samples, gaps, passes, wishes.to_reach)
    waits = jnp.any(samples.direction != 0)
    wants = jnp.any(wider.direction != 0)
    code = jnp.where(passes > MOST_PASSES, ABANDONED, jnp.where(total < len(samples), ACTIVE, OVERFLOWED))
    code = jnp.where(waits, ACTIVE, jnp.where(wants, code, SETTLED))
    is_needed, gaps = abridged(section, samples, gaps, wishes.in_full)
    samples = choose(waits | (code != ACTIVE), samples, wider)
    return (is_needed, samples, gaps), jnp.stack([code, passes + ~waits]).astype(float)


def advanced(size: int, tables: Tables, laps: Packed, brief: Brief) -> tuple[Tables, Flag]:
    """One pass over the sections that are active, which have `size` rows each; and whether any still is."""
    capacity = tables.rows.shape[1] // size
    group = max(group_size(capacity) * TABLE_SIZES[0] // size, 1)
    active, count = chosen(tables.status[0, :capacity] == ACTIVE)

    def of_section(
        its_pass: Any, row: Count, own: Array, rows: Array, results: Array, status: Array
    ) -> tuple[Array, ...]:
        section = brief.sections.layout.record(own)
        _, before, _ = ROW.record(rows)
        after, status = its_pass(section, before, laps.layout.record(results), status[1], brief.wishes)
        _, samples, _ = after
        tolerance, _ = tolerance_at(section, samples.distance, samples.precision, jnp)
        x = section.origin[0] + samples.distance
        launches = Launch(jnp.full(size, row), x, samples.direction, tolerance, jnp.zeros(size))
        return columns(after), columns(launches), status

    def by_section(matrix: Array) -> Array:
        return matrix.reshape(len(matrix), capacity, size)

    def advance(its_pass: Any, k: Count, now: tuple[Array, ...]) -> tuple[Array, ...]:
        rows, _, status = now
        place = k * group + jnp.arange(group)
        row = take(active, jnp.minimum(place, count - 1))
        own = (
            take(matrix, row, 1) for matrix in (brief.sections.matrix, rows, by_section(laps.matrix), status)
        )
        after = jax.vmap(partial(of_section, its_pass), (0, 1, 1, 1, 1), 1)(row, *fence(tuple(own)))
        return jax.tree.map(lambda old, new: put(old, row, fence(new), place < count), now, after)

    groups = -(-count // group)
    is_new = tables.status[1, 0] == 0
    last = by_section(tables.rows), by_section(tables.launches), tables.status
    for its_pass, wanted in (_first_pass, is_new), (_later_pass, ~is_new):
        last = as_one_function(partial(lax.fori_loop, 0, groups * wanted, partial(advance, its_pass), last))
    tables = Tables(*(matrix.reshape(len(matrix), -1) for matrix in last))
    return tables, jnp.any(tables.status[0] == ACTIVE)
