"""The numbers of a regime map's regions. They tell regions apart where colour cannot, as in grey print."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

import sweep.store
from sweep.errors import InputError, RunError
from sweep.views.drawing import canvas, palette
from sweep.views.drawing.fills import Fill
from sweep.views.parameter_plane.curves import Curve
from sweep.views.parameter_plane.partition import Site
from sweep.views.parameter_plane.regions import Region, find_regions
from sweep.views.reading.axis import Axis
from sweep.views.reading.recomputing import can_compute, computed
from sweep.views.reading.subject import Subject

MOST_RECOMPUTED = 2**16  # points of a planar map that is not in a store: a few seconds
LEADER = (0.1, 0.15)  # lengths of a leader line to choose from, in widths of the map
DIRECTIONS = 24
CLEAR = 0.07  # of the map's width: a numeral this far from everything else is as clear as can be


def whole_regions(subject: Subject, may_compute: bool) -> list[Region]:
    """If the subject is a zoom, the regions of the whole map, so that each keeps its number."""
    dims = subject.parameter_dims
    axes = {dim: subject.job["parameters"].get(dim) for dim in dims}
    if not all(isinstance(axis, dict) for axis in axes.values()):
        return []
    sizes = {dim: axis.get("num") or np.size(axis.get("values")) for dim, axis in axes.items()}
    if all(sizes[dim] == subject.ds.sizes[dim] for dim in dims):
        return []
    try:
        if (source := subject.ds.encoding.get("source")) and os.path.isdir(source):
            ds = sweep.store.open(source)
            held = {dim: subject.ds[dim].item() for dim in sweep.store.parameter_dims(ds) if dim not in dims}
            whole = Subject(ds.sel(held)).arranged(dims)
        elif (
            may_compute
            and can_compute(subject, list(dims))
            and subject.model.system.planar
            and np.prod(list(sizes.values())) <= MOST_RECOMPUTED
        ):
            whole = computed(subject, axes)
        else:
            return []
        return find_regions(whole, dims)[1]
    except (InputError, RunError, KeyError):  # the store has gone or changed; the zoom has its own numbers
        return []


def draw_numerals(
    ax: Axes, x: Axis, y: Axis, sites: Mapping[int, Site], fills: Mapping[int, Fill], curves: Sequence[Curve]
) -> None:
    """A region with no room for its numeral gets a leader line."""

    def shares(points: np.ndarray) -> np.ndarray:
        return np.column_stack([x.fraction(points[:, 0]), y.fraction(points[:, 1])])

    places = dict(zip(sites, shares(np.array([site.place for site in sites.values()])), strict=True))
    taken = [np.array(list(places.values())), *(_dense(shares(curve.points)) for curve in curves)]
    taken += [shares(np.array(site.others)) for site in sites.values() if site.others]
    for region, site in sites.items():
        colour = fills[region].colour
        look: dict[str, Any] = canvas.NUMERAL | {"color": palette.ink_on(colour)}
        if site.is_roomy:
            for place in site.place, *site.others:
                ax.text(*place, str(region + 1), clip_on=True, **look)
            continue
        end = _clearest(places[region], np.vstack(taken))
        taken.append(_dense(np.array([places[region], end])))
        ax.annotate(
            str(region + 1),
            site.place,
            tuple(end),
            textcoords="axes fraction",
            bbox={"boxstyle": "circle,pad=0.2", "facecolor": colour, "edgecolor": palette.INK, "lw": 0.5},
            arrowprops={"arrowstyle": "-", "color": palette.INK, "lw": 0.6, "shrinkA": 0, "shrinkB": 0},
            annotation_clip=False,
            zorder=6,
            **look,
        )


def _dense(points: np.ndarray) -> np.ndarray:
    if len(points) == 1:
        return points
    return np.linspace(points[:-1], points[1:], 8).reshape(-1, 2)


def _clearest(start: np.ndarray, taken: np.ndarray) -> np.ndarray:
    """The end of a leader line that is farthest from all else, and within the map."""
    angles = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
    ends = np.vstack(
        [start + length * np.column_stack([np.cos(angles), np.sin(angles)]) for length in LEADER]
    )
    clearance = np.linalg.norm(ends[:, None] - taken, axis=-1).min(axis=1)
    margin = np.minimum(ends, 1 - ends).min(axis=1)
    is_clear = np.minimum(clearance, 2 * margin) >= CLEAR
    is_short = np.arange(len(ends)) < DIRECTIONS
    return ends[np.argmax(np.minimum(clearance, 2 * margin) + is_clear * is_short)]
