"""A job and its backing: which tiles and blocks are done, and doing the others."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from itertools import compress, groupby
from typing import Any

import numpy as np

from sweep.engine.blockwise.tasks import Task, batched, compute
from sweep.engine.blockwise.tile import Tile
from sweep.engine.devices import device_name
from sweep.errors import RunError
from sweep.store.backing import Backing
from sweep.store.folder import Result
from sweep.store.records import BlockRecord, Record, TileRecord
from sweep.store.schema import PER_POINT

CACHED_TILES = 8  # blocks are handed out tile by tile, so only a few are in use at once
ALL_CACHED_TILES = 32  # up to so many are all kept, so that the passes of the last stage read each once
RUN_LENGTH = 16  # blocks in a task that only reads and writes: enough to repay handing it out
RUN_STARTS = 2**22  # and the most starts in one, since they are in memory together


class Unfinished(RunError):
    """A record that the next step needs is missing or damaged."""


@dataclass(frozen=True)
class Done:
    """The result of a task."""

    device: str
    records: Sequence[Record] | None = None  # for the caller to keep, if the worker cannot reach the backing


def _read_census(backing: Backing, index: int) -> tuple[Tile, str]:
    record = backing.load(TileRecord, index)
    if record is None:
        raise Unfinished(
            f"The census of tile {index} is missing or damaged. Run the job again to repair the store."
        )
    job, layout = backing.schema.job, backing.schema.layout
    return Tile(job.model, job.points(layout.tiles.region(index)), record.census), str(record.device)


class Work:
    def __init__(self, backing: Backing) -> None:
        self.backing = backing
        self.schema = backing.schema
        self.job = self.schema.job
        self.layout = self.schema.layout
        self.maps = self.schema.maps()
        few = len(self.layout.tiles) <= ALL_CACHED_TILES
        # A cached method would be a circle of references, which keeps a run's tables long after its end.
        self._census = lru_cache(ALL_CACHED_TILES if few else CACHED_TILES)(partial(_read_census, backing))

    def tile(self, index: int) -> Tile:
        return self._census(index)[0]

    def census_device(self, index: int) -> str:
        return self._census(index)[1]

    def perform(self, task: Task, device: Any) -> Done:
        tile = None if task.tile is None else self.tile(task.tile)
        self.keep(task, compute(self.schema, task, tile, device))
        return Done(device_name(device))

    def keep(self, task: Task, records: Sequence[Record]) -> None:
        """A record marks its work as done. A block's comes after its chunk, so that a kill leaves no hole."""
        for index, record in zip(task.indices, records, strict=True):
            if isinstance(record, BlockRecord):
                self.put_limit(index, record)
            self.backing.save(index, record)
            if not self.job.is_basins:
                self.put_regime(index)

    def put_limit(self, index: int, record: BlockRecord) -> None:
        block = self.layout.block(index)
        limit = self.tile(block.tile).block_limits(record).take(record.outcome)
        self.backing.put("limit", self.maps["limit"], block.region, limit, provisional=True)

    def put_regime(self, index: int) -> None:
        """For regime maps. In a basin map the blocks may yet add to the census."""
        classes = self.tile(index).classes
        self.put_per_point(index, {name: getattr(classes, name) for name in PER_POINT})

    def put_per_point(self, tile: int, columns: dict[str, np.ndarray]) -> None:
        region = self.layout.tiles.region(tile)
        self.backing.each(
            lambda name: self.backing.put(name, self.maps[name], region, columns[name]), columns
        )

    def block(self, index: int) -> BlockRecord:
        record = self._sound_block(index)
        if record is None:
            raise Unfinished(f"Block {index} is missing or damaged. Run the job again to repair the store.")
        return record

    def sound_tiles(self, tiles: Sequence[int], device: Any) -> list[int]:
        return [index for index in tiles if self.backing.load(TileRecord, index) is not None]

    def sound_blocks(self, blocks: Sequence[int], device: Any) -> list[int]:
        """Their tiles must be sound."""
        sound = self.each_block(lambda index: self._sound_block(index) is not None, blocks)
        return list(compress(blocks, sound))

    def each_block(self, function: Callable[[int], Result], blocks: Sequence[int]) -> list[Result]:
        """For one of `runs`. Its tile is read first, or each thread would read it."""
        self.tile(self.layout.block(blocks[0]).tile)
        return self.backing.each(function, blocks)

    def runs(self, blocks: Iterable[int]) -> Iterator[tuple[int, ...]]:
        """The blocks a few at a time, each few from one tile."""
        length = max(1, min(RUN_LENGTH, RUN_STARTS // self.layout.block_size))
        for _, of_tile in groupby(blocks, lambda index: self.layout.block(index).tile):
            yield from batched(of_tile, length)

    def all_saved(self) -> bool:
        """On NFS a listing lags, and two shards that end together would each wait for the other."""
        counts = {BlockRecord: self.layout.n_blocks, TileRecord: len(self.layout.tiles)}
        return all(
            self.backing.has(kind, index)
            for kind, count in counts.items()
            for index in sorted(set(range(count)) - self.backing.saved(kind))
        )

    def _sound_block(self, index: int) -> BlockRecord | None:
        record = self.backing.load(BlockRecord, index)
        if record is None or str(record.signature) != self.tile(self.layout.block(index).tile).signature:
            return None
        return record
