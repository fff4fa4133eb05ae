"""The queue: a folder for each job, and one worker at a time. Only the event loop touches it."""

import asyncio
import json
import logging
import os
import shutil
import uuid
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from sweep.errors import brief
from sweep.service import children
from sweep.service.limits import Refusal
from sweep.service.status import ID_LENGTH, LOG, SOURCE, STATUS, Outline, Status, write_durably

ATTEMPTS = 3  # a worker killed from outside resumes; one that dies this often is out of memory, or crashes
DELETED = ".sweep-deleted-"
JOB_FOLDER = "[0-9a-f]" * ID_LENGTH
PRIVATE = 0o700

log = logging.getLogger("sweep.service")


class Queue:
    """`lock` is the descriptor that holds the folder. Workers inherit it, so no two ever overlap."""

    def __init__(self, folder: Path, lock: int, *, length: int, device: str | None, private: bool) -> None:
        """With `private`, no other user of the machine can read a job's folder."""
        self._mode = PRIVATE if private else 0o777
        self.folder, self._lock, self._length, self._device = folder, lock, length, device
        self._jobs: dict[str, Status] = {}
        self._arrival = asyncio.Event()
        self._running: dict[str, asyncio.Task[None]] = {}  # at most one
        for remains in folder.glob(f"{DELETED}*"):
            shutil.rmtree(remains, ignore_errors=True)
        for own in folder.glob(f"{JOB_FOLDER}/") if private else ():
            own.chmod(PRIVATE)
        for path in folder.glob(f"{JOB_FOLDER}/{STATUS}"):
            try:
                status = Status.model_validate_json(path.read_bytes())
            except (OSError, ValueError):
                log.warning("%s cannot be read. Submit that job again to list it and resume it.", path)
                continue
            status.id = path.parent.name
            status.state = "queued" if status.is_active else status.state
            self._jobs[status.id] = status

    def listed(self) -> list[Status]:
        return sorted(self._jobs.values(), key=lambda status: status.submitted)

    def find(self, id: str) -> Status:
        if id not in self._jobs:
            raise Refusal(404, f"There is no job {brief(id)}. GET /jobs lists them.")
        return self._jobs[id]

    def submit(self, outline: Outline, source: bytes) -> tuple[Status, bool]:
        """The job's status, and whether it is new. One that failed or was cancelled joins the queue again."""
        known = self._jobs.get(outline.id)
        if known is not None and (known.is_active or known.state == "done"):
            return known, False
        if sum(status.is_active for status in self._jobs.values()) >= self._length:
            raise Refusal(
                429,
                f"The queue is full: its limit is {self._length:,}. Wait for a job to end, or cancel one.",
            )
        status, folder = Status(**outline.model_dump(), submitted=datetime.now(UTC)), self.folder / outline.id
        try:
            folder.mkdir(self._mode, exist_ok=True)
            write_durably(folder / SOURCE, source)
            self._save(status)
        except OSError as error:
            raise Refusal(
                507, f"The service cannot keep the job: {error.strerror}. Delete old jobs to free space."
            ) from error
        self._jobs[status.id] = status
        self._arrival.set()
        return status, known is None

    async def cancel(self, id: str) -> Status:
        """Returns once the worker is gone."""
        status = self.find(id)
        if status.state in ("done", "failed"):
            raise Refusal(409, f"The job has ended already: its state is {status.state}.")
        task = self._running.get(id)
        if status.is_active:
            self._update(status, state="cancelled")
            if task:
                task.cancel()
        if task:
            await asyncio.wait([task])
        return status

    async def delete(self, id: str) -> None:
        if not self.find(id).is_active and id in self._running:
            await asyncio.wait([self._running[id]])  # its worker is on the way out
        if self.find(id).is_active:
            raise Refusal(409, f"The job has not ended. Cancel it first: POST /jobs/{id}/cancel")
        remains = self.folder / f"{DELETED}{uuid.uuid4().hex}"
        if (self.folder / id).exists():
            (self.folder / id).rename(remains)  # at once, so that the same job can be submitted meanwhile
        del self._jobs[id]
        await asyncio.to_thread(shutil.rmtree, remains, ignore_errors=True)

    async def serve(self) -> None:
        """Run jobs until cancelled. The job in hand stays `running` on disk, and so resumes."""
        while True:
            status = next((status for status in self.listed() if status.state == "queued"), None)
            if status is None:
                self._arrival.clear()
                await self._arrival.wait()
                continue
            self._update(status, state="running", started=datetime.now(UTC), stage="start", done=0, total=0)
            task = self._running[status.id] = asyncio.create_task(self._run(status))
            try:
                await asyncio.wait([task])
            finally:
                task.cancel()
                await asyncio.wait([task])
                self._running.clear()

    async def _run(self, status: Status) -> None:
        try:
            for _ in range(ATTEMPTS):
                code = await self._attempt(status)
                if not status.is_active:
                    return
            how = f"on signal {-code}" if code < 0 else f"with status {code}"
            error = f"The worker died {ATTEMPTS} times, last {how}. It may have run out of memory."
        except Exception as fault:  # the queue must go on
            log.exception("Job %s cannot be run.", status.id)
            error = f"The worker cannot be run: {getattr(fault, 'strerror', type(fault).__name__)}."
        self._update(status, state="failed", error=error)

    async def _attempt(self, status: Status) -> int:
        folder = self.folder / status.id
        with (folder / LOG).open("ab") as stderr:
            worker = await children.start(
                "sweep.service.worker",
                *(os.getpid(), folder, self._device or ""),
                stderr=stderr,
                pass_fds=[self._lock],
            )
        try:
            assert worker.stdout
            while status.is_active and (line := await worker.stdout.readline()).endswith(b"\n"):
                self._update(status, **json.loads(line))
            return await worker.wait() if status.is_active else 0
        finally:
            await children.stop(worker)

    def _update(self, status: Status, **changes: Any) -> None:
        before = (status.state, status.outputs)
        for name, value in changes.items():
            setattr(status, name, value)
        if status.state != before[0]:
            status.ended = None if status.is_active else datetime.now(UTC)
            log.info("Job %s: %s", status.id, status.state)
        if (status.state, status.outputs) != before:
            try:
                self._save(status)
            except OSError as error:  # a restart then finds the job unfinished, and resumes it
                log.error("The status of job %s cannot be saved: %s", status.id, error)

    def _save(self, status: Status) -> None:
        write_durably(self.folder / status.id / STATUS, status.model_dump_json(indent=2).encode())
