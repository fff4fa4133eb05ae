"""A zarr store as the engine's backing. It has no locks: writers agree because they write the same bytes."""

import errno
import hashlib
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.errors import InputError, RunError
from sweep.store import encoding, reading
from sweep.store.encoding import METADATA
from sweep.store.folder import RECORDS, Folder
from sweep.store.header import HEADER_KEY, Attributes, read_attributes, sealed
from sweep.store.layout import Region
from sweep.store.records import R, Record, TileRecord, pack, unpack
from sweep.store.schema import TABULATED, Schema, Variable, finished

if TYPE_CHECKING:
    import xarray as xr

DISK_FULL = (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def writing(folder: Folder, *, begun: bool = True) -> Iterator[None]:
    """Turn a failure of the file system into an error that says what to do.

    Before the run has begun, anything but a full disk means that the path was a bad one.
    """
    try:
        yield
    except OSError as error:
        if not begun and error.errno not in DISK_FULL:
            raise InputError(
                f"Cannot use {folder.address} as a store: {error.strerror or error}. "
                "Choose a place where you may write."
            ) from error
        fix = "Free some space" if error.errno in DISK_FULL else "Put that right"
        raise RunError(
            f"Cannot write to {folder.address}: {error.strerror or error}. Finished blocks are safe. "
            f"{fix} and run the same command again to go on."
        ) from error


class Disk:
    """Each write first looks at what is there, and notes in `faults` what was missing or damaged.

    With `read_only` it only notes, so that verifying a store is the same code as repairing it.
    """

    def __init__(
        self, folder: Folder, schema: Schema, header: Attributes, *, read_only: bool = False
    ) -> None:
        self.folder, self.schema, self.header = folder, schema, header
        self.faults: dict[str, str] = {}
        self._read_only = read_only
        self._variables = schema.maps()
        self._stamp = hashlib.sha256((header["job"] + header["settings"]).encode()).hexdigest()[:16]
        self._was_complete = bool((read_attributes(folder) or {}).get("complete"))

    def lay_out(self) -> None:
        """Write all that precedes the work. The group's metadata is last: from then on the store opens."""
        self._put_json(HEADER_KEY, sealed(self.header))
        self._put_json(f"{RECORDS}/{METADATA}", encoding.group_metadata({}, {}))
        self._refuse_twins()
        self.declare(self.schema.maps())
        for name, (dims, values) in self.schema.coordinates().items():
            self.declare({name: Variable(dims, values.shape, values.shape, values.dtype)})
            self.put(name, {}, values)
        if read_attributes(self.folder) is None:
            data, damaged = encoding.to_json(self._group(self.header)), self.folder.read(METADATA)
            # Creating, unlike writing, cannot undo the mark of a run that has finished meanwhile.
            if self._read_only or damaged is not None and not encoding.from_json(damaged):
                self._mend(METADATA, damaged, data)
            else:
                with writing(self.folder):
                    self.folder.create(METADATA, data)

    def save(self, index: int, record: Record) -> None:
        if self._read_only:
            return
        key = self.record_key(type(record), index)
        data = pack(record, f"{self._stamp} {key}")
        with writing(self.folder):
            # Blocks name entries of the census, so the first sound census of a tile stays.
            if isinstance(record, TileRecord) and (
                self.folder.create(key, data) or self.load(TileRecord, index)
            ):
                return
            self.folder.write(key, data)

    def load(self, kind: type[R], index: int) -> R | None:
        key = self.record_key(kind, index)
        data = self.folder.read(key)
        record = None if data is None else unpack(kind, data, f"{self._stamp} {key}")
        if record is None:
            self._note(key, data)
        return record

    def saved(self, kind: type[Record]) -> set[int]:
        stems = (name.removesuffix(".npz") for name in self.folder.names(f"{RECORDS}/{kind.folder}"))
        return {int(stem) for stem in stems if stem.isdecimal()}

    def declare(self, variables: Mapping[str, Variable]) -> None:
        self._variables |= variables
        for name, variable in variables.items():
            self._put_json(f"{name}/{METADATA}", encoding.array_metadata(variable))

    def put(self, name: str, region: Region, values: np.ndarray) -> None:
        variable = self._variables[name]
        key = encoding.chunk_key(name, variable, region)
        raw = encoding.serialized(variable, values.reshape(variable.shape_of(region)))
        stored = self.folder.read(key)
        if stored is None or not encoding.holds(stored, raw):
            self._mend(key, stored, encoding.compressed(raw))

    def finish(self, devices: Sequence[str]) -> None:
        group = self._group(finished(self.header, devices))
        if self._was_complete or self._read_only:
            self._put_json(METADATA, group)
        else:
            with writing(self.folder):
                self.folder.write(METADATA, encoding.to_json(group))

    def dataset(self) -> "xr.Dataset":
        return reading.open(self.folder.address)

    def record_key(self, kind: type[Record], index: int) -> str:
        return f"{RECORDS}/{kind.folder}/{index}.npz"

    def _refuse_twins(self) -> None:
        """K and k would share a folder where the file system ignores case, as on macOS and Windows."""
        names = sorted([*self.schema.coordinates(), *self._variables, *TABULATED], key=str.casefold)
        twins = [f"{a} and {b}" for a, b in pairwise(dict.fromkeys(names)) if a.casefold() == b.casefold()]
        if twins and self.folder.read(HEADER_KEY.upper()) is not None:
            raise InputError(
                f"The file system of {self.folder.address} ignores case, so it cannot hold both {twins[0]}. "
                "Rename one of them and add --overwrite, or put the store elsewhere."
            )

    def _group(self, attrs: Attributes) -> dict[str, Any]:
        auxiliary = [name for name, (dims, _) in self.schema.coordinates().items() if dims != (name,)]
        named = {"coordinates": " ".join(sorted(auxiliary))} if auxiliary else {}
        return encoding.group_metadata(attrs | named, self._variables)

    def _put_json(self, key: str, document: Mapping[str, Any]) -> None:
        stored = self.folder.read(key)
        if encoding.from_json(stored) != document:
            self._mend(key, stored, encoding.to_json(document))

    def _mend(self, key: str, stored: bytes | None, data: bytes) -> None:
        self._note(key, stored)
        if not self._read_only:
            with writing(self.folder):
                self.folder.write(key, data)

    def _note(self, key: str, stored: bytes | None) -> None:
        if stored is not None:
            self.faults[key] = "damaged"
        elif self._was_complete or self._read_only:  # in a run under way, a missing key is merely not due yet
            self.faults[key] = "missing"
