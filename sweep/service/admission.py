"""Receiving a job and having it checked, within the limits."""

import asyncio
import json
import signal
from contextlib import suppress
from typing import Any

import psutil
from starlette.requests import ClientDisconnect, Request

from sweep.service import children
from sweep.service.limits import Limits, Refusal
from sweep.service.status import Outline

# A form or a script on another site can send neither type without the browser asking us first.
MEDIA_TYPES = ("application/toml", "application/json")
WATCH_INTERVAL = 0.02  # seconds between looks at the checker's memory, in which it can fill some 100 MB
LONGEST_ANSWER = 2**25  # bytes: more than a mistake in every field of the largest model's form takes
SIMPLIFY = "Give it shorter axes or simpler equations, or run it without the service."


class Admission:
    """One checker is kept between jobs, since starting it takes longer than a check."""

    def __init__(self, limits: Limits) -> None:
        self._limits, self._submissions = limits, 0
        self._turn = asyncio.Lock()
        self._checker: asyncio.subprocess.Process | None = None

    async def admit(self, request: Request) -> tuple[Outline, bytes]:
        found, body = await self._checked(request, "job")
        outline = Outline(**found)
        self._limits.check_job(outline.points, outline.starts)
        return outline, body

    async def review(self, request: Request) -> dict[str, Any]:
        """The front page's form, under the same limits as a job. Nothing is queued."""
        found, _ = await self._checked(request, "form")
        try:
            self._limits.check_job(found.get("points", 0), found.get("starts", 0))
        except Refusal as refusal:
            return found | {"job": None, "errors": {"job": str(refusal)}}
        return found

    async def _checked(self, request: Request, kind: str) -> tuple[dict[str, Any], bytes]:
        if request.headers.get("content-type", "").partition(";")[0].strip().lower() not in MEDIA_TYPES:
            raise Refusal(415, f"Send the job as the body, with Content-Type: {' or '.join(MEDIA_TYPES)}.")
        if self._submissions >= self._limits.submissions:
            raise Refusal(429, f"{self._submissions} other jobs are being checked. Try again in a minute.")
        self._submissions += 1
        try:
            body = await self._receive(request)
            async with self._turn:
                return await self._check(kind, body), body
        finally:
            self._submissions -= 1

    async def prepare(self) -> asyncio.subprocess.Process:
        if self._checker is None or self._checker.returncode is not None:
            self._checker = await children.start(
                "sweep.service.checker",
                self._limits.check_seconds,
                environment={"JAX_PLATFORMS": "cpu"},  # the GPU's memory is the worker's
                limit=LONGEST_ANSWER,
            )
        return self._checker

    async def close(self) -> None:
        checker, self._checker = self._checker, None
        if checker is not None:
            await children.stop(checker)

    async def _receive(self, request: Request) -> bytes:
        body, announced = bytearray(), int(request.headers.get("content-length", 0))
        self._limits.check_body(announced)
        try:
            async with asyncio.timeout(self._limits.upload_seconds):
                async for part in request.stream():
                    body += part
                    self._limits.check_body(len(body))
        except (TimeoutError, ClientDisconnect):
            raise Refusal(
                408, f"The job did not arrive within {self._limits.upload_seconds} s. Send it again."
            ) from None
        return bytes(body)

    async def _check(self, kind: str, body: bytes) -> dict[str, Any]:
        checker, reusable = await self.prepare(), False
        assert checker.stdin and checker.stdout
        checker.stdin.write(b"%b %d\n%b" % (kind.encode(), len(body), body))
        answer = asyncio.ensure_future(checker.stdout.readline())
        try:
            while not (await asyncio.wait([answer], timeout=WATCH_INTERVAL))[0]:
                if _memory(checker) > self._limits.check_bytes:
                    size = f"{self._limits.check_bytes / 2**30:.2g} GiB"
                    raise Refusal(413, f"Checking the job took over {size} of memory. {SIMPLIFY}")
            if not (line := answer.result()):
                if await checker.wait() == -signal.SIGALRM:
                    raise Refusal(
                        413, f"Checking the job took over {self._limits.check_seconds} s. {SIMPLIFY}"
                    )
                raise Refusal(503, "The process that checks jobs stopped. Send the job again.")
            # What earlier jobs left must not count against the next.
            reusable = _memory(checker) < self._limits.check_bytes / 2
        finally:
            if not reusable:
                answer.cancel()
                await asyncio.wait([answer])
                await self.close()
        found = json.loads(line)
        if "error" in found:
            raise Refusal(422, found["error"])
        return found["answer"]


def _memory(process: asyncio.subprocess.Process) -> int:
    with suppress(psutil.NoSuchProcess):
        return int(psutil.Process(process.pid).memory_info().rss)
    return 0
