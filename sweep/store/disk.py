"""A zarr store as the engine's backing. Runs of one job need no locks, since they write the same bytes."""

import errno
import hashlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from sweep.errors import InputError, RunError
from sweep.store import additions, encoding, flags, reading
from sweep.store.additions import Document
from sweep.store.encoding import METADATA
from sweep.store.folder import RECORDS, Folder, Item, Result, Revoked
from sweep.store.header import (
    FINISHED_KEY,
    HEADER_KEY,
    Attributes,
    read_attributes,
    read_state,
    same_run,
    sealed,
)
from sweep.store.layout import Region
from sweep.store.records import AdmissionRecord, R, Record, TileRecord, pack, unpack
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


def claims_to_be_complete(folder: Folder, header: Attributes) -> bool:
    """By the mark of a finished run, or by the group's copy of it."""
    group = read_attributes(folder) or {}
    return bool(read_state(folder, header)["complete"] or same_run(group, header) and group.get("complete"))


class Disk:
    """Each write first looks at what is there, and notes in `faults` what was missing or damaged.

    With `read_only` it only notes, so that verifying a store is the same code as repairing it.
    A missing file is a fault only if the store `was_complete`; in a run under way it is merely not due yet.
    """

    def __init__(
        self,
        folder: Folder,
        schema: Schema,
        header: Attributes,
        *,
        was_complete: bool,
        read_only: bool = False,
    ) -> None:
        self.folder = folder
        self.schema = schema
        self.header = header
        self.was_complete = was_complete
        self.faults: dict[str, str] = {}
        self._read_only = read_only
        self._stands = False  # the store is complete, and this run has had nothing to compute
        self._arrays: dict[str, Document] = {}  # the metadata of those declared, as it is in the store
        self._stamp = hashlib.sha256((header["job"] + header["settings"]).encode()).hexdigest()[:16]

    def lay_out(self) -> None:
        """Write all that precedes the work. The group's metadata is last: from then on the store opens."""
        coordinates = self.schema.coordinates()
        arrays = self.schema.maps() | self.schema.coordinate_variables()
        self._refuse_resized(arrays)
        self._put_json(HEADER_KEY, sealed(self.header))
        records = f"{RECORDS}/{METADATA}"
        if encoding.from_json(stored := self.folder.read(records)).get("node_type") != "group":
            self._mend(records, stored, encoding.to_json(encoding.group_metadata({}, {})))
        self._refuse_twins(arrays)
        self.declare(arrays | {"regime": self._regime(complete=self.was_complete)})
        self.each(lambda name: self.put(name, arrays[name], {}, coordinates[name][1]), coordinates)
        self._stands = bool(read_state(self.folder, self.header)["complete"])
        if not self._stands:
            self._put_group(self.header)

    def reopen(self) -> None:
        if self._stands and not self._read_only:
            self._stands = False
            with writing(self.folder):
                self.folder.remove(FINISHED_KEY)
                self._declare("regime", self._regime(complete=False), exactly=True)
                self._put_group(self.header)
                self.folder.sync()

    def save(self, index: int, record: Record) -> None:
        if self._read_only:
            return
        key = self.record_key(type(record), index)
        data = pack(record, f"{self._stamp} {key}")
        with writing(self.folder):
            if self.folder.create(key, data):
                return
            # Blocks name entries of the census, so the first sound census of a tile stays.
            if not isinstance(record, TileRecord) or self.load(TileRecord, index) is None:
                self.folder.write(key, data)

    def load(self, kind: type[R], index: int) -> R | None:
        key = self.record_key(kind, index)
        data = self.folder.read(key)
        record = None if data is None else unpack(kind, data, f"{self._stamp} {key}")
        if record is None and (data is not None or kind is not AdmissionRecord):
            self._note(key, data)
        return record

    def saved(self, kind: type[Record]) -> set[int]:
        stems = (name.removesuffix(".npz") for name in self.folder.names(f"{RECORDS}/{kind.folder}"))
        return {int(stem) for stem in stems if stem.isdecimal()}

    def has(self, kind: type[Record], index: int) -> bool:
        return self.folder.exists(self.record_key(kind, index))

    def declare(self, variables: Mapping[str, Variable]) -> None:
        self.each(lambda name: self._declare(name, variables[name]), variables)

    def put(
        self, name: str, variable: Variable, region: Region, values: np.ndarray, *, provisional: bool = False
    ) -> None:
        key = encoding.chunk_key(name, variable, region)
        raw = encoding.serialized(variable, values.reshape(variable.shape_of(region)))
        stored = self.folder.read(key)
        if stored is None:
            if not self._left_out_by_zarr(variable, raw):
                self._note(key, None)
            if self._create(key, encoding.compressed(raw)):
                return
            stored = self.folder.read(key)
        if stored is not None and encoding.holds(stored, raw):
            return
        if not (provisional and not self._read_only and read_state(self.folder, self.header)["complete"]):
            self._mend(key, stored, encoding.compressed(raw))

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return self.folder.each(function, items)

    def finish(self, devices: Sequence[str]) -> None:
        if not self._stands and not self._read_only:
            for name, variable in self.schema.maps().items():
                self._declare(name, variable, exactly=True)
        elif flags.class_bits(regime := self._arrays["regime"]["attributes"]) != regime["flag_masks"]:
            self._declare("regime", self._regime(complete=True), exactly=True)
        self._mark(devices)

    def adopt(self, devices: Sequence[str]) -> None:
        """Finish a store whose arrays have been copied here from a finished one."""
        for name in additions.own_names(self.header):
            if array := encoding.from_json(self.folder.read(f"{name}/{METADATA}")):
                self._arrays[name] = array
        self._mark(devices)

    def dataset(self) -> "xr.Dataset":
        ds = reading.open(self.folder.address)
        if not same_run(ds.attrs, self.header):
            raise Revoked.at(self.folder.address)
        return ds

    def record_key(self, kind: type[Record], index: int) -> str:
        return f"{RECORDS}/{kind.folder}/{index}.npz"

    def _mark(self, devices: Sequence[str]) -> None:
        """The mark comes last, and only once all that it vouches for would outlast a power cut."""
        attrs = finished(self.header, devices)
        self._sync()
        self._put_group(attrs)
        if self.schema.format > 1:
            self._put_json(FINISHED_KEY, sealed(attrs))
        self._sync()

    def _regime(self, *, complete: bool) -> Variable:
        regime = self.schema.maps()["regime"]
        return replace(
            regime, attrs=flags.of_regime(regime.attrs, complete=complete or self.schema.format == 1)
        )

    def _refuse_resized(self, arrays: Mapping[str, Variable]) -> None:
        """Repair would cut off what a user has appended along a dimension."""
        stored = self.each(lambda name: self.folder.read(f"{name}/{METADATA}"), arrays)
        for (name, variable), data in zip(arrays.items(), stored, strict=True):
            shape = encoding.from_json(data).get("shape", list(variable.shape))
            if shape != list(variable.shape) and not encoding.is_ours(data):
                raise InputError(
                    f"Another program has changed the shape of {name} in {self.folder.address}, so it is no "
                    "longer the store of its job, and is left as it is. Choose another path."
                )

    def _refuse_twins(self, arrays: Iterable[str]) -> None:
        """K and k would share a folder where the file system ignores case, as on macOS and Windows."""
        names = sorted([*arrays, *TABULATED], key=str.casefold)
        twins = [f"{a} and {b}" for a, b in pairwise(dict.fromkeys(names)) if a.casefold() == b.casefold()]
        if twins and self.folder.read(HEADER_KEY.upper()) is not None:
            raise InputError(
                f"The file system of {self.folder.address} ignores case, so it cannot hold both {twins[0]}. "
                "Rename one of them and add --overwrite, or put the store elsewhere."
            )

    def _declare(self, name: str, variable: Variable, *, exactly: bool = False) -> None:
        """Metadata that is sound stays, unless the flags must be `exactly` these."""
        key = f"{name}/{METADATA}"
        data, ours = self.folder.read(key), encoding.array_metadata(variable)
        stored = encoding.from_json(data)
        readable = additions.describes(stored, ours)
        wanted = additions.annotated(ours, stored) if readable else ours
        if readable and additions.has_flags(stored, ours):
            if not exactly or wanted["attributes"] == stored["attributes"]:
                self._arrays[name] = stored
                return
        elif not readable or encoding.is_ours(data):  # otherwise a user's attributes have replaced the flags
            self._note(key, data)
        self._arrays[name] = wanted
        self._write(key, encoding.to_json(wanted))

    def _put_group(self, own: Attributes) -> None:
        """Our attributes and arrays, beside the user's."""
        data = self.folder.read(METADATA)
        stored = encoding.from_json(data)
        if not stored or encoding.is_ours(data) and not self._is_sound(stored, own):
            self._note(METADATA, data)
        if self._read_only:
            return
        nodes = self._fitting_nodes(stored)
        coordinates = {name for name, (dims, _) in self.schema.coordinates().items() if dims != (name,)}
        coordinates |= additions.named_coordinates(stored) & set(nodes)
        attrs = own | additions.added_attributes(stored, self.header)
        attrs |= {"coordinates": " ".join(sorted(coordinates))} if coordinates else {}
        group = encoding.group_metadata(attrs, self._arrays | nodes)
        # Creating, unlike writing, cannot undo a run that has finished meanwhile.
        if data is None and (self._create(METADATA, encoding.to_json(group)) or not own["complete"]):
            return
        if group != stored:
            self._write(METADATA, encoding.to_json(group))

    def _is_sound(self, group: Document, own: Attributes) -> bool:
        """Whether a group that we wrote is unchanged. While work is left, it may be of any earlier stage."""
        if not (self._stands and own["complete"]):
            return True
        attrs, entries = group.get("attributes"), encoding.entries(group)
        return (
            isinstance(attrs, dict)
            and all(attrs.get(key) == value for key, value in own.items() if key != "title")
            and all(
                additions.describes(entry := entries.get(name, {}), array)
                and additions.has_flags(entry, array)
                for name, array in self._arrays.items()
            )
        )

    def _fitting_nodes(self, group: Document) -> dict[str, Document]:
        """The user's. xarray could not open a store in which a dimension had two sizes."""
        nodes = additions.added_nodes(self.folder, group, self.header)
        ours = {dim: size for array in self._arrays.values() for dim, size in additions.sizes(array).items()}
        misfits = [
            name
            for name, array in additions.added_variables(nodes).items()
            if any(ours.get(dim, size) != size for dim, size in additions.sizes(array).items())
        ]
        if not misfits:
            return nodes
        with writing(self.folder):
            additions.set_aside(self.folder, self.header, misfits, {})
        return additions.added_nodes(self.folder, group, self.header)

    def _left_out_by_zarr(self, variable: Variable, raw: bytes) -> bool:
        """When a user writes a variable back, zarr removes each chunk that holds only the fill value."""
        return (
            self.was_complete
            and raw == encoding.serialized(variable, np.full(variable.chunks, variable.fill, variable.dtype))
            and not encoding.is_ours(self.folder.read(METADATA))
        )

    def _put_json(self, key: str, document: Document) -> None:
        stored = self.folder.read(key)
        if encoding.from_json(stored) != document:
            self._mend(key, stored, encoding.to_json(document))

    def _mend(self, key: str, stored: bytes | None, data: bytes) -> None:
        self._note(key, stored)
        self._write(key, data)

    def _write(self, key: str, data: bytes) -> None:
        if not self._read_only:
            with writing(self.folder):
                self.folder.write(key, data)

    def _create(self, key: str, data: bytes) -> bool:
        with writing(self.folder):
            return self._read_only or self.folder.create(key, data)

    def _sync(self) -> None:
        if not self._read_only:
            self.folder.sync()

    def _note(self, key: str, stored: bytes | None) -> None:
        if stored is not None:
            self.faults[key] = "damaged"
        elif self.was_complete or self._read_only:
            self.faults[key] = "missing"
