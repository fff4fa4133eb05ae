"""Folders at fsspec URLs: object stores, a sweep service, and any other file system."""

import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sweep.access import TOKEN_VARIABLE, read_token
from sweep.errors import InputError, RunError
from sweep.store.folder import Folder, LocalFolder

SERVED_JOB = re.compile(r"(https?://[^?#]+/jobs/[0-9a-f]{16})(/store\.zarr)?/?")
# These have no folders, and asking fsspec for one makes a bucket.
OBJECT_STORES = {"s3", "gs", "gcs", "abfs", "az", "oss"}
ABSENT = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
ATTEMPTS = 32  # at a conditional write; each that fails means that another writer of the key has succeeded
DELETIONS_AT_ONCE = 1000  # the most that S3 takes in one request


def folder_at_url(url: str) -> Folder:
    import fsspec

    # Other processes write here too, and s3fs would deny a file that an earlier listing lacked.
    options: dict[str, Any] = {"use_listings_cache": False}
    if url.startswith(("s3://", "s3a://")):
        options["max_concurrency"] = 1  # or s3fs asks for each file's size before it reads it
    if served := SERVED_JOB.fullmatch(url):  # no other site is sent the token
        url = f"{served[1]}/store.zarr"
        if token := read_token():
            options["headers"] = {"Authorization": f"Bearer {token}"}
    try:
        system, path = fsspec.url_to_fs(url, **options)
    except (ImportError, OSError, ValueError) as error:
        raise InputError(f"Cannot use {url} as a store: {error}") from error
    protocols = {system.protocol} if isinstance(system.protocol, str) else set(system.protocol)
    if "file" in protocols:
        return LocalFolder(Path(path))
    kind = S3Folder if "s3" in protocols else WebFolder if "http" in protocols else RemoteFolder
    return kind(url, system, path, options, has_folders=not protocols & OBJECT_STORES)


class RemoteFolder(Folder):
    """Object stores write atomically. Elsewhere a torn file fails its checksum and is written again.

    A lease is an empty file, which is looked for before each write.
    """

    def __init__(
        self, url: str, system: Any, path: str, options: dict[str, Any], *, has_folders: bool
    ) -> None:
        self.address = url
        self._system = system
        self._path = path.rstrip("/")
        self._options = options
        self._has_folders = has_folders

    def for_zarr(self) -> Any:
        """Not by its URL, since zarr has a meaning of its own for some, such as `memory://`."""
        from zarr.storage import FsspecStore

        return FsspecStore.from_url(self.address, dict(self._options), read_only=True)

    def read(self, key: str) -> bytes | None:
        with self._asking(), suppress(*ABSENT):
            return bytes(self._system.cat_file(self._at(key)))
        return None

    def write(self, key: str, data: bytes) -> None:
        self.require_lease()
        with self._asking():
            self._put(key, data)

    def create(self, key: str, data: bytes) -> bool:
        if self.exists(key):  # not every file system heeds the mode
            return False
        self.require_lease()
        with self._asking(), suppress(FileExistsError):
            self._put(key, data, mode="create")
            return True
        return False

    def exists(self, key: str) -> bool:
        with self._asking(), suppress(*ABSENT):
            return bool(self._system.info(self._at(key)))
        return False

    def names(self, key: str) -> list[str]:
        path, entries = self._at(key), []
        with self._asking(), suppress(FileNotFoundError):
            entries = self._system.ls(path, detail=True)
        if any(entry["name"] == path and entry["type"] == "file" for entry in entries):
            raise NotADirectoryError(path)
        # A web console marks a new folder by an empty object, whose name is the folder's and a slash.
        paths = (entry["name"].rstrip("/") for entry in entries)
        return [own.rpartition("/")[2] for own in paths if own != path]

    def keys(self, key: str) -> list[str]:
        with self._asking():
            paths = self._system.find(self._at(key))
        return [path.removeprefix(f"{self._path}/") for path in paths if not path.endswith("/")]

    def sync(self) -> None:
        """What a server has acknowledged is its to keep."""

    def _remove(self, key: str) -> None:
        """Entry by entry, since fsspec's `rm` takes a bracket or a star in the path for a pattern."""
        with self._asking(), suppress(FileNotFoundError):
            found = self._system.find(self._at(key), withdirs=self._has_folders, detail=True)
            folders = {
                path
                for path, entry in found.items()
                if self._has_folders and entry.get("type") == "directory"
            }
            self._remove_files([path for path in found if path not in folders])
            for path in sorted(folders, reverse=True):
                with suppress(OSError):  # some folders vanish with their last file
                    self._system.rmdir(path)

    def _remove_files(self, paths: list[str]) -> None:
        def remove(path: str) -> None:
            with suppress(FileNotFoundError):
                self._system.rm_file(path)

        self.each(remove, paths)

    def _make_lease(self, key: str) -> None:
        self.under(None).write(key, b"")

    def _at(self, key: str) -> str:
        return f"{self._path}/{key}".rstrip("/")

    def _put(self, key: str, data: bytes, **options: Any) -> None:
        if self._has_folders:
            self._system.makedirs(self._at(key).rpartition("/")[0], exist_ok=True)
        self._system.pipe_file(self._at(key), data, **options)

    @contextmanager
    def _asking(self) -> Iterator[None]:
        """Each protocol's library has errors of its own, with pages of traceback."""
        try:
            yield
        except (InputError, RunError, MemoryError):
            raise
        except Exception as error:
            raise self._failure(error) from None

    def _failure(self, error: Exception) -> Exception:
        cause = str(error).rstrip(".") or type(error).__name__
        if isinstance(error, FileNotFoundError):
            return InputError(
                f"Cannot write to {self.address}: {cause}. Check its name; a bucket is never created for you."
            )
        if isinstance(error, PermissionError):
            return InputError(f"Access to {self.address} is denied: {cause}. Check your credentials.")
        return RunError(
            f"Cannot use {self.address}: {cause}. Check the endpoint, the credentials and the network, and "
            "run the same command again. Finished blocks are safe."
        )


