"""Whose store a folder is and whether it is finished; claiming it, and refusing what is not ours.

xarray replaces the group's attributes when a user appends to a store. So the job and the mark of a finished
run are kept among the records, and the group's attributes are a copy of them for other readers.
"""

import hashlib
import json
import math
import time
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from sweep.errors import InputError, RunError
from sweep.store.encoding import METADATA, from_json, is_ours, to_json
from sweep.store.folder import LEASES, RECORDS, UNFINISHED, Folder, Revoked
from sweep.store.records import TileRecord
from sweep.store.schema import ATTRIBUTES, FORMAT, finished, table_names

if TYPE_CHECKING:
    from sweep.job import Job

# The first file to be written: the dataset's attributes before any work. Whoever creates it owns the folder.
HEADER_KEY = f"{RECORDS}/job.json"
# The last: its attributes when all is done. Format 1 has none.
FINISHED_KEY = f"{RECORDS}/finished.json"
VISIBLE_WITHIN = 90  # seconds; NFS may deny for a minute that a file exists which another machine has made

Attributes = dict[str, Any]


def checked(attrs: Any, where: str) -> Attributes | None:
    """The attributes if they are those of a dataset of ours. A newer format is refused."""
    if not isinstance(attrs, Mapping) or "sweep_format" not in attrs:
        return None
    if attrs["sweep_format"] not in range(1, FORMAT + 1):
        raise InputError(
            f"{where} has format {attrs['sweep_format']}, and this version of omega-sweep knows formats up "
            f"to {FORMAT}. Upgrade it: in a newer clone, run pip install --upgrade ."
        )
    whole = all(isinstance(attrs.get(key), str) and from_json(attrs[key]) for key in ("job", "settings"))
    return dict(attrs) if whole else None


def sealed(attrs: Any) -> dict[str, Any]:
    """With a checksum, since a changed digit would still read as a job, but as another one."""
    return {"attributes": attrs, "sha256": hashlib.sha256(json.dumps(attrs).encode()).hexdigest()}


def same_run(attrs: Mapping[str, Any] | None, header: Attributes) -> bool:
    """Whether both are of one job, cut in one way."""
    return attrs is not None and all(attrs.get(key) == header[key] for key in ("job", "settings"))


def read_attributes(folder: Folder) -> Attributes | None:
    """The attributes of the zarr group."""
    return checked(from_json(folder.read(METADATA)).get("attributes"), folder.address)


def read_header(folder: Folder) -> Attributes | None:
    """The header, or what stands in for it if it is lost. A dataset that xarray has saved has none."""
    data = folder.read(METADATA)
    group = checked(from_json(data).get("attributes"), folder.address)
    if header := _unsealed(folder, HEADER_KEY):
        return header
    attrs = _unsealed(folder, FINISHED_KEY)
    if attrs is None and group and (is_ours(data) or folder.names(f"{RECORDS}/{TileRecord.folder}")):
        attrs = group
    return attrs and {key: attrs.get(key, "") for key in ATTRIBUTES} | {"devices": "[]", "complete": 0}


def read_state(folder: Folder, header: Attributes) -> Attributes:
    """The dataset's own attributes as they stand: the header, or those of the finished run."""
    mark = _unsealed(folder, FINISHED_KEY)
    if mark and same_run(mark, header):
        return mark
    if header["sweep_format"] > 1 and folder.exists(HEADER_KEY):
        return header
    group = read_attributes(folder)
    if group and same_run(group, header):
        return header | {key: group.get(key, header[key]) for key in ("devices", "complete")}
    return finished(header, []) if group is None and _has_last_chunks(folder, header) else header


def require_header(folder: Folder) -> Attributes:
    """A dataset that xarray has saved will do, since its attributes name the job."""
    header = read_header(folder) or read_attributes(folder)
    if header is None:
        raise InputError(
            f"There is no sweep store at {folder.address}. Check the path, or make one with "
            "`sweep run JOB -o STORE`."
        )
    return header


def is_basins(header: Attributes) -> bool:
    return "initial" in json.loads(header["job"])


def coordinate_names(header: Attributes) -> set[str]:
    """Those of `Schema.coordinates`, without the cost of making the job. Sampled starts have none."""
    entries = json.loads(header["job"])
    initial = {
        state
        for state, value in entries.get("initial", {}).items()
        if not (isinstance(value, dict) and value.keys() & {"low", "method"})
    }
    return {*entries["parameters"], *initial, *entries.get("coords", {}), "variable", "part"}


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
                    arrays[name] = zarr.open_array(folder.for_zarr(), path=name, mode="r", zarr_format=3)[...]
    return Job.from_dict(entries, arrays)


