"""Running tasks a bounded number at a time, and the executor for this process's own devices."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from functools import partial
from itertools import cycle, islice
from queue import SimpleQueue
from typing import Any, Protocol, TypeVar

from sweep.engine import devices
from sweep.engine.tasks import Task
from sweep.engine.work import Done, Work

TASKS_PER_SLOT = 2  # one running and one waiting, so that no slot idles while the next is handed out
THREADS_PER_ACCELERATOR = 3  # while one waits for its kernels, the others make starts, encode and write
SPARE_THREADS = 1  # on the cores of a CPU, to use one while its thread waits for the disk or the GIL
HEARTBEAT = 0.2  # seconds between reports while nothing finishes: a request to stop feels prompt

Item = TypeVar("Item")
Result = TypeVar("Result")


class Executor(Protocol):
    batch: int  # blocks or tiles in one task

    def slots(self) -> int:
        """How many tasks can run at once, just now."""

    def own_device(self) -> Any:
        """A device that the calling process may use."""

    def submit(self, work: Work, task: Task) -> Future[Done]: ...

    def result(self, future: Future[Done]) -> Done: ...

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

    def own_device(self) -> Any:
        return self._devices[0]

    def submit(self, work: Work, task: Task) -> Future[Done]:
        return self._pool.submit(self._on_a_device, work.perform, task)

    def map(self, function: Callable[[Item, Any], Result], items: Iterable[Item]) -> list[Result]:
        """`function(item, device)` for each item, for work that is no part of a run."""
        return list(self._pool.map(partial(self._on_a_device, function), items))

    def result(self, future: Future[Done]) -> Done:
        return future.result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _on_a_device(self, function: Callable[[Item, Any], Result], item: Item) -> Result:
        device = self._idle.get()
        try:
            return function(item, device)
        finally:
            self._idle.put(device)


def completed(
    executor: Executor, work: Work, tasks: Iterable[Task], heartbeat: Callable[[], None]
) -> Iterator[tuple[Task, str]]:
    """Each task once it is done and kept, with the name of the device that did it."""
    waiting = iter(tasks)
    running: dict[Future[Done], Task] = {}
    while True:
        room = max(0, TASKS_PER_SLOT * executor.slots() - len(running))
        running |= {executor.submit(work, task): task for task in islice(waiting, room)}
        if not running:
            return
        for future in wait(running, HEARTBEAT, FIRST_COMPLETED).done:
            task, done = running.pop(future), executor.result(future)
            if done.records is not None:
                work.keep(task, done.records)
            yield task, done.device
        heartbeat()
