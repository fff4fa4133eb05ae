"""Which of a plane's lines are searched. A smooth curve does not need a point on every one."""

from dataclasses import replace

import numpy as np

from sweep.analysis.bifurcation.grid import Grid


def _pattern(keys: np.ndarray) -> bytes:
    """The regions that a line passes through. Strips that it samples only by luck are left out."""
    repeated = keys[1:][keys[1:] == keys[:-1]]
    return repeated[np.flatnonzero(repeated != np.append(repeated[1:], ~repeated[-1:]))].tobytes()


def _evenly(size: int, most: int) -> np.ndarray:
    return np.rint(np.linspace(0, size - 1, min(size, most))).astype(int)


def thinned(grid: Grid, keys: np.ndarray, lines: int) -> Grid:
    """Evenly spread lines, and those between which a region begins or ends. `keys` are in C order."""
    if len(grid.axes) == 1:
        return grid
    mesh = []
    for axis, size in enumerate(grid.shape):
        patterns = list(map(_pattern, np.moveaxis(keys.reshape(grid.shape), axis, 0)))
        turns = np.flatnonzero([a != b for a, b in zip(patterns, patterns[1:], strict=False)])
        turns = turns[_evenly(len(turns), lines)]
        mesh.append(np.unique(np.concatenate([_evenly(size, lines), turns, turns + 1])))
    return replace(grid, mesh=tuple(mesh))
