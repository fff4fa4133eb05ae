"""sweep.bifurcations."""

from contextlib import closing
from typing import TYPE_CHECKING

import numpy as np

from sweep.analysis.bifurcation.events import Event
from sweep.analysis.bifurcation.grid import Grid
from sweep.analysis.bifurcation.mesh import thinned
from sweep.analysis.selection import job_entries, require_finished, require_whole
from sweep.engine.execution.devices import check_kind, local_devices
from sweep.engine.execution.executors import Threads
from sweep.engine.reporting.progress import Listener, stage
from sweep.job.inputs import MAX_POINTS
from sweep.models import checks

if TYPE_CHECKING:
    import xarray as xr

NEEDED = (
    *("regime", "table_full", "attractor_limit", "attractor_interior"),
    *("equilibrium_state", "equilibrium_eigenvalues", "cycle_period", "cycle_stable"),
)
TABLE_DIMS = ("attractor", "equilibrium", "cycle", "variable", "eigenvalue", "part")
ISOLATED = -1
ENDING_AT = {"bogdanov_takens": ("hopf", "homoclinic"), "bautin": ("fold_of_cycles",)}
LINES = 48  # chords of a curve that bends round a fifth of the plane then stray by 3e-4 of its side

Row = tuple[str, int, np.ndarray]  # kind, curve, place


def bifurcations(
    ds: "xr.Dataset", *, lines: int = LINES, device: str | None = None, progress: bool | Listener = False
) -> "xr.Dataset":
    """The bifurcations within a map that has one or two swept parameters, far below the grid's spacing.

    The result runs over `point`, and has `kind` and each swept parameter. With two parameters it also has
    `curve`: the points of one curve share an index and come in order, and isolated points have -1. A change
    that cannot be named has the kind `unknown`.

    Args:
        lines: with two parameters, how many evenly spread grid lines are searched in each direction, besides
            those where the map shows that a region begins or ends. More give denser curves and take longer.
        device: "cpu" or "gpu", as for a run.
        progress: as for a run. It counts the parameter points that the search has looked at.
    """
    job = job_entries(ds, "sweep.bifurcations", NEEDED)
    require_whole(ds, "sweep.bifurcations", TABLE_DIMS)
    lines = checks.whole_number(lines, "`lines`", 2, MAX_POINTS)
    check_kind(device)

    from sweep_kernels.device.placement import running_on

    with (
        stage("bifurcations", 0, progress),
        closing(Threads(device)) as executor,
        running_on(local_devices(device)[0]),
    ):
        grid = Grid.of(ds, job, executor)
        require_finished(ds, "sweep.bifurcations")
        return _table(grid, ds, lines)


def _table(grid: Grid, ds: "xr.Dataset", lines: int) -> "xr.Dataset":
    import xarray as xr

    from sweep.analysis.bifurcation.of_cycles import all_events
    from sweep.analysis.bifurcation.of_equilibria import local_events
    from sweep.analysis.bifurcation.portraits import stored_portraits

    equilibria, cycles = stored_portraits(grid, ds)
    grid = thinned(grid, equilibria.key ^ cycles.key, lines)
    events = all_events(grid, cycles, *local_events(grid, equilibria))
    rows = _rows(grid, sorted(events, key=lambda event: (event.line, event.along, event.kind)))
    values = grid.values(np.reshape([place for _, _, place in rows], (-1, len(grid.axes))))
    data = {"kind": np.array([kind for kind, _, _ in rows], object)} | dict(
        zip(grid.axes, values.T, strict=True)
    )
    if len(grid.axes) == 2:
        data["curve"] = np.array([curve for _, curve, _ in rows], np.int32)
    attrs = {key: ds.attrs[key] for key in ("title", "model")}
    return xr.Dataset({name: ("point", column) for name, column in data.items()}, grid.fixed, attrs)


def _rows(grid: Grid, events: list[Event]) -> list[Row]:
    from sweep.analysis.bifurcation.codimension_two import special_points
    from sweep.analysis.bifurcation.curves import curves

    place = grid.place(np.array([e.line for e in events], int), np.array([e.along for e in events]))
    if len(grid.axes) == 1:
        return [(event.kind, ISOLATED, own) for event, own in zip(events, place, strict=True)]
    chains = curves(grid, events, place)
    special = [
        own for chain in chains for own in special_points(grid, [events[i] for i in chain], place[chain])
    ]
    lines = [(events[chain[0]].kind, place[chain]) for chain in chains]
    lines = [(kind, _completed(grid, kind, own, special)) for kind, own in lines]
    long = [(kind, own) for kind, own in lines if len(own) > 1]
    isolated = special + [(kind, own[0]) for kind, own in lines if len(own) == 1]
    rows = [(kind, index, each) for index, (kind, own) in enumerate(long) for each in own]
    return rows + [(kind, ISOLATED, own) for kind, own in isolated]


def _completed(grid: Grid, kind: str, curve: np.ndarray, special: list[tuple[str, np.ndarray]]) -> np.ndarray:
    """A curve that heads for a point where its kind must end is led up to that point."""
    for end in (place for own, place in special if kind in ENDING_AT[own] and len(curve) > 1):
        for step in (1, -1):
            *_, before, last = curve[::step]
            rest = (end - last) / grid.spacing
            if 0 < abs(rest).max() <= 1 and rest @ ((last - before) / grid.spacing) > 0:
                curve = np.vstack([curve[::step], end])[::step]
    return curve
