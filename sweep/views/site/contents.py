"""The data files of an atlas: its index, a regime map for each slice, and the frames."""

import itertools
import math
import uuid
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from sweep.engine.reporting.progress import advance, stage
from sweep.errors import InputError
from sweep.views.drawing.canvas import STRIP
from sweep.views.parameter_plane.numerals import whole_regions
from sweep.views.parameter_plane.regions import find_regions, region_fills
from sweep.views.reading.recomputing import computed
from sweep.views.reading.subject import Subject
from sweep.views.site.drawing import Json, describe_axis, position
from sweep.views.site.frames import Frames
from sweep.views.site.slices import Slice, complete

MAX_FRAMES = 2**17  # their tables are held in memory, and a basin map's frames are a file each
BARE_FRAMES = 256  # in one file, when they have no basins and so are small


class Contents:
    """A frame is what the page shows for one position of the sliders."""

    def __init__(self, subject: Subject, curves: bool | xr.Dataset) -> None:
        dims = subject.parameter_dims
        if isinstance(curves, xr.Dataset) and len(dims) > 2:
            raise InputError(
                "With over two parameters each slice has its own curves. Give curves=True or False."
            )
        self.curves = curves
        self.subject = subject.arranged(dims, MAX_FRAMES + 1)
        self.frames = Frames(self.subject)
        self.dims = (*dims, *self.frames.sliced)
        self.count = count = math.prod(subject.ds.sizes[dim] for dim in self.dims)
        if count > MAX_FRAMES:
            raise InputError(
                f"An atlas has at most {MAX_FRAMES:,} frames, and {' × '.join(self.dims)} gives {count:,}. "
                f"Select first, as in ds.isel({self.dims[0]}=slice(None, None, 4)), or with "
                f"--select {self.dims[0]}=LOW:HIGH on the command line."
            )
        self.bundle = 1 if self.frames.has_cells else BARE_FRAMES
        self.plane = [*map(self.subject.axis, dims[:2]), STRIP][:2]
        self.further: list[Json] = []  # points in the regions that the dataset's own points miss

    def files(self) -> Iterator[tuple[str, Json | list[Json]]]:
        yield from self._maps()
        yield "index", self._index()
        frames = self.frames.all()
        for number in itertools.count():
            if not (bundle := list(itertools.islice(frames, self.bundle))):
                break
            yield f"frames-{number}", bundle
            advance(len(bundle))

    def _index(self) -> Json:
        subject, attrs = self.subject, self.subject.ds.attrs
        return {
            "edition": uuid.uuid4().hex[:8],  # so that a browser never mixes in files of an earlier atlas
            "title": attrs["title"],
            "model": subject.model.title or attrs["model"],
            "description": subject.job.get("description", ""),
            "equations": attrs["equations"],
            "fixed": subject.caption,
            "complete": subject.complete,
            "hasShares": subject.is_basins,
            "hasCells": self.frames.has_cells,
            "sliders": [self._slider(dim) for dim in self.dims],
            "parameterAxes": len(subject.parameter_dims),
            "bundle": self.bundle,
            "further": self.further,
            "fixedValues": list(subject.fixed.items()),
            "regimePlane": [describe_axis(axis, subject.label_of(axis.name)) for axis in self.plane],
            "statePlane": self.frames.describe_plane(),
        }

    def _slider(self, dim: str) -> Json:
        """A list of points says what each of them is."""
        subject = self.frames.subject
        axis = subject.axis(dim)
        slider = {"name": axis.name, "label": subject.title_of(axis.name), "values": axis.values.tolist()}
        slider["longName"] = subject.model.long_names.get(axis.name, "")
        slider["unit"] = subject.unit_of(axis.name)
        if not subject.is_axis(dim):
            columns = [[f"{name} = {v:.6g}" for v in subject.read(name)] for name in subject.along(dim)]
            if subject.ds[dim].dtype.kind not in "iuf":
                columns.insert(0, [str(name) for name in subject.read(dim)])
            slider["notes"] = [", ".join(phrases) for phrases in zip(*columns, strict=True)]
        return slider

    def _maps(self) -> Iterator[tuple[str, Json]]:
        """Each slice's regime map, and the frames of its further points."""
        if not self.subject.parameter_dims:
            return
        shown, sliced = self.subject.parameter_dims[:2], self.subject.parameter_dims[2:]
        cells, own = find_regions(self.subject, (*sliced, *shown[::-1]))
        regions = whole_regions(self.subject, self.curves is not False) if len(shown + sliced) == 2 else []
        regions += [region for region in own if region not in regions]
        cells = np.array(list(map(regions.index, own)))[cells]
        slices = []
        for number, where in enumerate(np.ndindex(cells.shape[: len(sliced)])):
            part = self.frames.subject.part(dict(zip(sliced, where, strict=True)))
            grid = Slice(self.plane[0], self.plane[1], np.atleast_2d(cells[where]))
            with stage("borders"):
                complete(part, grid, regions, self.curves)
            slices.append(grid)
            for region, values in grid.further.items():
                yield from self._further(part, number, region, values)
        fills = region_fills(self.subject.words, regions)
        for number, grid in enumerate(slices):
            yield f"map-{number}", grid.describe(fills)

    def _further(
        self, part: Subject, slice_number: int, region: int, values: list[float]
    ) -> Iterator[tuple[str, Json]]:
        """A point between those of the dataset takes the starts of the nearest of them."""
        pairs = list(zip(self.plane, values, strict=False))
        near = [int(np.argmin(abs(axis.values - value))) for axis, value in pairs]
        starts = _starts(part.part(dict(zip(part.parameter_dims, near, strict=True))))
        with stage("borders"):
            frames = Frames(computed(part, {axis.name: value for axis, value in pairs}, starts))
        for number, frame in enumerate(frames.all()):
            yield f"further-{len(self.further)}-{number}", {"plane": frames.describe_plane()} | frame
        place = [float(position(axis, value)) for axis, value in zip(self.plane, [*values, 0], strict=False)]
        self.further.append(
            {"slice": slice_number, "region": region + 1, "values": values, "near": near, "place": place}
        )


def _starts(point: Subject) -> dict[str, Any] | None:
    """Those of one parameter point, as a job takes them. A sample is drawn again from its seed."""
    if not point.is_basins:
        return None
    coords = {state: point.ds[state].variable for state in point.states if state in point.ds.coords}
    return point.job["initial"] | {
        state: {"dims": own.dims, "values": own.values} if own.dims else own.values.item()
        for state, own in coords.items()
    }
