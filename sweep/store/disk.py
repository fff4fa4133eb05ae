"""A zarr store as the engine's backing. Runs of one job need no locks, since they write the same bytes."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from sweep.store import additions, encoding, flags, reading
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
from sweep.store.mending import Mender, writing
from sweep.store.metadata import Metadata
from sweep.store.records import AdmissionRecord, R, Record, TileRecord, pack, unpack
from sweep.store.schema import Schema, Variable, finished

if TYPE_CHECKING:
    import xarray as xr


def claims_to_be_complete(folder: Folder, header: Attributes) -> bool:
    """By the mark of a finished run, or by the group's copy of it."""
    group = read_attributes(folder) or {}
    return bool(read_state(folder, header)["complete"] or same_run(group, header) and group.get("complete"))


class Disk:
    """Each write first looks at what is there, and notes in `faults` what was missing or damaged."""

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
        self._files = Mender(folder, was_complete, read_only)
        self._metadata = Metadata(self._files, schema, header)
        self.faults = self._files.faults
        self._stands = False  # the store is complete, and this run has had nothing to compute
        self._stamp = hashlib.sha256((header["job"] + header["settings"]).encode()).hexdigest()[:16]

    def lay_out(self) -> None:
        """Write all that precedes the work. The group's metadata is last: from then on the store opens."""
        coordinates = self.schema.coordinates()
        arrays = self.schema.maps() | self.schema.coordinate_variables()
        self._metadata.refuse_resized(arrays)
        self._files.put_json(HEADER_KEY, sealed(self.header))
        records = f"{RECORDS}/{METADATA}"
        if encoding.from_json(stored := self.folder.read(records)).get("node_type") != "group":
            self._files.mend(records, stored, encoding.to_json(encoding.group_metadata({}, {})))
        self._metadata.refuse_twins(arrays)
        self.declare(arrays | {"regime": self._regime(complete=self.was_complete)})
        self.each(lambda name: self.put(name, arrays[name], {}, coordinates[name][1]), coordinates)
        self._stands = bool(read_state(self.folder, self.header)["complete"])
        if not self._stands:
            self._metadata.put_group(self.header)

    def reopen(self) -> None:
        if self._stands and not self._files.read_only:
            self._stands = False
            with writing(self.folder):
                self.folder.remove(FINISHED_KEY)
                self._metadata.declare("regime", self._regime(complete=False), exactly=True)
                self._metadata.put_group(self.header)
                self.folder.sync()

    def save(self, index: int, record: Record) -> None:
        if self._files.read_only:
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
            self._files.note(key, data)
        return record

    def saved(self, kind: type[Record]) -> set[int]:
        stems = (name.removesuffix(".npz") for name in self.folder.names(f"{RECORDS}/{kind.folder}"))
        return {int(stem) for stem in stems if stem.isdecimal()}

    def has(self, kind: type[Record], index: int) -> bool:
        return self.folder.exists(self.record_key(kind, index))

    def declare(self, variables: Mapping[str, Variable]) -> None:
        self.each(lambda name: self._metadata.declare(name, variables[name]), variables)

    def put(
        self, name: str, variable: Variable, region: Region, values: np.ndarray, *, provisional: bool = False
    ) -> None:
        key = encoding.chunk_key(name, variable, region)
        raw = encoding.serialized(variable, values.reshape(variable.shape_of(region)))
        stored = self.folder.read(key)
        if stored is None:
            if not self._left_out_by_zarr(variable, raw):
                self._files.note(key, None)
            if self._files.create(key, encoding.compressed(raw)):
                return
            stored = self.folder.read(key)
        if stored is not None and encoding.holds(stored, raw):
            return
        if not (
            provisional and not self._files.read_only and read_state(self.folder, self.header)["complete"]
        ):
            self._files.mend(key, stored, encoding.compressed(raw))

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return self.folder.each(function, items)

    def finish(self, devices: Sequence[str]) -> None:
        if not self._stands and not self._files.read_only:
            for name, variable in self.schema.maps().items():
                self._metadata.declare(name, variable, exactly=True)
        elif (
            flags.class_bits(regime := self._metadata.arrays["regime"]["attributes"]) != regime["flag_masks"]
        ):
            self._metadata.declare("regime", self._regime(complete=True), exactly=True)
        self._mark(devices)

    def adopt(self, devices: Sequence[str]) -> None:
        """Finish a store whose arrays have been copied here from a finished one."""
        for name in additions.own_names(self.header):
            if array := encoding.from_json(self.folder.read(f"{name}/{METADATA}")):
                self._metadata.arrays[name] = array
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
        self._files.sync()
        self._metadata.put_group(attrs, check=self._stands)
        if self.schema.format > 1:
            self._files.put_json(FINISHED_KEY, sealed(attrs))
        self._files.sync()

    def _regime(self, *, complete: bool) -> Variable:
        regime = self.schema.maps()["regime"]
        return replace(
            regime, attrs=flags.of_regime(regime.attrs, complete=complete or self.schema.format == 1)
        )

    def _left_out_by_zarr(self, variable: Variable, raw: bytes) -> bool:
        """When a user writes a variable back, zarr removes each chunk that holds only the fill value."""
        return (
            self.was_complete
            and raw == encoding.serialized(variable, np.full(variable.chunks, variable.fill, variable.dtype))
            and not encoding.is_ours(self.folder.read(METADATA))
        )