class S3Folder(RemoteFolder):
    """Each write is on condition that the object is as it was before the lease was last seen.

    So a write that is held up on its way, while the store is replaced, cannot undo one of the new owner's.
    """

    _quotes_tags = True  # as the standard asks. Some servers, such as Ceph's, match only a tag without quotes

    def write(self, key: str, data: bytes) -> None:
        for _ in range(ATTEMPTS):
            if (tag := self._tag(key)) is None:
                if self._put_if(key, data, {"IfNoneMatch": "*"}):
                    return
                continue
            for quoted in (self._quotes_tags, not self._quotes_tags):
                if self._put_if(key, data, {"IfMatch": f'"{tag}"' if quoted else tag}):
                    self._quotes_tags = quoted
                    return
        raise self._failure(OSError(f"{key} keeps changing"))

    def create(self, key: str, data: bytes) -> bool:
        for _ in range(ATTEMPTS):
            if self._put_if(key, data, {"IfNoneMatch": "*"}):
                return True
            if self.exists(key):  # otherwise the write that ours clashed with has failed too
                return False
        raise self._failure(OSError(f"{key} keeps changing"))

    def exists(self, key: str) -> bool:
        return self._tag(key) is not None

    def _tag(self, key: str) -> str | None:
        with self._asking(), suppress(FileNotFoundError):
            return str(self._call("head_object", key)["ETag"]).strip('"')
        return None

    def _remove_files(self, paths: list[str]) -> None:
        for first in range(0, len(paths), DELETIONS_AT_ONCE):
            places = [path.partition("/") for path in paths[first : first + DELETIONS_AT_ONCE]]
            order = {"Objects": [{"Key": name} for _, _, name in places], "Quiet": True}
            answer = self._system.call_s3(
                "delete_objects", Bucket=places[0][0], Delete=order, **self._system.req_kw
            )
            for refusal in answer.get("Errors", ()):
                raise OSError(f"{refusal['Key']} was not removed ({refusal['Code']})")

    def _put_if(self, key: str, data: bytes, condition: dict[str, str]) -> bool:
        self.require_lease()
        with self._asking():
            try:
                self._call("put_object", key, Body=data, **condition)
            except OSError as error:
                code = getattr(error.__cause__, "response", {}).get("Error", {}).get("Code")
                if code in ("PreconditionFailed", "ConditionalRequestConflict", "NoSuchKey"):
                    return False
                if code != "NotImplemented":
                    raise
                # This server has no conditional writes.
                if "IfNoneMatch" in condition and self.exists(key):
                    return False
                self._call("put_object", key, Body=data)
        return True

    def _call(self, method: str, key: str, **arguments: Any) -> Any:
        bucket, name, _ = self._system.split_path(self._at(key))
        return self._system.call_s3(method, Bucket=bucket, Key=name, **self._system.req_kw, **arguments)


class WebFolder(RemoteFolder):
    """A store on a web server or a sweep service, which can be read but not listed or written."""

    def exists(self, key: str) -> bool:
        return self.read(key) is not None

    def names(self, key: str) -> list[str]:
        return []

    def keys(self, key: str) -> list[str]:
        return []

    def _remove(self, key: str) -> None:
        raise self._read_only()

    def _put(self, key: str, data: bytes, **options: Any) -> None:
        raise self._read_only()

    def _read_only(self) -> InputError:
        return InputError(f"{self.address} can only be read. Choose a path or a bucket for the store.")

    def _failure(self, error: Exception) -> Exception:
        if getattr(error, "status", None) == 401:
            return InputError(
                f"{self.address} needs a token, which is missing or wrong. Set {TOKEN_VARIABLE} to the "
                "service's token, and give a job's URL, such as http://localhost:8765/jobs/ID."
            )
        return super()._failure(error)
