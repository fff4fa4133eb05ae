"""Checking a store without changing it: a run whose writes are only compared."""

import json
import os

from sweep.engine.assembly import assemble
from sweep.engine.options import layout_of
from sweep.engine.progress import Meter
from sweep.engine.work import Unfinished, Work
from sweep.store.disk import Disk
from sweep.store.folder import folder_at
from sweep.store.header import read_attributes, require_header, stored_job
from sweep.store.records import BlockRecord
from sweep.store.schema import Schema


def verify(store: str | os.PathLike[str]) -> dict[str, str]:
    """The keys of a store that are "missing" or "damaged". Work that is yet to be done counts as missing."""
    folder = folder_at(store)
    header = require_header(folder)
    job = stored_job(folder, header)
    disk = Disk(folder, Schema(job, layout_of(job, **json.loads(header["settings"]))), header, read_only=True)
    disk.lay_out()
    work = Work(disk)
    if (read_attributes(folder) or {}).get("complete"):
        try:
            assemble(work, Meter())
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
