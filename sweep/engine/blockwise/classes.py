"""From the census's tables to the dataset's classes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sweep.store.codes import FIRST_LANDMARK, Limit
from sweep_kernels.results import AT_REST, CLOSED, DIVERGED, FLAGGED_FATES, LEFT, Attractors, Census, Kind
from sweep_kernels.system import Points
from sweep_kernels.table import Table

if TYPE_CHECKING:
    from sweep.models import Model

# As a share of the box. Newton's method stalls near the square root of rounding at a double root.
LANDMARK_TOLERANCE = 1e-7
# The classes of the fates that are in no table.
LIMIT_OF_FATE = {
    DIVERGED: Limit.DIVERGED,
    AT_REST: Limit.EQUILIBRIUM,
    LEFT: Limit.LEFT_DOMAIN,
    CLOSED: Limit.CYCLE,
}


@dataclass(frozen=True)
class Classes(Table):
    """One row for each parameter point. Codes are those of `limit`, and -1 in unused entries."""

    regime: np.ndarray  # (point,) int32 bit mask
    attractor_limit: np.ndarray  # (point, entry) int8
    equilibrium_limit: np.ndarray  # (point, entry) int8: the class of a start that rests there
    n_interior_equilibria: np.ndarray  # (point,)
    n_stable_cycles: np.ndarray
    n_unstable_cycles: np.ndarray


def classify(model: "Model", points: Points, census: Census) -> Classes:
    """The regime, the limit codes and the counts at each point of a census."""
    attractors, equilibria, cycles = census.attractors, census.equilibria, census.cycles
    # The attractors' states and the equilibria's are compared with the landmarks together.
    resting = _equilibrium_limits(model, points, np.hstack([attractors.state, equilibria.state]))
    of_attractors, of_equilibria = np.hsplit(resting, [attractors.kind.shape[1]])
    limit = _of_kinds(attractors, of_attractors)
    bits = np.where(attractors.interior, 1 << np.maximum(limit, 0).astype(np.int32), 0)
    regime = np.bitwise_or.reduce(bits, axis=1)
    for flag, fate in FLAGGED_FATES.items():
        regime |= getattr(census, flag).astype(np.int32) << LIMIT_OF_FATE[fate]
    # Interior starts go somewhere, so a census that names no class has not settled where.
    regime |= (census.undecided | (regime == 0)).astype(np.int32) << Limit.UNDECIDED
    return Classes(
        regime=regime,
        attractor_limit=limit,
        equilibrium_limit=np.where(equilibria.type >= 0, of_equilibria, np.int8(-1)),
        n_interior_equilibria=equilibria.interior.sum(axis=1),
        n_stable_cycles=cycles.stable.sum(axis=1),
        n_unstable_cycles=(~np.isnan(cycles.period) & ~cycles.stable).sum(axis=1),
    )


def attractor_limits(model: "Model", points: Points, attractors: Attractors) -> np.ndarray:
    """The code of each entry of a (point, entry) table."""
    return _of_kinds(attractors, _equilibrium_limits(model, points, attractors.state))


def _of_kinds(attractors: Attractors, resting: np.ndarray) -> np.ndarray:
    return np.where(attractors.kind == Kind.EQUILIBRIUM, resting, attractors.kind).astype(np.int8)


def _equilibrium_limits(model: "Model", points: Points, state: np.ndarray) -> np.ndarray:
    limit = np.full(state.shape[:2], Limit.EQUILIBRIUM, np.int8)
    if not model.landmarks:
        return limit
    landmarks, system = model.landmark_states(points), model.system
    columns = np.ascontiguousarray(state.T)  # NumPy is far quicker along the points than along the states
    for index in reversed(range(landmarks.shape[1])):  # of two that match, the earlier is written last
        matches = np.ones(columns.shape[1:], bool)
        for i, (column, landmark) in enumerate(zip(columns, landmarks[:, index].T.copy(), strict=True)):
            gap = (column - landmark + np.pi) % (2 * np.pi) - np.pi if system.angles[i] else column - landmark
            matches &= np.abs(gap) <= LANDMARK_TOLERANCE * points.width[:, i]
            if system.populations[i]:  # a population that is tiny is still present
                matches &= (column == 0) == (landmark == 0)
        limit[matches.T] = FIRST_LANDMARK + index
    return limit
