"""Writing a dataset as netCDF-4, a piece at a time, with no need of dask."""

import json
import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from sweep.analysis.exports.sheets import ROWS, Draws
from sweep.engine.reporting.progress import advance, stage
from sweep.errors import InputError
from sweep.store import pieces
from sweep.store.layout import Tiling

if TYPE_CHECKING:
    import xarray as xr

CHUNK = 2**18  # values: a few chunks fit HDF5's cache
COMPRESSION: dict[str, Any] = {"zlib": True, "complevel": 1}  # labels shrink well at the quickest level


def write_netcdf(ds: "xr.Dataset", path: Path, draws: Draws | None) -> None:
    """xarray reads the file as the same dataset. Sampled starts are added, as `initial_x` for a state x."""
    import netCDF4

    total = sum(variable.size for variable in ds.variables.values())
    total += len(draws.drawn) * ds["limit"].size if draws else 0
    with stage("export", total), netCDF4.Dataset(path, "w") as file:
        for dim, size in ds.sizes.items():
            file.createDimension(str(dim), size)
        file.setncatts({str(key): _attribute(value) for key, value in ds.attrs.items()})
        if auxiliary := [str(name) for name in ds.coords if name not in ds.dims]:
            file.setncattr("coordinates", " ".join(auxiliary))
        for name in map(str, ds.variables):
            variable = ds[name]
            target = _created(file, name, variable.sizes, variable.dtype, variable.attrs)
            if name in ds.data_vars and (own := [c for c in auxiliary if c in variable.coords]):
                target.setncattr("coordinates", " ".join(own))
            for region, values in pieces(variable) if variable.size else ():
                target[tuple(region.values()) or ...] = values.astype(_stored_type(values.dtype))
                advance(values.size)
        if draws and draws.drawn:
            _write_draws(file, ds["limit"].sizes, draws)


def _write_draws(file: Any, sizes: Mapping[Any, int], draws: Draws) -> None:
    targets = {
        state: _created(file, f"initial_{state}", sizes, np.dtype(float), {"long_name": f"start of {state}"})
        for state in draws.drawn
    }
    tiling = Tiling.cut(sizes, ROWS)
    for region in map(tiling.region, range(len(tiling))):
        for state, values in draws(region).items():
            targets[state][tuple(region.values())] = values.transpose(*sizes).values
            advance(values.size)


def _attribute(value: Any) -> Any:
    """netCDF takes text, numbers and lists of either. Anything else that a user has added becomes JSON."""
    items = value if isinstance(value, list | tuple | np.ndarray) else [value]
    is_text = all(isinstance(item, str) for item in items)
    is_numbers = all(isinstance(item, Real) and not isinstance(item, bool) for item in items)
    return value if is_text or is_numbers else json.dumps(value, default=str)


def _stored_type(dtype: np.dtype) -> np.dtype:
    return np.dtype({"b": np.int8, "U": object, "T": object}.get(dtype.kind, dtype.name))


def _created(
    file: Any, name: str, sizes: Mapping[Any, int], dtype: np.dtype, attrs: Mapping[str, Any]
) -> Any:
    """There is no `_FillValue`, which would turn the codes into floats."""
    stored = _stored_type(dtype)
    if stored.kind not in "iufO":
        raise InputError(
            f"{name} holds {dtype}, which this export cannot write. Drop it, or use ds.to_netcdf."
        )
    options = {}
    if sizes and math.prod(sizes.values()) and stored.kind != "O":
        options = COMPRESSION | {"chunksizes": tuple(Tiling.cut(sizes, CHUNK).chunks.values())}
    target = file.createVariable(name, str if stored.kind == "O" else stored, tuple(sizes), **options)
    for key, value in attrs.items():
        is_flags = key in ("flag_values", "flag_masks")  # which CF wants in the variable's own type
        target.setncattr(key, np.array(value, stored) if is_flags else _attribute(value))
    if dtype.kind == "b":
        target.setncattr("dtype", "bool")  # as xarray writes it
    return target
