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
from sweep.engine.executors import HEARTBEAT
from sweep.engine.progress import Meter
from sweep.engine.tasks import Task, compute
from sweep.engine.tile import Tile
from sweep.engine.work import Done, Work
from sweep.errors import InputError, RunError, brief, import_extra
from sweep.store.disk import Disk
from sweep.store.folder import folder_at
from sweep.store.header import read_header
from sweep.store.schema import Schema

CACHED_RUNS = 2  # a worker of a long-lived cluster may serve one run while another winds down


@dataclass(frozen=True)
class Order:
    """What a worker is told once for a whole run."""

    schema: Schema = field(compare=False)
    address: str | None  # of the store; without one, records go back to the caller
    device: str | None
    token: str


class Cluster:
    """On a client, on the scheduler at an address, or on a local cluster of so many processes."""

    def __init__(self, client: Any, workers: int | None, device: str | None, meter: Meter) -> None:
        self._device, self._order = device, None
        with ExitStack() as stack:
            self._client = _connect(client, workers, stack)
            self._pool = self._client.get_executor(pure=False)
            stack.callback(self._pool.shutdown, wait=False)
            # This waits for the first worker, and refuses a missing GPU before the store is touched.
            meter.begin("cluster", 1)
            asked = self._pool.submit(_batch_size, device)
            while not wait([asked], HEARTBEAT).done:
                meter.advance()
            self.batch: int = asked.result()
            meter.advance(1)
            self._stack = stack.pop_all()

    def slots(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def own_device(self) -> Any:
        return devices.host_device()

    def submit(self, work: Work, task: Task) -> Future[Done]:
        address = work.backing.folder.address if isinstance(work.backing, Disk) else None
        if self._order is None:
            # A task's result, unlike scattered data, is made again if its worker dies.
            order = Order(work.schema, address, self._device, uuid.uuid4().hex)
            self._order = self._client.submit(_Parcel(order), pure=False)
        tile = work.tile(task.tile) if address is None and task.tile is not None else None
        return self._pool.submit(_perform, self._order, task, tile)

    def result(self, future: Future[Done]) -> Done:
        try:
            return future.result()
        except (CancelledError, import_extra("distributed", "cluster").KilledWorker) as error:
            raise RunError(
                "The dask cluster gave up on a task: the scheduler has gone, or several workers died while "
                "running it, perhaps for lack of memory. Finished blocks are safe. See the workers' logs, "
                "and run the same command again to go on."
            ) from error

    def close(self) -> None:
        self._order = None
        self._stack.close()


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
                env={"XLA_PYTHON_CLIENT_PREALLOCATE": "false"},  # workers may share a GPU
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
    """Carries the order as a callable, which dask neither takes apart nor hashes."""

    order: Order

    def __call__(self) -> Order:
        return self.order


def _batch_size(device: str | None) -> int:
    return devices.batch_size(devices.local_devices(device)[0])


def _perform(order: Order, task: Task, tile: Tile | None) -> Done:
    device = _own_device(order.device)
    if order.address is None:
        return Done(devices.device_name(device), compute(order.schema, task, tile, device))
    return _work(order).perform(task, device)


@lru_cache(CACHED_RUNS)
def _work(order: Order) -> Work:
    folder = folder_at(str(order.address))
    header = read_header(folder)
    if header is None:
        raise RunError(
            f"A dask worker cannot see the store {order.address}. Put it on a file system or in an object "
            "store that all the workers share."
        )
    return Work(Disk(folder, order.schema, header))


_thread_numbers = itertools.count()
_this_thread = threading.local()


def _own_device(kind: str | None) -> Any:
    """The threads of a worker, and the numbered workers of a local cluster, take the devices in turn."""
    if not hasattr(_this_thread, "number"):
        name = import_extra("distributed", "cluster").get_worker().name
        _this_thread.number = next(_thread_numbers) + (name if isinstance(name, int) else 0)
    found = devices.local_devices(kind)
    return found[_this_thread.number % len(found)]
