"""A run from start to end: claim the backing, take the census, capture the blocks, assemble."""

import json
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from sweep.engine.assembly import Doubts, assemble
from sweep.engine.executors import Executor, Threads, completed
from sweep.engine.options import Options, layout_of
from sweep.engine.progress import Meter, display
from sweep.engine.tasks import Task, capture_tasks, census_tasks
from sweep.engine.work import Unfinished, Work
from sweep.errors import InputError
from sweep.store import header as headers
from sweep.store.backing import Backing, Memory
from sweep.store.disk import Disk, writing
from sweep.store.folder import Folder, folder_at
from sweep.store.layout import Layout
from sweep.store.schema import Schema

if TYPE_CHECKING:
    from sweep.job import Job


@dataclass
class Report:
    """What one run did."""

    backing: Backing
    computed: dict[str, int] = field(default_factory=lambda: {"tiles": 0, "blocks": 0})
    reused: dict[str, int] = field(default_factory=lambda: {"tiles": 0, "blocks": 0})
    devices: set[str] = field(default_factory=set)
    doubts: Doubts | None = None  # None while other shards have work left
    seconds: float = 0.0

    @property
    def repaired(self) -> dict[str, str]:
        """The keys that were missing or damaged, once the store is whole again."""
        return self.backing.faults if isinstance(self.backing, Disk) and self.doubts else {}

    def warnings(self) -> list[str]:
        layout, doubts = self.backing.schema.layout, self.doubts or Doubts()
        points = layout.tiles.cells
        counts = [
            (doubts.undecided_starts, points * layout.starts.cells, "starts are undecided: they lie too "
             "close to a basin boundary to place, or reached no attractor within the budget, as on closed "
             "orbits or a heteroclinic cycle."),
            (doubts.undecided_points, points, "parameter points have `undecided` in their regime: the census "
             "left something unsettled there, so it may lack an attractor."),
            (doubts.full_points, points, "parameter points have more equilibria or attractors than a table "
             "holds; `table_full` marks them. A smaller box has fewer."),
        ]  # fmt: skip
        return [f"{count:,} of {total:,} {text}" for count, total, text in counts if count]


def execute(job: "Job", options: Options) -> Report:
    began = time.perf_counter()
    folder = None if options.store is None else folder_at(options.store)
    # Refusals come first: they need no cluster, and must leave the store as it is.
    layout = planned_layout(job, folder, options)
    with ExitStack() as stack:
        meter = Meter(stack.enter_context(display(options.progress)))
        executor = stack.enter_context(closing(_executor(options, meter)))
        backing = Memory(Schema(job, layout)) if folder is None else _disk(job, layout, folder, options)
        work, report = Work(backing, executor.own_device), Report(backing)
        _Phases(work, executor, meter, report).compute(options)
        try:
            if options.shard is None or work.all_saved():
                report.doubts = assemble(work, meter)
        except Unfinished:
            if options.shard is None:  # otherwise the damage is in another shard's part, and is its to repair
                raise
    report.seconds = time.perf_counter() - began
    return report


def planned_layout(job: "Job", folder: Folder | None, options: Options) -> Layout:
    """The layout of the store that is there, or a new one. A folder that the job may not use is refused."""
    if folder is not None:
        with writing(folder, begun=False):
            header = headers.occupant(folder)
        if header is not None and not options.overwrite:
            headers.refuse_another(folder, header, job, options.block_size)
            return layout_of(job, **json.loads(header["settings"]))
    return layout_of(job, block_size=options.block_size)


def _executor(options: Options, meter: Meter) -> Executor:
    if options.client is None and options.workers is None:
        return Threads(options.device)
    from sweep.engine.cluster import Cluster

    return Cluster(options.client, options.workers, options.device, meter)


def _disk(job: "Job", layout: Layout, folder: Folder, options: Options) -> Disk:
    with writing(folder, begun=False):
        header = headers.occupant(folder)
        if header is None:
            header = headers.claim(folder, Schema(job, layout))
        elif options.overwrite:
            _require_runnable(job)
            header = headers.replace(folder, Schema(job, layout))
    headers.refuse_another(folder, header, job, options.block_size)  # another run may have claimed it first
    disk = Disk(folder, Schema(job, layout_of(job, **json.loads(header["settings"]))), header)
    disk.lay_out()
    return disk


def _require_runnable(job: "Job") -> None:
    """A job read from a store may lack its function or its solver, and must not erase what it cannot redo."""
    _ = job.solver  # which refuses one that cannot be rebuilt
    if not job.model.field.is_known:
        raise InputError(
            "This job's model was made from a Python function, which a store cannot keep. Make the model "
            "again, and repeat the original call."
        )


@dataclass
class _Phases:
    work: Work
    executor: Executor
    meter: Meter
    report: Report

    def compute(self, options: Options) -> None:
        """The tiles and blocks of this run's share that are missing or damaged."""
        layout = self.work.layout
        blocks = options.share(layout.n_blocks)
        if not self.work.job.is_basins:
            tiles = options.share(len(layout.tiles))
        elif blocks:
            tiles = range(layout.block(blocks[0]).tile, layout.block(blocks[-1]).tile + 1)
        else:
            return
        missing = self._survey(
            "census", "tiles", tiles, self.work.sound_tiles(tiles), lambda i: len(layout.tiles.span(i))
        )
        self._run("tiles", census_tasks(layout, missing, self._batch(missing)))
        if blocks:
            missing = self._survey(
                "capture", "blocks", blocks, self.work.sound_blocks(blocks), lambda i: layout.block(i).size
            )
            self._run("blocks", capture_tasks(layout, missing, self._batch(missing)))

    def _survey(
        self, stage: str, unit: str, wanted: range, sound: Iterator[int], size: Callable[[int], int]
    ) -> list[int]:
        done = set()
        for index in sound:
            done.add(index)
            self.meter.advance()
        self.report.reused[unit] = len(done)
        self.meter.begin(stage, sum(map(size, wanted)), sum(map(size, done)))
        return [index for index in wanted if index not in done]

    def _batch(self, missing: list[int]) -> int:
        """As large as suits the devices, unless that would leave some of them idle."""
        return max(1, min(self.executor.batch, len(missing) // self.executor.slots()))

    def _run(self, unit: str, tasks: Iterable[Task]) -> None:
        for task, device in completed(self.executor, self.work, tasks, self.meter.advance):
            self.report.computed[unit] += len(task.indices)
            self.report.devices.add(device)
            self.meter.advance(task.size)
