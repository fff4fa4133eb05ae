"""Writing the finished dataset: a page of the tables, or the maps of a few blocks."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.engine.numbering import UNLISTED, Numbering
from sweep.engine.tally import Summary, Tally, tally
from sweep.engine.work import Unfinished, Work
from sweep.store.codes import Basin
from sweep.store.schema import PER_POINT, Variable
from sweep_kernels.results import LEFT
from sweep_kernels.table import blank, widened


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
    legends = {}
    parts: dict[str, list[np.ndarray]] = {name: [] for name in page.tables}
    for index in work.layout.tiles_of(page.index):
        counted = tally(work, index, page.blocks, device)
        indices = page.numbering.indices(index, counted)
        per_point = {name: getattr(counted.tile.classes, name) for name in PER_POINT}
        work.put_per_point(index, per_point | {"regime": counted.regime})
        for name, values in _rows(work, counted, indices, page.tables).items():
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


def _rows(
    work: Work, counted: Tally, indices: np.ndarray, tables: dict[str, Variable]
) -> dict[str, np.ndarray]:
    """A tile's rows of each table."""
    census, classes, n_starts = counted.tile.census, counted.tile.classes, work.layout.starts.cells
    attractors, equilibria, cycles = census.attractors, census.equilibria, census.cycles
    columns = {
        "table_full": census.full,
        "undecided_fraction": counted.undecided / n_starts,
        "diverged_fraction": counted.diverged / n_starts,
        "left_domain_fraction": counted.left / n_starts,
        "doubtful_fraction": counted.doubtful / n_starts,
        "attractor_limit": classes.attractor_limit,
        "basin_fraction": counted.hits / n_starts,
        "attractor_interior": attractors.interior,
        "attractor_period": attractors.period,
        "attractor_lyapunov": attractors.exponent,
        "attractor_state": attractors.state,
        "attractor_min": attractors.low,
        "attractor_max": attractors.high,
        "attractor_lost": attractors.lost,
        "equilibrium_type": equilibria.type,
        "equilibrium_state": equilibria.state,
        "equilibrium_eigenvalues": np.stack([equilibria.eigenvalues.real, equilibria.eigenvalues.imag], -1),
        "cycle_period": cycles.period,
        "cycle_multiplier": cycles.multiplier,
        "cycle_stable": cycles.stable,
        "cycle_state": cycles.state,
        "cycle_min": cycles.low,
        "cycle_max": cycles.high,
        "cycle_orbit": cycles.orbit,
    }
    point, entry = np.nonzero(indices != UNLISTED)
    rows = {}
    for name, variable in tables.items():
        column, shape = columns[name], (len(census), *variable.shape[len(work.layout.parameter_sizes) :])
        if "attractor" in variable.dims:
            rows[name] = np.full(shape, blank(column.dtype), column.dtype)
            rows[name][point, indices[point, entry]] = column[point, entry]
        else:
            rows[name] = widened(column[tuple(map(slice, shape))], shape)
    return rows
