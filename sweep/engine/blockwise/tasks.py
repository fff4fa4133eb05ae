"""The calls to the kernels: a batch of tiles or blocks in, their records out."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from itertools import groupby, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.engine.blockwise.tile import Tile
from sweep.engine.devices import cores, device_name
from sweep.store.layout import Block, Layout
from sweep.store.records import BlockRecord, Outcomes, Record, TileRecord
from sweep.store.schema import Schema
from sweep_kernels.results import DIVERGED, FOUND, LEFT, Found
from sweep_kernels.starts import Starts
from sweep_kernels.system import Points

if TYPE_CHECKING:
    from sweep.job import Job

FEW_POINTS = 4
FEW_STARTS = 2**12  # of a whole basin map; each takes some thousand steps, and a compilation ten million
SMALL_SYSTEM = 4  # states, up to which the census of several tiles is taken at once


@dataclass(frozen=True)
class Task:
    """One call to the kernels."""

    indices: tuple[int, ...]
    size: int  # points or starts
    tile: int | None = None  # the indices are blocks of this tile; without it they are tiles


def tiles_together(job: "Job") -> int:
    """The few hard points of a small system's regime map take no longer for several tiles than for one."""
    return 1 if job.is_basins or job.model.system.size > SMALL_SYSTEM else 4


def census_tasks(layout: Layout, tiles: Iterable[int], batch: int) -> Iterator[Task]:
    for indices in batched(tiles, batch):
        yield Task(indices, sum(len(layout.tiles.span(tile)) for tile in indices))


def capture_tasks(layout: Layout, blocks: Iterable[int], batch: int) -> Iterator[Task]:
    """Blocks share a call if they follow each other along the one dimension that is cut finest."""
    sizes = {**layout.points.sizes, **layout.starts.sizes}
    chunks = {**layout.points.chunks, **layout.starts.chunks}
    cut = [dim for dim in sizes if chunks[dim] < sizes[dim]]

    def rectangle(numbered: tuple[int, int]) -> tuple[int, ...]:
        count, index = numbered
        block = layout.block(index)
        return index - count, block.tile, *(block.region[dim].start for dim in cut[:-1])

    for (_, tile, *_), group in groupby(enumerate(blocks), rectangle):
        for indices in batched((index for _, index in group), batch):
            yield Task(indices, sum(layout.block(index).size for index in indices), tile)


def compute(schema: Schema, task: Task, tile: Tile | None, device: Any) -> Sequence[Record]:
    """A record for each of the task's indices. Blocks need their tile."""
    if tile is None:
        return take_tiles(schema.job, schema.layout, task.indices, device)
    return capture_blocks(schema.job, schema.layout, task.indices, tile, device)


def has_few_flights(job: "Job") -> bool:
    from sweep_kernels.census import is_small_map

    points = math.prod(job.parameter_sizes.values())
    if not job.is_basins:
        return is_small_map(job.model.system, points)
    return points <= FEW_POINTS and points * math.prod(job.start_sizes.values()) <= FEW_STARTS


@contextmanager
def compiling_for(job: "Job") -> Iterator[None]:
    """A small job takes too little time to repay the programs that run fastest."""
    from sweep_kernels.device.programs import FEW_STATES, optimising
    from sweep_kernels.integration.stepping import few_flights

    is_small = math.prod(job.parameter_sizes.values()) <= FEW_POINTS and job.model.system.size <= FEW_STATES
    with optimising(not is_small), few_flights(has_few_flights(job)):
        yield


def take_tiles(job: "Job", layout: Layout, indices: Sequence[int], device: Any) -> list[TileRecord]:
    from sweep_kernels.capture import prepare
    from sweep_kernels.census import is_small_map, take_census
    from sweep_kernels.device.placement import meanwhile, running_on

    tiles = [job.points(layout.tiles.region(index)) for index in indices]
    system, together = job.model.system, Points.concatenate(tiles)
    small_map = is_small_map(system, math.prod(job.parameter_sizes.values()))
    work = partial(
        prepare, system, together, for_basins=job.is_basins, solver=job.solver, small_map=small_map
    )
    key = system, job.is_basins, small_map, has_few_flights(job)
    ahead = meanwhile(work, key) if cores() > 1 else nullcontext()
    with running_on(device), compiling_for(job), ahead:
        census = take_census(system, together, orbits=job.is_basins, sets=job.is_basins, small_map=small_map)
    ends = np.cumsum([len(points) for points in tiles])
    name = np.array(device_name(device))
    return [
        TileRecord(census[end - len(points) : end], name) for points, end in zip(tiles, ends, strict=True)
    ]


