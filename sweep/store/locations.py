"""The folder that a path or a URL names."""

import os
from pathlib import Path

from sweep.errors import InputError
from sweep.store.folder import Folder, LocalFolder
from sweep.store.remote import folder_at_url


def folder_at(location: str | os.PathLike[str]) -> Folder:
    if not isinstance(location, str | os.PathLike) or not os.fspath(location):
        raise InputError(f"A store is a path or a URL, such as 'out.zarr', not {location!r}.")
    text = os.fspath(location)
    if "://" not in text:
        return LocalFolder(Path(text))
    return folder_at_url(text)
