"""One index along `attractor` for each attractor, at all the parameter points where it lives.

Attractors can be the same only if they have the same key: the class, and the populations that are lost.
A key that never has two members at one point needs no matching, and no memory of the points.
"""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from sweep.engine.finishing.branches import branch_indices
from sweep.engine.finishing.tally import Tally
from sweep.store.codes import Limit
from sweep.store.layout import Tiling
from sweep_kernels.results import FOUND
from sweep_kernels.table import Table

UNLISTED = -1


@dataclass(frozen=True)
class Members(Table):
    key: np.ndarray
    point: np.ndarray  # flat, in the whole grid
    entry: np.ndarray  # in the census
    interior: np.ndarray
    features: np.ndarray  # (member, feature)


@dataclass(frozen=True)
class Kinds:
    """The keys that occur in a tile."""

    interior: dict[int, bool]  # key -> some member attracts interior starts
    contested: set[int]  # those with two members at one point


def kinds_of(tally: Tally) -> Kinds:
    keys, kinds = _keys(tally), Kinds({}, set())
    for key in np.unique(keys[keys != UNLISTED]).tolist():
        members = keys == key
        if members.sum(axis=1).max() > 1:
            kinds.contested.add(key)
        kinds.interior[key] = bool(tally.tile.census.attractors.interior[members].any())
    return kinds


def members_of(tally: Tally, first_point: int, contested: set[int]) -> Members:
    keys = _keys(tally)
    point, entry = chosen = np.nonzero(np.isin(keys, list(contested)))
    interior = tally.tile.census.attractors.interior[chosen]
    return Members(keys[chosen], first_point + point, entry, interior, _features(tally)[chosen])


class Numbering:
    """Show every tile's kinds to `survey`, call `settle`, and then ask for each tile's `indices`."""

    def __init__(self, tiles: Tiling) -> None:
        self._tiles = tiles
        self.contested: set[int] = set()
        self._interior: dict[tuple[int, int], bool] = {}  # (key, index within it) -> ever interior
        self._index: dict[tuple[int, int], int] = {}
        self._matched = self._matched_index = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return len(self._index)

    def survey(self, kinds: Kinds) -> None:
        self.contested |= kinds.contested
        for key, interior in kinds.interior.items():
            self._interior[key, 0] = self._interior.get((key, 0), False) or interior

    def settle(self, of_tiles: Sequence[Members]) -> None:
        """Given the members of the contested keys, tile by tile."""
        if not self.contested:
            self._rank()
            return
        members = Members.concatenate(of_tiles)
        within = np.empty(len(members), np.int64)
        for key in self.contested:
            chosen = members.key == key
            own = members[chosen]
            indices = branch_indices(list(self._tiles.sizes.values()), own.point, own.features, own.interior)
            within[chosen] = indices
            for index in range(indices.max() + 1):
                self._interior[key, index] = bool(own.interior[indices == index].any())
        self._rank()
        self._matched = _identity(members.point, members.entry)
        pairs = zip(members.key.tolist(), within.tolist(), strict=True)
        self._matched_index = np.array([self._index[pair] for pair in pairs])

    def within(self, points: range) -> Self:
        """What is needed for these points alone, which is little enough to send to a worker."""
        rows = slice(*np.searchsorted(self._matched, [points.start * FOUND, points.stop * FOUND]))
        part = copy.copy(self)
        part._matched = self._matched[rows]
        part._matched_index = self._matched_index[rows]
        return part

    def indices(self, tile: int, tally: Tally) -> np.ndarray:
        """(point, entry): the index of each attractor of the census, or UNLISTED."""
        keys = _keys(tally)
        indices = np.full(keys.shape, UNLISTED, np.int16)
        for key in np.unique(keys[keys != UNLISTED]).tolist():
            point, entry = np.nonzero(keys == key)
            if key in self.contested:
                wanted = _identity(point + self._tiles.span(tile).start, entry)
                indices[point, entry] = self._matched_index[np.searchsorted(self._matched, wanted)]
            else:
                indices[point, entry] = self._index[key, 0]
        return indices

    def _rank(self) -> None:
        order = sorted(self._interior, key=lambda pair: (not self._interior[pair], pair))
        self._index = {pair: index for index, pair in enumerate(order)}


def _identity(point: np.ndarray, entry: np.ndarray) -> np.ndarray:
    """Rises in C order, since every entry is below FOUND."""
    return point.astype(np.int64) * FOUND + entry


def _keys(tally: Tally) -> np.ndarray:
    """Keys sort as labels do: equilibrium, landmarks, cycle, aperiodic."""
    limit = tally.tile.classes.attractor_limit.astype(np.int64)
    after_landmarks = (limit == Limit.CYCLE) | (limit == Limit.APERIODIC) | (limit == Limit.HETEROCLINIC)
    rank = limit + after_landmarks * np.iinfo(np.int8).max
    lost = tally.tile.census.attractors.lost
    n_states = lost.shape[-1]
    # A key has a bit for each state, above which the rank needs eight.
    bits = np.array([1 << state for state in range(n_states + 1)], np.int64 if n_states < 55 else object)
    return np.where(tally.listed, rank * bits[-1:] + np.sum(lost * bits[:-1], -1), UNLISTED)


def _features(tally: Tally) -> np.ndarray:
    """(point, entry, feature): the extent as a share of the box, with angles on a circle of length 1."""
    attractors, points, system = tally.tile.census.attractors, tally.tile.points, tally.tile.model.system
    columns = []
    for state, angle in enumerate(system.angles):
        low, high = attractors.low[..., state], attractors.high[..., state]
        if angle:
            # A rotation has no ends, so it sits at the centre; so does a swing that nearly closes.
            radius = np.clip(1 - (high - low) / (2 * np.pi), 0, 1) / (2 * np.pi)
            columns += [radius * part(end) for end in (low, high) for part in (np.cos, np.sin)]
        else:
            columns += [end / points.width[:, None, state] for end in (low, high)]
    if system.forced:  # a subharmonic keeps its order for as long as it lives
        columns.append(attractors.period / points.forcing_period[:, None])
    return np.nan_to_num(np.stack(columns, axis=-1), posinf=0, neginf=0)
