"""The bytes of a zarr store of format 3.

zarr reads them, but does not write them here: its writers list, read and merge, and are not safe when
several processes create one store. These bytes are a function of the values alone, so that any process may
write any key at any time.
"""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numcodecs import VLenUTF8, Zstd

from sweep.store.layout import Region
from sweep.store.schema import Variable
from sweep_kernels.table import widened

METADATA = "zarr.json"
# Maps of labels shrink a hundredfold at the fastest level. The checksum makes any reader notice damage.
COMPRESSION = {"level": 1, "checksum": True}


def array_metadata(variable: Variable) -> dict[str, Any]:
    text = variable.dtype.kind == "O"
    serializer = {"name": "vlen-utf8"} if text else {"name": "bytes", "configuration": {"endian": "little"}}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(variable.shape),
        "data_type": "string" if text else variable.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(variable.chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": variable.separator}},
        "fill_value": "NaN" if variable.dtype.kind == "f" else variable.fill,
        "codecs": [{"configuration": {}} | serializer, {"name": "zstd", "configuration": COMPRESSION}],
        "attributes": dict(variable.attrs),
        "dimension_names": list(variable.dims),
    }


def group_metadata(attrs: Mapping[str, Any], nodes: Mapping[str, dict[str, Any]] | None) -> dict[str, Any]:
    """With a list of these arrays and subgroups, by path, so that a reader need not look for them."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": dict(attrs)}
    if nodes is None:
        return group
    # zarr expects the members of a subgroup to follow each other, and to be listed here alone.
    listed = {
        path: group_metadata(node.get("attributes", {}), {}) if node["node_type"] == "group" else node
        for path, node in sorted(nodes.items(), key=lambda item: (item[0].count("/"), item[0].split("/")))
    }
    return group | {"consolidated_metadata": {"kind": "inline", "must_understand": False, "metadata": listed}}


def entries(group: Mapping[str, Any]) -> dict[str, Any]:
    """The arrays and subgroups that a group lists."""
    listing = group.get("consolidated_metadata")
    nodes = listing.get("metadata") if isinstance(listing, dict) else None
    return nodes if isinstance(nodes, dict) else {}


def to_json(document: Mapping[str, Any]) -> bytes:
    return json.dumps(document, indent=1).encode()


def is_ours(metadata: bytes | None) -> bool:
    """Whether this package wrote the file last. zarr indents by two, and begins with another key."""
    return metadata is not None and metadata.startswith(b'{\n "zarr_format"')


def from_json(data: bytes | None) -> dict[str, Any]:
    """The document, or an empty one if it is missing or damaged."""
    try:
        document = json.loads(data or b"")
    except ValueError:
        return {}
    return document if isinstance(document, dict) else {}


def chunk_key(name: str, variable: Variable, region: Region) -> str:
    """The key of the chunk that a region fills. The region spans every dimension that it does not name."""
    places = [
        region[dim].start // chunk if dim in region else 0
        for dim, chunk in zip(variable.dims, variable.chunks, strict=True)
    ]
    return f"{name}/" + variable.separator.join(["c", *map(str, places)])


def serialized(variable: Variable, values: np.ndarray) -> bytes:
    """A chunk before compression. One at the edge of the array is padded to full size."""
    if variable.dtype.kind == "O":
        return bytes(VLenUTF8().encode(values.ravel()))
    chunk = widened(values, variable.chunks).astype(variable.dtype.newbyteorder("<"))
    if variable.dtype.kind == "f":
        chunk[np.isnan(chunk)] = np.nan  # the sign and payload of a NaN differ between processors
    return chunk.tobytes()


def compressed(raw: bytes) -> bytes:
    return bytes(Zstd(**COMPRESSION).encode(raw))


def holds(stored: bytes, raw: bytes) -> bool:
    """Whether a stored chunk is sound and decompresses to these bytes."""
    out = bytearray(len(raw))  # given a buffer, a damaged header cannot ask for a huge one
    out[-1] = raw[-1] ^ 0xFF  # a chunk that is too short leaves this standing
    try:
        Zstd().decode(stored, out)
    except (RuntimeError, ValueError):
        return False
    return out == raw
