"""How a job is cut into blocks, census tiles and pages. Each owns whole chunks of the arrays it writes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

Region = dict[str, slice]


@dataclass(frozen=True)
class Tiling:
    """A grid cut into slabs, each of which is one run of cells in C order."""

    sizes: Mapping[str, int]
    chunks: Mapping[str, int]

    @classmethod
    def cut(cls, sizes: Mapping[str, int], budget: int, *, multiple_of: "Tiling | None" = None) -> "Tiling":
        """Slabs of at most `budget` cells, as even as can be, and made of whole slabs of `multiple_of`."""
        chunks = {}
        for dim, size in reversed(list(sizes.items())):
            unit = multiple_of.chunks[dim] if multiple_of else 1
            units = _ceil(size, unit)
            slabs = 1 if size <= budget else _ceil(units, max(budget // unit, 1))
            chunks[dim] = min(size, _ceil(units, slabs) * unit)
            budget = budget // size if slabs == 1 else 0
        return cls(dict(sizes), {dim: chunks[dim] for dim in sizes})

    @property
    def cells(self) -> int:
        return math.prod(self.sizes.values())

    def __len__(self) -> int:
        return math.prod(_ceil(size, self.chunks[dim]) for dim, size in self.sizes.items())

    def region(self, slab: int) -> Region:
        region = {}
        for dim, size in reversed(list(self.sizes.items())):
            chunk = self.chunks[dim]
            slab, place = divmod(slab, _ceil(size, chunk))
            region[dim] = slice(place * chunk, min(size, (place + 1) * chunk))
        return {dim: region[dim] for dim in self.sizes}

    def span(self, slab: int) -> range:
        """The slab's cells, as flat indices."""
        first, count = 0, 1
        for dim, part in self.region(slab).items():
            first = first * self.sizes[dim] + part.start
            count *= part.stop - part.start
        return range(first, first + count)

    def holding(self, cell: int) -> int:
        """The slab that holds a flat index."""
        slab, stride = 0, 1
        for dim, size in reversed(list(self.sizes.items())):
            cell, place = divmod(cell, size)
            slab += stride * (place // self.chunks[dim])
            stride *= _ceil(size, self.chunks[dim])
        return slab


@dataclass(frozen=True)
class Block:
    tile: int
    rows: slice  # its parameter points, among those of the tile
    region: Region
    n_starts: int  # at each of those points

    @property
    def size(self) -> int:
        return (self.rows.stop - self.rows.start) * self.n_starts


@dataclass(frozen=True)
class Layout:
    """Blocks are numbered tile by tile. A regime map has tiles and no blocks."""

    parameter_sizes: Mapping[str, int]
    start_sizes: Mapping[str, int] | None  # None for a regime map
    tile_size: int
    block_size: int
    page_size: int | None = None  # None in format 1, where each tile is a page

    @cached_property
    def starts(self) -> Tiling:
        return Tiling.cut(self.start_sizes or {}, self.block_size)

    @cached_property
    def points(self) -> Tiling:
        """The parameter points of the blocks."""
        return Tiling.cut(self.parameter_sizes, min(self.tile_size, self.block_size // self.starts.cells))

    @cached_property
    def tiles(self) -> Tiling:
        return Tiling.cut(self.parameter_sizes, self.tile_size, multiple_of=self.points)

    @cached_property
    def pages(self) -> Tiling:
        """The chunks of the tables. There are so many tables that each tile cannot have a file in each."""
        if self.page_size is None:
            return self.tiles
        return Tiling.cut(self.parameter_sizes, self.page_size, multiple_of=self.tiles)

    @property
    def n_blocks(self) -> int:
        return 0 if self.start_sizes is None else len(self.points) * len(self.starts)

    def block(self, index: int) -> Block:
        points, starts = divmod(index, len(self.starts))
        span = self.points.span(points)
        tile = self.tiles.holding(span.start)
        first = span.start - self.tiles.span(tile).start
        region = self.points.region(points) | self.starts.region(starts)
        return Block(tile, slice(first, first + len(span)), region, len(self.starts.span(starts)))

    def tiles_of(self, page: int) -> range:
        span = self.pages.span(page)
        return range(self.tiles.holding(span[0]), self.tiles.holding(span[-1]) + 1)

    def blocks_of(self, tile: int) -> range:
        if self.start_sizes is None:
            return range(0)
        span = self.tiles.span(tile)
        first, last = self.points.holding(span[0]), self.points.holding(span[-1])
        return range(first * len(self.starts), (last + 1) * len(self.starts))


def _ceil(a: int, b: int) -> int:
    return -(-a // b)
