"""What users have added to a store: variables, subgroups and attributes. None of it is damage, or is lost."""

import warnings
from collections.abc import Collection, Mapping
from itertools import count
from typing import Any

from sweep.store import flags
from sweep.store.encoding import METADATA, entries, from_json, group_metadata, to_json
from sweep.store.folder import RECORDS, Folder
from sweep.store.header import Attributes, coordinate_names, is_basins
from sweep.store.schema import ATTRIBUTES, PER_POINT, PER_START, table_names

Document = dict[str, Any]  # the metadata of an array or a group

ASIDE = "earlier-{}"  # the subgroup for additions that do not fit the dataset any more


def own_names(header: Attributes) -> set[str]:
    """The arrays that a run of this job writes."""
    basins = is_basins(header)
    return {
        *coordinate_names(header),
        *(PER_START if basins else ()),
        *PER_POINT,
        *table_names(basins=basins, format=header["sweep_format"]),
    }


def added_attributes(group: Document, header: Attributes) -> Attributes:
    """Those of the group that are not ours, and a new title."""
    attrs = _attributes(group)
    ours = {*ATTRIBUTES, "coordinates"}
    if attrs.get("job", header["job"]) == header["job"] and attrs.get("title") != header["title"]:
        ours.remove("title")
    return {key: value for key, value in attrs.items() if key not in ours}


def added_nodes(folder: Folder, group: Document, header: Attributes) -> dict[str, Document]:
    """By path. The group's own list stands in for a listing that lags."""
    names = {*folder.names(""), *(path.partition("/")[0] for path in entries(group))}
    nodes: dict[str, Document] = {}
    paths = sorted(names - own_names(header) - {RECORDS, METADATA})
    while paths:
        path = paths.pop()
        node = from_json(folder.read(f"{path}/{METADATA}"))
        if node.get("node_type") in ("array", "group"):
            nodes[path] = node
        if node.get("node_type") == "group":
            paths += [f"{path}/{name}" for name in folder.names(path) if name != METADATA]
    return nodes


def added_variables(nodes: Mapping[str, Document]) -> dict[str, Document]:
    """The nodes that are part of the dataset itself."""
    return {path: node for path, node in nodes.items() if "/" not in path and node["node_type"] == "array"}


def named_coordinates(group: Document) -> set[str]:
    return set(str(_attributes(group).get("coordinates", "")).split())


def sizes(array: Document) -> dict[str, int]:
    return dict(zip(array.get("dimension_names") or (), array.get("shape") or (), strict=False))


def describes(stored: Document, ours: Document) -> bool:
    """Whether an array's metadata still reads our chunks, however another program has spelt it."""

    def essence(array: Document) -> list[Any]:
        keys = ("zarr_format", "node_type", "data_type", "chunk_grid", "chunk_key_encoding", "fill_value")
        codecs = [codec["name"] for codec in array["codecs"]]
        return [*(array[key] for key in keys), array["shape"], list(sizes(array)), codecs]

    try:
        return essence(stored) == essence(ours)
    except (KeyError, TypeError):
        return False


def has_flags(stored: Document, ours: Document) -> bool:
    """Whether its codes mean what ours do. A store that an earlier version wrote may know fewer classes."""
    theirs, known = flags.meanings(_attributes(stored)), flags.meanings(ours["attributes"])
    return not known or bool(theirs) and theirs <= known


def annotated(ours: Document, stored: Document) -> Document:
    """Our array's metadata with the attributes that a user gave it. The flags are not theirs to change."""
    theirs = {key: value for key, value in _attributes(stored).items() if not key.startswith("flag_")}
    return ours | {"attributes": ours["attributes"] | theirs}


def set_aside(folder: Folder, header: Attributes, names: Collection[str], attrs: Attributes) -> None:
    """Move variables into a new subgroup, with these attributes and a copy of the job's coordinates."""
    aside = next(name for name in map(ASIDE.format, count(1)) if not folder.exists(f"{name}/{METADATA}"))
    folder.remove(aside)  # half of one, from before a kill
    group = from_json(folder.read(METADATA))
    coordinates = coordinate_names(header)
    added = added_variables(added_nodes(folder, group, header))
    used = {dim for name in names for dim in sizes(added[name])} & set(added)
    for name in {*coordinates, *used, *names}:
        for key in folder.keys(name):
            folder.write(f"{aside}/{key}", folder.read(key) or b"")
    listed = sorted(name for name in coordinates if folder.exists(f"{aside}/{name}/{METADATA}"))
    listed += sorted(named_coordinates(group) & set(names))
    attrs = attrs | {"job": header["job"], "coordinates": " ".join(listed)}
    folder.write(f"{aside}/{METADATA}", to_json(group_metadata(attrs, None)))
    folder.sync()
    for name in names:
        remove_array(folder, name)
    what = ", ".join([*sorted(names), *sorted(attrs.keys() - {"job", "coordinates"})])
    warnings.warn(
        f"What was added to {folder.address} does not fit the new result, and has been moved: {what}. "
        f"Read it with xarray.open_zarr({folder.address!r}, group={aside!r}).",
        stacklevel=2,
    )


def remove_array(folder: Folder, name: str) -> None:
    """The metadata goes first, so that a kill leaves no array that reads as empty."""
    folder.remove(f"{name}/{METADATA}")
    folder.remove(name)


def _attributes(node: Document) -> Attributes:
    attrs = node.get("attributes")
    return attrs if isinstance(attrs, dict) else {}
