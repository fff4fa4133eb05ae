"""Sending a job's files, and no others."""

import io
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from starlette.responses import FileResponse, Response

from sweep.errors import brief
from sweep.service.limits import Refusal

# A browser runs a script only under its own type, and the system's table of types may lack or mistake these.
MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".csv": "text/csv"}
PART = 2**20  # bytes of an archive sent at once: a store's files are mostly far smaller


def file_under(folder: Path, key: str) -> Response:
    """`folder` has no link in its own path, so neither `..` nor a link leads out of it."""
    try:
        path = (folder / key).resolve()
        if path.is_relative_to(folder) and path.is_file():
            if path.suffix == ".json":  # a run may replace it between FileResponse's stat and its read
                return Response(path.read_bytes(), media_type="application/json")
            return FileResponse(path, media_type=MEDIA_TYPES.get(path.suffix))
    except (OSError, ValueError, RuntimeError):  # too long, a NUL, a loop of links
        pass
    raise Refusal(404, f"The job has no file {brief(key)}. Its `outputs` say what is ready.")


def zipped(folder: Path) -> Iterator[bytes]:
    """The folder as a zip archive, a part at a time. Chunks are compressed already."""
    stream = _Stream()
    with zipfile.ZipFile(stream, "w", strict_timestamps=False) as archive:
        for path in folder.rglob("*"):
            if path.is_file() and path.suffix != ".partial" and path.resolve().is_relative_to(folder):
                archive.write(path, path.relative_to(folder))
                if len(stream.unsent) >= PART:
                    yield bytes(stream.unsent)
                    stream.unsent.clear()
    yield bytes(stream.unsent)


class _Stream(io.RawIOBase):
    """It cannot seek, so zipfile never goes back to what has been sent."""

    def __init__(self) -> None:
        self.unsent = bytearray()

    def write(self, data: Any) -> int:
        self.unsent += data
        return len(data)
