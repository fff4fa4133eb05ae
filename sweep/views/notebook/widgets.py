"""The explorer's widgets. Importing this needs the `notebook` extra."""

from importlib.resources import files
from typing import Any

import anywidget
import ipywidgets
import numpy as np
import traitlets

RANGE_STEPS = 2000  # of a slider over a range: arrow keys then find a strip as thin as the two-cycle one


class Picture(anywidget.AnyWidget):
    """An image that reports clicks, which ipywidgets' own does not."""

    _esm = (files(__package__) / "picture.js").read_text("utf-8")
    png = traitlets.Unicode().tag(sync=True)  # in base 64


def slider(name: str, values: np.ndarray, value: float, *, is_range: bool) -> Any:
    look = {"description": name, "layout": {"width": "min(100%, 560px)"}}
    if is_range:
        low, high = float(values.min()), float(values.max())
        step = float(f"{(high - low) / RANGE_STEPS:.0e}")
        return ipywidgets.FloatSlider(value, min=low, max=high, step=step, readout_format=".6g", **look)
    options = [(f"{own:.6g}", own) for own in values.tolist()]
    return ipywidgets.SelectionSlider(options=options, index=int(np.abs(values - value).argmin()), **look)