def capture_blocks(
    job: "Job", layout: Layout, indices: Sequence[int], tile: Tile, device: Any
) -> list[BlockRecord]:
    from sweep_kernels.capture import capture

    blocks = [layout.block(index) for index in indices]
    first, last = blocks[0], blocks[-1]
    starts = job.compact_starts(
        {dim: slice(own.start, last.region[dim].stop) for dim, own in first.region.items()}
    )
    rows = slice(first.rows.start, last.rows.stop)
    with compiling_for(job):
        result = capture(
            job.model.system, tile.points[rows], tile.census[rows], starts, solver=job.solver, device=device
        )
    found = result.found.replace(point=rows.start + result.found.point)
    doubtful = np.zeros(result.fate.size, bool)
    doubtful[result.doubtful] = True
    firsts = np.cumsum([0, *(block.size for block in blocks[:-1])])
    return [
        _record(
            tile,
            block,
            starts,
            offset,
            fate.reshape(-1, block.n_starts),
            doubtful,
            found,
            device_name(device),
        )
        for block, offset, fate in zip(blocks, firsts, np.split(result.fate.ravel(), firsts[1:]), strict=True)
    ]


def _record(
    tile: Tile,
    block: Block,
    starts: Starts,
    offset: int,
    fate: np.ndarray,
    doubtful: np.ndarray,
    found: Found,
    device: str,
) -> BlockRecord:
    """The block's starts are those from `offset` on."""
    outcome, point, distinct, count = _distinct(fate)
    escaped = distinct == DIVERGED
    populations = np.asarray(tile.model.system.populations)
    if escaped.any() and populations.any():
        lanes = np.flatnonzero(fate == DIVERGED)
        state = starts.at(offset + lanes)
        threshold = tile.points.threshold[block.rows][lanes // block.n_starts]
        absent = populations & ((state == 0) | (state < threshold))
        escaped = np.bincount(outcome.ravel()[lanes[~absent.any(axis=-1)]], minlength=len(point)) > 0
    new = distinct >= FOUND
    own, renumbered = np.unique(distinct[new] - FOUND, return_inverse=True)
    distinct[new] = FOUND + renumbered
    doubts = np.bincount(outcome.ravel()[doubtful[offset : offset + fate.size]], minlength=len(point))
    outcomes = Outcomes(point + block.rows.start, distinct, count, escaped, doubts)
    return BlockRecord(outcome, outcomes, found[own], np.array(tile.signature), np.array(device))


def _distinct(fate: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each start's outcome, and each outcome's point, fate and count."""
    lowest, highest = int(fate.min()), int(fate.max())
    span = highest - lowest + 1
    key = fate + (span * np.arange(len(fate), dtype=np.int32) - lowest)[:, None]
    if highest < FOUND and lowest > LEFT:  # few possible keys, so counting beats sorting
        count = np.bincount(key.ravel())
        keys = np.flatnonzero(count)
        outcome = (np.cumsum(count > 0) - 1).astype(np.min_scalar_type(len(keys))).take(key)
        count = count[keys]
    else:
        keys, inverse, count = np.unique(key, return_inverse=True, return_counts=True)
        outcome = inverse.reshape(fate.shape).astype(np.min_scalar_type(len(keys)))
    return outcome, (keys // span).astype(np.int64), (keys % span + lowest).astype(np.int16), count


def batched(items: Iterable[int], size: int) -> Iterator[tuple[int, ...]]:
    iterator = iter(items)
    while batch := tuple(islice(iterator, size)):
        yield batch
