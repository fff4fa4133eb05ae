"""The executor for dask.distributed. Workers read the census from the store and write their own blocks."""

import itertools
import logging
import signal
import threading
import uuid
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from sweep.engine import devices
from sweep.engine.blockwise.tasks import Task, compute
from sweep.engine.blockwise.tile import Tile
from sweep.engine.blockwise.work import Done, Work
from sweep.engine.execution.executors import HEARTBEAT, InTurn, Item, Step
from sweep.engine.execution.roster import Roster, other_version, own_fingerprint
from sweep.engine.reporting.progress import Meter
from sweep.errors import InputError, RunError, brief, import_extra
from sweep.store.disk import Disk
from sweep.store.folder import Revoked
from sweep.store.header import Attributes
from sweep.store.locations import folder_at
from sweep.store.schema import Schema

CACHED_RUNS = 2  # a worker of a long-lived cluster may serve one run while another winds down


@dataclass(frozen=True)
class Store:
    """The run's store. A worker writes under the run's lease, so it cannot write to any other."""

    address: str
    lease: str | None
    header: Attributes
    was_complete: bool


@dataclass(frozen=True)
class Order:
    """What a worker is told once for a whole run."""

    schema: Schema = field(compare=False)
    store: Store | None = field(compare=False)  # without one, records go back to the caller
    device: str | None
    fingerprint: str
    token: str


@dataclass(frozen=True)
class Reply:
    result: Any
    faults: dict[str, str] = field(default_factory=dict)  # that the worker has found in the store


class Cluster:
    """On a client, on the scheduler at an address, or on a local cluster of so many processes."""

    def __init__(self, client: Any, workers: int | None, device: str | None, meter: Meter) -> None:
        self._device = device
        self._order: Any = None
        self._faults: dict[str, str] = {}
        with ExitStack() as stack:
            self._client = _connect(client, workers, stack)
            self._roster = Roster(self._client)
            self._pool = self._client.get_executor(pure=False)
            stack.callback(self._pool.shutdown, wait=False)
            # This waits for the first worker, and refuses a missing GPU before the store is touched.
            meter.begin("cluster", 1)
            asked = self._pool.submit(_batch_size, device)
            while not wait([asked], HEARTBEAT).done:
                self._roster.look()
                meter.advance()
            self.batch: int = self.result(asked)
            self._roster.look(now=True)
            meter.advance(1)
            self._stack = stack.pop_all()

    def slots(self) -> int:
        self._roster.look()
        return max(1, self._roster.threads)

    def submit(self, work: Work, step: Step[Item, Any], item: Item) -> Future[Reply]:
        if self._order is None:
            self._order = self._place_order(work)
        call: Any = (step, item)
        if not isinstance(work.backing, Disk):
            if not isinstance(item, Task):  # the records are here, out of the workers' reach
                return InTurn().submit(work, lambda *arguments: Reply(step(*arguments)), item)
            call = (item, None if item.tile is None else work.tile(item.tile))
        return self._pool.submit(_perform, self._order, _Parcel((self._roster.turns, *call)))

    def result(self, future: Future[Reply]) -> Any:
        try:
            reply = future.result()
        except (InputError, RunError):
            raise
        except (Exception, CancelledError) as error:
            if self._client.status == "running":
                self._roster.look(now=True)  # a worker that has just joined may lack the package
            if not isinstance(error, CancelledError | import_extra("distributed", "cluster").KilledWorker):
                raise
            raise RunError(
                "The dask cluster gave up on a task: the scheduler has gone, or several workers died while "
                "running it, perhaps for lack of memory. Finished blocks are safe. See the workers' logs, "
                "and run the same command again to go on."
            ) from error
        self._faults.update(reply.faults)
        return reply.result

    def close(self) -> None:
        self._order = None
        self._stack.close()

    def _place_order(self, work: Work) -> Any:
        store = None
        if isinstance(disk := work.backing, Disk):
            store = Store(disk.folder.address, disk.folder.lease, disk.header, disk.was_complete)
            self._faults = disk.faults
        order = Order(work.schema, store, self._device, own_fingerprint(), uuid.uuid4().hex)
        # A task's result, unlike scattered data, is made again if its worker dies.
        return self._client.submit(_Parcel(order), pure=False)


def _connect(client: Any, workers: int | None, stack: ExitStack) -> Any:
    distributed = import_extra("distributed", "cluster")
    if isinstance(client, distributed.Client):
        if client.status != "running":
            raise InputError(f"The dask client is {client.status}. Pass one that is connected.")
        return client
    if workers is not None:
        client = stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                scheduler_port=0,
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                preload=[__name__],
                silence_logs=logging.CRITICAL,
            )
        )
    elif not isinstance(client, str):
        raise InputError(f"`client` is a distributed.Client or a scheduler's address, not {brief(client)}.")
    try:
        return stack.enter_context(distributed.Client(client, set_as_default=False))
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a dask scheduler at {client}: {error}. Give the address that `dask scheduler` "
            "prints, such as tcp://HOST:8786."
        ) from error


def dask_setup(worker: Any) -> None:
    """dask calls this in each local worker. Ctrl-C reaches them too, but it is the run that stops them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@dataclass(frozen=True)
class _Parcel:
    """Carries anything as a callable, which dask neither takes apart nor hashes."""

    contents: Any

    def __call__(self) -> Any:
        return self.contents


def _batch_size(device: str | None) -> Reply:
    devices.share_gpus()
    return Reply(devices.batch_size(devices.local_devices(device)[0]))


def _perform(order: Order, parcel: _Parcel) -> Reply:
    address = import_extra("distributed", "cluster").get_worker().address
    if order.fingerprint != own_fingerprint():
        raise other_version(f"The dask worker {address}")
    turns, *call = parcel()
    device = _own_device(order.device, turns.get(address, 0))
    if order.store is None:
        task, tile = call
        return Reply(_computed(order, task, tile, device))
    step, item = call
    work, disk = _work(order)
    result = step(work, item, device)
    return Reply(result, dict(disk.faults))


def _computed(order: Order, task: Task, tile: Tile | None, device: Any) -> Done:
    return Done(devices.device_name(device), compute(order.schema, task, tile, device))


@lru_cache(CACHED_RUNS)
def _work(order: Order) -> tuple[Work, Disk]:
    assert order.store is not None
    folder = folder_at(order.store.address).under(order.store.lease)
    try:
        folder.require_lease()
    except Revoked:
        raise RunError(
            f"A dask worker cannot see the store {folder.address}: on its machine that path holds another "
            "store or none, or the store has just been replaced. Put it on a file system or in an object "
            "store that all the workers share."
        ) from None
    disk = Disk(folder, order.schema, order.store.header, was_complete=order.store.was_complete)
    return Work(disk), disk


_thread_numbers = itertools.count()
_this_thread = threading.local()


def _own_device(kind: str | None, turn: int) -> Any:
    """The threads of a worker take its devices one after another, from the worker's turn on."""
    devices.share_gpus()
    if not hasattr(_this_thread, "number"):
        _this_thread.number = next(_thread_numbers)
    found = devices.local_devices(kind)
    return found[(turn + _this_thread.number) % len(found)]
