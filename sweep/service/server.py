"""Starting the service: its address, its folder and uvicorn."""

import fcntl
import logging
import os
import socket
import sys
import time
from pathlib import Path

import uvicorn

from sweep.access import MAKE_TOKEN, is_loopback
from sweep.errors import InputError, brief
from sweep.service.app import create_app
from sweep.service.jobs import Queue, log
from sweep.service.limits import Limits

LOCK = "service.lock"
LOCK_WAIT = 3.0  # seconds for the worker of a killed service to leave, which takes it a tenth of one
SHUTDOWN_WAIT = 5  # seconds for answers under way; a download may take hours, and can be repeated


def serve(
    folder: Path, *, host: str, port: int, token: str | None, limits: Limits, device: str | None = None
) -> None:
    """Serve until SIGINT or SIGTERM."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s", "%Y-%m-%d %H:%M:%S"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    with _listener(host, port, token) as listener:
        folder = folder.expanduser().resolve()
        queue = Queue(folder, _lock(folder), length=limits.queue, device=device, private=token is not None)
        config = uvicorn.Config(
            create_app(queue, limits, token),
            loop="asyncio",
            ws="none",
            lifespan="on",
            log_level="warning",
            timeout_graceful_shutdown=SHUTDOWN_WAIT,
        )
        address, port = listener.getsockname()[:2]
        url = f"http://{f'[{address}]' if ':' in address else address}:{port}"
        print(f"Serving {url} {'with a' if token else 'with no'} token. Jobs are in {folder}", flush=True)
        uvicorn.Server(config).run([listener])


def _listener(host: str, port: int, token: str | None) -> socket.socket:
    """The address is resolved once, so that the one that is judged is the one that is bound."""
    try:
        found = socket.getaddrinfo(host or None, port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE)
    except (OSError, UnicodeError):
        raise InputError(f"--host {brief(host)} is no address. Give one such as 127.0.0.1.") from None
    family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    if token is None and not is_loopback(str(address[0])):
        raise InputError(
            f"Other machines can reach {address[0]}, so the service needs a token there. "
            f"Make one, and give it to the service's users: {MAKE_TOKEN}"
        )
    try:
        return socket.create_server(address, family=family)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {address[0]}, port {port}: {os.strerror(error.errno or 0)}. "
            "Choose another --host or --port."
        ) from None


def _lock(folder: Path) -> int:
    """A descriptor that holds the folder until this process and its worker are both gone."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder / LOCK, os.O_RDWR | os.O_CREAT, 0o666)
    except OSError as error:
        raise InputError(
            f"Cannot keep jobs in {folder}: {error.strerror}. Choose another --folder."
        ) from None
    deadline = time.monotonic() + LOCK_WAIT
    while time.monotonic() < deadline:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return lock
        except BlockingIOError:
            time.sleep(LOCK_WAIT / 100)
    os.close(lock)
    raise InputError(
        f"Another service, or its worker, is using {folder}. Stop it, or choose another --folder."
    )
