"""A job and its backing: which tiles and blocks are done, and doing the others."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from sweep.engine.devices import device_name, host_device
from sweep.engine.tasks import Task, compute
from sweep.engine.tile import Tile
from sweep.errors import RunError
from sweep.store.backing import Backing
from sweep.store.records import BlockRecord, Record, TileRecord
from sweep.store.schema import PER_POINT

CACHED_TILES = 8  # blocks are handed out tile by tile, so only a few are in use at once


class Unfinished(RunError):
    """A record that the next step needs is missing or damaged."""


@dataclass(frozen=True)
class Done:
    """The result of a task."""

    device: str
    records: Sequence[Record] | None = None  # for the caller to keep, if the worker cannot reach the backing


class Work:
    def __init__(self, backing: Backing, own_device: Callable[[], Any] = host_device) -> None:
        """`own_device` gives the device for the little that is computed outside the tasks."""
        self.own_device = own_device
        self.backing, self.schema = backing, backing.schema
        self.job, self.layout = backing.schema.job, backing.schema.layout
        self.tile = lru_cache(CACHED_TILES)(self._read_tile)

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
        self.backing.put(
            "limit", block.region, self.tile(block.tile).block_limits(record).take(record.outcome)
        )

    def put_regime(self, index: int) -> None:
        """For regime maps. In a basin map the blocks may yet add to the census."""
        classes, region = self.tile(index).classes, self.layout.tiles.region(index)
        for name in PER_POINT:
            self.backing.put(name, region, getattr(classes, name))

    def block(self, index: int) -> BlockRecord:
        record = self._sound_block(index)
        if record is None:
            raise Unfinished(f"Block {index} is missing or damaged. Run the job again to repair the store.")
        return record

    def sound_tiles(self, tiles: range) -> Iterator[int]:
        saved = self.backing.saved(TileRecord)
        return (
            index for index in tiles if index in saved and self.backing.load(TileRecord, index) is not None
        )

    def sound_blocks(self, blocks: range) -> Iterator[int]:
        """Their tiles must be sound."""
        saved = self.backing.saved(BlockRecord)
        return (index for index in blocks if index in saved and self._sound_block(index) is not None)

    def all_saved(self) -> bool:
        counts = {TileRecord: len(self.layout.tiles), BlockRecord: self.layout.n_blocks}
        return all(self.backing.saved(kind).issuperset(range(count)) for kind, count in counts.items())

    def _sound_block(self, index: int) -> BlockRecord | None:
        record = self.backing.load(BlockRecord, index)
        if record is None or str(record.signature) != self.tile(self.layout.block(index).tile).signature:
            return None
        return record

    def _read_tile(self, index: int) -> Tile:
        record = self.backing.load(TileRecord, index)
        if record is None:
            raise Unfinished(
                f"The census of tile {index} is missing or damaged. Run the job again to repair the store."
            )
        return Tile(self.job.model, self.job.points(self.layout.tiles.region(index)), record.census)
