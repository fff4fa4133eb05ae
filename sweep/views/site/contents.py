"""The data files of an atlas: its index, a regime map for each slice, and the frames."""

import itertools
import math
import uuid
from collections.abc import Iterator

import numpy as np
import xarray as xr

from sweep.engine.reporting.progress import advance
from sweep.errors import InputError
from sweep.views.drawing.canvas import STRIP
from sweep.views.parameter_plane.curves import Curve, find_curves
from sweep.views.parameter_plane.regions import read_regions
from sweep.views.reading.axis import Axis
from sweep.views.reading.invariant_sets import Mark
from sweep.views.reading.subject import Subject
from sweep.views.site.drawing import Json, describe_axis, describe_cells, describe_marks, outline, position
from sweep.views.site.frames import Frames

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

    def files(self) -> Iterator[tuple[str, Json | list[Json]]]:
        yield "index", self._index()
        yield from self._maps()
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
        """The regions are found for all slices at once, so that each keeps its colour."""
        if not self.subject.parameter_dims:
            return
        shown, sliced = self.subject.parameter_dims[:2], self.subject.parameter_dims[2:]
        regions, fills = read_regions(self.subject, (*sliced, *shown[::-1]))
        names = [axis.name for axis in self.plane if axis is not STRIP]
        for number, where in enumerate(np.ndindex(regions.shape[: len(sliced)])):
            part = self.subject.part(dict(zip(sliced, where, strict=True)))
            curves = find_curves(part, names, self.curves)
            present = {code: fills[code] for code in np.unique(regions[where]).tolist()}
            yield f"map-{number}", describe_cells(regions[where], present) | _overlay(curves, *self.plane)


def _overlay(curves: list[Curve], x: Axis, y: Axis) -> Json:
    lines, marks = [], []
    for curve in curves:
        style = curve.style
        if y is not STRIP and len(curve.points) == 1:
            (mark,) = describe_marks([Mark(style.label, *curve.points[0])], x, y)
            marks.append(mark | {"colour": style.colour})
            continue
        path = outline(curve.points, x, y) if y is not STRIP else f"M{position(x, curve.points.item())} 0V1"
        lines.append({"label": style.label, "colour": style.colour, "dashes": style.dashes, "path": path})
    return {"lines": lines, "marks": marks}
