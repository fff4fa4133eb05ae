"""Opening a store, and finding one's way in a dataset."""

import json
import os
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.errors import InputError
from sweep.store.folder import folder_at
from sweep.store.header import checked, read_attributes, require_header
from sweep.store.layout import Region, Tiling
from sweep.store.schema import TABLES, table_variables

if TYPE_CHECKING:
    import xarray as xr

    from sweep.job import Job

PIECE = 2**22  # cells read at once: tens of megabytes even as indices, and enough to hide zarr's latency


def open(store: str | os.PathLike[str], *, chunks: Any = None) -> "xr.Dataset":
    """Open a store lazily, finished or not.

    Args:
        store: a path or an fsspec URL.
        chunks: as for `xarray.open_zarr`. The default needs no dask; `{}` gives dask arrays.
    """
    import xarray as xr

    folder = folder_at(store)
    if read_attributes(folder) is None:
        require_header(folder)
        raise InputError(
            f"The store {folder.address} was cut short while it was being created, or its metadata is "
            f"damaged. Finish it with: sweep run {folder.address}"
        )
    ds = xr.open_zarr(folder.address, chunks=chunks, zarr_format=3, consolidated=True)
    # Text as objects, as in memory: much that takes a dataset does not know NumPy's newer string type.
    text = {name: own for name, own in ds.coords.items() if own.dtype.kind == "T"}
    ds = ds.assign_coords({name: (own.dims, own.values.astype(object)) for name, own in text.items()})
    if not ds.attrs["complete"]:
        ds = ds.assign(_unused_tables(ds))
    ds.encoding["source"] = folder.address
    return ds


def read_job(ds: "xr.Dataset") -> "Job":
    """The job that made a dataset."""
    attrs = checked(getattr(ds, "attrs", None), "This dataset")
    if attrs is None:
        raise InputError(
            "This needs a dataset from sweep.basins, sweep.regimes, sweep.run or sweep.open, "
            "with its attributes."
        )
    from sweep.job import Job

    return Job.from_dict(json.loads(attrs["job"]), ds.variables)


def parameter_dims(ds: "xr.Dataset") -> tuple[str, ...]:
    return tuple(map(str, ds["regime"].dims))


def start_dims(ds: "xr.Dataset") -> tuple[str, ...]:
    return (
        tuple(str(dim) for dim in ds["limit"].dims if dim not in ds["regime"].dims) if "limit" in ds else ()
    )


def pieces(variable: "xr.DataArray") -> Iterator[tuple[Region, np.ndarray]]:
    """Regions that cover a variable, each a few whole chunks, with their values."""
    sizes = {str(dim): size for dim, size in variable.sizes.items()}
    preferred = variable.encoding.get("preferred_chunks", {})
    chunks = Tiling(sizes, {dim: min(size, preferred.get(dim, 1)) for dim, size in sizes.items()})
    tiling = Tiling.cut(sizes, PIECE, multiple_of=chunks)
    for region in map(tiling.region, range(len(tiling))):
        yield region, variable.variable.isel(region).values


def _unused_tables(ds: "xr.Dataset") -> dict[str, Any]:
    """Stand-ins that take no memory, so that an unfinished dataset has every variable."""
    sizes = {dim: ds.sizes[dim] for dim in parameter_dims(ds)}
    flags = ds["regime"].attrs
    limits = [
        (int(mask).bit_length() - 1, label, word)
        for mask, label, word in zip(
            flags["flag_masks"], flags["flag_labels"], flags["flag_meanings"].split(), strict=True
        )
    ]
    tables = table_variables(
        Tiling(sizes, sizes), dict.fromkeys(TABLES, 1), ds.sizes["variable"], limits, basins="limit" in ds
    )
    return {
        name: (v.dims, np.broadcast_to(np.array(v.fill, v.dtype), v.shape), dict(v.attrs))
        for name, v in tables.items()
    }
