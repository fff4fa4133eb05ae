"""Running tasks a bounded number at a time, and the executors for this process's own devices."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import cycle, islice
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar

from sweep.engine import devices
from sweep.engine.blockwise.work import Work

TASKS_PER_SLOT = 2  # one running and one waiting, so that no slot idles while the next is handed out
THREADS_PER_ACCELERATOR = 3  # while one waits for its kernels, the others make starts, encode and write
SPARE_THREADS = 1  # on the cores of a CPU, to use one while its thread waits for the disk or the GIL
HEARTBEAT = 0.2  # seconds between reports while nothing finishes: a request to stop feels prompt

Item = TypeVar("Item")
Result = TypeVar("Result")
Step = Callable[[Work, Item, Any], Result]  # what a task does with its item, given a device


class Executor(Protocol):
    batch: int  # blocks or tiles in one task

    def slots(self) -> int:
        """How many tasks can run at once, just now."""

    def submit(self, work: Work, step: Step[Item, Any], item: Item) -> Future[Any]: ...

    def result(self, future: Future[Any]) -> Any: ...

    def close(self) -> None:
        """Drop the tasks that have not begun."""


class Threads:
    """The kernels release the GIL, so threads use every core and share one compilation."""

    def __init__(self, kind: str | None) -> None:
        self._devices = devices.local_devices(kind)
        self.batch = devices.batch_size(self._devices[0])
        threads = devices.thread_count(self._devices)
        if self._devices[0].platform != "cpu":
            threads *= THREADS_PER_ACCELERATOR
        elif threads > 1:
            threads += SPARE_THREADS
        self._slots = threads
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="sweep")
        self._idle: SimpleQueue[Any] = SimpleQueue()
        for device in islice(cycle(self._devices), threads):
            self._idle.put(device)

    def slots(self) -> int:
        return self._slots

    def submit(self, work: Work, step: Step[Item, Result], item: Item) -> Future[Result]:
        return self._pool.submit(self._on_a_device, partial(step, work), item)

    def map(self, function: Callable[[Item, Any], Result], items: Iterable[Item]) -> list[Result]:
        """`function(item, device)` for each item, for work that is no part of a run."""
        return list(self._pool.map(partial(self._on_a_device, function), items))

    def result(self, future: Future[Result]) -> Result:
        return future.result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _on_a_device(self, function: Callable[[Item, Any], Result], item: Item) -> Result:
        device = self._idle.get()
        try:
            return function(item, device)
        finally:
            self._idle.put(device)


class InTurn:
    """One task after another, in the calling thread, for work that hardly computes."""

    batch = 1

    def slots(self) -> int:
        return 1

    def submit(self, work: Work, step: Step[Item, Result], item: Item) -> Future[Result]:
        future: Future[Result] = Future()
        future.set_result(step(work, item, devices.host_device()))
        return future

    def result(self, future: Future[Result]) -> Result:
        return future.result()

    def close(self) -> None:
        """No task is ever left waiting."""


def completed(
    executor: Executor,
    work: Work,
    step: Step[Item, Result],
    items: Iterable[Item],
    heartbeat: Callable[[], None],
) -> Iterator[tuple[Item, Result]]:
    """Each item with the result of its step, in the order in which they end."""
    waiting = iter(items)
    running: dict[Future[Any], Item] = {}
    while True:
        room = max(0, TASKS_PER_SLOT * executor.slots() - len(running))
        running |= {executor.submit(work, step, item): item for item in islice(waiting, room)}
        if not running:
            return
        for future in wait(running, HEARTBEAT, FIRST_COMPLETED).done:
            yield running.pop(future), executor.result(future)
        heartbeat()
