"""A bifurcation on a line, and the pairing of objects across it."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Event:
    kind: str
    line: int
    along: float
    sense: float  # the sign of what it changes, going along the line; 0 if that has no sign
    state: np.ndarray | None = None  # of the equilibrium, for a local bifurcation


def nearest_pairs(distance: np.ndarray) -> list[tuple[int, int]]:
    """Rows paired with columns, nearest first. An infinite distance makes no pair."""
    pairs: dict[int, int] = {}
    for index in np.argsort(distance, axis=None)[: np.isfinite(distance).sum()]:
        row, column = divmod(int(index), distance.shape[1])
        if row not in pairs and column not in pairs.values():
            pairs[row] = column
    return list(pairs.items())
