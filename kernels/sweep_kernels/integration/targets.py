"""Capture sets on the device, and the tests of whether one holds a lane."""

from collections.abc import Callable
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sweep_kernels.coordinates.chart import MOST_SCALARS
from sweep_kernels.coordinates.distances import local_unit
from sweep_kernels.device import placement
from sweep_kernels.device.loops import fence, only_where, take
from sweep_kernels.device.matrices import choose
from sweep_kernels.device.rows import batch_size
from sweep_kernels.device.transfer import Packed, packed, roomy
from sweep_kernels.geometry import difference
from sweep_kernels.results import FLYING, CaptureSets, Kind, no_census
from sweep_kernels.system import Count, Flag, Mask, Matrix, Scalar, State, System
from sweep_kernels.table import widened

PAGE = 8  # rows that are compared with a lane at once
# Rows of the tables. They are no powers of two, or the values of one row would collide in a CPU's cache.
SETS, MARKS = 2**15 + 8, 2**20 + 8
LARGEST_TABLE = 2**22  # values; the ellipsoids of a large system get fewer rows at first
NO_CENTRE = 1e-16  # of a hollow ellipsoid's squared radius: nearer to its centre, a lane is there by rounding

Rows = tuple[Count, Count]  # a point's first row in a table, and the one after its last


class _Bounds(NamedTuple):
    """The box round an ellipsoid."""

    centre: State
    reciprocal_extent: State
    absent: Mask
    present: Mask


class _Ellipsoid(NamedTuple):
    fate: Count
    hollow: Flag
    centre: State
    shape: Matrix


class _Cell(NamedTuple):
    """Some marks of a cloud, which lie near the first of them."""

    centre: State
    unit: State
    relative: Mask
    absent: Mask
    fate: Count
    radius: Scalar
    hits: Count
    members: Rows  # the others


class Targets(NamedTuple):
    """The capture sets of all parameter points, one point after another."""

    bounds: Packed
    ellipsoids: Packed
    cells: Packed
    marks: Packed


class Nearest(NamedTuple):
    """The cloud that is nearest to a mark."""

    distance: Scalar
    fate: Count
    radius: Scalar
    hits: Count
    unit: State  # the lengths that count as 1 at the mark


def _rows(counts: np.ndarray) -> Rows:
    ends = np.cumsum(counts)
    return ends - counts, ends


