"""The census's tables and the starts' fates, as the views read them."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from sweep.store.codes import PENDING
from sweep.store.schema import TABULATED
from sweep.views.reading.subject import Subject
from sweep_kernels.results import EquilibriumType
from sweep_kernels.table import blank

Tables = Mapping[str, np.ndarray]

FIRST_ATTRACTOR = 64  # in a map's codes, after every class


def read_tables(subject: Subject, *, kinds_only: bool = False) -> dict[str, np.ndarray]:
    """The tables and the shares, with the parameter dimensions first. `kinds_only` takes far less memory.

    Two are added. `attractor_absent` is the same wherever an entry is used, and `entry` gives the entry here
    of each of the dataset's.
    """
    stems = ("attractor_limit",) if kinds_only else ("attractor_", "equilibrium_", "cycle_")
    names = [name for name in TABULATED if name.startswith(stems) or name.endswith("_fraction")]
    tables = {name: subject.read(name, subject.parameter_dims) for name in names if name in subject.ds}
    tables["attractor_absent"] = subject.read_absent()
    return _split(tables)


def _split(tables: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """An equilibrium keeps its index as a disease becomes endemic on it, but needs a new name and colour."""
    used, absent = tables["attractor_limit"] >= 0, tables["attractor_absent"]
    sources = list(range(used.shape[-1]))
    entry = np.broadcast_to(np.array(sources, np.int16), used.shape).copy()
    for index in range(used.shape[-1]):
        own = absent[..., index, :][used[..., index]]
        for pattern in np.unique(own, axis=0)[1:] if (own != own[:1]).any() else ():
            entry[..., index][(absent[..., index, :] == pattern).all(axis=-1)] = len(sources)
            sources.append(index)
    kept = entry[..., sources] == np.arange(len(sources))
    for name, table in tables.items():
        if not kept.all() and name.startswith(("attractor_", "basin_")):
            mask = kept.reshape(kept.shape + (1,) * (table.ndim - kept.ndim))
            tables[name] = np.where(mask, table.take(sources, kept.ndim - 1), blank(table.dtype))
    return tables | {"entry": entry}


def non_hyperbolic_attractors(tables: Tables) -> np.ndarray:
    """(..., equilibrium): those that attract interior starts, although their eigenvalues do not show it."""
    rests = tables["attractor_interior"] & np.all(tables["attractor_min"] == tables["attractor_max"], -1)
    same = np.all(tables["equilibrium_state"][..., None, :] == tables["attractor_state"][..., None, :, :], -1)
    attracts = np.any(same & rests[..., None, :], -1)
    return attracts & (tables["equilibrium_type"] == EquilibriumType.NON_HYPERBOLIC)


def read_fates(subject: Subject, dims: Sequence[str], tables: Tables) -> np.ndarray:
    """For each start, FIRST_ATTRACTOR plus its entry in the tables; or, if it has none, its class plus 1."""
    if not subject.complete:
        return subject.read("limit", dims) + 1
    basin, entries = subject.read("basin", dims), tables["entry"]
    if entries.max() >= entries.shape[-1]:
        by_point = xr.Variable((*subject.parameter_dims, "attractor"), entries)
        by_point = by_point.set_dims((*dims, "attractor"))
        entry = np.take_along_axis(by_point.values, np.maximum(basin, 0)[..., None], -1)[..., 0]
        basin = np.where(basin >= 0, entry, PENDING)
    if basin.min() >= 0:
        return basin + FIRST_ATTRACTOR
    return np.where(basin >= 0, basin + FIRST_ATTRACTOR, subject.read("limit", dims) + 1)
