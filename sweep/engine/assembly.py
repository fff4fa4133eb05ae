"""The last phase: from the records to the finished dataset, tile by tile.

It is a function of the records alone, so any run may do it, two at once may, and doing it again repairs.
"""

from dataclasses import dataclass
from functools import lru_cache, partial

import numpy as np

from sweep.engine.numbering import UNLISTED, Numbering
from sweep.engine.progress import Meter
from sweep.engine.tally import Tally, tally
from sweep.engine.work import Work
from sweep.store.codes import Basin, Limit
from sweep.store.schema import PER_POINT, Variable
from sweep_kernels.table import blank, widened

CACHED_TALLIES = 32  # a plane of 256 by 256 points is then read once


@dataclass
class Doubts:
    """What the user must be warned of."""

    undecided_starts: int = 0
    undecided_points: int = 0
    full_points: int = 0


def assemble(work: Work, meter: Meter) -> Doubts:
    layout, backing = work.layout, work.backing
    tiles = range(len(layout.tiles))
    meter.begin("tables", len(tiles) + layout.n_blocks)
    # Each pass visits every tile, so a cache helps only if it holds them all.
    tally_of = lru_cache(len(tiles) if len(tiles) <= CACHED_TALLIES else 0)(partial(tally, work))
    numbering, doubts = Numbering(layout.tiles), Doubts()
    widths, devices = {"equilibrium": 0, "cycle": 0}, set()
    for counted in map(tally_of, tiles):
        census = counted.tile.census
        numbering.survey(counted)
        for table, used in (
            ("equilibrium", census.equilibria.type >= 0),
            ("cycle", ~np.isnan(census.cycles.period)),
        ):
            widths[table] = max(widths[table], int(used.sum(axis=1).max()))
        devices |= counted.devices
        doubts.undecided_starts += int(counted.undecided.sum())
        doubts.undecided_points += int((counted.regime >> Limit.UNDECIDED & 1).sum())
        doubts.full_points += int(census.full.sum())
        meter.advance(0)
    numbering.settle(tally_of)
    tables = work.schema.tables(widths | {"attractor": len(numbering)})
    backing.declare(tables)
    for index in tiles:
        counted = tally_of(index)
        indices = numbering.indices(index, counted)
        _put_tables(work, index, counted, indices, tables)
        meter.advance(1)
        for block in counted.outcomes:
            _put_block(work, block, counted, indices)
            meter.advance(1)
    backing.finish(sorted(devices))
    return doubts


def _put_block(work: Work, index: int, counted: Tally, indices: np.ndarray) -> None:
    point, fate = counted.outcomes[index].point, counted.outcomes[index].fate
    basin = np.maximum(fate, np.int16(Basin.RESTING))  # the kernels' negative fates are the dataset's codes
    basin[fate >= 0] = indices[point[fate >= 0], fate[fate >= 0]]
    region, outcome = work.layout.block(index).region, work.block(index).outcome
    work.backing.put("limit", region, counted.tile.limits(point, fate).take(outcome))
    work.backing.put("basin", region, basin.take(outcome))


def _put_tables(
    work: Work, index: int, counted: Tally, indices: np.ndarray, tables: dict[str, Variable]
) -> None:
    census, classes, n_starts = counted.tile.census, counted.tile.classes, work.layout.starts.cells
    attractors, equilibria, cycles = census.attractors, census.equilibria, census.cycles
    region = work.layout.tiles.region(index)
    for name in PER_POINT:
        work.backing.put(name, region, counted.regime if name == "regime" else getattr(classes, name))
    columns = {
        "table_full": census.full,
        "undecided_fraction": counted.undecided / n_starts,
        "diverged_fraction": counted.diverged / n_starts,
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
    for name, variable in tables.items():
        column, shape = columns[name], (len(census), *variable.shape[len(region) :])
        if "attractor" in variable.dims:
            values = np.full(shape, blank(column.dtype), column.dtype)
            values[point, indices[point, entry]] = column[point, entry]
        else:
            values = widened(column[tuple(map(slice, shape))], shape)
        work.backing.put(name, region, values)
