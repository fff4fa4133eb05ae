"""Newton's method on an extended system: an equilibrium that meets two conditions, over two parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from sweep.analysis.bifurcation.events import Located
from sweep.analysis.bifurcation.grid import Grid
from sweep_kernels.coordinates.kinds import amounts
from sweep_kernels.field import growth, jacobians
from sweep_kernels.system import Points, System

NUDGE = 1e-6  # of a state's scale or of a cell: central differences are then good to about 1e-10
CONVERGED = 1e-7  # likewise; the step after one this small is at rounding level
QUADRATIC = 0.2  # of the step before; at a multiple root, which is of higher codimension, it is 0.5 or more
LONGEST_STEP = 0.5  # likewise; a longer one may leave the states that mean something
MOST_STEPS = 30  # from within a cell, a simple root takes about five
LEAST_AMOUNT = 1e-9  # of the box: a smaller amount is zero, and gives no scale

# From the system, its points, the states, which of them are free, and the Jacobians in those.
Conditions = Callable[[System, Points, np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


def free_states(system: System, state: np.ndarray) -> np.ndarray:
    """All but the absent populations."""
    return ~(np.array(system.populations) & (state == 0))


def face_jacobians(system: System, points: Points, state: np.ndarray, free: np.ndarray) -> np.ndarray:
    matrices = jacobians(system, points, np.arange(len(state)), state)[:, free][..., free]
    return np.nan_to_num(matrices, posinf=0, neginf=0)


@dataclass(frozen=True)
class ExtendedSystem:
    """Its unknowns are the free states and the two parameters."""

    grid: Grid
    conditions: Conditions
    free: np.ndarray

    @classmethod
    def on_face_of(cls, grid: Grid, conditions: Conditions, state: np.ndarray) -> Self:
        return cls(grid, conditions, free_states(grid.model.system, state))

    def tests(self, curve: Located) -> np.ndarray:
        """The second condition, along a curve on which the first holds."""
        return self._residuals(self._unknowns(curve))[:, -1]

    def solved(self, guess: Located) -> Located:
        """One row from one row, or none if Newton's method fails or leaves the grid."""
        grid = self.grid
        (unknowns,) = self._unknowns(guess)
        point = grid.points(unknowns[None, -2:])
        (state,) = guess.state
        # An amount may be far smaller than its box, and a step of that width would take it below zero.
        is_amount = amounts(grid.model.system, point.low[0]) & (state > LEAST_AMOUNT * point.width[0])
        size_of_state = np.where(is_amount | grid.model.system.populations, state, point.width[0])
        cell = np.ptp(grid.values(guess.place + np.outer([-0.5, 0.5], grid.spacing)), axis=0)
        scale = np.append(size_of_state[self.free], cell)
        size = len(unknowns)
        nudges = NUDGE * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
        before = np.inf
        for _ in range(MOST_STEPS):
            values = self._residuals(unknowns + nudges * scale)
            slopes = (values[1 : size + 1] - values[size + 1 :]).T / (2 * NUDGE)
            if not np.isfinite(values).all() or np.linalg.slogdet(slopes)[0] == 0:
                break
            step = np.linalg.solve(slopes, values[0])
            length = abs(step).max()
            unknowns = unknowns - scale * step / max(1.0, length / LONGEST_STEP)
            if length < CONVERGED:
                place = grid.place_of(unknowns[None, -2:])
                found = guess.replace(place=place, state=self._states(unknowns[None]))
                return found[np.isfinite(place).all(-1) & (length < QUADRATIC * before)]
            before = length
        return guess[:0]

    def _unknowns(self, rows: Located) -> np.ndarray:
        return np.hstack([rows.state[:, self.free], self.grid.values(rows.place)])

    def _states(self, unknowns: np.ndarray) -> np.ndarray:
        state = np.zeros((len(unknowns), len(self.free)))
        state[:, self.free] = unknowns[:, :-2]
        return state

    def _residuals(self, unknowns: np.ndarray) -> np.ndarray:
        """The rates, and the two conditions."""
        system = self.grid.model.system
        points = self.grid.points(unknowns[:, -2:])
        state = self._states(unknowns)
        rates = growth(system, points, np.arange(len(state)), state)[:, self.free]
        jacobian = face_jacobians(system, points, state, self.free)
        return np.column_stack([rates, *self.conditions(system, points, state, self.free, jacobian)])
