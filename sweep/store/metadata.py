"""The metadata of a store's arrays and of its group, which a run shares with the store's users."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

from sweep.errors import InputError
from sweep.store import additions, encoding
from sweep.store.additions import Document
from sweep.store.encoding import METADATA
from sweep.store.header import HEADER_KEY, Attributes
from sweep.store.mending import Mender, writing
from sweep.store.schema import TABULATED, Schema, Variable


class Metadata:
    def __init__(self, files: Mender, schema: Schema, header: Attributes) -> None:
        self._files = files
        self.folder = files.folder
        self.schema = schema
        self.header = header
        self.arrays: dict[str, Document] = {}  # of those that are declared, as it is in the store

    def refuse_resized(self, arrays: Mapping[str, Variable]) -> None:
        """Repair would cut off what a user has appended along a dimension."""
        stored = self.folder.each(lambda name: self.folder.read(f"{name}/{METADATA}"), arrays)
        for (name, variable), data in zip(arrays.items(), stored, strict=True):
            shape = encoding.from_json(data).get("shape", list(variable.shape))
            if shape != list(variable.shape) and not encoding.is_ours(data):
                raise InputError(
                    f"Another program has changed the shape of {name} in {self.folder.address}, so it is no "
                    "longer the store of its job, and is left as it is. Choose another path."
                )

    def refuse_twins(self, arrays: Iterable[str]) -> None:
        """K and k would share a folder where the file system ignores case, as on macOS and Windows."""
        names = sorted([*arrays, *TABULATED], key=str.casefold)
        twins = [f"{a} and {b}" for a, b in pairwise(dict.fromkeys(names)) if a.casefold() == b.casefold()]
        if twins and self.folder.read(HEADER_KEY.upper()) is not None:
            raise InputError(
                f"The file system of {self.folder.address} ignores case, so it cannot hold both {twins[0]}. "
                "Rename one of them and add --overwrite, or put the store elsewhere."
            )

    def declare(self, name: str, variable: Variable, *, exactly: bool = False) -> None:
        """Metadata that is sound stays, unless the flags must be `exactly` these."""
        key = f"{name}/{METADATA}"
        data, ours = self.folder.read(key), encoding.array_metadata(variable)
        stored = encoding.from_json(data)
        readable = additions.describes(stored, ours)
        wanted = additions.annotated(ours, stored) if readable else ours
        if readable and additions.has_flags(stored, ours):
            if not exactly or wanted["attributes"] == stored["attributes"]:
                self.arrays[name] = stored
                return
        elif not readable or encoding.is_ours(data):  # otherwise a user's attributes have replaced the flags
            self._files.note(key, data)
        self.arrays[name] = wanted
        self._files.write(key, encoding.to_json(wanted))

    def put_group(self, own: Attributes, *, check: bool = False) -> None:
        """Our attributes and arrays, beside the user's.

        Only a finished group can be checked, since while work is left it may be of any earlier stage.
        """
        data = self.folder.read(METADATA)
        stored = encoding.from_json(data)
        if not stored or check and encoding.is_ours(data) and not self._is_sound(stored, own):
            self._files.note(METADATA, data)
        if self._files.read_only:
            return
        nodes = self._fitting_nodes(stored)
        coordinates = {name for name, (dims, _) in self.schema.coordinates().items() if dims != (name,)}
        coordinates |= additions.named_coordinates(stored) & set(nodes)
        attrs = own | additions.added_attributes(stored, self.header)
        attrs |= {"coordinates": " ".join(sorted(coordinates))} if coordinates else {}
        group = encoding.group_metadata(attrs, self.arrays | nodes)
        # Creating, unlike writing, cannot undo a run that has finished meanwhile.
        if data is None and (self._files.create(METADATA, encoding.to_json(group)) or not own["complete"]):
            return
        if group != stored:
            self._files.write(METADATA, encoding.to_json(group))

    def _is_sound(self, group: Document, own: Attributes) -> bool:
        """Whether a group that we wrote is unchanged."""
        attrs, entries = group.get("attributes"), encoding.entries(group)
        return (
            isinstance(attrs, dict)
            and all(attrs.get(key) == value for key, value in own.items() if key != "title")
            and all(
                additions.describes(entry := entries.get(name, {}), array)
                and additions.has_flags(entry, array)
                for name, array in self.arrays.items()
            )
        )

    def _fitting_nodes(self, group: Document) -> dict[str, Document]:
        """The user's. xarray could not open a store in which a dimension had two sizes."""
        nodes = additions.added_nodes(self.folder, group, self.header)
        ours = {dim: size for array in self.arrays.values() for dim, size in additions.sizes(array).items()}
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
