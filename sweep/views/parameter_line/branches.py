"""Joining the entries of a table along one parameter into lines that can be drawn."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

JUMP = 0.3  # of the states' range: entries at neighbouring values that differ by more are not joined
TIP = np.linspace(1, 0, 9)  # shares of a parabola's width, on the way to its tip


@dataclass
class Branch:
    """One equilibrium or cycle over a run of neighbouring parameter values."""

    rows: list[int]
    entries: list[int]


def link(features: np.ndarray, faces: np.ndarray) -> list[Branch]:
    """Join mutual nearest neighbours on the same face. Both are (value, entry, ...), with NaN if unused."""
    branches: list[Branch] = []
    ends: dict[int, Branch] = {}
    for row in range(len(features)):
        gaps = _gaps(features[row], features[row - 1])
        gaps[(faces[row][:, None] != faces[row - 1][None]).any(axis=-1)] = np.inf
        earlier, ends = ends, {}
        for entry in np.flatnonzero(np.isfinite(features[row]).all(axis=-1)).tolist():
            nearest = int(gaps[entry].argmin())
            if nearest in earlier and gaps[entry, nearest] <= JUMP and gaps[:, nearest].argmin() == entry:
                ends[entry] = earlier[nearest]
            else:
                branches.append(ends.setdefault(entry, Branch([], [])))
            ends[entry].rows.append(row)
            ends[entry].entries.append(entry)
    return branches


def _gaps(these: np.ndarray, those: np.ndarray) -> np.ndarray:
    return np.nan_to_num(np.abs(these[:, None] - those[None]).max(axis=-1), nan=np.inf)


def beyond(branch: Branch, end: int, values: np.ndarray, events: np.ndarray) -> float | None:
    """The event between an end of the branch (0 or -1) and the next parameter value, if there is just one."""
    row = branch.rows[end]
    outer = row + (1 if end else -1)
    return between(values[row], values[outer], events) if 0 <= outer < len(values) else None


def between(one: float, other: float, events: np.ndarray) -> float | None:
    inside = events[(events >= min(one, other)) & (events <= max(one, other))]
    return float(inside[0]) if len(inside) == 1 else None


def partner(branch: Branch, end: int, branches: list[Branch], features: np.ndarray) -> int | None:
    """The entry of the only other branch that ends beside this one, and so meets it in a fold."""
    row, entry = branch.rows[end], branch.entries[end]
    others = [other.entries[end] for other in branches if other is not branch and other.rows[end] == row]
    near = [
        other for other in others if np.abs(features[row, other] - features[row, entry]).max() <= 2 * JUMP
    ]
    return near[0] if len(near) == 1 else None


def parabola(start: tuple[float, float], tip: tuple[float, float]) -> np.ndarray:
    """The normal form of a fold or a Hopf point, over the last part of a grid step."""
    return np.stack([tip[0] + (start[0] - tip[0]) * TIP**2, tip[1] + (start[1] - tip[1]) * TIP], axis=1)


def runs(points: np.ndarray, styles: np.ndarray, events: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """A line, cut where its style changes: at the event in that step if there is one, else half way."""
    start, lead = 0, points[:0]
    for stop in (np.flatnonzero(np.diff(styles)) + 1).tolist():
        (x0, y0), (x1, y1) = points[stop - 1 : stop + 1]
        at = between(x0, x1, events)
        share = 0.5 if at is None or x0 == x1 else (at - x0) / (x1 - x0)
        cut = np.array([[x0 + share * (x1 - x0), y0 + share * (y1 - y0)]])
        yield int(styles[start]), np.concatenate([lead, points[start:stop], cut])
        start, lead = stop, cut
    yield int(styles[start]), np.concatenate([lead, points[start:]])
