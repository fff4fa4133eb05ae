"""Checking a store without changing it: a run whose writes are only compared."""

import os

from sweep.engine.blockwise.work import Unfinished, Work
from sweep.engine.execution.executors import InTurn
from sweep.engine.finishing.assembly import assemble
from sweep.engine.reporting.progress import Meter
from sweep.store.disk import Disk, claims_to_be_complete
from sweep.store.header import refuse_saved_dataset, require_header, stored_job
from sweep.store.locations import folder_at
from sweep.store.records import BlockRecord
from sweep.store.schema import stored_schema


def verify(store: str | os.PathLike[str]) -> dict[str, str]:
    """The keys of a store that are "missing" or "damaged". Work that is yet to be done counts as missing."""
    folder = folder_at(store)
    refuse_saved_dataset(folder)
    header = require_header(folder)
    schema = stored_schema(stored_job(folder, header), header)
    disk = Disk(folder, schema, header, was_complete=claims_to_be_complete(folder, header), read_only=True)
    disk.lay_out()
    work = Work(disk)
    if disk.was_complete:
        try:
            assemble(work, InTurn(), Meter())
            return disk.faults
        except Unfinished:
            pass  # the tables cannot be checked, but the sound tiles and blocks can
    for tile in range(len(work.layout.tiles)):
        _check_tile(work, disk, tile)
    return disk.faults


def _check_tile(work: Work, disk: Disk, tile: int) -> None:
    try:
        work.tile(tile)
    except Unfinished:
        for block in work.layout.blocks_of(tile):
            disk.load(BlockRecord, block)
        return
    if not work.job.is_basins:
        work.put_regime(tile)
    for block in work.layout.blocks_of(tile):
        try:
            work.put_limit(block, work.block(block))
        except Unfinished:
            disk.faults.setdefault(disk.record_key(BlockRecord, block), "damaged")
