"""What the device knows of each parameter point while it makes the capture sets of the equilibria."""

from typing import NamedTuple

import numpy as np

from sweep_kernels.device.grouping import Grouped, by_point, grouped
from sweep_kernels.device.transfer import Packed
from sweep_kernels.field import frames_of
from sweep_kernels.system import Points

FEW_EQUILIBRIA = 8  # at a point; programs are compiled for so many, or for as many doublings as they need


class Surroundings(NamedTuple):
    points: Packed  # of (frame, threshold)
    equilibria: Grouped  # of states


def surroundings_of(points: Points, point: np.ndarray, state: np.ndarray) -> Surroundings:
    """From the point and the state of each equilibrium."""
    return Surroundings(
        by_point((frames_of(points), points.threshold), len(points)),
        grouped(state, point, len(points), FEW_EQUILIBRIA),
    )