def occupant(folder: Folder) -> Attributes | None:
    """The header of the store in this folder, or None if the folder is free. Anything else is refused."""
    try:
        # Listed before the header is read: a run that creates the store meanwhile writes the header first.
        names = folder.names("")
        drafts = [f"{RECORDS}/{name}" for name in folder.names(RECORDS)] if names == [RECORDS] else []
    except NotADirectoryError:
        raise InputError(
            f"{folder.address} is a file, or lies under one, and a store is a folder. Choose another path."
        ) from None
    header = read_header(folder)
    strays = [key for key in drafts if key not in (HEADER_KEY, LEASES) and not key.endswith(UNFINISHED)]
    if header is None and (set(names) - {RECORDS} or strays):
        refuse_saved_dataset(folder)
        raise InputError(
            f"{folder.address} exists and is not a sweep store, so it is never overwritten. "
            "Choose another path, or remove it yourself."
        )
    return header


def refuse_saved_dataset(folder: Folder) -> None:
    if read_header(folder) is None and read_attributes(folder) is not None:
        raise InputError(
            f"{folder.address} is a dataset that was saved from a sweep, perhaps a selection, and not the "
            "store of a run. sweep.open reads it, but it is never checked, resumed or overwritten. "
            "Choose another path, or remove it yourself."
        )


def refuse_another(folder: Folder, header: Attributes, job: "Job", block_size: int | None) -> None:
    """Refuse a store that was begun for another job or with another block size."""
    found = differences(folder, header, job)
    stored = json.loads(header["settings"])["block_size"]
    if block_size not in (None, stored):
        found.append(f"block_size is {stored}, not {block_size}")
    if found:
        raise InputError(
            f"{folder.address} holds a different job, in which {'; '.join(found)}. "
            "Choose another store, or replace this one with --overwrite (overwrite=True)."
        )


def differences(folder: Folder, header: Attributes, job: "Job") -> list[str]:
    """How the store's job differs from this one."""
    theirs, ours = json.loads(header["job"]), json.loads(json.dumps(job.to_dict()))
    if json.dumps(theirs) == json.dumps(ours):  # as text, since the order of the dimensions matters
        return []
    try:
        return stored_job(folder, header).differences(job)
    except InputError:  # its long arrays were never written, or are damaged
        return [f"`{key}` differs" for key in theirs | ours if theirs.get(key) != ours.get(key)]


def claim(folder: Folder, header: Attributes) -> Attributes:
    """Make a free folder ours. If another run gets there first, its header is returned."""
    data, deadline = to_json(sealed(header)), time.monotonic() + VISIBLE_WITHIN
    while not folder.create(HEADER_KEY, data):
        if folder.read(HEADER_KEY) is not None:
            if earlier := read_header(folder):
                return earlier
            folder.write(HEADER_KEY, data)  # it is damaged, and there is nothing else in the folder
            break
        if time.monotonic() > deadline:
            raise RunError(f"Another run has begun {folder.address}, and its job cannot be read. Try again.")
        time.sleep(0.1)
    return header


def lease(folder: Folder, header: Attributes) -> Folder:
    """The folder under a new lease, if it still has this header. From then on a replacement revokes it."""
    leased = folder.leased()
    if not same_run(read_header(leased), header):
        leased.release()
        raise Revoked.at(folder.address)
    return leased


def _unsealed(folder: Folder, key: str) -> Attributes | None:
    stored = from_json(folder.read(key))
    attrs = stored.get("attributes")
    return checked(attrs, folder.address) if stored == sealed(attrs) else None


def _has_last_chunks(folder: Folder, header: Attributes) -> bool:
    """Whether every chunk is there that only the last stage writes.

    That is all there is to go by in a store of format 1 whose attributes a user has replaced.
    """
    basins = is_basins(header)
    for name in table_names(basins=basins, format=header["sweep_format"]) + ["basin"] * basins:
        array = from_json(folder.read(f"{name}/{METADATA}"))
        try:
            sizes = zip(array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"], strict=True)
            chunks = math.prod(math.ceil(size / chunk) for size, chunk in sizes)
        except (KeyError, TypeError, ValueError, ZeroDivisionError):
            return False
        if len(folder.keys(name)) <= chunks:  # one of the files is the metadata
            return False
    return True
