"""Maps as the atlas's page takes them. Cells are of equal size, and positions run from 0 to 1 across them."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from sweep.views.drawing.canvas import STRIP
from sweep.views.drawing.fills import Fill
from sweep.views.reading.axis import Axis
from sweep.views.reading.invariant_sets import Mark

Json = dict[str, Any]

DIGITS = 6  # of a position: a fraction of a pixel at the closest zoom
FAR = 100.0  # map widths; browsers misdraw lines to points that are much farther off


def position(axis: Axis, values: Any) -> np.ndarray:
    if axis is STRIP:
        return np.full(np.shape(values), 0.5)
    n = len(axis.values)
    knots = np.concatenate([axis.edges[:1], axis.values, axis.edges[-1:]])
    if axis.log:
        knots, values = np.log(knots), np.log(np.maximum(values, np.finfo(float).tiny))
    places = np.concatenate([[0], (np.arange(n) + 0.5) / n, [1]])
    outside = (values - np.clip(values, knots[0], knots[-1])) / (knots[-1] - knots[0])
    return np.round(np.interp(values, knots, places) + np.clip(outside, -FAR, FAR), DIGITS)


def describe_axis(axis: Axis, label: str) -> Json | None:
    """With its outer edges, so that the page can place ticks as `position` would."""
    if axis is STRIP:
        return None
    ends = axis.edges[[0, -1]].tolist()
    return {"name": axis.name, "label": label, "values": axis.values.tolist(), "ends": ends, "log": axis.log}


def describe_cells(codes: np.ndarray, fills: Mapping[int, Fill]) -> Json:
    return {"cells": packed(codes, list(fills)), "fills": [asdict(fill) for fill in fills.values()]}


def packed(codes: np.ndarray, listed: Sequence[int]) -> str:
    """Codes over (y, x), as deflated little-endian 16-bit indices into the list."""
    index = np.zeros(max(listed) + 1, "<u2")
    index[list(listed)] = np.arange(len(listed))
    return base64.b64encode(zlib.compress(index.take(codes).tobytes())).decode()


def outline(points: np.ndarray, x: Axis, y: Axis) -> str:
    """An SVG path, in which y runs downwards. A row of NaN lifts the pen."""
    places = np.stack([position(x, points[:, 0]), 1 - position(y, points[:, 1])], axis=1)
    steps, pen = [], "M"
    for (across, down), drawn in zip(places.tolist(), np.isfinite(places).all(axis=1), strict=True):
        steps += [f"{pen}{across:g} {down:g}"] * bool(drawn)
        pen = "L" if drawn else "M"
    return "".join(steps)


def describe_marks(marks: Sequence[Mark], x: Axis, y: Axis) -> list[Json]:
    across = position(x, np.array([mark.x for mark in marks])).tolist()
    up = position(y, np.array([mark.y for mark in marks])).tolist()
    return [{"label": mark.label, "x": a, "y": b} for mark, a, b in zip(marks, across, up, strict=True)]
