"""Running tasks a bounded number at a time, and the executor for this process's own devices."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import cycle, islice
from queue import SimpleQueue
from typing import Any, Protocol

from sweep.engine import devices
from sweep.engine.tasks import Task
from sweep.engine.work import Done, Work

TASKS_PER_SLOT = 2  # one running and one waiting, so that no slot idles while the next is handed out
SPARE_THREADS = 2  # a thread waits for the GIL a fifth of its time, and these use its core meanwhile
HEARTBEAT = 0.2  # seconds between reports while nothing finishes: a request to stop feels prompt


class Executor(Protocol):
    batch: int  # blocks or tiles in one task

    def slots(self) -> int:
        """How many tasks can run at once, just now."""

    def submit(self, work: Work, task: Task) -> Future[Done]: ...

    def result(self, future: Future[Done]) -> Done: ...

    def close(self) -> None:
        """Drop the tasks that have not begun."""


class Threads:
    """The kernels release the GIL, so threads use every core and share one compilation."""

    def __init__(self, kind: str | None) -> None:
        found = devices.local_devices(kind)
        self.batch, self._slots = devices.batch_size(found[0]), devices.thread_count(found)
        if found[0].platform == "cpu" and self._slots > 1:
            self._slots += SPARE_THREADS
        self._pool = ThreadPoolExecutor(self._slots, thread_name_prefix="sweep")
        self._idle: SimpleQueue[Any] = SimpleQueue()
        for device in islice(cycle(found), self._slots):
            self._idle.put(device)

    def slots(self) -> int:
        return self._slots

    def submit(self, work: Work, task: Task) -> Future[Done]:
        return self._pool.submit(self._perform, work, task)

    def result(self, future: Future[Done]) -> Done:
        return future.result()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def _perform(self, work: Work, task: Task) -> Done:
        device = self._idle.get()
        try:
            return work.perform(task, device)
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
