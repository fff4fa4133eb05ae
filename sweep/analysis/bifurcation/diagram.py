"""sweep.bifurcations."""

from typing import TYPE_CHECKING

import numpy as np

from sweep.analysis.bifurcation.events import Event
from sweep.analysis.bifurcation.grid import Grid
from sweep.analysis.selection import job_entries, require_whole
from sweep.errors import InputError

if TYPE_CHECKING:
    import xarray as xr

NEEDED = (
    *("regime", "table_full", "attractor_limit", "attractor_interior"),
    *("equilibrium_state", "equilibrium_eigenvalues", "cycle_period", "cycle_stable"),
)
TABLE_DIMS = ("attractor", "equilibrium", "cycle", "variable", "eigenvalue", "part")
ISOLATED = -1

Row = tuple[str, int, np.ndarray]  # kind, curve, place


def bifurcations(ds: "xr.Dataset") -> "xr.Dataset":
    """The bifurcations within a map that has one or two swept parameters, far below the grid's spacing.

    The result runs over `point`, and has `kind` and each swept parameter. With two parameters it also has
    `curve`: the points of one curve share an index and come in order, and isolated points have -1. A change
    that cannot be named has the kind `unknown`.
    """
    import xarray as xr

    job = job_entries(ds, "sweep.bifurcations", NEEDED)
    require_whole(ds, "sweep.bifurcations", TABLE_DIMS)
    grid = Grid.of(ds, job)
    if not ds.attrs["complete"]:
        store = ds.encoding.get("source", "STORE")
        raise InputError(f"Bifurcations need a finished run. Finish it with: sweep run {store}")

    from sweep.analysis.bifurcation.of_cycles import all_events
    from sweep.analysis.bifurcation.of_equilibria import local_events
    from sweep.analysis.bifurcation.portraits import stored_portraits

    equilibria, cycles = stored_portraits(grid, ds)
    events = all_events(grid, cycles, *local_events(grid, equilibria))
    rows = _rows(grid, sorted(events, key=lambda event: (event.line, event.along, event.kind)))
    values = grid.values(np.reshape([place for _, _, place in rows], (-1, len(grid.axes))))
    data = {"kind": np.array([kind for kind, _, _ in rows], object)} | dict(zip(grid.axes, values.T, strict=True))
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
    rows: list[Row] = []
    chains = sorted(curves(grid, events, place), key=lambda chain: len(chain) == 1)
    for index, chain in enumerate(chains):
        rows += [(events[row].kind, index if len(chain) > 1 else ISOLATED, place[row]) for row in chain]
    for chain in chains:
        found = special_points(grid, [events[row] for row in chain], place[chain])
        rows += [(kind, ISOLATED, own) for kind, own in found]
    return rows
