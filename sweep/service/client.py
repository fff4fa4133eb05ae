"""Submitting a job to a service, following it and downloading it, with the standard library alone."""

import http.client
import json
import time
import urllib.error
import urllib.request
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import IO, Any
from urllib.parse import urlsplit

from sweep.access import TOKEN_VARIABLE, is_loopback
from sweep.errors import InputError, RunError, brief
from sweep.service.limits import Limits
from sweep.service.status import ARCHIVE, Status

POLL_INTERVAL = 0.3  # seconds; a progress bar looks alive
PATIENCE = 600.0  # seconds for which a service may be silent: a reboot, or a full line of jobs to check
PART = 2**20  # bytes read at once


class Unreachable(RunError):
    """The service gave no answer, and may give one later."""


class Client:
    def __init__(self, url: str, token: str | None) -> None:
        try:
            parts = urlsplit(url)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if "@" in url:
            raise InputError(f"Give the token in {TOKEN_VARIABLE}, and not in the service's URL.")
        if not sound or not url.isascii() or parts.query or parts.fragment:
            raise InputError(f"--server needs a URL such as http://localhost:8765, not {brief(url)}.")
        self.url, self._token = url.rstrip("/"), token
        direct = is_loopback(parts.hostname)  # a proxy's loopback is not ours
        self._opener = urllib.request.build_opener(urllib.request.ProxyHandler({} if direct else None))

    def submit(self, job: Mapping[str, Any]) -> Status:
        body = json.dumps(job, separators=(",", ":")).encode()
        # Asked first, since a service that refuses a large body hangs up before its reason can be read.
        with self._open("limits") as answer:
            limits = Limits(body_bytes=int(json.load(answer)["body_bytes"]))
        limits.check_body(len(body))
        with self._open("jobs", body) as answer:
            return Status.model_validate_json(answer.read())

    def follow(self, status: Status, listen: Callable[[Status | None], None]) -> Status:
        """Wait until the store is finished, across restarts. `listen` gets None while there is no answer."""
        heard = time.monotonic()
        listen(status)
        while ARCHIVE not in status.outputs:
            if not status.is_active:
                how = f"failed: {status.error}" if status.error else "was cancelled."
                raise RunError(f"Job {status.id} {how} The same command again resumes it.")
            time.sleep(POLL_INTERVAL)
            try:
                with self._open(f"jobs/{status.id}") as answer:
                    status, heard = Status.model_validate_json(answer.read()), time.monotonic()
            except Unreachable:
                if time.monotonic() - heard > PATIENCE:
                    raise
                listen(None)
            else:
                listen(status)
        return status

    def download(self, status: Status, file: IO[bytes], check: Callable[[], None]) -> None:
        for part in self._parts(f"jobs/{status.id}/{ARCHIVE}"):
            check()
            file.write(part)

    def _parts(self, path: str) -> Iterator[bytes]:
        """A generator, so that a failure to write is not taken for one of the connection."""
        with self._open(path) as answer:
            while part := answer.read(PART):
                yield part

    @contextmanager
    def _open(self, path: str, body: bytes | None = None) -> Iterator[IO[bytes]]:
        request = urllib.request.Request(f"{self.url}/{path}", body, {"Content-Type": "application/json"})
        if self._token:
            request.add_unredirected_header("Authorization", f"Bearer {self._token}")
        try:
            with self._opener.open(request, timeout=PATIENCE) as answer:
                yield answer
        except urllib.error.HTTPError as error:
            raise self._refusal(error, path) from None
        except (OSError, http.client.HTTPException) as error:
            raise Unreachable(
                f"No answer from {self.url}: {getattr(error, 'reason', error)}. Check the URL, and that "
                "`sweep serve` runs there; then run the same command again."
            ) from None
        except (ValueError, KeyError, TypeError):
            raise self._stranger() from None

    def _refusal(self, error: urllib.error.HTTPError, path: str) -> Exception:
        if error.code == 404 and path == "limits":
            return self._stranger()
        try:
            with error:
                cause = json.load(error)["detail"]
        except (OSError, ValueError, KeyError, TypeError):
            cause = error.reason
        message = f"{self.url} answered {error.code}: {cause}"
        if error.code in (502, 503, 504):  # a proxy speaks for a service that is down
            return Unreachable(message)
        return RunError(message) if error.code == 429 or error.code >= 500 else InputError(message)

    def _stranger(self) -> InputError:
        return InputError(f"{self.url} is not a sweep service. Give the URL that `sweep serve` printed.")
