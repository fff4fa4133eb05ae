"""Samples the return map on every section until each gap holds no cycle, or exactly one.

The tables of samples stay on the device. Passes that refine them alternate with the laps that they ask for.
"""

from dataclasses import fields
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.device.loops import as_one_function, chosen, fence, put, take
from sweep_kernels.device.matrices import choose
from sweep_kernels.device.programs import call
from sweep_kernels.device.rows import batch_size, group_size
from sweep_kernels.device.transfer import Layout, Packed, columns, fetched, packed, sent
from sweep_kernels.planar.lap_kernel import Laps, Launch, Plane
from sweep_kernels.planar.laps import COURSES, SLOTS, Circuit, courses_of, launches_from
from sweep_kernels.planar.refinement import first_samples, measured, refined
from sweep_kernels.planar.samples import Gaps, Samples, gaps_of, tolerance_at
from sweep_kernels.planar.sections import Sections
from sweep_kernels.system import Count, Flag, Scalar, System

# Rows for the samples of a section. Most fit the first table, and one that does not starts again in the next.
TABLE_SIZES = (SLOTS // COURSES, 64, 512)
MOST_PASSES = 60  # twice what it takes to reach the narrowest gap
SETTLED, ACTIVE, OVERFLOWED, ABANDONED = range(4)

_TYPES = {Count: int, Flag: bool, Scalar: float}
_SAMPLE, _GAP = (kind(*(np.zeros((), _TYPES[own.type]) for own in fields(kind))) for kind in (Samples, Gaps))
_ROW = Layout.of((_SAMPLE, _GAP))


class _Tables(NamedTuple):
    rows: Array  # (value, slot): the samples and their gaps, section by section
    launches: Array  # (value, slot): the laps that the samples wait for
    status: Array  # (2, section): a code, and the number of passes so far


def _first_pass(section: Sections, samples: Samples, *unused: Any) -> tuple[Samples, Gaps, Array]:
    no_gaps = jax.tree.map(lambda value: jnp.full(len(samples), value), _GAP)
    return first_samples(section, len(samples)), no_gaps, jnp.array([ACTIVE, 1.0])


def _later_pass(
    section: Sections, samples: Samples, laps: Laps, passes: Count, to_reach: Flag
) -> tuple[Samples, Gaps, Array]:
    samples = measured(section, samples, laps)
    samples = jax.tree.map(lambda values: fence(values).astype(values.dtype), samples)
    gaps = gaps_of(section, samples)
    wider, total = refined(section, samples, gaps, passes, to_reach)
    waits = jnp.any(samples.direction != 0)
    wants = jnp.any(wider.direction != 0)
    code = jnp.where(passes > MOST_PASSES, ABANDONED, jnp.where(total < len(samples), ACTIVE, OVERFLOWED))
    code = jnp.where(waits, ACTIVE, jnp.where(wants, code, SETTLED))
    samples = choose(waits | (code != ACTIVE), samples, wider)
    return samples, gaps, jnp.stack([code, passes + ~waits]).astype(float)


def _advanced(
    size: int, tables: _Tables, laps: Packed, sections: Packed, to_reach: Flag
) -> tuple[_Tables, Flag]:
    """One pass over the sections that are active, and whether any still is."""
    capacity = tables.rows.shape[1] // size
    group = max(group_size(capacity) * TABLE_SIZES[0] // size, 1)
    active, count = chosen(tables.status[0, :capacity] == ACTIVE)

    def of_section(
        its_pass: Any, row: Count, own: Array, rows: Array, results: Array, status: Array
    ) -> _Tables:
        section = sections.layout.record(own)
        before, _ = _ROW.record(rows)
        samples, gaps, status = its_pass(section, before, laps.layout.record(results), status[1], to_reach)
        tolerance, _ = tolerance_at(section, samples.distance, samples.precision, jnp)
        x = section.origin[0] + samples.distance
        launches = Launch(jnp.full(size, row), x, samples.direction, tolerance, jnp.zeros(size))
        return _Tables(columns((samples, gaps)), columns(launches), status)

    def by_section(matrix: Array) -> Array:
        return matrix.reshape(len(matrix), capacity, size)

    def advance(its_pass: Any, k: Count, now: _Tables) -> _Tables:
        place = k * group + jnp.arange(group)
        row = take(active, jnp.minimum(place, count - 1))
        own = (
            take(matrix, row, 1)
            for matrix in (sections.matrix, now.rows, by_section(laps.matrix), now.status)
        )
        after = jax.vmap(partial(of_section, its_pass), (0, 1, 1, 1, 1), 1)(row, *fence(tuple(own)))
        return jax.tree.map(lambda old, new: put(old, row, fence(new), place < count), now, after)

    groups = -(-count // group)
    is_new = tables.status[1, 0] == 0
    last = _Tables(by_section(tables.rows), by_section(tables.launches), tables.status)
    for its_pass, wanted in (_first_pass, is_new), (_later_pass, ~is_new):
        last = as_one_function(partial(lax.fori_loop, 0, groups * wanted, partial(advance, its_pass), last))
    return jax.tree.map(lambda new, old: new.reshape(old.shape), last, tables), jnp.any(
        last.status[0] == ACTIVE
    )


def _surveyed(
    system: System, planes: Plane, sections: Sections, size: int, to_reach: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As many sections as the tables hold. Gives the rows (value, section × size), and how each ended."""
    slots = batch_size(SLOTS)
    count = len(sections)
    circuit = Circuit(system, courses_of(planes, sections))
    on_device = packed(sections, batch_size(COURSES))
    launches = packed(launches_from(np.zeros(0), 0, 0), slots)
    status = np.zeros((batch_size(COURSES), 2))
    status[:count, 0] = ACTIVE
    tables = _Tables(sent([np.zeros((0, _ROW.size))], slots), launches.matrix, sent([status], len(status)))
    while True:
        tables, is_active = call(
            _advanced, size, tables, circuit.laps, on_device, np.bool_(to_reach), reused=(0,)
        )
        if not is_active:
            break
        circuit.run(Packed(tables.launches, launches.layout), count * size)
    return fetched(tables.rows, count * size), fetched(tables.status, count)[0]


def survey(
    system: System, planes: Plane, sections: Sections, to_reach: bool
) -> tuple[Samples, Gaps, np.ndarray]:
    """The samples, their gaps, and which sections were given up on.

    `to_reach` also samples where no cycle can be, which gives the capture more intervals to use.
    """
    code = np.full(len(sections), OVERFLOWED)
    parts = []
    for size in TABLE_SIZES:
        todo = np.flatnonzero(code == OVERFLOWED)
        batch = batch_size(SLOTS) // size
        for own in (todo[first : first + batch] for first in range(0, len(todo), batch)):
            rows, code[own] = _surveyed(system, planes, sections[own], size, to_reach)
            is_kept = (code[own] != OVERFLOWED) | (size == TABLE_SIZES[-1])
            used = np.flatnonzero((rows[0] >= 0) & np.repeat(is_kept, size))
            parts.append((rows, used, own[used // size]))
    # The table is large, so each value is copied only once.
    section = np.concatenate([np.zeros(0, int), *(own for *_, own in parts)])
    order = np.argsort(section, kind="stable")
    table = np.empty((_ROW.size, len(order)))
    for i, values in enumerate(table if parts else ()):
        np.concatenate([rows[i].take(used) for rows, used, _ in parts]).take(order, out=values, mode="clip")
    samples, gaps = _ROW.record(table)
    return samples.replace(section=section[order]), gaps, code != SETTLED
