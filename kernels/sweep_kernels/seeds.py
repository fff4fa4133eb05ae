"""Where Newton's method starts on a face. Each function gives the starts' points and their states."""

import numpy as np

from sweep_kernels.field import growth_by_state
from sweep_kernels.geometry import REACH, spread_evenly
from sweep_kernels.system import Points, System

SCAN = {1: 48, 2: 14}  # cells along each state of the box, by the dimension of the face
RARE_NODES = {
    1: np.geomspace(1e-9, 0.01, 8),
    2: np.array([1e-6, 0.02]),
}  # of the box; roots crowd near a face

Seeds = tuple[np.ndarray, np.ndarray]


def scattered(
    system: System, points: Points, point: np.ndarray, free: np.ndarray, first: int, count: int
) -> Seeds:
    """Some terms of an evenly spread sequence, in the states that are `free`."""
    unit = np.zeros((count, system.size))
    unit[:, free] = spread_evenly(first, count, int(free.sum()))
    unit[1::3] **= np.where(system.populations, 4, 1)
    start = np.where(free, points.low[point, None] + unit * points.width[point, None], 0.0)
    return np.repeat(point, count), start.reshape(-1, system.size)


def scanned(system: System, points: Points, free: np.ndarray) -> Seeds:
    """The cells of a grid in which every rate changes sign.

    Newton's method from afar is often trapped where two roots have just vanished in a fold; this is not.
    """
    axes, nodes = np.flatnonzero(free), []
    inner = np.linspace(0.0, 1.0, SCAN[len(axes)] + 1)[:, None]
    for i in axes:
        low, width = points.low[:, i], points.width[:, i]
        if system.populations[i]:
            shares = np.vstack([RARE_NODES[len(axes)][:, None], inner[1:], [[1 + REACH]]])
            nodes.append(shares * points.high[:, i])
        else:
            nodes.append(low + np.vstack([[[-REACH]], inner, [[1 + REACH]]]) * width)
    place = [np.zeros(1)] * system.size
    for k, i in enumerate(axes):
        place[i] = np.expand_dims(nodes[k], tuple(j for j in range(len(axes)) if j != k))
    rates, changes = growth_by_state(system, points, np.arange(len(points)), place), np.True_
    for i in axes:
        some = every = rates[i] > 0
        for k in range(len(axes)):
            before, after = (slice(None),) * k + (slice(-1),), (slice(None),) * k + (slice(1, None),)
            some, every = some[before] | some[after], every[before] & every[after]
        changes = changes & some & ~every
    *cell, point = np.nonzero(changes)
    start = np.zeros((len(point), system.size))
    for i, node, index in zip(axes, nodes, cell, strict=True):
        start[:, i] = (node[index, point] + node[index + 1, point]) / 2
    return point, start


def midpoints(point: np.ndarray, face: np.ndarray, state: np.ndarray) -> Seeds:
    """Between neighbouring roots of one face.

    Newton's basin of a root between two others can be very small.
    """
    order = np.lexsort((state[:, 0], face, point))
    pairs = np.hstack([np.stack([order[:-gap], order[gap:]]) for gap in (1, 2, 3)])
    a, b = pairs[:, (point[pairs[0]] == point[pairs[1]]) & (face[pairs[0]] == face[pairs[1]])]
    return point[a], (state[a] + state[b]) / 2
