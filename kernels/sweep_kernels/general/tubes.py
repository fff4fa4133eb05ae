"""Capture sets round attractors that are known by a cloud of their points."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from sweep_kernels.general.flow import Flow, Swarm
from sweep_kernels.geometry import TURN, directions

E_FOLDS = 4.0  # of a population count as far as the width of the box
DIP = 1e-2  # of the box; an amount that never rises above the cube of this is simply vanishing


@dataclass(frozen=True)
class Metric:
    """Distances near one attractor.

    What it lacks is linear; its populations and rare amounts are logarithmic.
    """

    flow: Flow
    lost: np.ndarray  # (state,) bool
    dips: np.ndarray  # (state,) bool: no population, but an amount that dips by orders of magnitude

    @classmethod
    def along(cls, flow: Flow, track: Swarm) -> "Metric":
        y = track.y[:, : flow.system.size]
        late = y[len(y) // 2 :] / flow.width
        return cls(
            flow,
            y[-1] == -np.inf,
            flow.amounts & (y.min(0) > 0) & (late.min(0) < DIP) & (late.max(0) > DIP**3),
        )

    def units(self, y: np.ndarray) -> np.ndarray:
        """The length that counts as 1 along each state's coordinate, at places (..., coordinate)."""
        return np.where(self.dips, y[..., : len(self.dips)], self.flow.units)

    def embed(self, y: np.ndarray) -> np.ndarray:
        """Angles and the phase of the forcing become circles of length 1."""
        flow, columns = self.flow, []
        for i, z in enumerate(y.T):
            if i == flow.system.size or flow.system.angles[i]:
                angle = z * (TURN / flow.period) if i == flow.system.size else z
                columns += [np.cos(angle) / TURN, np.sin(angle) / TURN]
            elif flow.populations[i]:
                columns.append(np.exp(z) / flow.width[i] if self.lost[i] else z / E_FOLDS)
            else:
                columns.append(np.log(z) / E_FOLDS if self.dips[i] else z / flow.width[i])
        return np.nan_to_num(np.stack(columns, -1), nan=1e100, posinf=1e100, neginf=-1e100)

    def kicked(self, swarm: Swarm, distance: float, absent: np.ndarray) -> Swarm:
        """Each lane moved its own way by a distance, and its clock reset. `absent` populations stay so."""
        flow, free = self.flow, np.flatnonzero(~absent)
        kick = np.zeros((len(swarm), flow.system.size))
        if len(free):
            unit = directions(len(free), len(swarm))
            kick[:, free] = distance * unit[np.random.default_rng(0).permutation(len(swarm)) % len(unit)]
        length = np.where(
            flow.populations | self.dips, E_FOLDS, np.where(flow.system.angles, TURN, flow.width)
        )
        y = swarm.y.copy()
        own = y[:, : len(length)]
        own[:] = np.where(self.dips, own * np.exp(kick * length), own + kick * length)
        own[:, self.lost] = np.log(abs(kick) * flow.width)[:, self.lost]
        return swarm.replace(y=y, time=np.zeros(len(y)))


@dataclass(frozen=True)
class Cloud:
    metric: Metric
    places: np.ndarray  # (point, embedded coordinate)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # a planar run never needs it, and it is slow to import

        return KDTree(self.places, balanced_tree=False)

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        return self.places.min(0), self.places.max(0)

    @property
    def diameter(self) -> float:
        return float(np.linalg.norm(self._bounds[1] - self._bounds[0]))

    def distance(self, y: np.ndarray, within: float = np.inf) -> np.ndarray:
        """To the nearest point; infinite if that is beyond `within`."""
        places, distance = self.metric.embed(y), np.full(len(y), np.inf)
        near = np.all((places > self._bounds[0] - within) & (places < self._bounds[1] + within), -1)
        distance[near] = self._tree.query(places[near], distance_upper_bound=within)[0]
        return distance


def line_cloud(metric: Metric, track: Swarm, spacing: float) -> Cloud:
    """Evenly spaced points on the line through a track."""
    places = metric.embed(track.y)
    length = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(places, axis=0), axis=-1)))
    along = np.linspace(0, length[-1], 2 + int(min(length[-1] / spacing, 2**18)))
    return Cloud(metric, np.stack([np.interp(along, length, column) for column in places.T], -1))
