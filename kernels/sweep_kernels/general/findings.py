"""What a pilot reports of an attractor that is more than an equilibrium of the field."""

from dataclasses import dataclass

import numpy as np

from sweep_kernels.general.flow import Flow, Swarm
from sweep_kernels.general.tubes import Cloud
from sweep_kernels.geometry import TURN, wrapped
from sweep_kernels.results import Attractors, Kind

NEUTRAL_INVASION = 1e-6  # of a growth rate's own range: a mean this small may have either sign


@dataclass(frozen=True)
class Tube:
    """All points within `radius` of the cloud. It captures a lane whose score reaches `hits`."""

    cloud: Cloud
    radius: float
    absent: np.ndarray  # (state,) bool: it holds only for lanes that lack these populations
    stiff: bool
    hits: int

    def holds(self, y: np.ndarray) -> np.ndarray:
        on_face = np.all(y[:, np.flatnonzero(self.absent)] == -np.inf, -1)
        return on_face & (self.cloud.distance(y, self.radius) < self.radius)


@dataclass(frozen=True)
class Finding:
    attractor: Attractors  # one row
    tube: Tube


def rescored(score: np.ndarray, held: np.ndarray) -> np.ndarray:
    """A cloud has holes, so a miss costs two hits rather than all."""
    return np.where(held, score + 1, np.maximum(score - 2, 0))


def lost_in(flow: Flow, swarm: Swarm) -> np.ndarray:
    return swarm.y[-1, : flow.system.size] == -np.inf


def invasion(flow: Flow, y: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, float]:
    """Which lost populations can invade an attractor, and the best mean growth rate of the others."""
    lost, rate = y[-1, : flow.system.size] == -np.inf, flow.growth(y)
    mean = np.average(rate, axis=0, weights=weights)
    invades = lost & (mean >= -NEUTRAL_INVASION * abs(rate).max(0))
    return invades, float(np.max(mean, where=lost & ~invades, initial=-np.inf))


def attractor_row(
    flow: Flow, kind: Kind, state: np.ndarray, y: np.ndarray, period: float, exponent: float
) -> Attractors:
    """From a point of the attractor and its track.

    An angle that goes right round has the whole turn as its extent.
    """
    states, first = flow.state(y), flow.point.low[0]
    low, high = states.min(0), states.max(0)
    for i in np.flatnonzero(flow.system.angles):
        angles = np.sort((states[:, i] - first[i]) % TURN)
        gaps = np.diff(angles, append=angles[0] + TURN)
        rotates = high[i] - low[i] > (1 - 1e-6) * TURN and gaps.max() < TURN / 8
        low[i] = first[i] + (0.0 if rotates else angles[(gaps.argmax() + 1) % len(angles)])
        high[i] = low[i] + TURN - (0.0 if rotates else gaps.max())
    columns = (
        np.int8(kind),
        False,
        wrapped(flow.system, state, first),
        low,
        high,
        flow.populations & (high == 0),
        period,
        exponent,
    )
    return Attractors(*(np.array([column]) for column in columns))
