"""Basin shares against a parameter."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from sweep.errors import InputError
from sweep.views.drawing import canvas
from sweep.views.drawing.canvas import Key
from sweep.views.drawing.fills import attractor_colours, attractor_names, uncaptured
from sweep.views.parameter_plane.curves import draw_curves, find_curves
from sweep.views.parameter_plane.regimes import plane
from sweep.views.phase_space.starts import is_whole
from sweep.views.reading.subject import Subject
from sweep.views.reading.tables import read_tables
from sweep.views.request import Request


def draw_shares(ax: Axes, subject: Subject, request: Request) -> Key:
    """Stacked, and in steps, since a basin can vanish between two values."""
    if not subject.is_basins:
        raise InputError(
            "This is a regime map, which has no starts and so no shares. Give the job `initial`."
        )
    subject.require_tables("Basin shares")
    if not is_whole(subject):
        raise InputError(
            "The stored shares are of all the starts, and some are selected away. "
            'Select along parameters only, or pass kind="basins".'
        )
    part, _, x, _ = plane(subject, request, "A plot of basin shares", room=1)
    tables = read_tables(part)
    colours = attractor_colours(part, tables)
    shares = np.nan_to_num(tables["basin_fraction"])
    bands = [(name, colours[i], shares[:, i]) for i, name in attractor_names(part, tables).items()]
    bands += [(fill.label, fill.colour, share) for fill, share in uncaptured(part, tables)]
    key: Key = []
    floor = np.zeros(len(x.values))
    for label, colour, share in bands:
        if share.any():
            ax.stairs(
                floor + share,
                x.edges,
                baseline=floor,
                fill=True,
                color=colour,
                lw=0,
                antialiased=False,
                label=label,
            )
            key.insert(0, (canvas.swatch(colour), label))
            floor = floor + share
    key += draw_curves(ax, find_curves(subject, [x.name], request.curves))
    canvas.set_axis(ax, "x", x, subject.label_of(x.name))
    ax.set(ylim=(0, 1), ylabel="share of the starts")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    return key
