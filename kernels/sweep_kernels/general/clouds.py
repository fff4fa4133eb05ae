"""An attractor as the cloud of its marks, with distances in units of its own size."""

import numpy as np

from sweep_kernels.coordinates.distances import E_FOLDS, distances, units_of
from sweep_kernels.geometry import directions
from sweep_kernels.results import Attractors, Clouds
from sweep_kernels.system import System

CELLS = MEMBERS = 32  # a lane's mark is compared with the centre of each cell, then with one cell's members


def _in_cells(system: System, unit: np.ndarray, relative: np.ndarray, marks: np.ndarray) -> np.ndarray:
    """Each mark joins the nearest centre, while that cell has room."""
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
    counts = np.sum(~np.isnan(marks[..., 0]), -1)
    most = counts.max(initial=0)
    cells = np.full((len(rows), min(most, CELLS), MEMBERS if most > CELLS else 1, system.size), np.nan)
    cells[:, :, 0] = marks[:, : cells.shape[1]]
    for k in np.flatnonzero(counts > CELLS):
        cells[k] = _in_cells(system, unit[k], relative[k], marks[k, : counts[k]])
    whole = np.zeros(len(rows), int)
    return Clouds(
        fate=whole.astype(np.int16),
        radius=whole * np.nan,
        hits=whole,
        absent=absent,
        unit=unit,
        relative=relative,
        marks=cells,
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
