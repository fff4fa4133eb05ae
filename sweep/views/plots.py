"""sweep.plot and save_plot: choosing the picture that suits a dataset."""

import io
import os
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from sweep.errors import InputError, unknown
from sweep.views import canvas
from sweep.views.basins import draw_basins
from sweep.views.diagram import draw_diagram
from sweep.views.regimes import draw_periods, draw_regimes
from sweep.views.request import Request
from sweep.views.shares import draw_shares
from sweep.views.starts import is_scattered, is_whole
from sweep.views.subject import Subject

if TYPE_CHECKING:
    from sweep.analysis.explanation import Explanation

KINDS = {
    "basins": draw_basins,
    "regimes": draw_regimes,
    "diagram": draw_diagram,
    "periods": draw_periods,
    "shares": draw_shares,
}
# Flat colours compress well at the quickest level. Without a date, the same plot is the same file.
FORMATS: dict[str, dict[str, Any]] = {
    ".png": {"pil_kwargs": {"compress_level": 2}},
    ".pdf": {"metadata": {"CreationDate": None}},
    ".svg": {"metadata": {"Date": None}},
}
PAGE = (7.4, 4.6)  # inches: two columns of a journal, with the legend
MAP_WIDTH = 4.6  # inches, with its labels: a wide legend makes the page wider, and not the map smaller
TITLE_AND_LABELS = 1.0  # inches of a page's height
DPI = 300
MARGIN = 0.08  # inches round a saved plot

# Journals refuse the Type 3 fonts of the default. The salt makes an SVG the same each time.
_FILE_SETTINGS: Any = {"pdf.fonttype": 42, "svg.hashsalt": "sweep"}
_saving = threading.Lock()  # matplotlib's settings are global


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
    legend: bool = True,
    title: str | None = None,
) -> Axes:
    """Draw a dataset, a selection from one, or the result of `sweep.explain`, and return the axes.

    Args:
        ax: where to draw. By default, a new pyplot figure.
        kind: "basins", "regimes", "diagram", "periods" or "shares". By default, what suits the dimensions.
        x, y: the parameter or state on each axis.
        curves: whether to find and draw the bifurcations; or the result of `sweep.bifurcations`.
        nullclines, separatrices: add them to a basin map.
        legend: whether to put a legend beside the plot.
        title: by default, the model and the fixed values. "" gives none.
    """
    explained = None if isinstance(ds, xr.Dataset) else _explanation(ds)
    subject = Subject(explained.ds if explained else ds)  # type: ignore[arg-type]
    if kind is not None and kind not in KINDS:
        raise unknown("kind of plot", kind, KINDS)
    if ax is not None and not isinstance(ax, Axes):
        raise InputError("`ax` must be one matplotlib Axes. To write a file, use sweep.views.save_plot.")
    kind = "explanation" if explained else kind or _suited(subject)
    if (nullclines or separatrices) and kind != "basins":
        raise InputError(
            f'Nullclines and separatrices go on a basin map at one point, and this plot is "{kind}". '
            "Select a point, or leave them out."
        )
    fresh = ax is None
    if ax is None:
        from matplotlib import pyplot

        figure, ax = pyplot.subplots(figsize=PAGE, layout="compressed")
    try:
        request = Request(x, y, curves, nullclines, separatrices)
        if explained:
            from sweep.views.explanation import draw_explanation

            key = draw_explanation(ax, subject, explained, request)
        else:
            key = KINDS[kind](ax, subject, request)
    except Exception:
        if fresh:  # a notebook would show the empty frame
            pyplot.close(figure)
        raise
    canvas.set_title(ax, subject, title)
    canvas.set_legend(ax, key if legend else [])
    if fresh and (drawn := ax.get_legend()):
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


def save_plot(
    ds: "xr.Dataset | Explanation", path: str | os.PathLike[str], *, dpi: int = DPI, **options: Any
) -> None:
    """Write `sweep.plot(ds, **options)` as PNG, PDF or SVG. It needs no display, and leaves pyplot alone."""
    path = Path(path)
    if (suffix := path.suffix.lower()) not in FORMATS:
        raise InputError(f"A picture's name must end in {', '.join(FORMATS)}, and {str(path)!r} does not.")
    if not path.parent.is_dir() or path.is_dir():
        fault = f"{path} is a folder" if path.is_dir() else f"There is no folder {path.parent}"
        raise InputError(f"{fault}. Choose another path for the picture.")
    if not 10 <= dpi <= 2400:
        raise InputError(f"dpi is {dpi}. Give a number from 10 to 2400; journals ask for 300 to 600.")
    figure = Figure(figsize=(5, 4), dpi=dpi)
    ax = plot(ds, figure.add_axes((0, 0, 1, 1)), **options)
    if ax.get_box_aspect() is None:
        ax.set_box_aspect(0.68)
    picture = io.BytesIO()  # so that a failure leaves an earlier picture whole
    with _saving, matplotlib.rc_context(_FILE_SETTINGS):
        # Left to find this box itself, savefig would draw the map twice.
        box = figure.get_tightbbox(FigureCanvasAgg(figure).get_renderer()).padded(MARGIN)
        figure.savefig(picture, format=suffix[1:], dpi=dpi, bbox_inches=box, **FORMATS[suffix])
    path.write_bytes(picture.getvalue())
