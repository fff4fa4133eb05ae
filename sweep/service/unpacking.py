"""Putting a downloaded store in its place."""

import json
import zipfile
from collections.abc import Callable
from typing import IO

from sweep.engine.options import Options
from sweep.engine.runner import planned_layout
from sweep.errors import RunError
from sweep.job import Job
from sweep.store import header as headers
from sweep.store.disk import Disk
from sweep.store.encoding import METADATA, from_json
from sweep.store.folder import Folder
from sweep.store.mending import writing
from sweep.store.replacement import replace
from sweep.store.schema import stored_schema


def unpack(file: IO[bytes], folder: Folder, job: Job, options: Options, check: Callable[[], None]) -> None:
    """The files come in the order of a run, so that a kill leaves a store that resumes."""
    archive, header = _sound(file)
    planned_layout(job, folder, options)  # the folder may have been taken while the job waited
    with archive, writing(folder):
        if old := headers.occupant(folder):
            folder = replace(folder, header, same_job=not headers.differences(folder, old, job))
        else:
            headers.claim(folder, header)
            folder = headers.lease(folder, header)
        try:
            for key in sorted(set(archive.namelist()) - {METADATA, headers.FINISHED_KEY}):
                check()
                folder.write(key, archive.read(key))
            devices = json.loads(from_json(archive.read(METADATA))["attributes"]["devices"])
            Disk(folder, stored_schema(job, header), header, was_complete=False).adopt(devices)
        finally:
            folder.release()


def _sound(file: IO[bytes]) -> tuple[zipfile.ZipFile, headers.Attributes]:
    """The archive and its header, if it is a whole store with no file that would land outside the folder."""
    try:
        archive = zipfile.ZipFile(file)
        keys = archive.namelist()
        inside = all(
            part not in ("", ".", "..") and not set(part) & set("\\:")
            for key in keys
            for part in key.split("/")
        )
        if inside and {headers.HEADER_KEY, METADATA} <= set(keys) and archive.testzip() is None:
            stored = from_json(archive.read(headers.HEADER_KEY))
            if header := headers.checked(stored.get("attributes"), "The service's store"):
                return archive, header
    except zipfile.BadZipFile:
        pass
    raise RunError("The service's answer is not a sound store, and nothing was written. Try again.")
