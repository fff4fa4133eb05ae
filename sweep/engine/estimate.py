"""What a run would cost, from a small sample. Nothing is written."""

import math
import time
from dataclasses import dataclass, replace
from typing import Any

from sweep.engine import devices
from sweep.engine.blockwise.tasks import capture_blocks, take_tiles
from sweep.engine.blockwise.tile import Tile
from sweep.engine.options import Options
from sweep.engine.runner import planned_layout
from sweep.job import Job
from sweep.store.encoding import compressed
from sweep.store.locations import folder_at
from sweep.store.records import pack
from sweep.store.schema import TABLES, Schema

SAMPLES = 3  # places in the grid, since cost varies across it; a dry run stays within a few seconds
SHRINK = 4  # a sample is this much smaller than a tile or a block; smaller still would leave lanes idle
FILE_BYTES = 4096  # the least that a file takes on a disk
CENSUS_COPIES = 2  # the tables are in the dataset and in the records
BLOCK_FILES = 3  # `limit`, `basin` and the record, which compress about alike


@dataclass(frozen=True)
class Estimate:
    points: int
    starts: int  # in all; 0 for a regime map
    tiles: int
    blocks: int
    store_bytes: int
    loaded_bytes: int  # of the maps, uncompressed
    seconds: float  # the whole job, compilation included, on this machine's devices
    devices: list[str]
    threads: int


@dataclass
class Cost:
    """Of some points' census, or of some starts' capture."""

    count: int = 0
    seconds: float = 0.0
    size: int = 0  # bytes, compressed

    def add(self, count: int, began: float, data: bytes) -> None:
        self.count += count
        self.seconds += time.perf_counter() - began
        self.size += len(data)


def estimate(job: Job, options: Options) -> Estimate:
    layout = planned_layout(job, None if options.store is None else folder_at(options.store), options)
    schema, found = Schema(job, layout), devices.local_devices(options.device)
    batch, threads = devices.batch_size(found[0]), options.workers or devices.thread_count(found)
    small = replace(
        layout,
        tile_size=max(1, batch * layout.tile_size // SHRINK),
        block_size=max(1, batch * layout.block_size // SHRINK),
    )
    count = small.n_blocks or len(small.tiles)
    places = sorted({(2 * i + 1) * count // (2 * SAMPLES) for i in range(SAMPLES)})
    cold = _sample(Schema(job, small), places, found[0])
    census, capture = warm = _sample(Schema(job, small), places, found[0])
    compilation = max(0.0, sum(cost.seconds for cost in cold) - sum(cost.seconds for cost in warm))

    points, starts = layout.tiles.cells, layout.tiles.cells * layout.starts.cells * job.is_basins
    seconds = compilation + census.seconds * points / census.count / min(threads, len(layout.tiles))
    size = CENSUS_COPIES * census.size * points / census.count + _fixed_bytes(schema)
    if starts:
        seconds += capture.seconds * starts / capture.count / min(threads, layout.n_blocks)
        size += BLOCK_FILES * max(capture.size * starts / capture.count, FILE_BYTES * layout.n_blocks)
    loaded = sum(math.prod(v.shape) * v.dtype.itemsize for v in schema.maps().values())
    names = [devices.device_name(device) for device in found]
    return Estimate(
        points, starts, len(layout.tiles), layout.n_blocks, int(size), loaded, seconds, names, threads
    )


def _sample(schema: Schema, places: list[int], device: Any) -> tuple[Cost, Cost]:
    """The census and the capture at these blocks, or at these tiles of a regime map."""
    job, layout, census, capture = schema.job, schema.layout, Cost(), Cost()
    tiles: dict[int, Tile] = {}
    for place in places:
        index = layout.block(place).tile if job.is_basins else place
        if index not in tiles:
            began = time.perf_counter()
            (taken,) = take_tiles(job, layout, [index], device)
            census.add(len(taken), began, pack(taken, ""))
            tiles[index] = Tile(job.model, job.points(layout.tiles.region(index)), taken.census)
        if job.is_basins:
            began = time.perf_counter()
            (block,) = capture_blocks(job, layout, [place], tiles[index], device)
            capture.add(block.outcome.size, began, compressed(block.outcome.tobytes()))
    return census, capture


def _fixed_bytes(schema: Schema) -> int:
    """The coordinates, which hardly compress, and the many small files."""
    n_tables = len(schema.tables(dict.fromkeys(TABLES, 1)))
    files = n_tables * (len(schema.layout.pages) + 1) + len(schema.maps()) * (len(schema.layout.tiles) + 1)
    return sum(values.nbytes for _, values in schema.coordinates().values()) + FILE_BYTES * files
