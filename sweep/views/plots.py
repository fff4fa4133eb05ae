"""sweep.plot: choosing the picture that suits a dataset."""

from typing import TYPE_CHECKING, Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sweep.errors import InputError, unknown
from sweep.views.drawing import canvas
from sweep.views.parameter_line.chaos import draw_exponents, draw_orbits
from sweep.views.parameter_line.diagram import draw_diagram
from sweep.views.parameter_line.shares import draw_shares
from sweep.views.parameter_plane.parametric_portrait import draw_gallery
from sweep.views.parameter_plane.regimes import draw_periods, draw_regimes
from sweep.views.phase_space.basins import draw_basins
from sweep.views.phase_space.starts import is_scattered, is_whole
from sweep.views.reading.subject import Subject
from sweep.views.request import Request

if TYPE_CHECKING:
    from sweep.analysis.explanation import Explanation

KINDS = {
    "basins": draw_basins,
    "regimes": draw_regimes,
    "diagram": draw_diagram,
    "periods": draw_periods,
    "shares": draw_shares,
    "portraits": draw_gallery,
    "orbits": draw_orbits,
    "lyapunov": draw_exponents,
}
PAGE = (7.4, 4.6)  # inches: two columns of a journal, with the legend
MAP_WIDTH = 4.6  # inches, with its labels: a wide legend makes the page wider, and not the map smaller
TITLE_AND_LABELS = 1.0  # inches of a page's height
MAP_SIDE = 4.0  # inches, where there are panels beneath it
MARGIN = 0.08  # inches round a plot


def plot(
    ds: "xr.Dataset | Explanation",
    ax: Axes | None = None,
    *,
    kind: str | None = None,
    x: str | None = None,
    y: str | None = None,
    curves: bool | xr.Dataset = True,
    nullclines: bool = False,
    separatrices: bool = False,
    streamlines: bool = False,
    legend: bool = True,
    title: str | None = None,
    xlabel: str | None = None,
    ylabel: str | None = None,
) -> Axes:
    """Draw a dataset, a selection from one, or the result of `sweep.explain`, and return the axes.

    Args:
        ax: where to draw. By default, a new pyplot figure.
        kind: "basins", "regimes", "diagram", "periods", "shares", "portraits", "orbits" or "lyapunov".
            By default, what suits the dimensions.
        x, y: the parameter or state on each axis.
        curves: whether to find and draw the bifurcations; or the result of `sweep.bifurcations`.
        nullclines, separatrices, streamlines: add them to a basin map.
        legend: whether to put a legend beside the plot.
        title: by default, the model and the fixed values. "" gives none.
        xlabel, ylabel: in place of the long names and units.
    """
    explained = None if isinstance(ds, xr.Dataset) else _explanation(ds)
    subject = Subject(explained.ds if explained else ds)  # type: ignore[arg-type]
    if kind is not None and kind not in KINDS:
        raise unknown("kind of plot", kind, KINDS)
    if ax is not None and not isinstance(ax, Axes):
        raise InputError("`ax` must be one matplotlib Axes. To write a file, use sweep.views.save_plot.")
    kind = "explanation" if explained else kind or _suited(subject)
    if (nullclines or separatrices or streamlines) and kind not in ("basins", "portraits"):
        raise InputError(
            "Nullclines, separatrices and streamlines go on a basin map at one point, and this plot is "
            f'"{kind}". Select a point, or leave them out.'
        )
    fresh = ax is None
    if ax is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(figsize=PAGE, layout="compressed")
    try:
        request = Request(x, y, curves, nullclines, separatrices, streamlines, legend)
        if explained:
            from sweep.views.phase_space.explanation import draw_explanation

            key = draw_explanation(ax, subject, explained, request)
        else:
            key = KINDS[kind](ax, subject, request)
    except Exception:
        if fresh:  # a notebook would show the empty frame
            pyplot.close(figure)
        raise
    canvas.set_title(ax, subject, title)
    canvas.set_legend(ax, key if legend else [])
    for which, label in (("x", xlabel), ("y", ylabel)):
        if label is not None:
            canvas.set_label(ax, which, label)
    if fresh and kind in ("portraits", "explanation") and ax.child_axes:
        _enclose(figure, ax)
    elif fresh and (drawn := ax.get_legend()):
        # The layout would shrink the map to make room for a legend that hangs below it.
        width, height = (length / figure.dpi for length in drawn.get_window_extent().size)
        figure.set_size_inches(max(PAGE[0], width + MAP_WIDTH), max(PAGE[1], height + TITLE_AND_LABELS))
    return ax


def _explanation(given: Any) -> "Explanation | None":
    from sweep.analysis.explanation import Explanation

    return given if isinstance(given, Explanation) else None


def _suited(subject: Subject) -> str:
    swept, starts = len(subject.parameter_dims), len(subject.start_dims)
    if subject.is_basins:
        if not swept or swept + starts <= 2 and not is_scattered(subject):
            return "basins"
        if swept == 1:
            return "shares" if subject.complete and is_whole(subject) else "basins"
        return "regimes" if subject.complete else "basins"  # a basin map's regimes are written last
    return (
        "diagram"
        if swept == 1 and subject.complete and subject.is_axis(*subject.parameter_dims)
        else "regimes"
    )


def _enclose(figure: Figure, ax: Axes) -> None:
    """Make the page just hold a plot that has panels beneath it, which a layout engine would shrink."""
    figure.set_layout_engine("none")
    figure.set_size_inches(MAP_SIDE, MAP_SIDE)
    ax.set_position((0, 0, 1, 1))
    box = figure.get_tightbbox().padded(MARGIN)
    figure.set_size_inches(box.width, box.height)
    ax.set_position((-box.x0 / box.width, -box.y0 / box.height, MAP_SIDE / box.width, MAP_SIDE / box.height))
