"""Maps as the atlas's page takes them. Cells are of equal size, and positions run from 0 to 1 across them."""

import base64
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator, MaxNLocator

from sweep.views.drawing.canvas import STRIP
from sweep.views.drawing.fills import Fill
from sweep.views.reading.axis import Axis
from sweep.views.reading.invariant_sets import Mark

Json = dict[str, Any]

DIGITS = 4  # of a position: a fraction of a pixel
FAR = 100.0  # map widths; browsers misdraw lines to points that are much farther off
MAX_TICKS = 6  # what a phone has room for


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
    if axis is STRIP:
        return None
    low, high = axis.edges[[0, -1]]
    ticks: Any
    if axis.log:
        ticks = LogLocator(subs=(1, 3) if high < 300 * low else (1,), numticks=MAX_TICKS).tick_values(
            low, high
        )
    elif len(axis.values) <= MAX_TICKS:
        ticks = axis.values
    else:
        ticks = MaxNLocator(MAX_TICKS - 1, steps=[1, 2, 2.5, 5, 10]).tick_values(low, high)
    ticks = ticks[(low <= ticks) & (ticks <= high)]
    names = [
        f"{0 if abs(tick) < 1e-9 * (high - low) and not axis.log else tick:.6g}".replace("-", "−")
        for tick in ticks
    ]
    return {
        "name": axis.name,
        "label": label,
        "values": axis.values.tolist(),
        "ticks": list(zip(position(axis, ticks).tolist(), names, strict=True)),
    }


def describe_cells(codes: np.ndarray, fills: Mapping[int, Fill]) -> Json:
    """Codes over (y, x), as deflated little-endian 16-bit indices into the list of fills."""
    index = np.zeros(max(fills) + 1, "<u2")
    index[list(fills)] = np.arange(len(fills))
    cells = base64.b64encode(zlib.compress(index.take(codes).tobytes())).decode()
    return {"cells": cells, "fills": [asdict(fill) for fill in fills.values()]}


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
