"""Whose store a folder is: reading its header, claiming it for a job, and refusing what is not ours."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError
from sweep.store.encoding import METADATA, from_json, to_json
from sweep.store.folder import RECORDS, UNFINISHED, Folder
from sweep.store.schema import FORMAT, Schema

if TYPE_CHECKING:
    from sweep.job import Job

# The first file to be written: the dataset's attributes before any work. Whoever creates it owns the folder.
HEADER = "job.json"
HEADER_KEY = f"{RECORDS}/{HEADER}"

Attributes = dict[str, Any]


def checked(attrs: Any, where: str) -> Attributes | None:
    """The attributes if they are those of a dataset of ours. A newer format is refused."""
    if not isinstance(attrs, Mapping) or "sweep_format" not in attrs:
        return None
    if attrs["sweep_format"] != FORMAT:
        raise InputError(
            f"{where} has format {attrs['sweep_format']}, and this version of omega-sweep knows format "
            f"{FORMAT}. Upgrade with: pip install --upgrade omega-sweep"
        )
    whole = all(isinstance(attrs.get(key), str) and from_json(attrs[key]) for key in ("job", "settings"))
    return dict(attrs) if whole else None


def sealed(header: Any) -> dict[str, Any]:
    """With a checksum, since a changed digit would still read as a job, but as another one."""
    return {"attributes": header, "sha256": hashlib.sha256(json.dumps(header).encode()).hexdigest()}


def read_attributes(folder: Folder) -> Attributes | None:
    """The attributes of the zarr group."""
    return checked(from_json(folder.read(METADATA)).get("attributes"), folder.address)


def read_header(folder: Folder) -> Attributes | None:
    """The header, or what the group says in its place: either can be rebuilt from the other."""
    group = read_attributes(folder)
    if group is not None:
        group.pop("coordinates", None)
        group |= {"devices": "[]", "complete": 0}
    stored = from_json(folder.read(HEADER_KEY))
    header = stored.get("attributes") if stored == sealed(stored.get("attributes")) else None
    return checked(header, folder.address) or group


def require_header(folder: Folder) -> Attributes:
    header = read_header(folder)
    if header is None:
        raise InputError(
            f"There is no sweep store at {folder.address}. Check the path, or make one with "
            "`sweep run JOB -o STORE`."
        )
    return header


def stored_job(folder: Folder, header: Attributes) -> "Job":
    """The header's job. It names long arrays by their digests, and they are read from the coordinates."""
    from sweep.job import Job

    entries, arrays = json.loads(header["job"]), {}
    for section in ("parameters", "initial", "coords"):
        for name, value in entries.get(section, {}).items():
            if isinstance(value, dict) and "digest" in value:
                import zarr

                # If one is lost or damaged, `from_dict` says so.
                with suppress(OSError, RuntimeError, ValueError):
                    arrays[name] = zarr.open_array(f"{folder.address}/{name}", mode="r", zarr_format=3)[...]
    return Job.from_dict(entries, arrays)


def occupant(folder: Folder) -> Attributes | None:
    """The header of the store in this folder, or None if the folder is free. Anything else is refused."""
    try:
        # Listed before the header is read: a run that creates the store meanwhile writes the header first.
        names = folder.names("")
        drafts = folder.names(RECORDS) if names == [RECORDS] else []
    except NotADirectoryError:
        raise InputError(
            f"{folder.address} is a file, or lies under one, and a store is a folder. Choose another path."
        ) from None
    header = read_header(folder)
    foreign = set(names) - {RECORDS} or [n for n in drafts if n != HEADER and not n.endswith(UNFINISHED)]
    if header is None and foreign:
        raise InputError(
            f"{folder.address} exists and is not a sweep store, so it is never overwritten. "
            "Choose another path, or remove it yourself."
        )
    return header


def refuse_another(folder: Folder, header: Attributes, job: "Job", block_size: int | None) -> None:
    """Refuse a store that was begun for another job or with another block size."""
    theirs, ours = json.loads(header["job"]), json.loads(json.dumps(job.to_dict()))
    differences = []
    if json.dumps(theirs) != json.dumps(ours):  # as text, since the order of the dimensions matters
        try:
            differences = stored_job(folder, header).differences(job)
        except InputError:  # its long arrays were never written, or are damaged
            differences = [f"`{key}` differs" for key in theirs | ours if theirs.get(key) != ours.get(key)]
    stored = json.loads(header["settings"])["block_size"]
    if block_size not in (None, stored):
        differences.append(f"block_size is {stored}, not {block_size}")
    if differences:
        raise InputError(
            f"{folder.address} holds a different job, in which {'; '.join(differences)}. "
            "Choose another store, or replace this one with --overwrite (overwrite=True)."
        )


def claim(folder: Folder, schema: Schema) -> Attributes:
    """Make a free folder ours. If another run gets there first, its header is returned."""
    header = schema.attributes()
    if not folder.create(HEADER_KEY, to_json(sealed(header))) and (earlier := read_header(folder)):
        return earlier
    return header


def replace(folder: Folder, schema: Schema) -> Attributes:
    """Empty a store and claim it. Files that the user put beside the arrays stay."""
    old = require_header(folder)
    folder.write(HEADER_KEY, to_json(sealed(old)))  # so that it is still a store after a kill part way
    folder.remove(METADATA)
    for name in folder.names(RECORDS):
        if name != HEADER:
            folder.remove(f"{RECORDS}/{name}")
    for name in folder.names(""):
        if from_json(folder.read(f"{name}/{METADATA}")).get("node_type") == "array":
            folder.remove(f"{name}/c")
            folder.remove(name)
    header = schema.attributes()
    folder.write(HEADER_KEY, to_json(sealed(header)))
    return header
