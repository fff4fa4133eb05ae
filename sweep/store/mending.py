"""Writing a store's files while noting what was wrong with them."""

import errno
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from sweep.errors import InputError, RunError
from sweep.store import encoding
from sweep.store.folder import Folder

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def writing(folder: Folder, *, begun: bool = True) -> Iterator[None]:
    """Turn a failure of the file system into an error that says what to do.

    Before the run has begun, anything but a full disk means that the path was a bad one.
    """
    try:
        yield
    except OSError as error:
        if not begun and error.errno not in DISK_FULL:
            raise InputError(
                f"Cannot use {folder.address} as a store: {error.strerror or error}. "
                "Choose a place where you may write."
            ) from error
        fix = "Free some space" if error.errno in DISK_FULL else "Put that right"
        raise RunError(
            f"Cannot write to {folder.address}: {error.strerror or error}. Finished blocks are safe. "
            f"{fix} and run the same command again to go on."
        ) from error


@dataclass(frozen=True)
class Mender:
    """With `read_only` it only notes, so that verifying a store is the same code as repairing it.

    A missing file is a fault only if the store `was_complete`; in a run under way it is merely not due yet.
    """

    folder: Folder
    was_complete: bool
    read_only: bool
    faults: dict[str, str] = field(default_factory=dict)  # key -> "missing" or "damaged"

    def put_json(self, key: str, document: dict[str, Any]) -> None:
        stored = self.folder.read(key)
        if encoding.from_json(stored) != document:
            self.mend(key, stored, encoding.to_json(document))

    def mend(self, key: str, stored: bytes | None, data: bytes) -> None:
        self.note(key, stored)
        self.write(key, data)

    def write(self, key: str, data: bytes) -> None:
        if not self.read_only:
            with writing(self.folder):
                self.folder.write(key, data)

    def create(self, key: str, data: bytes) -> bool:
        with writing(self.folder):
            return self.read_only or self.folder.create(key, data)

    def sync(self) -> None:
        if not self.read_only:
            self.folder.sync()

    def note(self, key: str, stored: bytes | None) -> None:
        if stored is not None:
            self.faults[key] = "damaged"
        elif self.was_complete or self.read_only:
            self.faults[key] = "missing"
