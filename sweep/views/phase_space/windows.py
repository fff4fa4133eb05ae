"""Which part of the state space each small phase portrait shows."""

from typing import Any

import numpy as np
import xarray as xr

from sweep.views.reading.recomputing import POINTS
from sweep.views.reading.subject import Subject
from sweep.views.reading.tables import Tables, read_tables

STARTS = {True: 240, False: 64}  # along each side of a portrait, in the plane and beyond it
MARGIN = 0.08  # of the extent of all the equilibria and attractors
SMALL = 0.2  # of the common window: a smaller cycle cannot be told from the mark within it
CLOSE_MARGIN = 0.15  # of the extent of a portrait's cycles
BESIDE = 1.3  # likewise, from their middle
CLOSE = 0.6  # of the common window: a closer view that is larger gains too little to give up the common one


def portrait_starts(subject: Subject, census: Subject) -> tuple[dict[str, Any], np.ndarray]:
    """A grid over the first two states for each point of the census, and which of them are close views.

    The others share one window, round every equilibrium and attractor. Further states are held fixed.
    """
    size, count = len(subject.states), census.ds["regime"].size
    shape = () if census.parameter_dims else (1,)
    tables = {name: table.reshape(*shape, *table.shape) for name, table in read_tables(census).items()}
    common = _common_window(subject, census, tables)
    windows = np.repeat(common[None], count, axis=0)
    for row in range(count if size == 2 and not subject.angles else 0):
        windows[row] = _close_window(
            common, *(tables[name][row] for name in ("cycle_min", "cycle_max", "equilibrium_state"))
        )
    shares = (np.arange(cells := STARTS[subject.model.system.planar]) + 0.5) / cells
    inner = tables["attractor_state"][tables["attractor_interior"]]
    starts: dict[str, Any] = {}
    for column, state in enumerate(subject.states):
        low, high = windows[:, :, column].T
        if column < 2:
            grids = low[:, None] + np.outer(high - low, shares)
            starts[state] = xr.DataArray(grids, dims=(POINTS, f"portrait_axis_{column}"))
        else:
            present = inner[inner[:, column] != 0, column]
            held = np.median(present) if len(present) else common[:, column].mean()
            starts[state] = subject.fixed.get(state, float(f"{held:.2g}"))
    return starts, (windows != common).any(axis=(1, 2))


def _common_window(subject: Subject, census: Subject, tables: Tables) -> np.ndarray:
    """(2, state): its low and high ends."""
    names = ("equilibrium_state", "attractor_min", "attractor_max", "cycle_min", "cycle_max")
    states = np.concatenate([tables[name].reshape(-1, len(subject.states)) for name in names])
    box = subject.model.points({name: census.read(name).ravel() for name in subject.parameters})
    ends = []
    for state, values, floor, ceiling in zip(
        subject.states, states.T, box.low.min(0), box.high.max(0), strict=True
    ):
        values = values[np.isfinite(values)]
        low, high = (values.min(), values.max()) if len(values) else (floor, ceiling)
        if high - low < MARGIN**2 * (ceiling - floor):  # all of them lie on one line
            low, high = min(floor, low), max(ceiling, high)
        low, high = low - MARGIN * (high - low), high + MARGIN * (high - low)
        low = 0.0 if floor >= 0 and low < 3 * MARGIN * high else low
        ends.append((-np.pi, np.pi) if state in subject.angles else (low, high))
    return np.transpose(ends)


def _close_window(
    common: np.ndarray, low: np.ndarray, high: np.ndarray, equilibria: np.ndarray
) -> np.ndarray:
    """If a cycle is small: round all the cycles, or else the small ones, with the equilibria beside them."""
    width = common[1] - common[0]
    is_small = np.all(high - low < SMALL * width, axis=-1)
    for shown in (np.isfinite(low[:, 0]), is_small) if is_small.any() else ():
        corners = np.vstack([low[shown], high[shown]])
        middle = (corners.min(axis=0) + corners.max(axis=0)) / 2
        beside = np.all(abs(equilibria - middle) < BESIDE * np.ptp(corners, axis=0), axis=-1)
        points = np.vstack([corners, equilibria[beside]])
        margin = CLOSE_MARGIN * np.ptp(points, axis=0)
        close = np.clip([points.min(axis=0) - margin, points.max(axis=0) + margin], *common)
        if np.all((close[1] > close[0]) & (close[1] - close[0] < CLOSE * width)):
            return close
    return common
