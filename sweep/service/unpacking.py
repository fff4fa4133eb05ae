"""Putting a downloaded store in its place."""

import zipfile
from collections.abc import Callable
from typing import IO

from sweep.engine.options import Options, layout_of
from sweep.engine.runner import planned_layout
from sweep.errors import RunError
from sweep.job import Job
from sweep.store import header as headers
from sweep.store.disk import writing
from sweep.store.encoding import METADATA
from sweep.store.folder import Folder
from sweep.store.schema import Schema


def unpack(file: IO[bytes], folder: Folder, job: Job, options: Options, check: Callable[[], None]) -> None:
    """The header goes first and the group last, as in a run, so that a kill leaves a store that resumes."""
    archive = _sound(file)
    planned_layout(job, folder, options)  # the folder may have been taken while the job waited
    with archive, writing(folder):
        if headers.occupant(folder) is not None:
            headers.replace(folder, Schema(job, layout_of(job)))
        for key in sorted(archive.namelist(), key=lambda key: (key != headers.HEADER_KEY, key == METADATA)):
            check()
            folder.write(key, archive.read(key))


def _sound(file: IO[bytes]) -> zipfile.ZipFile:
    """The archive, if it is a whole store with no file that would land outside the folder."""
    try:
        archive = zipfile.ZipFile(file)
        keys = archive.namelist()
        inside = all(
            part not in ("", ".", "..") and not set(part) & set("\\:")
            for key in keys
            for part in key.split("/")
        )
        if inside and {headers.HEADER_KEY, METADATA} <= set(keys) and archive.testzip() is None:
            return archive
    except zipfile.BadZipFile:
        pass
    raise RunError("The service's answer is not a sound store, and nothing was written. Try again.")
