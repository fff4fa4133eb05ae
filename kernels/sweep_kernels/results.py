"""What the census and the capture hand back.

Tables are indexed (point, entry). Used entries come first; the rest hold NaN, -1 or False. A table is
as wide as its fullest point needs, which may be no entries at all.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Self

import numpy as np

from sweep_kernels.table import Table

# The fate of a start is an entry of its point's attractor table, or one of these.
UNDECIDED = -2
DIVERGED = -3
AT_REST = -4  # the start stops on an equilibrium that is not isolated, and so in no table
# RESTING - i: the start lies on equilibrium i, or on its stable manifold, and i attracts nothing.
RESTING = -5
LEFT = -20_000  # the trajectory leaves the domain
CLOSED = LEFT - 1  # it is one of a ring of closed orbits, and so in no table
FOUND = 2**14  # FOUND + i: row i of `Capture.found`
# These outcomes of a lane stay within the kernels.
FLYING = -1  # it has not ended
DOUBTFUL = -30_000  # its own error could change its fate
STALLED = DOUBTFUL - 1  # its method has run out of steps, or cannot go on
RETURNED = DOUBTFUL - 2  # it is back on its section
STRAYED = DOUBTFUL - 3  # it winds round a hub without meeting its section
DEPLETED = DOUBTFUL - 4  # DEPLETED - i: population i is below its threshold

# The flags of a census that say that an open set of interior starts has a fate which is in no table.
FLAGGED_FATES = {"diverges": DIVERGED, "rests": AT_REST, "leaves": LEFT, "circles": CLOSED}

ORBIT_SAMPLES = 256  # enough for a relaxation cycle to look smooth in print


class Kind(IntEnum):
    EQUILIBRIUM = 0
    CYCLE = 1
    APERIODIC = 2
    HETEROCLINIC = 26  # as in the dataset, where the landmarks come before it


class EquilibriumType(IntEnum):
    STABLE_NODE = 0
    STABLE_FOCUS = 1
    UNSTABLE_NODE = 2
    UNSTABLE_FOCUS = 3
    SADDLE = 4
    NON_HYPERBOLIC = 5


@dataclass(frozen=True)
class Equilibria(Table):
    state: np.ndarray  # (..., state); an absent population is exactly 0
    type: np.ndarray  # int8 EquilibriumType
    eigenvalues: np.ndarray  # (..., state) complex, by falling real part
    interior: np.ndarray  # bool: no population is absent, no amount is negative, and it is on no wall


@dataclass(frozen=True)
class Cycles(Table):
    """Innermost first. Unstable cycles are sought in the plane only."""

    state: np.ndarray  # (..., state): a point of the cycle, at t = 0 if the system is forced
    period: np.ndarray
    multiplier: np.ndarray  # the largest modulus among the non-trivial Floquet multipliers
    stable: np.ndarray  # bool
    low: np.ndarray  # (..., state): the extent
    high: np.ndarray
    orbit: np.ndarray  # (..., sample, state) float32: one lap; no samples unless they were asked for


@dataclass(frozen=True)
class Attractors(Table):
    """Attractors of the interior, and those of the faces where some populations are absent."""

    kind: np.ndarray  # int8 Kind
    interior: np.ndarray  # bool: it attracts an open set of interior starts, so it is part of the regime
    state: np.ndarray  # (..., state): a point of it
    low: np.ndarray  # (..., state): the extent
    high: np.ndarray
    lost: np.ndarray  # (..., state) bool: the populations that are absent on it
    period: np.ndarray  # NaN unless it is a cycle
    exponent: np.ndarray  # the largest Lyapunov exponent, leaving out a cycle's zero along the flow


@dataclass(frozen=True)
class Ellipsoids(Table):
    """Capture sets |shape · (x - centre)| < 1."""

    fate: np.ndarray  # int16
    centre: np.ndarray  # (..., state)
    shape: np.ndarray  # (..., state, state)
    absent: np.ndarray  # (..., state) bool: it holds only for starts that lack these populations
    present: np.ndarray = field(metadata={"zeros_like": "absent"})  # and that have these


@dataclass(frozen=True)
class Boxes(Table):
    """Capture sets low <= x <= high, in which a population of a planar system dies out."""

    fate: np.ndarray  # int16
    low: np.ndarray  # (..., state)
    high: np.ndarray
    # (..., state): each state is also at least this multiple of the other, if the multiple is positive
    cone: np.ndarray = field(metadata={"zeros_like": "low"})


@dataclass(frozen=True)
class Intervals(Table):
    """Capture sets on the sections of a planar system: low < x < high on the line y = level."""

    fate: np.ndarray  # int16
    level: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class Clouds(Table):
    """Capture rules for cycles and aperiodic attractors, each of which is known by a cloud of its marks."""

    fate: np.ndarray  # int16
    radius: np.ndarray  # a mark of a lane is a hit if it lies this near one of the cloud's
    hits: np.ndarray  # int64: the score at which the lane is captured
    absent: np.ndarray  # (..., state) bool, as for ellipsoids
    unit: np.ndarray  # (..., state): the length that counts as 1
    relative: np.ndarray  # (..., state) bool: where the state is small, so is its unit
    marks: np.ndarray  # (..., cell, member, state), padded with NaN; a cell's first member is its centre


@dataclass(frozen=True)
class CaptureSets(Table):
    ellipsoids: Ellipsoids
    boxes: Boxes
    intervals: Intervals
    clouds: Clouds

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray], prefix: str = "") -> Self:
        """A census without clouds, as in the first stores, is sound: the capture makes its own."""
        count, _, size = arrays[f"{prefix}ellipsoids.centre"].shape
        return super().from_arrays({**no_clouds(count, size).to_arrays(f"{prefix}clouds."), **arrays}, prefix)


@dataclass(frozen=True)
class Census(Table):
    """One row for each parameter point."""

    equilibria: Equilibria
    cycles: Cycles
    attractors: Attractors
    sets: CaptureSets
    diverges: np.ndarray  # (point,) bool: an open set of interior starts diverges
    rests: np.ndarray  # (point,) bool: an open set of them stops on equilibria that are not isolated
    undecided: np.ndarray  # (point,) bool: something was not settled, so the tables may lack an entry
    full: np.ndarray  # (point,) bool: there are more equilibria or attractors than a table may hold
    leaves: np.ndarray = field(metadata={"zeros_like": "full"})  # an open set of starts leaves the domain
    circles: np.ndarray = field(metadata={"zeros_like": "full"})  # an open set lies on closed orbits
    # Whether the index theorem demands more equilibria.
    incomplete: np.ndarray = field(metadata={"zeros_like": "full"})


@dataclass(frozen=True)
class Found(Table):
    """Attractors that the census had missed, one a row."""

    point: np.ndarray  # (row,) int64: the row of the Points at which it lives
    attractor: Attractors


@dataclass(frozen=True)
class Capture:
    fate: np.ndarray  # (point, start) int16
    found: Found
    doubtful: np.ndarray  # flat indices of the starts whose fate no tolerance settled


def is_resting(fate: np.ndarray) -> np.ndarray:
    return (fate <= RESTING) & (fate > LEFT)


def no_clouds(count: int, size: int) -> Clouds:
    number = np.zeros((count, 0))
    state = np.zeros((count, 0, size))
    marks = np.zeros((count, 0, 0, 0, size))
    return Clouds(number.astype(np.int16), number, number.astype(int), state > 0, state, state > 0, marks)


def no_census(count: int, size: int) -> Census:
    """The census of so many points at which nothing has been found yet."""
    number = np.zeros((count, 0))
    state = np.zeros((count, 0, size))
    fate = number.astype(np.int16)
    code = number.astype(np.int8)
    sets = CaptureSets(
        Ellipsoids(fate, state, np.zeros((count, 0, size, size)), state > 0, state > 0),
        Boxes(fate, state, state, state),
        Intervals(fate, number, number, number),
        no_clouds(count, size),
    )
    return Census(
        Equilibria(state, code, state.astype(complex), number > 0),
        Cycles(state, number, number, number > 0, state, state, np.zeros((count, 0, 0, size), np.float32)),
        Attractors(code, number > 0, state, state, state, state > 0, number, number),
        sets,
        *np.zeros((7, count), bool),
    )
