"""The starts of a basin map, without their repeats: a grid of a million is two axes of a thousand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Starts:
    """Starts are counted in C order over (point, start).

    State i of start k is `values[i][k // repeats[i] % len(values[i])]`.
    """

    n_points: int
    per_point: int
    values: tuple[np.ndarray, ...]
    repeats: tuple[int, ...]
    points: np.ndarray | None = None  # the parameter point of each row, unless that is its number

    @classmethod
    def of_columns(cls, columns: Sequence[np.ndarray], shape: Sequence[int], n_points: int) -> "Starts":
        """From an array for each state that broadcasts to `shape`, whose leading axes run over the points."""
        values, repeats = [], []
        for column in columns:
            full = np.broadcast_to(np.asarray(column, float), shape)
            varying = [axis for axis, size in enumerate(shape) if size > 1 and full.strides[axis]] or [0]
            kept = range(varying[0], varying[-1] + 1)
            values.append(
                full[tuple(slice(None if axis in kept else 1) for axis in range(full.ndim))].ravel()
            )
            repeats.append(max(math.prod(shape[kept.stop :]), 1))
        return cls(n_points, math.prod(shape) // max(n_points, 1), tuple(values), tuple(repeats))

    @classmethod
    def of_array(cls, starts: np.ndarray) -> "Starts":
        """From (point, start, state)."""
        return cls.of_columns(list(np.moveaxis(starts, -1, 0)), starts.shape[:2], len(starts))

    @classmethod
    def of_list(cls, point: np.ndarray, state: np.ndarray) -> "Starts":
        """From (start, state), and the parameter point of each."""
        return cls(len(point), 1, tuple(state.T), (1,) * state.shape[1], point)

    def point_of(self, index: np.ndarray) -> np.ndarray:
        row = index // self.per_point
        return row if self.points is None else self.points[row]

    def __len__(self) -> int:
        return self.n_points * self.per_point

    def at(self, index: np.ndarray) -> np.ndarray:
        """The states (..., state) of some starts."""
        columns = zip(self.values, self.repeats, strict=True)
        return np.stack([values[index // repeat % len(values)] for values, repeat in columns], -1)

    def of_points(self, rows: np.ndarray) -> "Starts":
        if len(rows) == self.n_points:
            return self
        return self.of_array(self.at(rows[:, None] * self.per_point + np.arange(self.per_point)))
