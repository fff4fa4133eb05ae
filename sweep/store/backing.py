"""What the engine needs of the place where its results go, and that place in memory."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, cast

import numpy as np

from sweep.errors import InputError
from sweep.store import flags
from sweep.store.folder import Item, Result
from sweep.store.layout import Region
from sweep.store.records import R, Record
from sweep.store.schema import TABLES, Schema, Variable, finished

if TYPE_CHECKING:
    import xarray as xr


class Backing(Protocol):
    """Any thread or process may repeat a call with the same arguments, to no further effect."""

    schema: Schema

    def save(self, index: int, record: Record) -> None: ...

    def load(self, kind: type[R], index: int) -> R | None:
        """The record, or None if it is missing or damaged."""

    def saved(self, kind: type[Record]) -> set[int]:
        """The records that exist, sound or not."""

    def has(self, kind: type[Record], index: int) -> bool:
        """Whether a record exists, even one that is too new to be listed."""

    def reopen(self) -> None:
        """Take back the mark of a complete dataset, because some of its work must be done again."""

    def declare(self, variables: Mapping[str, Variable]) -> None:
        """Add variables to the schema's maps."""

    def put(
        self, name: str, variable: Variable, region: Region, values: np.ndarray, *, provisional: bool = False
    ) -> None:
        """Make one whole chunk hold these values, which are in C order and of any shape.

        Provisional values do not replace those of a dataset that another run has finished meanwhile.
        """

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """`function(item)` for each item, several at once if the backing keeps its callers waiting."""

    def finish(self, devices: Sequence[str]) -> None:
        """Mark the dataset complete."""

    def dataset(self) -> "xr.Dataset": ...


class Memory:
    def __init__(self, schema: Schema) -> None:
        _refuse_too_large(schema)
        self.schema = schema
        self._attrs = schema.attributes()
        self._records: dict[tuple[type[Record], int], Record] = {}
        self._variables: dict[str, Variable] = {}
        self._arrays: dict[str, np.ndarray] = {}
        self.declare(schema.maps())

    def save(self, index: int, record: Record) -> None:
        self._records[type(record), index] = record

    def load(self, kind: type[R], index: int) -> R | None:
        return cast(R | None, self._records.get((kind, index)))

    def saved(self, kind: type[Record]) -> set[int]:
        return {index for held, index in self._records if held is kind}

    def has(self, kind: type[Record], index: int) -> bool:
        return (kind, index) in self._records

    def reopen(self) -> None:
        """No run comes after the first."""

    def declare(self, variables: Mapping[str, Variable]) -> None:
        self._variables |= variables
        self._arrays |= {name: np.full(v.shape, v.fill, v.dtype) for name, v in variables.items()}

    def each(self, function: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        return list(map(function, items))

    def put(
        self, name: str, variable: Variable, region: Region, values: np.ndarray, *, provisional: bool = False
    ) -> None:
        index = tuple(region.get(dim, slice(None)) for dim in variable.dims)
        self._arrays[name][index] = values.reshape(variable.shape_of(region))

    def finish(self, devices: Sequence[str]) -> None:
        self._attrs = finished(self._attrs, devices)

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        data = {
            name: (v.dims, self._arrays[name], flags.typed(v.attrs, v.dtype))
            for name, v in self._variables.items()
        }
        described = self.schema.coordinate_variables()
        coordinates = {
            name: (*own, dict(described[name].attrs)) for name, own in self.schema.coordinates().items()
        }
        return xr.Dataset(data, coordinates, self._attrs)


def _refuse_too_large(schema: Schema) -> None:
    """The operating system would grant the memory, and kill the process hours later when it was used."""
    if "SC_PHYS_PAGES" not in getattr(os, "sysconf_names", ()):
        return
    variables = schema.maps() | schema.tables(dict.fromkeys(TABLES, 1))
    needed = sum(math.prod(v.shape) * v.dtype.itemsize for v in variables.values())
    if needed > (memory := os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")):
        raise InputError(
            f"The result needs at least {needed / 1e9:,.1f} GB, and this machine has {memory / 1e9:,.1f} GB "
            'of memory. Write it to disk, with store="out.zarr".'
        )
