"""The last stage: from the records to the finished dataset.

It is a function of the records alone, so any run may do it, two at once may, and doing it again repairs.
The executor reads and writes the files. The calling process only numbers the attractors.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from sweep.engine.blockwise.work import Work
from sweep.engine.execution.executors import Executor, completed
from sweep.engine.finishing.doubts import Doubts, doubts_of
from sweep.engine.finishing.numbering import Kinds, Members, Numbering, kinds_of, members_of
from sweep.engine.finishing.pages import Legend, Page, put_blocks, put_page
from sweep.engine.finishing.tally import Summary, tally
from sweep.engine.reporting.progress import Meter

Blocks = Mapping[int, Summary]


@dataclass(frozen=True)
class Survey:
    """What must be known of every tile before any table can be written."""

    kinds: Kinds
    equilibria: int  # the most at one point
    cycles: int
    devices: set[str]
    doubts: Doubts


def assemble(work: Work, executor: Executor, meter: Meter) -> Doubts:
    layout = work.layout
    meter.begin("tables", len(layout.tiles) + layout.n_blocks)
    spread = partial(completed, executor, work, heartbeat=meter.advance)
    summaries: dict[int, Summary] = {}
    for run, read in spread(_summarise, work.runs(range(layout.n_blocks))):
        summaries.update(zip(run, read, strict=True))

    def blocks_of(tiles: Iterable[int]) -> Blocks:
        return {block: summaries[block] for tile in tiles for block in layout.blocks_of(tile)}

    tiles = [(index, blocks_of([index])) for index in range(len(layout.tiles))]
    surveys = [survey for _, survey in spread(_survey, tiles)]
    numbering = Numbering(layout.tiles)
    for survey in surveys:
        numbering.survey(survey.kinds)
    contests = [(*tile, numbering.contested) for tile in tiles if numbering.contested]
    members = {index: own for (index, *_), own in spread(_members, contests)}
    numbering.settle([members[index] for index in sorted(members)])

    widths = {
        "attractor": len(numbering),
        "equilibrium": max(survey.equilibria for survey in surveys),
        "cycle": max(survey.cycles for survey in surveys),
    }
    tables = work.schema.tables(widths)
    work.backing.declare(tables)
    pages = (
        Page(index, blocks_of(layout.tiles_of(index)), numbering.within(layout.pages.span(index)), tables)
        for index in range(len(layout.pages))
    )
    legends: dict[int, Legend] = {}
    for page, of_page in spread(put_page, pages):
        legends |= of_page
        meter.advance(len(layout.tiles_of(page.index)))
    runs = ({block: legends[block] for block in run} for run in work.runs(range(layout.n_blocks)))
    for written, _ in spread(put_blocks, runs):
        meter.advance(len(written))
    work.backing.finish(sorted({name for survey in surveys for name in survey.devices}))
    return sum((survey.doubts for survey in surveys), Doubts())


def _summarise(work: Work, blocks: Sequence[int], device: Any) -> list[Summary]:
    def summary(index: int) -> Summary:
        record = work.block(index)
        return Summary(record.outcomes, record.found, str(record.device))

    return work.each_block(summary, blocks)


def _survey(work: Work, tile: tuple[int, Blocks], device: Any) -> Survey:
    counted = tally(work, *tile, device)
    census = counted.tile.census
    return Survey(
        kinds_of(counted),
        equilibria=int((census.equilibria.type >= 0).sum(axis=1).max()),
        cycles=int((~np.isnan(census.cycles.period)).sum(axis=1).max()),
        devices=counted.devices,
        doubts=doubts_of(counted),
    )


def _members(work: Work, contest: tuple[int, Blocks, set[int]], device: Any) -> Members:
    index, blocks, contested = contest
    return members_of(tally(work, index, blocks, device), work.layout.tiles.span(index).start, contested)
