"""Maps of parameter space: regimes, and periods."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator

from sweep.errors import InputError
from sweep.store.codes import PENDING, Limit
from sweep.views import canvas, palette, starts
from sweep.views.axis import Axis
from sweep.views.canvas import STRIP, Key
from sweep.views.curves import draw_curves, find_curves
from sweep.views.fills import Fill, attractor_names
from sweep.views.regions import read_regions
from sweep.views.request import Request
from sweep.views.subject import Subject, choose
from sweep.views.tables import read_tables

NUMERAL_GRID = 200  # cells along each axis on which a region's roomiest place is sought
NUMERAL_ROOM = 0.016  # of the map's width: the radius that a numeral needs
WIDE_RANGE = 10.0  # periods whose ratio is larger are shown on a logarithmic scale
TOP_PERIODS = 99.5  # percentile at which the colours end, since periods are unbounded by a homoclinic loop


def draw_regimes(ax: Axes, subject: Subject, request: Request) -> Key:
    if len(subject.parameter_dims) == 1 and len(subject.along(subject.parameter_dims[0])) > 1:
        return _draw_list(ax, subject, request)
    part, dims, x, y = plane(subject, request, "A regime map")
    regions, fills = read_regions(part, dims[::-1])
    regions = np.atleast_2d(regions)
    canvas.draw_cells(ax, x, y, canvas.paint(regions, fills))
    key = draw_curves(ax, find_curves(subject, [axis.name for axis in (x, y) if axis.name], request.curves))
    canvas.set_frame(ax, subject, x, y)
    numbered = len(fills) > 1 and y is not STRIP
    if numbered:
        _number_regions(ax, x, y, regions, fills)
    return [(canvas.swatch(f.colour, i + 1 if numbered else None), f.label) for i, f in fills.items()] + key


def plane(
    subject: Subject, request: Request, what: str, room: int = 2
) -> tuple[Subject, tuple[str, ...], Axis, Axis]:
    """The part of the subject that is drawn, its parameter dimensions, and their axes."""
    dims = subject.parameter_dims
    if not dims:
        raise InputError(
            f"{what} needs a swept parameter, and this is one parameter point. Give several values for a "
            'parameter, or read the result with sweep.labels(ds["regime"]).'
        )
    if len(dims) > room:
        kept = sorted(dims, key=lambda dim: dim not in (request.x, request.y))
        raise subject.too_many(
            f"{what} has room for {('one parameter', 'two parameters')[room - 1]}", kept[room:]
        )
    dims = subject.ordered(dims, request.x, request.y if len(dims) > 1 else None)
    part = subject.arranged(dims)
    x, y = [*map(part.axis, dims), STRIP][:2]
    return part, dims, x, y


def _draw_list(ax: Axes, subject: Subject, request: Request) -> Key:
    dims = subject.parameter_dims
    names = choose(subject.along(dims[0]), request.x, request.y)
    part = subject.arranged(dims, starts.MAX_DOTS)
    regions, fills = read_regions(part, dims)
    x, y = (starts.spanning(subject, name, part.read(name)) for name in names)
    canvas.draw_dots(ax, part.read(x.name), part.read(y.name), canvas.paint(regions, fills))
    canvas.set_frame(ax, subject, x, y)
    return [(canvas.swatch(fill.colour), fill.label) for fill in fills.values()]


def _number_regions(ax: Axes, x: Axis, y: Axis, regions: np.ndarray, fills: dict[int, Fill]) -> None:
    """Numerals tell the regions apart where colour cannot, as in grey print."""
    from scipy.ndimage import distance_transform_edt

    places = [axis.spread(2 * NUMERAL_GRID + 1)[1::2] for axis in (x, y)]
    columns, rows = (np.searchsorted(a.edges[1:-1], at) for a, at in zip((x, y), places, strict=True))
    seen = regions[np.ix_(rows, columns)]
    for region in np.unique(seen).tolist():
        room = distance_transform_edt(np.pad(seen == region, 1))[1:-1, 1:-1]
        if room.max() >= NUMERAL_ROOM * NUMERAL_GRID:
            best = np.argwhere(room == room.max())
            row, column = best[len(best) // 2]
            ink = palette.ink_on(fills[region].colour)
            ax.text(
                places[0][column], places[1][row], str(region + 1), color=ink, clip_on=True, **canvas.NUMERAL
            )


def draw_periods(ax: Axes, subject: Subject, request: Request) -> Key:
    subject.require_tables("Periods")
    part, dims, x, y = plane(subject, request, "A period map")
    periods = part.read("attractor_period", dims[::-1])
    if np.isnan(periods).all():
        raise InputError("No parameter point here has a stable cycle, so there are no periods to draw.")
    low, high = np.nanmin(periods), np.nanmax(periods)
    if y is STRIP:
        key = _draw_period_lines(ax, part, x)
        ax.set(yscale="log" if high > WIDE_RANGE * low else "linear", ylabel="period")
        canvas.set_axis(ax, "x", x, subject.label_of(x.name))
        return key + draw_curves(ax, find_curves(subject, [x.name], request.curves))
    longest = np.fmax.reduce(periods, axis=-1)
    unsettled = (part.read("regime", dims[::-1]) >> Limit.UNDECIDED & 1) * np.isnan(longest)
    fills = {0: Fill("no stable cycle", palette.CLASSES[PENDING]), 1: Fill("undecided", palette.INK)}
    canvas.draw_cells(ax, x, y, canvas.paint(unsettled, fills))
    low, top = np.nanpercentile(longest, [0, TOP_PERIODS])
    scale = (LogNorm if top > WIDE_RANGE * low else Normalize)(low, top)
    cells = canvas.draw_cells(ax, x, y, np.ma.masked_invalid(longest), cmap="viridis", norm=scale)
    bar = ax.figure.colorbar(
        cells,
        ax.inset_axes((1.03, 0, 0.04, 1), label=canvas.COLOUR_BAR),
        extend="max" if high > top else "neither",
    )
    several = (np.isfinite(periods).sum(axis=-1) > 1).any()
    bar.set_label("longest period of a stable cycle" if several else "period of the stable cycle")
    if WIDE_RANGE * low < top < WIDE_RANGE**2 * low:
        bar.set_ticks(LogLocator(subs=(1, 2, 5)))
        bar.ax.yaxis.set(major_formatter="{x:g}", minor_formatter="")
    key = draw_curves(ax, find_curves(subject, [x.name, y.name], request.curves))
    canvas.set_frame(ax, subject, x, y)
    return [(canvas.swatch(fills[code].colour), fills[code].label) for code in np.unique(unsettled)] + key


def _draw_period_lines(ax: Axes, subject: Subject, x: Axis) -> Key:
    key: Key = []
    tables = read_tables(subject)
    periods = tables["attractor_period"]
    cycles = {
        i: name for i, name in attractor_names(subject, tables).items() if np.isfinite(periods[:, i]).any()
    }
    for rank, (index, name) in enumerate(cycles.items()):
        colour = palette.LINES[rank % len(palette.LINES)]
        key.append(
            (ax.plot(x.values, periods[:, index], ".-", color=colour, lw=1.2, ms=3, label=name)[0], name)
        )
    return key
