"""From the census's tables to the dataset's classes."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from sweep.store.codes import FIRST_LANDMARK, Limit
from sweep_kernels.geometry import difference
from sweep_kernels.results import AT_REST, CLOSED, DIVERGED, FLAGGED_FATES, LEFT, Attractors, Census, Kind
from sweep_kernels.system import Points, System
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
    landmarks = model.landmark_states(points)
    limit = _attractor_limits(model.system, points, landmarks, attractors)
    resting = _resting_limits(model.system, points, landmarks, equilibria.state)
    bits = np.where(attractors.interior, 1 << np.maximum(limit, 0).astype(np.int32), 0)
    regime = np.bitwise_or.reduce(bits, axis=1)
    for flag, fate in FLAGGED_FATES.items():
        regime |= getattr(census, flag).astype(np.int32) << LIMIT_OF_FATE[fate]
    # Interior starts go somewhere, so a census that names no class has not settled where.
    regime |= (census.undecided | (regime == 0)).astype(np.int32) << Limit.UNDECIDED
    return Classes(
        regime=regime,
        attractor_limit=limit,
        equilibrium_limit=np.where(equilibria.type >= 0, resting, np.int8(-1)),
        n_interior_equilibria=equilibria.interior.sum(axis=1),
        n_stable_cycles=cycles.stable.sum(axis=1),
        n_unstable_cycles=(~np.isnan(cycles.period) & ~cycles.stable).sum(axis=1),
    )


def attractor_limits(model: "Model", points: Points, attractors: Attractors) -> np.ndarray:
    """The code of each entry of a (point, entry) table."""
    return _attractor_limits(model.system, points, model.landmark_states(points), attractors)


def _attractor_limits(
    system: System, points: Points, landmarks: np.ndarray, attractors: Attractors
) -> np.ndarray:
    resting = _resting_limits(system, points, landmarks, attractors.state)
    return np.where(attractors.kind == Kind.EQUILIBRIUM, resting, attractors.kind).astype(np.int8)


def _resting_limits(system: System, points: Points, landmarks: np.ndarray, state: np.ndarray) -> np.ndarray:
    """The code of a start that rests at each state (point, entry, state)."""
    limit = np.full(state.shape[:2], Limit.EQUILIBRIUM, np.int8, order="F")
    for index in reversed(range(landmarks.shape[1])):  # of two that match, the earlier is written last
        landmark = landmarks[:, index, None]
        matches = abs(difference(system, state, landmark)) <= LANDMARK_TOLERANCE * points.width[:, None]
        # A population that is tiny is still present.
        matches &= ((state == 0) == (landmark == 0)) | ~np.array(system.populations)
        np.copyto(limit, np.int8(FIRST_LANDMARK + index), where=matches.all(-1))
    return limit
