"""A tile once all its blocks are done: the census with what they found, and where their starts went."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from sweep.engine.blockwise.tasks import compiling_for
from sweep.engine.blockwise.tile import Tile, digest
from sweep.engine.blockwise.work import Work
from sweep.store.codes import Limit
from sweep.store.records import AdmissionRecord, Outcomes
from sweep_kernels.results import DIVERGED, FOUND, LEFT, UNDECIDED, Found


@dataclass(frozen=True)
class Summary:
    """A block's record without the outcome of each start."""

    outcomes: Outcomes
    found: Found
    device: str


@dataclass(frozen=True)
class Tally:
    tile: Tile
    outcomes: dict[int, Outcomes]  # of each block, with found rows replaced by their entries
    hits: np.ndarray  # (point, entry): the starts that reached each attractor
    undecided: np.ndarray  # (point,) starts
    diverged: np.ndarray  # (point,) starts
    left: np.ndarray  # (point,) starts that left the domain
    doubtful: np.ndarray  # (point,) starts
    regime: np.ndarray  # (point,)
    devices: set[str]

    @property
    def listed(self) -> np.ndarray:
        """(point, entry): the attractors that go into the dataset."""
        return self.tile.census.attractors.interior | (self.hits > 0)


def tally(work: Work, index: int, blocks: Mapping[int, Summary], device: Any) -> Tally:
    """`blocks` holds those of this tile, at least."""
    tile = work.tile(index)
    own = {block: blocks[block] for block in work.layout.blocks_of(index)}
    devices = {work.census_device(index), *(summary.device for summary in own.values())}
    outcomes = {block: summary.outcomes for block, summary in own.items()}
    found = {block: summary.found for block, summary in own.items() if len(summary.found)}
    if found:
        admission = _admit(work, index, Found.concatenate(list(found.values())), device)
        tile = Tile(tile.model, tile.points, admission.census)
        entries = np.split(admission.entry, np.cumsum([len(rows) for rows in found.values()])[:-1])
        for block, entry in zip(found, entries, strict=True):
            fate = outcomes[block].fate.copy()
            new = fate >= FOUND
            fate[new] = np.where(entry >= 0, entry, UNDECIDED)[fate[new] - FOUND]
            outcomes[block] = outcomes[block].replace(fate=fate)
    return _counted(tile, outcomes, devices)


def _admit(work: Work, index: int, found: Found, device: Any) -> AdmissionRecord:
    """Kept as a record, so that a finished store is checked against what was found, not found anew."""
    tile = work.tile(index)
    signature = digest(np.array(tile.signature), *found.to_arrays().values())
    record = work.backing.load(AdmissionRecord, index)
    if record is None or str(record.signature) != signature:
        from sweep_kernels.census import admit

        with compiling_for(work.schema.job):
            census, entry = admit(
                tile.model.system, tile.points, tile.census, found, orbits=True, device=device
            )
        record = AdmissionRecord(census, np.asarray(entry), np.array(signature))
        work.backing.save(index, record)
    return record


def _counted(tile: Tile, outcomes: dict[int, Outcomes], devices: set[str]) -> Tally:
    hits = np.zeros_like(tile.census.attractors.kind, np.int64)
    undecided, diverged, left, doubtful = np.zeros((4, len(hits)), np.int64)
    regime = tile.classes.regime.copy()
    if outcomes:
        rows = Outcomes.concatenate(list(outcomes.values()))
        captured = rows[rows.fate >= 0]
        np.add.at(hits, (captured.point, captured.fate), captured.count)
        for total, fate in ((undecided, UNDECIDED), (diverged, DIVERGED), (left, LEFT)):
            np.add.at(total, rows.point[rows.fate == fate], rows.count[rows.fate == fate])
        np.add.at(doubtful, rows.point, rows.doubtful)
        regime[rows.point[rows.escaped]] |= 1 << Limit.DIVERGED
    return Tally(tile, outcomes, hits, undecided, diverged, left, doubtful, regime, devices)
