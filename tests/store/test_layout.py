import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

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


def test_a_trillion_starts_are_laid_out_without_being_listed():
    layout = Layout({"a": 1000, "b": 1000}, {"u": 1024, "v": 1024}, 2048, 2**18)
    assert layout.n_blocks == 4 * 10**6
    last = layout.block(layout.n_blocks - 1)
    assert last.region == dict(a=slice(999, 1000), b=slice(999, 1000), u=slice(768, 1024), v=slice(0, 1024))
