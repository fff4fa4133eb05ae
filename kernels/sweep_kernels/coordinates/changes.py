"""The coordinates in which lanes follow a system: its own, or others that resolve what its own cannot."""

from collections.abc import Callable

import numpy as np

from sweep_kernels.results import Attractors, CaptureSets, Census, Equilibria, no_census
from sweep_kernels.system import Points, System

# (system, points, point, state, times, tolerance) -> the states (row, time, state) of the trajectory from
# each row's state, at its times (row, time). The tolerance may be left out.
Sampler = Callable[..., np.ndarray]


class Change:
    """A change of coordinates, from a system's own (outer) to those of its lanes (inner).

    This class is the one that changes nothing. Another says what becomes of states, attractors, equilibria
    and capture sets, and whole censuses are then converted here.
    """

    def __init__(self, system: System, points: Points, sampler: Sampler) -> None:
        self.system = system
        self.points = points
        self.sampler = sampler
        self.inner = system, points

    def covers(self, point: np.ndarray, state: np.ndarray) -> np.ndarray:
        """The states that have inner coordinates."""
        return np.ones(len(point), bool)

    def inner_states(self, state: np.ndarray) -> np.ndarray:
        return state

    def inner_equilibria(self, table: Equilibria) -> Equilibria:
        return table.replace(state=self.inner_states(table.state))

    def inner_attractors(self, point: np.ndarray, rows: Attractors) -> Attractors:
        return rows

    def inner_sets(self, sets: CaptureSets) -> CaptureSets:
        return sets

    def outer_equilibria(self, point: np.ndarray, rows: Equilibria) -> tuple[np.ndarray, Equilibria]:
        """Those that are equilibria of the system itself, with their points."""
        return point, rows

    def outer_attractors(self, point: np.ndarray, rows: Attractors) -> Attractors:
        return rows

    def outer_sets(self, sets: CaptureSets) -> CaptureSets:
        """The sets as a census keeps them."""
        return sets

    def states_at(self, point: np.ndarray, state: np.ndarray, times: np.ndarray) -> np.ndarray:
        """As a `Sampler`, in outer coordinates."""
        return self.sampler(*self.inner, point, state, times)

    def inner_census(self, census: Census) -> Census:
        """Cycles are left out, since the table of attractors has the stable ones."""
        return census.replace(
            equilibria=self.inner_equilibria(census.equilibria),
            attractors=_converted(census.attractors, self.inner_attractors),
            sets=self.inner_sets(census.sets),
            cycles=no_census(len(census), self.inner[0].size).cycles,
        )

    def outer_census(self, census: Census) -> Census:
        """Cycles are left out, as above."""
        listed = np.nonzero(census.equilibria.type >= 0)
        point, equilibria = self.outer_equilibria(listed[0], census.equilibria[listed])
        return census.replace(
            equilibria=equilibria.spread(point, len(census)),
            attractors=_converted(census.attractors, self.outer_attractors),
            sets=self.outer_sets(census.sets),
            cycles=no_census(len(census), self.system.size).cycles,
        )


def _converted(table: Attractors, convert: Callable[[np.ndarray, Attractors], Attractors]) -> Attractors:
    point, entry = np.nonzero(table.kind >= 0)
    return convert(point, table[point, entry]).spread(point, len(table))
