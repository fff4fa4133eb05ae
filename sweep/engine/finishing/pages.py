"""Writing the finished dataset: a page of the tables, or the maps of a few blocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.engine.blockwise.work import Unfinished, Work
from sweep.engine.finishing.numbering import UNLISTED, Numbering
from sweep.engine.finishing.tally import Summary, Tally, tally
from sweep.store.codes import Basin
from sweep.store.columns import Counts, columns
from sweep.store.schema import PER_POINT, Variable
from sweep_kernels.results import LEFT
from sweep_kernels.table import at_entries, widened


@dataclass(frozen=True)
class Page:
    index: int
    blocks: Mapping[int, Summary]
    numbering: Numbering
    tables: dict[str, Variable]


@dataclass(frozen=True)
class Legend:
    """What each outcome of a block stands for."""

    fate: np.ndarray  # as the block's record has it
    limit: np.ndarray
    basin: np.ndarray


def put_page(work: Work, page: Page, device: Any) -> dict[int, Legend]:
    """Gives the legend of each of the page's blocks."""
    legends: dict[int, Legend] = {}
    parts: dict[str, list[np.ndarray]] = {name: [] for name in page.tables}
    for index in work.layout.tiles_of(page.index):
        counted = tally(work, index, page.blocks, device)
        indices = page.numbering.indices(index, counted)
        per_point = {name: getattr(counted.tile.classes, name) for name in PER_POINT}
        work.put_per_point(index, per_point | {"regime": counted.regime})
        for name, values in _rows(work, page, counted, indices).items():
            parts[name].append(values)
        legends |= {block: _legend(block, page.blocks[block], counted, indices) for block in counted.outcomes}
    region = work.layout.pages.region(page.index)
    work.backing.each(
        lambda name: work.backing.put(name, page.tables[name], region, np.concatenate(parts[name])), parts
    )
    return legends


def put_blocks(work: Work, legends: dict[int, Legend], device: Any) -> None:
    def put(index: int) -> None:
        record, legend = work.block(index), legends[index]
        if not np.array_equal(record.outcomes.fate, legend.fate):
            raise Unfinished(f"Another run has just computed block {index} anew. Run the job again.")
        region = work.layout.block(index).region
        for name, codes in (("limit", legend.limit), ("basin", legend.basin)):
            work.backing.put(name, work.maps[name], region, codes.take(record.outcome))

    work.each_block(put, list(legends))


def _legend(block: int, summary: Summary, counted: Tally, indices: np.ndarray) -> Legend:
    point, fate = counted.outcomes[block].point, counted.outcomes[block].fate
    basin = np.maximum(fate, np.int16(Basin.RESTING))  # the kernels' negative fates are the dataset's codes
    basin[fate == LEFT] = Basin.LEFT_DOMAIN
    basin[fate >= 0] = indices[point[fate >= 0], fate[fate >= 0]]
    return Legend(summary.outcomes.fate, counted.tile.limits(point, fate), basin)


def _rows(work: Work, page: Page, counted: Tally, indices: np.ndarray) -> dict[str, np.ndarray]:
    """A tile's rows of each table."""
    counts = Counts(counted.hits, counted.undecided, counted.diverged, counted.left, counted.doubtful)
    tile = counted.tile
    values = columns(tile.census, tile.classes.attractor_limit, counts, work.layout.starts.cells)
    point, entry = np.nonzero(indices != UNLISTED)
    width = page.tables["attractor_limit"].shape[-1]
    sources = np.full((len(indices), width), -1, order="F")
    sources[point, indices[point, entry]] = entry
    rows = {}
    for name, variable in page.tables.items():
        column = values[name]
        shape = (len(tile.census), *variable.shape[len(work.layout.parameter_sizes) :])
        if "attractor" in variable.dims:
            rows[name] = at_entries(column, sources)
        else:
            rows[name] = widened(column[tuple(map(slice, shape))], shape)
    return rows
