"""Files under a path or a URL, and the lease under which a run writes them.

A lease is an entry of the store that one run has made for itself. Replacing the store revokes every lease,
and so does deleting it. Another store at the same path lacks the entry too. So a writer whose lease is there
knows that the store is its own.
"""

import copy
import os
import shutil
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Any, Self, TypeVar

from sweep.errors import InputError, RunError

RECORDS = "sweep-records"  # the subgroup for all that is no part of the dataset; no variable has a hyphen
LEASES = f"{RECORDS}/leases"
UNFINISHED = ".partial"  # the ending of a file that is still being written
REQUESTS_AT_ONCE = 8  # for each task: enough to hide the wait for a disk or a network behind its work

Item = TypeVar("Item")
Result = TypeVar("Result")


class Revoked(RunError):
    """The store is no longer the one that this run began on."""

    @classmethod
    def at(cls, address: str) -> Self:
        return cls(
            f"{address} was replaced or removed while this run was writing to it, so the run has stopped. "
            "Give each job a store of its own, and run this one again."
        )


class Folder(ABC):
    address: str  # means the same in another process, whatever its working directory
    lease: str | None = None  # the key of the lease without which no write succeeds

    @abstractmethod
    def read(self, key: str) -> bytes | None: ...

    @abstractmethod
    def write(self, key: str, data: bytes) -> None: ...

    @abstractmethod
    def create(self, key: str, data: bytes) -> bool:
        """Write unless the key exists, and say whether it was written."""

    @abstractmethod
    def exists(self, key: str) -> bool:
        """Asked by name, since a listing may lag behind what other machines have written."""

    @abstractmethod
    def names(self, key: str) -> list[str]:
        """What a subfolder holds; nothing if it is absent, and NotADirectoryError if it is a file."""

    @abstractmethod
    def keys(self, key: str) -> list[str]:
        """Every file under a subfolder, at any depth."""

    @abstractmethod
    def sync(self) -> None:
        """Make all that has been written or removed outlast a power cut."""

    @abstractmethod
    def _remove(self, key: str) -> None: ...

    @abstractmethod
    def _make_lease(self, key: str) -> None: ...

    @abstractmethod
    def for_zarr(self) -> Any:
        """The zarr store through which zarr and xarray read the folder."""

    def remove(self, key: str) -> None:
        self.require_lease()
        self._remove(key)

    def leased(self) -> Self:
        """The same folder under a new lease."""
        lease = f"{LEASES}/{uuid.uuid4().hex}"
        self._make_lease(lease)
        return self.under(lease)

    def under(self, lease: str | None) -> Self:
        folder = copy.copy(self)
        folder.lease = lease
        return folder

    def require_lease(self) -> None:
        if self.lease is not None and not self.exists(self.lease):
            raise Revoked.at(self.address)

    def release(self) -> None:
        """A lease that stays behind, as after a kill, does no harm."""
        if self.lease is not None:
            with suppress(OSError, InputError, RunError):
                self._remove(self.lease)

    def revoke_leases(self) -> None:
        self._remove(LEASES)

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`function(item)` for each item, several at once, for a function that mostly waits for files."""
        with ThreadPoolExecutor(REQUESTS_AT_ONCE, thread_name_prefix="sweep-files") as pool:
            return list(pool.map(function, items))


class LocalFolder(Folder):
    """A file appears whole or not at all, whenever the writer is killed or the power fails.

    A lease is the folder in which its holder drafts each file. Once that is gone no draft can be put in its
    place, so there is no moment between checking the lease and writing.
    """

    def __init__(self, path: Path) -> None:
        self._path = path.expanduser().absolute()
        self.address = str(self._path)

    def for_zarr(self) -> Any:
        """Not by its path, in which zarr would take `::` for a chain of URLs."""
        from zarr.storage import LocalStore

        return LocalStore(self._path, read_only=True)

    def read(self, key: str) -> bytes | None:
        try:
            return (self._path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        self._publish(key, data, replace=True)

    def create(self, key: str, data: bytes) -> bool:
        return self._publish(key, data, replace=False)

    def exists(self, key: str) -> bool:
        return os.path.exists(self._path / key)

    def names(self, key: str) -> list[str]:
        try:
            return os.listdir(self._path / key)
        except FileNotFoundError:
            return []

    def keys(self, key: str) -> list[str]:
        files = (path for path in (self._path / key).rglob("*") if path.is_file())
        return [path.relative_to(self._path).as_posix() for path in files]

    def sync(self) -> None:
        """The files were synced as drafts. Their names are in the folders."""

        def sync_folder(path: str) -> None:
            with suppress(OSError):  # Windows and some network file systems cannot, and need not
                _sync(path, os.O_RDONLY)

        self.each(sync_folder, [str(self._path.parent), *(path for path, _, _ in os.walk(self._path))])

    def remove(self, key: str) -> None:
        """By way of the lease's folder, as a write is."""
        if self.lease is None:
            return self._remove(key)
        removed = f"{self.lease}/{uuid.uuid4().hex}{UNFINISHED}"
        try:
            os.rename(self._path / key, self._path / removed)
            self._remove(removed)
        except FileNotFoundError:
            self.require_lease()

    def revoke_leases(self) -> None:
        """By one rename, which needs no listing and leaves no writer time for another draft."""
        revoked = f"{RECORDS}/{uuid.uuid4().hex}{UNFINISHED}"
        with suppress(FileNotFoundError):
            os.rename(self._path / LEASES, self._path / revoked)
        shutil.rmtree(self._path / revoked, ignore_errors=True)

    def _remove(self, key: str) -> None:
        path = self._path / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def _make_lease(self, key: str) -> None:
        (self._path / key).mkdir(parents=True)

    def _publish(self, key: str, data: bytes, *, replace: bool) -> bool:
        # Drafts stay out of the arrays' folders, where zarr would stumble on one left by a kill.
        target = self._path / key
        draft = self._path / (self.lease or RECORDS) / f"{uuid.uuid4().hex}{UNFINISHED}"
        if self.lease is None:
            draft.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(data)
            _sync(draft, os.O_RDWR)
            target.parent.mkdir(parents=True, exist_ok=True)
            if not replace:
                try:
                    os.link(draft, target)
                    return True
                except FileExistsError:
                    return False
                except OSError:  # this file system has no hard links
                    if target.exists():
                        return False
            os.replace(draft, target)
            return True
        except OSError:
            self.require_lease()
            raise
        finally:
            with suppress(OSError):
                draft.unlink()


def _sync(path: str | Path, flags: int) -> None:
    descriptor = os.open(path, flags)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
