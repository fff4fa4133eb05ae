"""The coordinates in which pilots follow a system: its own, or others that resolve what its own cannot."""

import numpy as np

from sweep_kernels.coordinates.symmetry import PhaseShift
from sweep_kernels.coordinates.walls import Shares
from sweep_kernels.integration.flow import Flow
from sweep_kernels.results import Attractors, Census
from sweep_kernels.system import Points, System


class AsGiven:
    """The system in its own coordinates. `flow` and what is `inner` are in those that the pilots use."""

    def __init__(self, system: System, points: Points) -> None:
        self.flow = Flow(system, points)
        self.states_at = self.flow.states_at

    def inner_states(self, state: np.ndarray) -> np.ndarray:
        return state

    def inner_census(self, census: Census) -> Census:
        return census

    def inner_attractors(self, point: np.ndarray, rows: Attractors) -> Attractors:
        return rows

    outer_census = inner_census
    outer_attractors = inner_attractors


Recast = AsGiven | PhaseShift | Shares


def recast(system: System, points: Points, shifts: bool) -> Recast:
    return (PhaseShift if shifts else Shares if system.walls else AsGiven)(system, points)