def targets_of(sets: CaptureSets, kinds: np.ndarray) -> tuple[Targets, Rows, Rows]:
    """Also each point's rows of the ellipsoids and of the cells. `kinds` is that of the attractor table."""
    point, entry = np.nonzero(sets.ellipsoids.fate != FLYING)
    ellipsoids = sets.ellipsoids[point, entry]
    size = ellipsoids.centre.shape[-1]
    extent = np.linalg.norm(np.linalg.inv(ellipsoids.shape), axis=-1)
    kind = widened(kinds, (len(kinds), kinds.shape[1] + 1))[point, np.maximum(ellipsoids.fate, -1)]
    bounds = _Bounds(ellipsoids.centre, 1 / extent, ellipsoids.absent, ellipsoids.present)
    whole = _Ellipsoid(ellipsoids.fate.astype(int), kind == Kind.CYCLE, ellipsoids.centre, ellipsoids.shape)

    clouds = sets.clouds
    used = ~np.isnan(clouds.marks[..., 0]) & (clouds.fate != FLYING)[..., None, None]
    owner, cloud, cell = np.nonzero(used.any(-1))
    marks = clouds.marks[used]
    first, last = _rows(used[owner, cloud, cell].sum(-1))
    cells = _Cell(
        centre=marks[first],
        unit=clouds.unit[owner, cloud],
        relative=clouds.relative[owner, cloud],
        absent=clouds.absent[owner, cloud],
        fate=clouds.fate[owner, cloud].astype(int),
        radius=clouds.radius[owner, cloud],
        hits=clouds.hits[owner, cloud].astype(int),
        members=(first + 1, last),
    )

    def on_device(records: Any, count: int, least: int) -> Packed:
        return packed(records, roomy(count + PAGE, batch_size(least, gain=2)))

    least = min(SETS, LARGEST_TABLE // size**2)
    targets = Targets(
        on_device(bounds, len(point), least),
        on_device(whole, len(point), least),
        on_device(cells, len(owner), SETS),
        on_device(marks, len(marks), min(MARKS, LARGEST_TABLE // size)),
    )
    return (
        targets,
        _rows(np.bincount(point, minlength=len(sets))),
        _rows(np.bincount(owner, minlength=len(sets))),
    )


@lru_cache(8)
def _empty_tables(size: int, *hardware: Any) -> Targets:
    census = no_census(0, size)
    return targets_of(census.sets, census.attractors.kind)[0]


def no_targets(count: int, size: int) -> tuple[Targets, Rows, Rows]:
    """As `targets_of`, for so many points that have no capture sets."""
    rows = _rows(np.zeros(count, int))
    return _empty_tables(size, placement.current_device(), placement.is_accelerator()), rows, rows


def _least(table: Packed, rows: Rows, measure: Callable[[Any], Array]) -> tuple[Scalar, Count]:
    """The least measure among some rows, and its row. `measure` gets a page, with its rows last."""
    first, last = rows

    def turned(page: Count, best: tuple[Scalar, Count]) -> tuple[Scalar, Count]:
        start = first + page * PAGE
        measures = measure(table.page(start, PAGE))
        measures = fence(jnp.where((start + jnp.arange(PAGE) < last) & (measures >= 0), measures, jnp.inf))
        # With two uses the measures get a loop of their own. Within a reduction they would not be vectorised.
        row = jnp.argmin(measures)
        least = take(measures, row)
        return choose(least < best[0], (least, start + row), best)

    return lax.fori_loop(0, (last - first + PAGE - 1) // PAGE, turned, (jnp.inf, first))


def _over_states(combine: Any, values: Array) -> Array:
    """(state, row) -> (row,). A CPU takes the rows of a reduction singly, and those of this all at once."""
    return reduce(combine, values) if len(values) <= MOST_SCALARS else combine.reduce(values)


def _gaps(system: System, state: State, page: Array) -> Array:
    """(state, row)"""
    return difference(system, state[:, None], page, axis=0)


def holding_ellipsoid(system: System, targets: Targets, rows: Rows, state: State, lost: Mask) -> Count:
    """Its fate, or FLYING. Only the ellipsoid that is nearest, in units of its own extent, is tested in full.

    One that leads to a cycle is hollow: it surrounds the focus from which that cycle has grown, and leaves
    out a cone round the focus's stable manifold. Its first two coordinates are those of the cycle's plane.
    """

    def extents_away(page: _Bounds) -> Array:
        away = abs(_gaps(system, state, page.centre)) * page.reciprocal_extent
        if any(system.populations):
            away = jnp.where(jnp.where(lost[:, None], page.present, page.absent), jnp.inf, away)
        return jnp.max(away, 0)

    away, row = _least(targets.bounds, rows, extents_away)
    none = jnp.int64(FLYING)
    return only_where(partial(_holding, system), away < 1, (row, state), targets.ellipsoids, none)


def _holding(system: System, lane: tuple[Count, State], ellipsoids: Packed) -> Count:
    row, state = lane
    own = ellipsoids.at(row)
    squares = fence(jnp.sum(own.shape * difference(system, state, own.centre), -1)) ** 2
    total = jnp.sum(squares)
    holds = (total < 1) & (~own.hollow | (jnp.sum(squares[:2]) > total / 2 + NO_CENTRE))
    return jnp.where(holds, own.fate, FLYING)


def nearest_cloud(
    system: System, targets: Targets, rows: Rows, mark: State, lost: Mask, marked: Flag
) -> Nearest:
    """Most rounds leave no mark, and then no cloud is near."""
    never, none = jnp.float64(jnp.inf), jnp.int64(0)
    nothing = Nearest(never, none, jnp.float64(0), none, jnp.ones(system.size))
    wanted = marked & (rows[1] > rows[0])
    return only_where(partial(_nearest_cloud, system), wanted, (rows, mark, lost), targets, nothing)


def _nearest_cloud(system: System, lane: tuple[Rows, State, Mask], targets: Targets) -> Nearest:
    """The distance is that to the nearest member of the cell whose centre is nearest."""
    rows, mark, lost = lane

    def squared(page: Array, unit: Array, relative: Array) -> Array:
        shares = _gaps(system, mark, page) / local_unit(unit, relative, mark[:, None], page, jnp)
        return _over_states(jnp.add, shares**2)

    def to_centres(page: _Cell) -> Array:
        squares = squared(page.centre, page.unit, page.relative)
        if not any(system.populations):
            return squares
        return jnp.where(_over_states(jnp.logical_or, page.absent & ~lost[:, None]), jnp.inf, squares)

    least, row = _least(targets.cells, rows, to_centres)
    cell = targets.cells.at(row)
    # Where there is no cell the row is unset, and no loop may take its length from it.
    members = choose(least < jnp.inf, cell.members, (0, 0))
    unit, relative = fence(cell.unit), cell.relative
    nearer, _ = _least(targets.marks, members, lambda page: squared(page, unit[:, None], relative[:, None]))
    return Nearest(
        distance=jnp.sqrt(jnp.minimum(least, nearer)),
        fate=cell.fate,
        radius=cell.radius,
        hits=cell.hits,
        unit=local_unit(unit, relative, mark, mark, jnp),
    )
