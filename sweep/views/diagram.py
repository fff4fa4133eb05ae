"""The bifurcation diagram: equilibria and the extents of cycles against one parameter."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes

from sweep.errors import unknown
from sweep.store.codes import Limit
from sweep.views import branches, canvas, palette
from sweep.views.axis import Axis
from sweep.views.canvas import Key
from sweep.views.curves import draw_curves, find_curves
from sweep.views.portrait import Tables, read_tables
from sweep.views.regimes import plane
from sweep.views.request import Request
from sweep.views.subject import Subject
from sweep_kernels.results import EquilibriumType

DASHED = (0, (3, 1.6))
LINES = (
    ("stable equilibrium", palette.LINES[0], "-", 1.7),
    ("unstable equilibrium", palette.LINES[0], DASHED, 1.0),
    ("non-hyperbolic equilibrium", palette.LINES[0], ":", 1.3),
    ("stable cycle, min and max", palette.LINES[1], "-", 1.7),
    ("unstable cycle, min and max", palette.LINES[1], DASHED, 1.0),
)
STABLE, UNSTABLE, NON_HYPERBOLIC, STABLE_CYCLE, UNSTABLE_CYCLE = range(len(LINES))

Events = dict[str, np.ndarray]  # the parameter values of each kind of bifurcation
Runs = Iterator[tuple[int, np.ndarray]]  # an index into LINES, and the points


def draw_diagram(ax: Axes, subject: Subject, request: Request) -> Key:
    subject.require_tables("Equilibria and cycles")
    part, dims, x, _ = plane(subject, request, "A bifurcation diagram", room=1)
    state = request.y or subject.states[0]
    if state not in subject.states:
        raise unknown("state", state, subject.states)
    tables, column = read_tables(part), subject.states.index(state)
    curves = find_curves(subject, [x.name], request.curves)
    events = {
        kind: np.array([c.points.item() for c in curves if c.kind == kind])
        for kind in ("fold", "hopf", "fold_of_cycles")
    }
    events["any"] = np.array([curve.points.item() for curve in curves])
    every = np.concatenate([tables[name] for name in ("equilibrium_state", "cycle_min", "cycle_max")], axis=1)
    # A branch that runs off to infinity must not shrink the gaps between the others.
    scale = np.array(
        [np.ptp(np.percentile(v[np.isfinite(v)], [2, 98])) if np.isfinite(v).any() else 0 for v in every.T]
    )
    scale = np.where(scale > 0, scale, 1.0)
    lines = {}
    for style, points in (
        *_equilibria(tables, x, column, scale, events),
        *_cycles(tables, x, column, scale, events),
    ):
        label, colour, dashes, width = LINES[style]
        marker = "." if len(points) == 1 else ""
        (line,) = ax.plot(*points.T, color=colour, ls=dashes, lw=width, marker=marker, ms=4, label=label)
        if style not in lines or not marker:
            lines[style] = line
    key: Key = [(lines[style], LINES[style][0]) for style in sorted(lines)]
    key += _draw_bands(ax, tables, x, column, part.read("regime", dims))
    canvas.set_axis(ax, "x", x)
    ax.set_ylabel(state, style="italic", **canvas.LITERAL)
    return key + draw_curves(ax, curves)


def _equilibria(tables: Tables, x: Axis, column: int, scale: np.ndarray, events: Events) -> Runs:
    states, types = tables["equilibrium_state"], tables["equilibrium_type"]
    styles = np.where(types <= EquilibriumType.STABLE_FOCUS, STABLE, UNSTABLE)
    styles[types == EquilibriumType.NON_HYPERBOLIC] = NON_HYPERBOLIC
    features, height = states / scale, states[..., column]
    linked = branches.link(features, states == 0)
    for branch in linked:
        tips = {}
        for end in (0, -1):
            at, other = (
                branches.beyond(branch, end, x.values, events["fold"]),
                branches.partner(branch, end, linked, features),
            )
            if at is not None and other is not None:
                tips[end] = at, height[branch.rows[end], [branch.entries[end], other]].mean()
        yield from _runs(branch, x, height, styles, tips, events)


def _cycles(tables: Tables, x: Axis, column: int, scale: np.ndarray, events: Events) -> Runs:
    low, high = tables["cycle_min"], tables["cycle_max"]
    styles = np.where(tables["cycle_stable"], STABLE_CYCLE, UNSTABLE_CYCLE)
    features = np.concatenate([low / scale, high / scale], axis=-1)
    # Where a cycle seems to change its stability within a step, two cycles have met or passed unseen.
    linked = branches.link(features, np.concatenate([high == 0, styles[..., None]], axis=-1))
    for branch in linked:
        for height in (low[..., column], high[..., column]):
            tips = {}
            for end in (0, -1):
                row, entry, other = (
                    branch.rows[end],
                    branch.entries[end],
                    branches.partner(branch, end, linked, features),
                )
                fold, hopf = (
                    branches.beyond(branch, end, x.values, events[kind])
                    for kind in ("fold_of_cycles", "hopf")
                )
                states = tables["equilibrium_state"][row]
                inside = states[((low[row, entry] < states) & (states < high[row, entry])).all(axis=-1)]
                if fold is not None and other is not None:
                    tips[end] = fold, height[row, [entry, other]].mean()
                elif (
                    hopf is not None
                    and branches.beyond(branch, end, x.values, events["any"]) == hopf
                    and len(inside) == 1
                ):
                    tips[end] = hopf, inside[0, column]
            yield from _runs(branch, x, height, styles, tips, events)


def _runs(
    branch: branches.Branch,
    x: Axis,
    height: np.ndarray,
    styles: np.ndarray,
    tips: dict[int, tuple[float, float]],
    events: Events,
) -> Runs:
    """The branch, carried on to the bifurcations that end it."""
    points = np.stack([x.values[branch.rows], height[branch.rows, branch.entries]], axis=1)
    head, tail = (branches.parabola(points[end], tips[end]) if end in tips else points[:0] for end in (0, -1))
    own = np.pad(styles[branch.rows, branch.entries], (len(head), len(tail)), mode="edge")
    return branches.runs(np.concatenate([head[::-1], points, tail]), own, events["any"])


def _draw_bands(ax: Axes, tables: Tables, x: Axis, column: int, regime: np.ndarray) -> Key:
    """The extents of aperiodic attractors, and the values at which something diverges or is undecided."""
    key: Key = []
    rows, entries = np.nonzero(tables["attractor_limit"] == Limit.APERIODIC)
    left, width = x.edges[:-1], np.diff(x.edges)
    if len(rows):
        low, high = (tables[name][rows, entries, column] for name in ("attractor_min", "attractor_max"))
        colour = palette.CLASSES[Limit.APERIODIC]
        ax.bar(left[rows], high - low, width[rows], low, align="edge", color=colour, antialiased=False)
        ax.use_sticky_edges = False
        key.append((canvas.swatch(colour), "aperiodic, min to max"))
    for limit, label in ((Limit.DIVERGED, "some starts diverge"), (Limit.UNDECIDED, "undecided")):
        if (rows := np.flatnonzero(regime >> limit & 1)).size:
            spans, colour = np.stack([left[rows], width[rows]], axis=1).tolist(), palette.CLASSES[limit]
            ax.broken_barh(spans, (0, 0.02), color=colour, lw=0, transform=ax.get_xaxis_transform())
            key.append((canvas.swatch(colour), label))
    return key
