"""Maps of parameter space: regimes, and periods."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.ticker import LogLocator

from sweep.errors import InputError
from sweep.store.codes import PENDING, Limit
from sweep.views.drawing import canvas, palette
from sweep.views.drawing.canvas import STRIP, Key
from sweep.views.drawing.fills import Fill, attractor_names
from sweep.views.parameter_plane.curves import Curve, draw_curves, find_curves
from sweep.views.parameter_plane.numerals import draw_numerals, whole_regions
from sweep.views.parameter_plane.partition import Partition, Site, refined
from sweep.views.parameter_plane.regions import find_regions, read_regions, region_fills
from sweep.views.phase_space import starts
from sweep.views.reading.axis import Axis
from sweep.views.reading.recomputing import can_compute
from sweep.views.reading.subject import Subject, choose
from sweep.views.reading.tables import read_tables
from sweep.views.request import Request

WIDE_RANGE = 10.0  # periods whose ratio is larger are shown on a logarithmic scale
TOP_PERIODS = 99.5  # percentile at which the colours end, since periods are unbounded by a homoclinic loop


@dataclass(frozen=True)
class RegimeMap:
    partition: Partition
    curves: list[Curve]
    sites: dict[int, Site]  # of the regions that occur
    fills: dict[int, Fill]


def draw_regimes(ax: Axes, subject: Subject, request: Request) -> Key:
    if len(subject.parameter_dims) == 1 and len(subject.along(subject.parameter_dims[0])) > 1:
        return _draw_list(ax, subject, request)
    regions, lines = draw_map(ax, subject, regime_map(subject, request))
    return regions + lines


def regime_map(subject: Subject, request: Request) -> RegimeMap:
    """With curves, the fill is refined until it agrees with them."""
    part, dims, x, y = plane(subject, request, "A regime map")
    names = [axis.name for axis in (x, y) if axis.name]
    curves = find_curves(subject, names, request.curves)
    cells, own = find_regions(part, dims[::-1])
    regions = [] if y is STRIP else whole_regions(subject, request.curves is not False)
    regions += [region for region in own if region not in regions]
    partition = Partition(x, y, np.atleast_2d(np.array(list(map(regions.index, own)))[cells]), regions)
    if (
        curves
        and y is not STRIP
        and can_compute(subject, names)
        and all(np.diff(a.values).all() for a in (x, y))
    ):
        from sweep.engine.reporting.progress import stage

        with stage("borders"):
            partition = refined(subject, partition, curves)
    sites = partition.sites()
    fills = region_fills(subject.words, partition.regions)
    return RegimeMap(partition, curves, sites, {region: fills[region] for region in sites})


def draw_map(ax: Axes, subject: Subject, chart: RegimeMap) -> tuple[Key, Key]:
    """The legend's entries for the regions, and for the curves."""
    x, y = chart.partition.x, chart.partition.y
    canvas.draw_cells(ax, x, y, canvas.paint(chart.partition.cells, chart.fills))
    lines = draw_curves(ax, chart.curves)
    canvas.set_frame(ax, subject, x, y)
    numbered = len(chart.partition.regions) > 1 and y is not STRIP
    if numbered:
        draw_numerals(ax, x, y, chart.sites, chart.fills, chart.curves)
    fills = chart.fills.items()
    return [(canvas.swatch(fill.colour, i + 1 if numbered else None), fill.label) for i, fill in fills], lines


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
