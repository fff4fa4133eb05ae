"""The picture of an explanation: the trajectory in the phase plane with its capture set, and against time."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Polygon

from sweep.analysis.explanation import Explanation
from sweep.views.drawing import canvas, palette
from sweep.views.drawing.canvas import Key
from sweep.views.phase_space.basins import draw_portrait
from sweep.views.reading import invariant_sets
from sweep.views.reading.axis import Axis
from sweep.views.reading.subject import Subject, choose
from sweep.views.reading.tables import read_tables
from sweep.views.request import Request

TRACK = "#7788cc"
CAPTURE = "#ee7733"
CAPTURE_FILL = "#fadbc8"
BELOW = (0, -0.58, 1, 0.4)  # the time series, in shares of the phase plane
MARGIN = 0.06  # of the trajectory's extent
FARTHEST = 10.0  # box widths: a trajectory that escapes is drawn no farther
WIDE_RANGE = 300.0  # positive states whose peaks differ by a larger factor share a logarithmic axis


def draw_explanation(ax: Axes, subject: Subject, found: Explanation, request: Request) -> Key:
    box, states = found.job.points({}), found.check.states
    angles = np.array(found.job.model.system.angles)
    away = np.where(angles, 0.0, abs(states - box.centre) / box.width).max(axis=-1)
    shown = np.logical_and.accumulate(away <= FARTHEST * max(away[0], 1.0))
    times, states = found.check.times[shown], states[shown]
    if len(subject.states) == 1:
        return _draw_series(ax, subject, found, times, states, subject.states)
    names = choose(subject.states, request.x, request.y)
    key = _draw_plane(ax, subject, found, states, names)
    series = subject.states if len(subject.states) <= len(palette.LINES) else names
    return key + _draw_series(ax.inset_axes(BELOW), subject, found, times, states, series)


def _draw_plane(ax: Axes, subject: Subject, found: Explanation, states: np.ndarray, names: list[str]) -> Key:
    tables, entry = read_tables(subject), int(found.ds["basin"])
    ends = [tables[name][entry] for name in ("attractor_min", "attractor_max") if entry >= 0]
    extent = np.vstack([states, *ends])
    x, y = (_axis(subject, found, name, extent[:, subject.states.index(name)]) for name in names)
    (track,) = ax.plot(*invariant_sets.path(subject, states, x, y).T, color=TRACK, lw=0.7, label="trajectory")
    (start,) = ax.plot(
        *invariant_sets.path(subject, states[:1], x, y).T, "P", color=palette.LINES[0], ms=8, zorder=6
    )
    canvas.draw_arrow(ax, x, y, np.array(track.get_xydata()), TRACK, 0.1)
    key: Key = [(start, "start"), (track, "independent trajectory")]
    if len(outline := _capture_set(found, [subject.states.index(name) for name in names])):
        patch = Polygon(
            outline, facecolor=CAPTURE_FILL, edgecolor=CAPTURE, lw=2, zorder=1, label="capture set"
        )
        key.append((ax.add_artist(patch), f"capture set ({found.evidence.kind})"))
    if found.evidence.state and found.evidence.kind != "none":
        place = invariant_sets.path(subject, np.array([found.evidence.state]), x, y)
        (dot,) = ax.plot(*place.T, "o", mfc=CAPTURE, mec=palette.INK, ms=6, zorder=6, label="capture")
        key.append((dot, "where it was decided"))
    key += draw_portrait(ax, subject, tables, x, y)
    canvas.set_frame(ax, subject, x, y)
    return key


def _axis(subject: Subject, found: Explanation, name: str, values: np.ndarray) -> Axis:
    if name in subject.angles:
        return Axis(name, np.linspace(-np.pi, np.pi, 201), angle=True)
    margin = MARGIN * (np.ptp(values) or found.job.points({}).width[0, subject.states.index(name)])
    return Axis(name, np.linspace(values.min() - margin, values.max() + margin, 201))


def _capture_set(found: Explanation, columns: list[int]) -> np.ndarray:
    """The outline (point, 2) of its projection; no points if it has no shape."""
    own = found.evidence.geometry
    match found.evidence.kind:
        case "interval":
            return np.array([[own["low"], own["level"]], [own["high"], own["level"]]])[:, columns]
        case "box":
            (left, bottom), (right, top) = own["low"], own["high"]
            return np.array([[left, bottom], [right, bottom], [right, top], [left, top]])[:, columns]
        case "ellipsoid" if found.evidence.state:
            turns, lengths, _ = np.linalg.svd(np.linalg.inv(own["shape"])[columns], full_matrices=False)
            angle = np.linspace(0, 2 * np.pi, 100)
            return np.array(own["centre"])[columns] + (turns * lengths @ [np.cos(angle), np.sin(angle)]).T
    return np.zeros((0, 2))


def _draw_series(
    ax: Axes, subject: Subject, found: Explanation, times: np.ndarray, states: np.ndarray, names: list[str]
) -> Key:
    key: Key = []
    columns = states[:, [subject.states.index(name) for name in names]].T
    for name, column, colour in zip(names, columns, palette.LINES, strict=False):
        if name in subject.angles:
            column = (column + np.pi) % (2 * np.pi) - np.pi
            column[1:][abs(np.diff(column)) > np.pi] = np.nan
        key.append((ax.plot(times, column, color=colour, lw=1, label=name)[0], subject.label_of(name)))
    if found.evidence.kind != "none" and found.evidence.time <= times[-1]:
        line = ax.axvline(found.evidence.time, color=CAPTURE, lw=1.2, ls=(0, palette.DASHES))
        key.append((line, f"decided at t = {found.evidence.time:.4g}"))
    peaks = columns.max(axis=1)
    if (columns > 0).all() and peaks.max() > WIDE_RANGE * peaks.min():
        ax.set_yscale("log")
    ax.margins(x=0.01)
    canvas.set_label(ax, "x", subject.label_of("t") if subject.unit_of("t") else "time, t")
    if len(names) == 1:
        canvas.set_label(ax, "y", subject.label_of(names[0]))
    return key
