"""An attractor as the cloud of its marks, with distances in units of its own size."""

from typing import Any

import numpy as np

from sweep_kernels.geometry import difference, directions
from sweep_kernels.results import Attractors, Clouds
from sweep_kernels.system import System

E_FOLDS = 4.0  # of a rare population or amount count as far as the whole attractor is wide
FAINTEST = 1e-60  # of a unit; rarer states are all alike
POINTLIKE = 1e-6  # of the box: an orbit that is smaller is an equilibrium
FLATTEST = 0.25  # of the attractor's largest extent: the unit of a state in which it hardly moves
CELLS = MEMBERS = 32  # a lane's mark is compared with the centre of each cell, then with one cell's members


def separation(system: System, unit: Any, relative: Any, a: Any, b: Any, xp: Any = np) -> Any:
    """The distance between states (..., state)."""
    level = E_FOLDS * xp.maximum(xp.minimum(a, b), FAINTEST * unit)
    scaled = difference(system, a, b) / xp.where(relative, xp.minimum(unit, level), unit)
    return xp.sqrt(xp.sum(scaled**2, -1))


def units_of(low: np.ndarray, high: np.ndarray, width: np.ndarray) -> np.ndarray:
    """From extents (row, state). A point has no size of its own, so it takes the box's."""
    size = np.max((high - low) / width, -1, keepdims=True)
    return np.where(size < POINTLIKE, width, np.maximum(high - low, FLATTEST * size * width))


def distances(
    system: System, unit: np.ndarray, relative: np.ndarray, a: np.ndarray, b: np.ndarray
) -> np.ndarray:
    """Between the marks (mark, state) of two sets, as (mark of a, mark of b)."""
    return separation(system, unit, relative, np.asfortranarray(a[:, None]), np.asfortranarray(b[None]))


def _in_cells(system: System, unit: np.ndarray, relative: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Each mark joins the nearest centre, while that cell has room."""
    if len(marks) <= CELLS:
        return marks[:, None]
    marks = np.random.default_rng(0).permutation(marks)
    cell = distances(system, unit, relative, marks, marks[:CELLS]).argmin(-1)
    cell[:CELLS] = np.arange(CELLS)
    cells = np.full((CELLS, MEMBERS, system.size), np.nan)
    for k, own in enumerate(cells):
        members = marks[cell == k][:MEMBERS]
        own[: len(members)] = members
    return cells


def clouds_of(
    system: System,
    rows: Attractors,
    width: np.ndarray,
    dips: np.ndarray,
    absent: np.ndarray,
    marks: np.ndarray,
) -> Clouds:
    """Clouds that have no radius yet, from the attractors' marks (row, mark, state), padded with NaN."""
    unit = units_of(rows.low, rows.high, width)
    relative = dips | (np.array(system.populations) & ~rows.lost)
    whole = np.zeros(len(rows), int)
    clouds = Clouds(whole.astype(np.int16), whole * np.nan, whole, absent, unit, relative, marks[:, :0, None])
    cells = [
        _in_cells(system, unit[k], relative[k], own[~np.isnan(own[:, 0])]) for k, own in enumerate(marks)
    ]
    return Clouds.concatenate(
        [clouds[:0], *(clouds[[k]].replace(marks=own[None]) for k, own in enumerate(cells))]
    )


def kicked(system: System, clouds: Clouds, count: int, distance: np.ndarray) -> np.ndarray:
    """States (row, trial, state), each moved its own way from a mark. Absent populations stay so."""
    random = np.random.default_rng(0)
    way = directions(system.size, count)
    way = way[random.permutation(max(count, len(way)))[:count] % len(way)] * ~clouds.absent[:, None]
    kick = distance[:, None, None] * np.nan_to_num(way / np.linalg.norm(way, axis=-1, keepdims=True))
    cells = np.sum(~np.isnan(clouds.marks[:, :, 0, 0]), -1, keepdims=True)
    marks = clouds.marks[np.arange(len(clouds))[:, None], np.arange(count) % cells, 0]
    unit = clouds.unit[:, None]
    factor = np.exp(kick * np.minimum(unit / marks, E_FOLDS))
    moved = np.where(clouds.relative[:, None], marks * factor, marks + kick * unit)
    # A lost population, or an amount that has vanished, has no negative side.
    return np.where(system.populations, abs(moved), moved)
