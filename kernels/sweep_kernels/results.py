"""What the census and the capture hand back.

Tables are indexed (point, entry). Used entries come first; the rest hold NaN, -1 or False. A table is
as wide as its fullest point needs, which may be no entries at all.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from sweep_kernels.table import Table

# The fate of a start is an entry of its point's attractor table, or one of these.
FLYING = -1  # only within the kernels: nothing has captured it yet
UNDECIDED = -2
DIVERGED = -3
AT_REST = -4  # the start stops on an equilibrium that is not isolated, and so in no table
# RESTING - i: the start lies on equilibrium i, or on its stable manifold, and i attracts nothing.
RESTING = -5
FOUND = 2**14  # FOUND + i: row i of `Capture.found`

ORBIT_SAMPLES = 256  # enough for a relaxation cycle to look smooth in print


class Kind(IntEnum):
    EQUILIBRIUM = 0
    CYCLE = 1
    APERIODIC = 2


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
    interior: np.ndarray  # bool: no population is absent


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


@dataclass(frozen=True)
class Boxes(Table):
    """Capture sets low <= x <= high, in which a population of a planar system dies out."""

    fate: np.ndarray  # int16
    low: np.ndarray  # (..., state)
    high: np.ndarray


@dataclass(frozen=True)
class Intervals(Table):
    """Capture sets on the sections of a planar system: low < x < high on the line y = level."""

    fate: np.ndarray  # int16
    level: np.ndarray
    low: np.ndarray
    high: np.ndarray


@dataclass(frozen=True)
class Tubes(Table):
    """Capture sets round cycles and aperiodic attractors: all points within `radius` of the attractor."""

    fate: np.ndarray  # int16
    radius: np.ndarray
    hits: np.ndarray  # int64: how often a lane must be seen in it
    absent: np.ndarray  # (..., state) bool, as for ellipsoids
    stiff: np.ndarray  # bool: the attractor is followed with the implicit solver


@dataclass(frozen=True)
class CaptureSets(Table):
    ellipsoids: Ellipsoids
    boxes: Boxes
    intervals: Intervals
    tubes: Tubes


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


@dataclass(frozen=True)
class Found(Table):
    """Attractors that the census had missed, one a row."""

    point: np.ndarray  # (row,) int64: the row of the Points at which it lives
    attractor: Attractors


@dataclass(frozen=True)
class Capture:
    fate: np.ndarray  # (point, start) int16
    found: Found
