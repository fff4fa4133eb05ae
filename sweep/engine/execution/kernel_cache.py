"""Compiled kernels on disk, in the user's cache folder. Any fault here only costs a compilation.

A file appears by an atomic rename and begins with its own checksum, so processes need no locks.
"""

import hashlib
import os
import platform
import tempfile
from contextlib import suppress
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import sweep
import sweep_kernels

SWITCH = "SWEEP_CACHE"  # the environment variable that turns the cache off
MOST_BYTES = 2**29  # room for over a hundred models; the kernels that were used longest ago go first


class KernelCache:
    def __init__(self) -> None:
        # Files that change later are not the ones that this process runs, so they are read now.
        roots = [Path(package.__path__[0]) for package in (sweep, sweep_kernels)]
        files = [path for root in roots for path in sorted(root.rglob("*.py"))]
        self._source = files and hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()

    def load(self, key: str) -> bytes | None:
        with suppress(OSError):
            if (path := self._path(key)) is None:
                return None
            contents = path.read_bytes()
            program = contents[hashlib.sha256().digest_size :]
            with suppress(OSError):
                os.utime(path)
            if contents.startswith(_checksum(path, program)):
                return program
        return None

    def save(self, key: str, program: bytes) -> None:
        with suppress(OSError):
            if (path := self._path(key)) is None:
                return
            _trim(path.parent, MOST_BYTES - len(program))
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(_checksum(path, program) + program)
            os.replace(file.name, path)

    def _path(self, key: str) -> Path | None:
        # Without its source, a version cannot be told from another.
        folder = _folder() if self._source else None
        return folder and folder / hashlib.sha256(f"{self._installation} {key}".encode()).hexdigest()

    @cached_property
    def _installation(self) -> str:
        """All else that machine code depends on. The unlike machines of a cluster may share one home."""
        libraries = [version(name) for name in ("jax", "jaxlib", "diffrax", "equinox", "numpy")]
        processor = platform.node()
        with suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
            processor = next(line for line in lines if line.startswith(("flags", "Features")))
        flags = os.environ.get("XLA_FLAGS")
        return repr(
            (self._source, libraries, platform.python_version(), platform.machine(), processor, flags)
        )


def _folder() -> Path | None:
    if os.environ.get(SWITCH, "").lower() in ("0", "off", "no", "false"):
        return None
    from platformdirs import user_cache_path

    folder = Path(os.environ.get("XDG_CACHE_HOME") or user_cache_path()) / "omega-sweep"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    # Loading a kernel runs its code, so a folder that another user can write to is not trusted.
    status = folder.stat()
    is_private = not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
    return folder if is_private else None


def _checksum(path: Path, program: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + program).digest()


def _trim(folder: Path, most_bytes: int) -> None:
    files = []
    for path in folder.iterdir():
        with suppress(FileNotFoundError):  # another process is trimming too
            status = path.stat()
            files.append((status.st_mtime, status.st_size, path))
    total = 0
    for _, size, path in sorted(files, reverse=True):
        total += size
        if total > most_bytes:
            path.unlink(missing_ok=True)
