"""Bands along the foot of a diagram, at the values where starts have a fate that no line can show."""

import numpy as np
from matplotlib.axes import Axes

from sweep.store.codes import Limit
from sweep.views.drawing import canvas
from sweep.views.drawing.canvas import Key
from sweep.views.drawing.fills import class_fill
from sweep.views.reading.axis import Axis
from sweep.views.reading.subject import Subject

BANDED = ("heteroclinic", "diverged", "left_domain", "undecided")
BAND = 0.02  # of the height


def draw_bands(ax: Axes, subject: Subject, x: Axis) -> Key:
    regime = subject.read("regime", subject.parameter_dims)
    occurs = {
        code: regime >> code & 1 == 1 for code, label in subject.words.labels.items() if label in BANDED
    }
    # A cycle that is in no table is one of a ring of closed orbits.
    is_listed = np.any(subject.read("attractor_limit", subject.parameter_dims) == Limit.CYCLE, axis=-1)
    occurs[Limit.CYCLE] = (regime >> Limit.CYCLE & 1 == 1) & ~is_listed
    key: Key = []
    for code, rows in occurs.items():
        if rows.any():
            spans = np.column_stack([x.edges[:-1], np.diff(x.edges)])[rows].tolist()
            fill = class_fill(subject, code)
            heights = len(key) * BAND, BAND
            ax.broken_barh(spans, heights, color=fill.colour, lw=0, transform=ax.get_xaxis_transform())
            key.append((canvas.swatch(fill.colour), fill.label))
    return key
