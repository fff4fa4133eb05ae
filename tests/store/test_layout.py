import math
from dataclasses import replace

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from sweep.engine import options
from sweep.store import schema
from sweep.store.layout import Layout


def grids(prefix):
    sizes = st.lists(st.integers(1, 6), max_size=3)
    return sizes.map(lambda sizes: {f"{prefix}{i}": size for i, size in enumerate(sizes)})


@settings(derandomize=True, deadline=None, max_examples=80)
@given(grids("p"), grids("s").filter(lambda s: len(s) < 3), st.integers(1, 40), st.integers(1, 300))
def test_blocks_cover_the_grid_once_own_whole_chunks_and_nest_in_tiles(points, starts, tile_size, block_size):
    layout = Layout(points, starts, tile_size, block_size)
    visits = np.zeros([*points.values(), *starts.values()], int)
    flat = np.arange(layout.tiles.cells).reshape(list(points.values()))
    chunks, sizes = {**layout.points.chunks, **layout.starts.chunks}, points | starts
    seen = []
    for tile in range(len(layout.tiles)):
        in_tile = flat[tuple(layout.tiles.region(tile).values())].ravel()
        assert in_tile.tolist() == list(layout.tiles.span(tile))
        assert len(in_tile) <= tile_size
        for index in layout.blocks_of(tile):
            block = layout.block(index)
            assert block.tile == tile
            assert block.size == visits[tuple(block.region.values())].size <= block_size
            assert (in_tile[block.rows] == flat[tuple(block.region[dim] for dim in points)].ravel()).all()
            for dim, part in block.region.items():
                assert part.start % chunks[dim] == 0
                assert part.stop == min(sizes[dim], part.start + chunks[dim])
            visits[tuple(block.region.values())] += 1
            seen.append(index)
    assert (visits == 1).all()
    assert seen == list(range(layout.n_blocks))


@settings(derandomize=True, deadline=None, max_examples=80)
@given(grids("p"), st.integers(1, 40), st.integers(1, 5))
def test_pages_are_whole_tiles_in_order(points, tile_size, factor):
    layout = Layout(points, {"s": 3}, tile_size, 7)
    layout = replace(layout, page_size=factor * tile_size)
    tiles = [layout.tiles_of(page) for page in range(len(layout.pages))]
    assert [tile for own in tiles for tile in own] == list(range(len(layout.tiles)))
    for page, own in enumerate(tiles):
        assert [point for tile in own for point in layout.tiles.span(tile)] == list(layout.pages.span(page))


@st.composite
def shapes(draw, most):
    """Of up to four dimensions, and nearly so many cells."""
    sizes = []
    for _ in range(draw(st.integers(0, 3))):
        sizes.append(max(1, int((most // math.prod(sizes)) ** draw(st.floats(0, 1)))))
    return draw(st.permutations([*sizes, most // math.prod(sizes)]))


@st.composite
def large_jobs(draw):
    points = draw(shapes(draw(st.sampled_from([1, 100, 10**4, 10**5, 10**6, 2**20, 4 * 10**6]))))
    return points, draw(st.none() | shapes(10**9 // math.prod(points)))


@settings(derandomize=True, deadline=None, max_examples=300)
@given(large_jobs(), st.booleans())
@example(([1024, 1024], None), False)
def test_a_large_job_needs_under_fifty_thousand_files(job, planar):
    points, starts = (shape and {f"{id(shape)} {i}": n for i, n in enumerate(shape)} for shape in job)
    layout = Layout(points, starts, options.TILE_SIZE[planar], options.BLOCK_SIZE[planar])
    layout = options.coarsened(layout, keep_blocks=False)
    for_each_tile = len(schema.PER_POINT) + (2 if starts else 1)  # the census, and what blocks add to it
    chunks = (
        3 * layout.n_blocks + for_each_tile * len(layout.tiles) + len(schema.TABULATED) * len(layout.pages)
    )
    assert chunks < 49_000  # the rest is three for each array


def test_a_trillion_starts_are_laid_out_without_being_listed():
    layout = Layout({"a": 1000, "b": 1000}, {"u": 1024, "v": 1024}, 2048, 2**18)
    assert layout.n_blocks == 4 * 10**6
    last = layout.block(layout.n_blocks - 1)
    assert last.region == dict(a=slice(999, 1000), b=slice(999, 1000), u=slice(768, 1024), v=slice(0, 1024))
