"""Files under a local path or an fsspec URL."""

import os
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

from sweep.errors import InputError

RECORDS = "sweep-records"  # the subgroup for all that is no part of the dataset; no variable has a hyphen
UNFINISHED = ".partial"  # the ending of a file that is still being written


class Folder(Protocol):
    address: str  # means the same in another process, whatever its working directory

    def read(self, key: str) -> bytes | None: ...

    def write(self, key: str, data: bytes) -> None: ...

    def create(self, key: str, data: bytes) -> bool:
        """Write unless the key exists, and say whether it was written."""

    def names(self, key: str) -> list[str]:
        """What a subfolder holds; nothing if it is absent, and NotADirectoryError if it is a file."""

    def remove(self, key: str) -> None: ...


def folder_at(location: str | os.PathLike[str]) -> Folder:
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise InputError(f"A store is a path or a URL, such as 'out.zarr', not {location!r}.")
    text = os.fspath(location)
    if "://" not in text:
        return LocalFolder(Path(text))
    import fsspec
    from fsspec.implementations.local import LocalFileSystem

    try:
        system, path = fsspec.url_to_fs(text)
    except (ImportError, ValueError) as error:
        raise InputError(f"Cannot use {text} as a store: {error}") from error
    return (
        LocalFolder(Path(path)) if isinstance(system, LocalFileSystem) else RemoteFolder(text, system, path)
    )


class LocalFolder:
    """A file appears whole or not at all, whenever the writer is killed."""

    def __init__(self, path: Path) -> None:
        self._path = path.expanduser().absolute()
        self.address = str(self._path)

    def read(self, key: str) -> bytes | None:
        try:
            return (self._path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        self._publish(key, data, replace=True)

    def create(self, key: str, data: bytes) -> bool:
        return self._publish(key, data, replace=False)

    def names(self, key: str) -> list[str]:
        try:
            return os.listdir(self._path / key)
        except FileNotFoundError:
            return []

    def remove(self, key: str) -> None:
        path = self._path / key
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)

    def _publish(self, key: str, data: bytes, *, replace: bool) -> bool:
        # Drafts stay out of the arrays' folders, where zarr would stumble on one left by a kill.
        target, draft = self._path / key, self._path / RECORDS / f"{uuid.uuid4().hex}{UNFINISHED}"
        draft.parent.mkdir(parents=True, exist_ok=True)
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.write_bytes(data)
            if not replace:
                with suppress(OSError):  # the target exists, or this file system has no hard links
                    os.link(draft, target)
                    return True
                if target.exists():
                    return False
            os.replace(draft, target)
            return True
        finally:
            draft.unlink(missing_ok=True)


class RemoteFolder:
    """Object stores write atomically. Elsewhere a torn file fails its checksum and is written again."""

    def __init__(self, url: str, system: Any, path: str) -> None:
        self.address, self._system, self._path = url, system, path.rstrip("/")

    def read(self, key: str) -> bytes | None:
        try:
            return bytes(self._system.cat_file(f"{self._path}/{key}"))
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def write(self, key: str, data: bytes) -> None:
        path = f"{self._path}/{key}"
        self._system.makedirs(path.rpartition("/")[0], exist_ok=True)
        self._system.pipe_file(path, data)

    def create(self, key: str, data: bytes) -> bool:
        self._system.invalidate_cache()
        if self._system.exists(f"{self._path}/{key}"):
            return False
        self.write(key, data)
        return True

    def names(self, key: str) -> list[str]:
        path = f"{self._path}/{key}".rstrip("/")
        self._system.invalidate_cache()  # other processes write here too
        if self._system.isfile(path):
            raise NotADirectoryError(path)
        try:
            return [name.rstrip("/").rpartition("/")[2] for name in self._system.ls(path, detail=False)]
        except FileNotFoundError:
            return []

    def remove(self, key: str) -> None:
        with suppress(FileNotFoundError):
            self._system.rm(f"{self._path}/{key}", recursive=True)
